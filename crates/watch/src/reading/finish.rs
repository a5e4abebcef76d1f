//! The end of a text: its last trace, an unfinished line, and what is wrong with the whole.

use std::io;

use callbook_format::layout::{self, Kind};
use callbook_source::Cut;
use callbook_source::symptom::CUT_SHORT;
use xxhash_rust::xxh3::xxh3_64;

use super::{Context, Outcome, Reading, change_position};
use crate::position::{Ending, Outlook};
use crate::stillness::Stillness;

impl Reading {
    pub(super) fn finish(
        &mut self,
        error: Option<io::Error>,
        context: &mut Context<'_>,
    ) -> Outcome {
        let mut stillness = context.stillness_now();
        let is_damaged = error.as_ref().is_some_and(|it| it.kind() == io::ErrorKind::InvalidData);
        if error.is_some() && !(is_damaged && stillness == Stillness::Ended) {
            // What was held back may go on after the place where the read failed.
            stillness = Stillness::Moving;
        }
        // The next block will start with the held text again.
        let messages = self.messages.clone();
        let progress = self.progress.clone();
        let mut outcome = self.take_held_text(stillness, is_damaged, context);
        self.messages = messages;
        self.progress = progress;

        if let Some(error) = &error {
            outcome.problem = None;
            outcome.again_when = None;
            outcome.add_error(error, stillness);
            outcome.outlook = Outlook::Rests;
        }
        if let Some(offset) = self.text.gap() {
            outcome.wait_at_gap(offset);
        }
        outcome.is_own_json = self.is_own_json;
        outcome.reread_bytes = std::mem::take(&mut self.reread_bytes);
        outcome
    }

    fn take_held_text(
        &mut self,
        stillness: Stillness,
        is_damaged: bool,
        context: &mut Context<'_>,
    ) -> Outcome {
        let held = self.text.held_back().to_vec();
        let (whole, mut tail) = held.split_at(stillness.takeable_length(&held));
        let cut = Cut { offset: self.text.offset(), length: whole.len(), ..Cut::default() };
        if !whole.is_empty() && !self.take(whole, &cut, context) {
            return Outcome::of_change();
        }
        let is_padding = layout::items(tail).all(|(_, item)| item.kind == Kind::Padding);
        if is_padding || tail.iter().all(|&byte| byte == 0) || self.closes_with(tail, cut.end()) {
            tail = &[];
        }

        let mut outcome = Outcome::new(self.outlook());
        outcome.awaits_footer = self.progress.sections.awaits_footer();
        let is_unfinished = !tail.is_empty() || self.text.may_hide_last_line();
        if is_unfinished && stillness != Stillness::Ended {
            outcome.come_again_when(Stillness::Ended);
        }
        if stillness == Stillness::Moving && (is_unfinished || outcome.outlook != Outlook::Complete)
        {
            // This also finds a write that fell in the same tick of the file's clock.
            outcome.come_again_when(Stillness::Still);
        }
        if self.stored.lines == 0 {
            return outcome;
        }
        outcome.text = Some(self.id);
        if stillness != Stillness::Moving
            && tail.is_empty()
            && self.progress.chain.end() != self.stored
        {
            // It was longer when it was compared.
            return Outcome::of_change();
        }
        let is_cut_short = !tail.is_empty() && stillness == Stillness::Ended;
        if is_cut_short {
            self.keep_tail(tail, context);
        }
        let bad_lines = self.note_ending(is_damaged && stillness == Stillness::Ended, context);
        outcome.problem = self.problem(bad_lines, is_cut_short);
        let is_all_taken = tail.is_empty() && self.progress.chain.end() == self.stored;
        if outcome.outlook == Outlook::Complete && (!is_all_taken || outcome.problem.is_some()) {
            outcome.outlook = Outlook::MayGrow;
        }
        outcome
    }

    /// Takes a footer that lacks only its line break. One that agrees cannot be cut short.
    fn closes_with(&mut self, tail: &[u8], offset: u64) -> bool {
        if layout::first_item(tail).is_none_or(|item| item.kind != Kind::Footer) {
            return false;
        }
        let mut sections = self.progress.sections.clone();
        sections.add(Kind::Footer, tail, offset);
        let is_closed = sections.is_complete();
        if is_closed {
            self.progress.sections = sections;
        }
        is_closed
    }

    /// Puts an unfinished line in `rejected/`, once. It is not counted as taken, so it is still
    /// taken whole if its writer finishes it.
    fn keep_tail(&mut self, tail: &[u8], context: &mut Context<'_>) {
        let hash = Some(xxh3_64(tail) as u32);
        let Ok(family) = context.outbox.family(self.id.key) else { return };
        let is_kept = family.branches[self.id.branch].kept_tail_hash == hash;
        if is_kept || self.progress.chain.end() != self.stored {
            return;
        }
        context.outbox.intake.reject_part(tail, &CUT_SHORT, &self.messages.place());
        change_position(self.id, context, |position| position.kept_tail_hash = hash);
    }

    /// Returns how many of the text's lines have been refused.
    fn note_ending(&mut self, is_damaged: bool, context: &mut Context<'_>) -> u64 {
        let family = context.outbox.family(self.id.key).expect("it was read at the start");
        let position = &family.branches[self.id.branch];
        let sections = &self.progress.sections;
        let ending = if is_damaged || sections.fault.is_some() {
            Ending::Faulty
        } else if sections.is_complete() {
            Ending::Complete
        } else {
            position.ending
        };
        if ending != position.ending {
            change_position(self.id, context, |position| position.ending = ending);
        }
        position.bad_lines
    }

    fn problem(&self, bad_lines: u64, is_cut_short: bool) -> Option<String> {
        let sections = &self.progress.sections;
        if bad_lines > 0 {
            let lines = match bad_lines {
                1 => "1 bad line is".to_owned(),
                _ => format!("{bad_lines} bad lines are"),
            };
            return Some(match &self.first_fault {
                Some(fault) => format!("{lines} in rejected/; {fault}"),
                None => format!("{lines} in rejected/"),
            });
        }
        if is_cut_short {
            return Some(format!("line {}: {CUT_SHORT}", self.messages.place().line));
        }
        if sections.has_uncovered_lines() && sections.fault.is_none() {
            return Some("it has lines before its header or after its footer".to_owned());
        }
        sections.fault.clone().or(self.first_fault.clone())
    }
}
