//! The one step of a scan that is not parallel: opens each file in turn, and says what its blocks are.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use callbook_format::layout::{self, Kind, LineStart};
use callbook_format::time;
use callbook_format::trace::{LocalClock, TraceTime};

use super::{Source, read_problem};
use crate::index::{self, KnownBlock};
use crate::problem::{Problem, Severity};
use crate::source::{Blocks, Cut, Decoded, Planned, Sniff, Window, sniff};
use crate::{Filter, Reader, record};

pub(super) struct Task {
    pub source: Arc<Source>,
    pub read: Read,
    pub clock: LocalClock,
    pub needs_context: bool,
    /// Known at the start of a file, and where the index let blocks be passed over.
    pub first_line: Option<u64>,
    /// Where the block can be looked at before it is read.
    pub window: Option<Arc<Window>>,
}

pub(super) enum Read {
    Done(Cut),
    Later(Planned),
}

/// Walks through the files. Only one worker has it at a time.
pub(super) struct Cutter<'a> {
    reader: &'a Reader,
    filter: Option<&'a Filter>,
    offers_windows: bool,
    next_input: usize,
    open: Option<Open>,
    clock: LocalClock,
}

struct Open {
    source: Arc<Source>,
    blocks: Blocks,
    /// The blocks that the index did not rule out.
    known: Option<VecDeque<KnownBlock>>,
    window: Option<Arc<Window>>,
}

impl Open {
    fn window_over(&mut self, planned: &Planned) -> Option<Arc<Window>> {
        let block = planned.range();
        if !self.window.as_ref().is_some_and(|window| window.holds(&block)) {
            self.window = Window::map(&planned.file, &block).map(Arc::new);
        }
        self.window.clone()
    }
}

impl<'a> Cutter<'a> {
    pub fn new(reader: &'a Reader, filter: Option<&'a Filter>, offers_windows: bool) -> Self {
        Self {
            reader,
            filter,
            offers_windows,
            next_input: 0,
            open: None,
            clock: LocalClock::new(reader.zone.clone()),
        }
    }

    pub fn next(&mut self, buffer: &mut Vec<u8>) -> Option<Result<Task, Problem>> {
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
            self.open = Some(Open {
                source: source(indexed.sniff),
                blocks,
                known: Some(indexed.blocks),
                window: None,
            });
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
            self.open =
                Some(Open { source: Arc::clone(&source), blocks, known: None, window: None });
        }
        Ok(Some(Task { first_line: Some(1), ..self.task(source, cut, buffer) }))
    }

    fn continue_file(&mut self, buffer: &mut Vec<u8>) -> Option<Task> {
        let mut open = self.open.take()?;
        let source = Arc::clone(&open.source);
        let unplaced = |read: Read, first_line: Option<u64>| Task {
            source: Arc::clone(&source),
            window: None,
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
        } else if let Some(planned) = open
            .blocks
            .plan(|block, next| needs_no_clock(&mut self.clock, source.sniff, block, next))
        {
            // Standard input is read once, so it must show its names of fields as it passes.
            let is_looked_at = self.offers_windows && source.input.metadata.is_some();
            let window = is_looked_at.then(|| open.window_over(&planned)).flatten();
            Task { window, ..unplaced(Read::Later(planned), None) }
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
        Task { source, read: Read::Done(cut), clock, needs_context, first_line: None, window: None }
    }
}

/// Whether a block's times can be read without the lines before it. `next` is the line after it.
fn needs_no_clock(clock: &mut LocalClock, sniff: Sniff, block: &Planned, next: &[u8]) -> bool {
    // Without a header it may be the output of a search, with traces among its EDRs.
    if sniff.has_header && layout::line_start(next) == Some(LineStart::Edr) {
        return true;
    }
    if sniff.is_json {
        return false;
    }
    let mut first = [0; time::STAMP_BYTES];
    let first_ms = block
        .file
        .read_exact_at(&mut first, block.cut.offset)
        .ok()
        .and_then(|()| time::parse_stamp(&first));
    let is_far = first_ms
        .zip(time::parse_stamp(next))
        .is_some_and(|(first, last)| !clock.near_change(first, last));
    if is_far {
        clock.reset();
    }
    is_far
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
