//! The pipeline: blocks are cut in order, worked on in parallel, and merged in order.
//!
//! Only so many blocks are under way at once, so memory does not depend on the input.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};

use callbook_format::layout::{self, Kind};
use callbook_format::time;
use callbook_format::trace::{LocalClock, TraceTime};
use parking_lot::Mutex;

use crate::index::{self, KnownBlock};
use crate::problem::{Error, Problem, Result, Severity};
use crate::record;
use crate::source::{Blocks, Cut, Decoded, Input, Planned, Sniff, sniff};
use crate::{Filter, Reader};

const BLOCKS_UNDER_WAY: usize = 24;
const MAX_WORKERS: usize = 8;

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

/// What the merging thread knows of a block.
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
        let lines = lines + memchr::memchr_iter(b'\n', &self.bytes[from..offset]).count() as u64;
        self.counted.set((offset, lines));
        lines
    }
}

struct Task {
    source: Arc<Source>,
    read: Read,
    clock: LocalClock,
    needs_context: bool,
    /// Known only where the index let blocks be passed over.
    first_line: Option<u64>,
}

enum Read {
    Done(Cut),
    Later(Planned),
}

enum Slot<T> {
    Block {
        source: Arc<Source>,
        known_line: Option<u64>,
        first_line: Arc<OnceLock<u64>>,
        result: Receiver<(Cut, u64, T)>,
    },
    Problem(Problem),
}

/// Walks through the files. Only one worker has it at a time.
struct Cutter<'a> {
    reader: &'a Reader,
    filter: Option<&'a Filter>,
    next_input: usize,
    open: Option<Open>,
    clock: LocalClock,
}

struct Open {
    source: Arc<Source>,
    blocks: Blocks,
    /// The blocks that the index did not rule out.
    known: Option<VecDeque<KnownBlock>>,
}

impl Reader {
    /// Runs `work` on every block that could match `filter`, and gives `merge` the results in order.
    pub(crate) fn scan<T: Send>(
        &self,
        filter: Option<&Filter>,
        work: impl Fn(&Block<'_>) -> T + Sync,
        merge: impl FnMut(&Merged<'_>, T) -> Result<()>,
    ) -> Result<()> {
        let (slots, ordered) = sync_channel(BLOCKS_UNDER_WAY);
        let cutter = Cutter {
            reader: self,
            filter,
            next_input: 0,
            open: None,
            clock: LocalClock::new(self.zone.clone()),
        };
        let cutter = Mutex::new(Some((cutter, slots)));
        let workers = std::thread::available_parallelism()
            .map_or(1, usize::from)
            .min(self.max_threads)
            .min(MAX_WORKERS);
        self.progress.store(0, Relaxed);
        std::thread::scope(|scope| {
            for _ in 0..workers {
                scope.spawn(|| {
                    let mut buffer = Vec::new();
                    while work_on_next(&cutter, &mut buffer, &work).is_some() {}
                });
            }
            self.merge_in_order(ordered, merge)
        })
    }

    fn merge_in_order<T>(
        &self,
        ordered: Receiver<Slot<T>>,
        mut merge: impl FnMut(&Merged<'_>, T) -> Result<()>,
    ) -> Result<()> {
        let mut line = 1;
        for slot in &ordered {
            let (source, known_line, first_line, result) = match &slot {
                Slot::Block { source, known_line, first_line, result } => {
                    (source, known_line, first_line, result)
                }
                Slot::Problem(problem) => {
                    self.report(problem.clone());
                    continue;
                }
            };
            line = *first_line.get_or_init(|| known_line.unwrap_or(line));
            let (cut, lines, value) = result.recv().map_err(|_| Error::Stopped)?;
            merge(&Merged { source, cut: &cut, first_line: line, lines }, value)?;
            line += lines + cut.skipped_lines;
            if let Some(error) = &cut.error {
                self.report(read_problem(&source.input, Some(line), error));
            }
            if self.cancelled.load(Relaxed) {
                return Err(Error::Stopped);
            }
        }
        Ok(())
    }
}

/// A worker may be waiting for its block's line number when the merging stops.
impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        if let Self::Block { first_line, .. } = self {
            first_line.get_or_init(|| 0);
        }
    }
}

type Shared<'a, T> = Mutex<Option<(Cutter<'a>, SyncSender<Slot<T>>)>>;

fn work_on_next<T>(
    shared: &Shared<'_, T>,
    buffer: &mut Vec<u8>,
    work: &impl Fn(&Block<'_>) -> T,
) -> Option<()> {
    let (first_line, (answer, result)) = (Arc::new(OnceLock::new()), sync_channel(1));
    let task = {
        let mut shared = shared.lock();
        // Unless this is put back, the channel closes and the other workers stop too.
        let (mut cutter, slots) = shared.take()?;
        let task = loop {
            match cutter.next(buffer)? {
                Ok(task) => break task,
                Err(problem) => slots.send(Slot::Problem(problem)).ok()?,
            }
        };
        let (source, known_line) = (Arc::clone(&task.source), task.first_line);
        slots
            .send(Slot::Block { source, known_line, first_line: Arc::clone(&first_line), result })
            .ok()?;
        *shared = Some((cutter, slots));
        task
    };
    let cut = match task.read {
        Read::Done(cut) => cut,
        Read::Later(planned) => planned.read(buffer),
    };
    if let Some(line) = task.first_line {
        first_line.get_or_init(|| line);
    }
    let block = Block {
        source: &task.source,
        bytes: &buffer[..cut.length],
        cut: &cut,
        clock: &task.clock,
        needs_context: task.needs_context,
        first_line: &first_line,
        counted: Cell::default(),
    };
    let value = work(&block);
    let lines = block.lines_before(cut.length);
    answer.send((cut, lines, value)).ok()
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

impl Cutter<'_> {
    fn next(&mut self, buffer: &mut Vec<u8>) -> Option<Result<Task, Problem>> {
        loop {
            if let Some(task) = self.continue_file(buffer) {
                return Some(Ok(task));
            }
            let index = self.next_input;
            let input =
                self.reader.inputs.get(index).filter(|_| !self.reader.cancelled.load(Relaxed))?;
            self.next_input += 1;
            self.reader.progress.store(self.reader.bytes_before[index], Relaxed);
            if !index
                .checked_sub(1)
                .is_some_and(|earlier| input.continues(&self.reader.inputs[earlier]))
            {
                self.clock.reset();
            }
            match self.start_file(index, buffer) {
                Ok(None) => {}
                Ok(Some(task)) => return Some(Ok(task)),
                Err(problem) => return Some(Err(problem)),
            }
        }
    }

    fn start_file(&mut self, index: usize, buffer: &mut Vec<u8>) -> Result<Option<Task>, Problem> {
        let input = &self.reader.inputs[index];
        let expected = input.named || input.is_named_like_records();
        let indexed = self.filter.and_then(|filter| index::lookup(self.reader, input, filter));
        if indexed.as_ref().is_some_and(|indexed| indexed.blocks.is_empty()) {
            self.clock.reset();
            return Ok(None);
        }
        let (file, metadata) =
            match input.open().and_then(|file| file.metadata().map(|metadata| (file, metadata))) {
                Err(error) if error.kind() == ErrorKind::NotFound && !input.named => {
                    let gone = Problem::new(
                        Severity::Warning,
                        &input.name,
                        None,
                        "it was taken away before it could be read",
                    );
                    return if expected { Err(gone) } else { Ok(None) };
                }
                other => other.map_err(|error| read_problem(input, None, &error))?,
            };
        let mut blocks = match Decoded::open(file) {
            Err(error) if !expected && error.kind() == ErrorKind::Unsupported => {
                let holds_files = !input.name.ends_with(".xlsx");
                return if holds_files {
                    Err(Problem::new(Severity::Warning, &input.name, None, error))
                } else {
                    Ok(None)
                };
            }
            other => Blocks::new(other.map_err(|error| read_problem(input, None, &error))?),
        };
        let saved_as = blocks.decoded().saved_as;
        let source =
            |sniff: Sniff| Arc::new(Source { index, input: input.clone(), sniff, saved_as });
        if let Some(indexed) = indexed.filter(|indexed| indexed.describes(&metadata)) {
            self.clock.reset();
            self.open =
                Some(Open { source: source(indexed.sniff), blocks, known: Some(indexed.blocks) });
            return Ok(None);
        }
        let cut = blocks.read(buffer);
        let source = match (sniff(input, &buffer[..cut.length], cut.is_last), &cut.error) {
            (Ok(sniff), _) => source(sniff),
            (Err(_), Some(error)) => return Err(read_problem(input, None, error)),
            (Err(cause), None) if expected => {
                return Err(Problem::new(Severity::Fault, &input.name, None, cause));
            }
            (Err(_), None) => return Ok(None),
        };
        if !cut.is_last {
            self.open = Some(Open { source: Arc::clone(&source), blocks, known: None });
        }
        Ok(Some(Task { first_line: Some(1), ..self.task(source, cut, buffer) }))
    }

    fn continue_file(&mut self, buffer: &mut Vec<u8>) -> Option<Task> {
        let mut open = self.open.take()?;
        let source = Arc::clone(&open.source);
        let unplaced = |read: Read, first_line: Option<u64>| Task {
            source: Arc::clone(&open.source),
            read,
            clock: LocalClock::new(self.reader.zone.clone()),
            needs_context: false,
            first_line,
        };
        let task = if let Some(known) = &mut open.known {
            let block = known.pop_front()?;
            let read = match &open.blocks.decoded().plain {
                Some(file) => Read::Later(Planned { file: Arc::clone(file), cut: block.cut() }),
                None => Read::Done(open.blocks.read_known(block.cut(), buffer)),
            };
            unplaced(read, Some(block.first_line))
        } else if let Some(planned) =
            source.sniff.starts_with_edrs.then(|| open.blocks.plan()).flatten()
        {
            unplaced(Read::Later(planned), None)
        } else {
            let cut = open.blocks.read(buffer);
            self.task(source, cut, buffer)
        };
        if open.blocks.decoded().plain.is_some() {
            self.reader
                .progress
                .store(self.reader.bytes_before[open.source.index] + open.blocks.offset(), Relaxed);
        }
        self.open =
            Some(open).filter(|_| !matches!(task.read, Read::Done(Cut { is_last: true, .. })));
        Some(task)
    }

    fn task(&mut self, source: Arc<Source>, cut: Cut, buffer: &[u8]) -> Task {
        let clock = self.clock.clone();
        let needs_context =
            advance_clock(&mut self.clock, &buffer[..cut.length], source.sniff.is_json);
        Task { source, read: Read::Done(cut), clock, needs_context, first_line: None }
    }
}

/// Takes the clock past a block. Only near a change of the clocks does that mean reading the block,
/// and this returns whether it had traces then.
pub(crate) fn advance_clock(clock: &mut LocalClock, bytes: &[u8], is_json: bool) -> bool {
    let trace_times = |bytes| {
        layout::items(bytes).filter_map(|(_, item)| match item.kind {
            Kind::Trace => time::parse_stamp(item.bytes),
            Kind::Json => record::json_trace(item.bytes, |trace| match trace.time {
                TraceTime::Local(local_ms) => Some(local_ms),
                _ => None,
            }),
            _ => None,
        })
    };
    let stamp_at = |start: usize| time::parse_stamp(layout::strip_bom(&bytes[start..]));
    let (first, last) = if is_json {
        let last_object = memchr::memmem::rfind(bytes, b"\n{").unwrap_or(0);
        (trace_times(bytes).next(), trace_times(&bytes[last_object..]).last())
    } else {
        let first = std::iter::once(0)
            .chain(memchr::memchr_iter(b'\n', bytes).map(|at| at + 1))
            .find_map(stamp_at);
        (first, memchr::memrchr_iter(b'\n', bytes).find_map(|at| stamp_at(at + 1)))
    };
    match first {
        Some(first) if clock.near_change(first, last.unwrap_or(first)) => {
            trace_times(bytes).map(|ms| clock.instant_ms(ms)).count() > 0
        }
        Some(_) => {
            clock.reset();
            false
        }
        None => false,
    }
}
