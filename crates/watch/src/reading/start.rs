//! Opens a text, and finds out whether and from where it is to be taken.

use std::io;

use callbook_format::edr::Header;
use callbook_format::layout;
use callbook_format::text::printable;
use callbook_format::trace::LocalClock;
use callbook_source::symptom::CUT_SHORT;
use callbook_source::{Cut, Growing, Input, Messages, Sniff, sniff};

use super::{Context, Outcome, Reading};
use crate::chain::Chain;
use crate::identify::{Identity, Inquiry};
use crate::memory::FULL;
use crate::position::{Key, Outlook, TextId};
use crate::recognise::key_of;
use crate::sections::Sections;
use crate::stillness::Stillness;
use crate::taker::Progress;

pub(crate) enum Start {
    Reading(Box<Reading>),
    /// There is nothing to take.
    Done(Outcome),
}

/// A text whose first block is in the buffer.
struct Opened<'a> {
    input: &'a Input,
    text: Growing,
    cut: Cut,
    sniff: Sniff,
    hostname: Option<String>,
}

impl Start {
    pub fn of(input: &Input, is_in_archive: bool, context: &mut Context<'_>) -> Self {
        let mut start = match Self::try_of(input, context) {
            Ok(start) => start,
            Err(error) => Self::Done(Outcome::of_error(&error, context.stillness)),
        };
        if let Self::Reading(reading) = &mut start {
            reading.is_in_archive = is_in_archive;
        }
        start
    }

    fn try_of(input: &Input, context: &mut Context<'_>) -> io::Result<Self> {
        let mut text = Growing::open(input, context.stillness == Stillness::Ended)?;
        let Some(cut) = text.read(context.buffer)? else {
            return Ok(Self::Done(Outcome::of_change()));
        };
        // The block's last item is known to be whole, so the text that is held back can follow it.
        let held = if cut.is_last { text.held_back() } else { &[] };
        context.buffer.truncate(cut.length);
        context.buffer.extend_from_slice(held);
        let mut nothing = Outcome::new(Outlook::MayGrowBriefly);
        if input.should_hold_records() {
            nothing.outlook = Outlook::MayGrow;
        }
        if let Some(error) = &cut.error {
            nothing.add_error(error, context.stillness);
        }
        let sniff = match sniff(input, context.buffer, cut.is_last) {
            Ok(sniff) => sniff,
            Err(no_records) => {
                if let Some(problem) = no_records.problem(input) {
                    nothing.add_problem_if_it_stays(problem.cause, context.stillness);
                }
                nothing.reread_bytes = input.bytes();
                return Ok(Self::Done(nothing));
            }
        };
        if sniff.is_own_json && context.has_record_files {
            tracing::info!(
                "watch: {}: this holds Callbook's JSON records, which may repeat the files beside it, and is not taken",
                printable(&input.name)
            );
            nothing.reread_bytes = u64::MAX;
            return Ok(Self::Done(nothing));
        }

        let stillness = context.stillness_now();
        let takeable = stillness.takeable_length(held);
        let Some(key) = key_of(&context.buffer[..cut.length + takeable], &cut) else {
            if takeable < held.len() || text.may_hide_last_line() {
                nothing.add_problem_if_it_stays(CUT_SHORT.to_owned(), stillness);
            }
            if stillness == Stillness::Moving {
                nothing.come_again_when(Stillness::Still);
            }
            return Ok(Self::Done(nothing));
        };
        let hostname = hostname_in(context.buffer, sniff);
        Opened { input, text, cut, sniff, hostname }.identify(key, context)
    }
}

/// It is needed before the header's turn comes, since the stream is set for a whole block.
fn hostname_in(start: &[u8], sniff: Sniff) -> Option<String> {
    let item = layout::first_item(start.get(sniff.first_record? as usize..)?)?;
    Some(Header::parse(item.bytes.trim_ascii_end()).ok()?.hostname)
}

impl Opened<'_> {
    fn identify(mut self, key: Key, context: &mut Context<'_>) -> io::Result<Start> {
        let mut outcome = Outcome::new(Outlook::MayGrow);
        let family = match context.outbox.family(key) {
            Ok(family) => family,
            Err(unreadable) => {
                outcome.problem = Some(unreadable.to_string());
                outcome.text = Some(TextId { key, branch: 0 });
                return Ok(Start::Done(outcome));
            }
        };
        if family.branches.is_empty() && context.outbox.families() >= FULL {
            outcome.problem = Some(format!(
                "it waits, since no more than {FULL} files can be remembered; take some away that have been read"
            ));
            outcome.may_pass = true;
            return Ok(Start::Done(outcome));
        }
        let mut inquiry = Inquiry {
            input: self.input,
            key,
            has_header: self.sniff.has_header,
            stillness: context.stillness,
            files_with: context.files_with,
            bytes_read: 0,
        };
        let mut identity = inquiry.among(&family.branches)?;
        if inquiry.bytes_read > 0 && !self.text.has_same_start()? {
            identity = Identity::Unknown;
        }
        outcome.reread_bytes = inquiry.bytes_read;
        match identity {
            Identity::Branch(branch) => {
                let stored = family.branches.get(branch).map(|position| &position.chain);
                if stored.is_none() && branch > 0 {
                    tracing::warn!(
                        "watch: {}: this starts like a file that was taken before, and then differs, so all of it is taken",
                        printable(&self.input.name)
                    );
                }
                let mut reading = self.into_reading(TextId { key, branch }, context);
                reading.stored = stored.map(Chain::end).unwrap_or_default();
                reading.reread_bytes = outcome.reread_bytes;
                return Ok(Start::Reading(reading));
            }
            Identity::FirstPartOf(branch) => {
                outcome.text = Some(TextId { key, branch });
                if context.stillness == Stillness::Moving {
                    outcome.come_again_when(Stillness::Still);
                } else {
                    let name = printable(&self.input.name);
                    tracing::info!("watch: {name}: this is a first part of a file that was taken");
                }
            }
            Identity::Doubtful(cause) => {
                // The family must be remembered for as long as the doubt lasts.
                outcome.text = Some(TextId { key, branch: 0 });
                outcome.problem = Some(cause.to_owned());
            }
            Identity::Unknown => outcome = Outcome::of_change(),
        }
        Ok(Start::Done(outcome))
    }

    fn into_reading(self, id: TextId, context: &Context<'_>) -> Box<Reading> {
        let mut sections = Sections::default();
        sections.hostname = self.hostname;
        let clock = LocalClock::new(context.watch.zone.clone());
        Box::new(Reading {
            input: self.input.clone(),
            text: self.text,
            id,
            stored: Default::default(),
            messages: Messages::new(self.input),
            progress: Progress { chain: Chain::default(), sections, clock },
            first_block: Some(self.cut),
            is_application_log: self.sniff.has_banner,
            is_own_json: self.sniff.is_own_json,
            is_in_archive: false,
            first_fault: None,
            reread_bytes: 0,
        })
    }
}
