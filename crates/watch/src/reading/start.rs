//! Opens a text, and finds out whether and from where it is to be taken.

use std::io;

use callbook_format::edr::Header;
use callbook_format::layout::{self, Kind};
use callbook_format::text::printable;
use callbook_format::trace::LocalClock;
use callbook_source::symptom::CUT_SHORT;
use callbook_source::{Cut, Growing, Input, Messages, Sniff, sniff};
use xxhash_rust::xxh3::xxh3_64;

use super::{Context, Outcome, Reading};
use crate::chain::Chain;
use crate::identify::{Identity, Inquiry, place_hash};
use crate::memory::FULL;
use crate::position::{Key, Outlook, TextId};
use crate::recognise::key_of;
use crate::sections::Sections;
use crate::stillness::Stillness;
use crate::taker::Progress;

const NO_START: &str = "its first record is too far from its start for it to be recognised, so none of \
    it is taken. Give it to `callbook send`, and take it away";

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
    header_hash: u64,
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
        let has_ended = context.stillness == Stillness::Ended;
        let mut text = Growing::open(input, has_ended, context.lasting_gaps_end)?;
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
        if let Some(offset) = text.gap() {
            nothing.wait_at_gap(offset);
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
            nothing.awaits_footer = sniff.has_header;
            if !cut.is_last {
                nothing.add_problem_if_it_stays(NO_START.to_owned(), stillness);
            } else if takeable < held.len() || text.may_hide_last_line() {
                nothing.add_problem_if_it_stays(CUT_SHORT.to_owned(), stillness);
            }
            if stillness == Stillness::Moving {
                nothing.come_again_when(Stillness::Still);
            }
            return Ok(Self::Done(nothing));
        };
        let header = header_in(context.buffer, sniff).unwrap_or_default();
        // It is needed before the header's turn comes, since the stream is set for a whole block.
        let hostname = Header::parse(header).ok().map(|header| header.hostname);
        let header_hash = xxh3_64(header);
        Opened { input, text, cut, sniff, hostname, header_hash }.identify(key, context)
    }
}

fn header_in(start: &[u8], sniff: Sniff) -> Option<&[u8]> {
    let item = layout::first_item(start.get(sniff.first_record? as usize..)?)?;
    if item.kind == Kind::Header { Some(item.bytes.trim_ascii_end()) } else { None }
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
        let place_hash = place_hash(self.input, self.header_hash);
        let mut inquiry = Inquiry {
            input: self.input,
            key,
            has_header: self.sniff.has_header,
            place_hash,
            was_faulty: context.outbox.faulty_places.contains(&place_hash),
            stillness: context.stillness,
            lasting_gaps_end: context.lasting_gaps_end,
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
            Identity::HiddenByGap(offset) => outcome.wait_at_gap(offset),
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
            header_hash: self.header_hash,
            is_application_log: self.sniff.has_banner,
            is_own_json: self.sniff.is_own_json,
            is_in_archive: false,
            first_fault: None,
            reread_bytes: 0,
        })
    }
}
