//! Reads one file as far as it goes now: its own text, or each text of an archive.

use std::collections::VecDeque;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use callbook_source::{Holdings, Input, Severity};
use rustix::fs::OFlags;

use crate::position::{Outlook, Settled, TextId};
use crate::reading::{Context, Outcome, Reading, Start, change_position};
use crate::stamp::Stamp;
use crate::stillness::Stillness;

/// A shorter text is soon read again, and its reading would take more memory than it has bytes.
const WORTH_RESUMING_BYTES: u64 = 256 << 10;

/// A file that is open, and stays the same file whatever becomes of its name.
pub(crate) struct OpenFile {
    pub path: Arc<Path>,
    pub watch: usize,
    pub file: Arc<File>,
    pub stamp: Stamp,
    metadata: Metadata,
}

pub(crate) struct Visit {
    pub open: OpenFile,
    pub stillness: Stillness,
    /// The file is no longer where it was.
    pub has_left: bool,
    /// The reading that is under way. Before the first step, the one that an earlier visit left.
    reading: Option<Box<Reading>>,
    is_started: bool,
    is_archive: bool,
    /// The texts that are yet to be read.
    inputs: VecDeque<Input>,
    name: String,
    report: Report,
}

/// What came of a visit.
pub(crate) struct Report {
    /// That of the file's text, or those of an archive's added up.
    pub outcome: Outcome,
    pub texts: Vec<TextId>,
    /// What the next visit can go on with.
    pub reading: Option<Box<Reading>>,
}

impl OpenFile {
    pub fn at(path: Arc<Path>, watch: usize) -> io::Result<Self> {
        // Without this, a pipe that has taken the file's place would block for ever.
        let no_wait = OFlags::NONBLOCK.bits().cast_signed();
        let file = File::options().read(true).custom_flags(no_wait).open(&path)?;
        Self::of(path, watch, Arc::new(file))
    }

    pub fn is_deleted(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| metadata.nlink() == 0)
    }

    pub fn of(path: Arc<Path>, watch: usize, file: Arc<File>) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::ErrorKind::NotFound.into());
        }
        Ok(Self { path, watch, file, stamp: Stamp::of(&metadata), metadata })
    }
}

impl Visit {
    pub fn new(open: OpenFile, stillness: Stillness, earlier: Option<Box<Reading>>) -> Self {
        let outcome = Outcome::new(Outlook::Rests);
        Self {
            open,
            stillness,
            has_left: false,
            reading: earlier,
            is_started: false,
            is_archive: false,
            inputs: VecDeque::new(),
            name: String::new(),
            report: Report { outcome, texts: Vec::new(), reading: None },
        }
    }

    /// Takes one block. Returns false once there is no more.
    pub fn step(&mut self, context: &mut Context<'_>) -> bool {
        if !self.is_started {
            self.start(context);
        }
        if self.reading.is_none()
            && let Some(input) = self.inputs.pop_front()
        {
            self.name.clone_from(&input.name);
            match Start::of(&input, self.is_archive, context) {
                Start::Reading(reading) => self.reading = Some(reading),
                Start::Done(outcome) => self.add(outcome),
            }
        }
        if let Some(reading) = &mut self.reading
            && let Some(outcome) = reading.step(context)
        {
            let is_worth_keeping =
                outcome.text.is_some() && reading.offset() >= WORTH_RESUMING_BYTES;
            let reading = self.reading.take();
            if is_worth_keeping && !self.is_archive {
                self.report.reading = reading;
            }
            self.add(outcome);
        }
        if self.reading.is_some() || !self.inputs.is_empty() {
            return true;
        }
        self.note_if_settled(context);
        false
    }

    fn start(&mut self, context: &Context<'_>) {
        self.is_started = true;
        let OpenFile { path, file, metadata, .. } = &self.open;
        let input = Input::of_open_file(path.to_path_buf(), Arc::clone(file), metadata.clone());
        if self.reading.as_mut().is_some_and(|reading| reading.resume(&input, context)) {
            return;
        }
        self.reading = None;
        match Holdings::of(&input) {
            Holdings::Itself => self.inputs.push_back(input),
            Holdings::Nothing => {}
            Holdings::Archive { files, problems } => {
                self.is_archive = true;
                self.inputs = files.into();
                let outcome = &mut self.report.outcome;
                outcome.reread_bytes = metadata.len();
                if let Some(first) = problems.iter().find(|it| it.severity > Severity::Warning) {
                    outcome.add_problem_if_it_stays(first.to_string(), self.stillness);
                }
            }
        }
    }

    fn add(&mut self, one: Outcome) {
        self.report.texts.extend(one.text);
        let whole = &mut self.report.outcome;
        if !self.is_archive {
            *whole = one;
            return;
        }
        if let Some(stillness) = one.again_when {
            whole.come_again_when(stillness);
        }
        if let Some(problem) = one.problem {
            whole.problem.get_or_insert(format!("{}: {problem}", self.name));
        }
        whole.may_pass |= one.may_pass;
    }

    /// Spares the next run the reading of a file that has nothing more to give. A file with a
    /// problem is read again, so that the problem is named again.
    fn note_if_settled(&self, context: &mut Context<'_>) {
        let outcome = &self.report.outcome;
        let has_no_end = outcome.awaits_footer;
        if self.has_left || has_no_end || outcome.again_when.is_some() || outcome.problem.is_some()
        {
            return;
        }
        let settled = Settled { stamp_digest: self.open.stamp.digest(), outlook: outcome.outlook };
        for &text in &self.report.texts {
            change_position(text, context, |position| position.add_settled(settled));
        }
    }

    pub fn into_parts(self) -> (OpenFile, Report) {
        (self.open, self.report)
    }
}
