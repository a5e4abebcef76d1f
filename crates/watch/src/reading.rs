//! One pass over one text, which takes a block at a time and moves its position on.

mod finish;
mod start;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use callbook_format::text::printable;
use callbook_source::{Cut, Growing, Input, Messages, Severity};

pub(crate) use start::Start;

use crate::chain::End;
use crate::identify::place_hash;
use crate::memory::WHILE_PRESENT;
use crate::outbox::Outbox;
use crate::position::{Ending, Family, Outlook, Position, TextId};
use crate::provenance::{host_of, stream_of};
use crate::settings::Watch;
use crate::stamp::Stamp;
use crate::stillness::Stillness;
use crate::taker::{Progress, Taker};

/// By this age the system has put a file on the disk by itself.
const WRITTEN_OUT_SECS: u64 = 600;

/// What a reading works with.
pub(crate) struct Context<'a> {
    pub outbox: &'a mut Outbox,
    pub buffer: &'a mut Vec<u8>,
    pub watch: &'a Watch,
    /// The watch has EDR files or logs, which a file of JSON records could be an export of.
    pub has_record_files: bool,
    pub files_with: &'a dyn Fn(TextId) -> Vec<PathBuf>,
    /// The file on the disk, which may be an archive, as it was when it was opened.
    pub file: &'a Arc<File>,
    pub stamp: Stamp,
    pub stillness: Stillness,
    /// The gaps of NULs that start before this offset are there to stay.
    pub lasting_gaps_end: u64,
}

/// What came of reading a text as far as it goes.
pub(crate) struct Outcome {
    pub text: Option<TextId>,
    pub outlook: Outlook,
    /// There is more to do once the file has been unchanged for that long.
    pub again_when: Option<Stillness>,
    /// What a person should look at.
    pub problem: Option<String>,
    /// The problem may pass without a change of the file.
    pub may_pass: bool,
    pub awaits_footer: bool,
    /// Where the NULs start that the reading has stopped at.
    pub gap: Option<u64>,
    pub is_own_json: bool,
    /// How much was read only to find out where to go on.
    pub reread_bytes: u64,
}

pub(crate) struct Reading {
    input: Input,
    text: Growing,
    id: TextId,
    /// Where its position stood when this last looked.
    stored: End,
    /// These two are as of the end of the last block. What is held back is gone through on copies.
    messages: Messages,
    progress: Progress,
    /// A block that is in the buffer, and has not been gone through.
    first_block: Option<Cut>,
    header_hash: u64,
    is_application_log: bool,
    is_own_json: bool,
    is_in_archive: bool,
    first_fault: Option<String>,
    reread_bytes: u64,
}

impl Outcome {
    pub fn new(outlook: Outlook) -> Self {
        Self {
            text: None,
            outlook,
            again_when: None,
            problem: None,
            may_pass: false,
            awaits_footer: false,
            gap: None,
            is_own_json: false,
            reread_bytes: 0,
        }
    }

    /// The file turned into another while it was being read.
    fn of_change() -> Self {
        Self { again_when: Some(Stillness::Moving), ..Self::new(Outlook::MayGrow) }
    }

    pub fn of_error(error: &io::Error, stillness: Stillness) -> Self {
        let mut outcome = Self::new(Outlook::Rests);
        outcome.add_error(error, stillness);
        outcome
    }

    fn add_error(&mut self, error: &io::Error, stillness: Stillness) {
        if matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::Unsupported) {
            self.add_problem_if_it_stays(error.to_string(), stillness);
        } else {
            self.problem = Some(error.to_string());
            self.may_pass = true;
        }
    }

    /// A file that is being written or copied can seem to have any fault.
    pub fn add_problem_if_it_stays(&mut self, problem: String, stillness: Stillness) {
        if stillness == Stillness::Ended {
            self.problem.get_or_insert(problem);
        } else {
            self.come_again_when(Stillness::Ended);
        }
    }

    fn wait_at_gap(&mut self, offset: u64) {
        self.gap = Some(offset);
        self.outlook = Outlook::MayGrow;
        self.come_again_when(Stillness::Ended);
    }

    pub fn come_again_when(&mut self, stillness: Stillness) {
        self.again_when = Some(self.again_when.map_or(stillness, |other| other.min(stillness)));
    }
}

impl Reading {
    /// Makes it go on with what has been added to its file. Returns false if it cannot.
    pub fn resume(&mut self, input: &Input, context: &Context<'_>) -> bool {
        let Ok(family) = context.outbox.family(self.id.key) else { return false };
        let position = family.branches.get(self.id.branch);
        let is_current = position.is_some_and(|position| position.chain.end() == self.stored);
        let needs_last_line =
            context.stillness == Stillness::Ended && self.text.may_hide_last_line();
        // After an error, the fresh start reports it.
        if !is_current || needs_last_line || !self.text.can_go_on().unwrap_or(false) {
            return false;
        }
        self.input = input.clone();
        self.messages.rename(input);
        true
    }

    /// How far it has come in the text.
    pub fn offset(&self) -> u64 {
        self.text.offset()
    }

    /// Takes the next block. Returns the outcome after the last.
    pub fn step(&mut self, context: &mut Context<'_>) -> Option<Outcome> {
        let read = match self.first_block.take() {
            Some(cut) => Ok(Some(cut)),
            None => self.text.read(context.buffer),
        };
        let cut = match read {
            Ok(Some(cut)) => cut,
            Ok(None) => return Some(Outcome::of_change()),
            Err(error) => return Some(Outcome::of_error(&error, context.stillness)),
        };
        let block = std::mem::take(context.buffer);
        let is_same_text = self.take(&block[..cut.length], &cut, context);
        *context.buffer = block;
        if !is_same_text {
            return Some(Outcome::of_change());
        }
        if cut.is_last { Some(self.finish(cut.error, context)) } else { None }
    }

    /// Goes through whole items. Returns false if they show that this is not the position's text.
    fn take(&mut self, items: &[u8], cut: &Cut, context: &mut Context<'_>) -> bool {
        let own_name = &context.outbox.journal.settings().hostname;
        let hostname = self.progress.sections.hostname.as_deref().unwrap_or(own_name);
        let intake = &mut context.outbox.intake;
        let stream = stream_of(&self.input, hostname, context.watch);
        intake.set_default_stream(stream).expect("the name of a stream has been checked");
        let host = host_of(&self.input, context.watch);
        let mut taker = Taker::new(&mut self.progress, intake, self.stored, stream, host);
        let Ok(()) = self.messages.block(items, cut, &mut taker);
        let Taker { differs, bad_lines, first_fault, .. } = taker;
        if differs {
            return false;
        }
        for remark in &cut.remarks {
            if remark.severity > Severity::Warning {
                let place = remark.line.map(|line| format!("line {line}: ")).unwrap_or_default();
                self.first_fault.get_or_insert(place + &printable(&remark.cause));
            }
        }
        if self.progress.chain.lines <= self.stored.lines {
            self.reread_bytes += items.len() as u64;
            return true;
        }
        for remark in &cut.remarks {
            tracing::warn!("watch: {}", remark.about(&self.input.name));
        }
        if self.first_fault.is_none() {
            self.first_fault = first_fault;
        }
        self.advance(bad_lines, context);
        true
    }

    fn advance(&mut self, bad_lines: u64, context: &mut Context<'_>) {
        let chain = self.progress.chain.clone();
        self.stored = chain.end();
        let place_hash = place_hash(&self.input, self.header_hash);
        change_family(self.id, context, |family| {
            family.is_own_json = self.is_own_json;
            let position = &mut family.branches[self.id.branch];
            let bad_lines = position.bad_lines + bad_lines;
            let ending = Ending::Open;
            *position = Position { chain, bad_lines, ending, place_hash, ..Position::default() };
        });
        if self.outlook() == Outlook::MayGrow && context.stamp.age_secs() < WRITTEN_OUT_SECS {
            context.outbox.sync_first(context.file);
        }
    }

    fn outlook(&self) -> Outlook {
        if self.is_in_archive {
            Outlook::Rests
        } else if self.progress.sections.is_complete() && !self.text.is_unwrapped() {
            Outlook::Complete
        } else if self.text.is_compressed() {
            Outlook::Rests
        } else if self.is_application_log {
            Outlook::MayGrowBriefly
        } else {
            Outlook::MayGrow
        }
    }
}

/// Has the change stored with the batch that is being filled.
pub(crate) fn change_position(
    text: TextId,
    context: &mut Context<'_>,
    change: impl FnOnce(&mut Position),
) {
    change_family(text, context, |family| change(&mut family.branches[text.branch]));
}

fn change_family(text: TextId, context: &mut Context<'_>, change: impl FnOnce(&mut Family)) {
    let mut family = context.outbox.family(text.key).expect("it was read at the start of the text");
    if text.branch == family.branches.len() {
        family.branches.push(Position::default());
    }
    change(&mut family);
    family.is_gone = false;
    family.watch_hash = context.watch.hash();
    context.outbox.put(text.key, family, WHILE_PRESENT);
}

impl Context<'_> {
    /// That of the file now. It is moving if it has changed since it was opened.
    fn stillness_now(&self) -> Stillness {
        match self.file.metadata() {
            Ok(metadata) if Stamp::of(&metadata) == self.stamp => self.stillness,
            _ => Stillness::Moving,
        }
    }
}
