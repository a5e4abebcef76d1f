//! The pipeline: blocks are cut in order, worked on in parallel, and merged in order.
//!
//! Only so many blocks are under way at once, so memory does not depend on the input.

mod cutter;
mod order;
#[cfg(test)]
mod tests;
mod workers;

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use callbook_format::trace::LocalClock;
use parking_lot::Mutex;

pub(crate) use cutter::advance_clock;

use crate::filter::Prefilter;
use crate::problem::{Error, Problem, Result, Severity};
use crate::source::{Cut, Input, Sniff};
use crate::{Filter, Reader, panics};
use cutter::{Cutter, Read, Task};
use order::Order;

/// The file that a block is from.
#[derive(Debug)]
pub(crate) struct Source {
    /// Its place among the reader's inputs.
    pub index: usize,
    pub input: Input,
    pub sniff: Sniff,
    pub saved_as: Option<&'static str>,
}

/// Some whole records of one file.
pub(crate) struct Block<'a> {
    pub source: &'a Source,
    pub bytes: &'a [u8],
    pub cut: &'a Cut,
    /// As the lines before the block left it.
    pub clock: &'a LocalClock,
    /// Its times depend on those lines.
    pub needs_context: bool,
    /// Set once the blocks before it are merged.
    pub first_line: &'a OnceLock<u64>,
    /// An offset, and the line breaks before it.
    pub counted: Cell<(usize, u64)>,
}

/// What is known of a block when it is merged.
pub(crate) struct Merged<'a> {
    pub source: &'a Source,
    pub cut: &'a Cut,
    pub first_line: u64,
    pub lines: u64,
}

impl Block<'_> {
    /// The line breaks before an offset.
    pub fn lines_before(&self, offset: usize) -> u64 {
        let (from, lines) =
            Some(self.counted.get()).filter(|&(from, _)| from <= offset).unwrap_or_default();
        let lines = lines + bytecount::count(&self.bytes[from..offset], b'\n') as u64;
        self.counted.set((offset, lines));
        lines
    }
}

impl Reader {
    /// Runs `work` on every block, and gives `merge` the results in order.
    pub(crate) fn scan<T: Send>(
        &self,
        work: impl Fn(&Block<'_>) -> T + Sync,
        merge: impl FnMut(&Merged<'_>, T) -> Result<()> + Send,
    ) -> Result<()> {
        self.scan_for(None, None, work, merge)
    }

    /// The same, but blocks that the index rules out for `filter` are passed over, and those in which
    /// `prefilter` has no hit may come to `work` as empty.
    pub(crate) fn scan_for<T: Send>(
        &self,
        filter: Option<&Filter>,
        prefilter: Option<&Prefilter>,
        work: impl Fn(&Block<'_>) -> T + Sync,
        mut merge: impl FnMut(&Merged<'_>, T) -> Result<()> + Send,
    ) -> Result<()> {
        let prefilter = prefilter.filter(|_| self.may_map);
        let cutter = Mutex::new(Cutter::new(self, filter, prefilter.is_some()));
        let order = Order::new(|done: Result<Done<T>, Problem>, first_line: u64| {
            let Done { source, cut, lines, value } = match done {
                Ok(done) => done,
                Err(problem) => {
                    self.report(problem);
                    return Ok(first_line);
                }
            };
            merge(&Merged { source: &source, cut: &cut, first_line, lines }, value)?;
            let next_line = first_line + lines + cut.skipped_lines;
            cut.error
                .inspect(|error| self.report(read_problem(&source.input, Some(next_line), error)));
            Ok(next_line)
        });
        let worker = || {
            let mut buffer = Vec::new();
            loop {
                let mut cutter = cutter.lock();
                let is_wanted = order.wait_for_room() && !self.cancelled.load(Relaxed);
                let Some(mut task) = is_wanted.then(|| cutter.next(&mut buffer)).flatten() else {
                    break;
                };
                let turn = order.take_turn(task.as_ref().ok().and_then(|task| task.first_line));
                drop(cutter);
                let is_ruled_out = task
                    .as_mut()
                    .ok()
                    .zip(prefilter)
                    .is_some_and(|(task, prefilter)| task.rule_out(prefilter));
                let done = task.map(|task| task.run(&mut buffer, &turn.first_line, &work));
                order.finish(&turn, done, is_ruled_out);
            }
        };
        self.progress.store(0, Relaxed);
        workers::run(self.max_threads, || {
            if let Err(panic) = panics::contain(worker) {
                order.abandon(panic);
            }
        });
        order.into_result()?;
        if self.cancelled.load(Relaxed) {
            return Err(Error::Stopped);
        }
        Ok(())
    }
}

struct Done<T> {
    source: Arc<Source>,
    cut: Cut,
    lines: u64,
    value: T,
}

impl Task {
    /// Leaves nothing to read but a count of lines, if a look at the block shows no hit.
    fn rule_out(&mut self, prefilter: &Prefilter) -> bool {
        let (Some(window), Read::Later(planned)) = (self.window.take(), &self.read) else {
            return false;
        };
        let Some(skipped_lines) =
            window.look(&planned.range(), |bytes| prefilter.lines_without_hit(bytes))
        else {
            return false;
        };
        self.read = Read::Done(Cut { offset: planned.cut.offset, skipped_lines, ..Cut::default() });
        true
    }

    fn run<T>(
        self,
        buffer: &mut Vec<u8>,
        first_line: &OnceLock<u64>,
        work: impl Fn(&Block<'_>) -> T,
    ) -> Done<T> {
        let cut = match self.read {
            Read::Done(cut) => cut,
            Read::Later(planned) => planned.read(buffer),
        };
        let block = Block {
            source: &self.source,
            bytes: &buffer[..cut.length],
            cut: &cut,
            clock: &self.clock,
            needs_context: self.needs_context,
            first_line,
            counted: Cell::default(),
        };
        let (value, lines) = (work(&block), block.lines_before(cut.length));
        Done { source: self.source, cut, lines, value }
    }
}

pub(crate) fn read_problem(input: &Input, line: Option<u64>, error: &io::Error) -> Problem {
    let inside_the_file = matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::Unsupported);
    Problem::new(
        if inside_the_file { Severity::Fault } else { Severity::Unreadable },
        &input.name,
        line,
        error,
    )
}
