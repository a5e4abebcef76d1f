//! The one step of a scan that is not parallel: takes each file in turn, and says what its blocks are.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use callbook_format::trace::LocalClock;
use callbook_source::{
    Blocks, Cut, Opened, OpenedFile, Planned, Problem, Window, advance_clock, skip_clock_over,
    sniff,
};
use parking_lot::MutexGuard;

use super::ahead::{self, Ahead, Started};
use super::task::{Bytes, Task};
use crate::catalogue::segment::KnownBlock;
use crate::scope::Scope;
use crate::selection::Selection;

/// Walks through the files. Only one worker has it at a time.
pub(super) struct Cutter<'a> {
    scope: &'a Scope,
    selection: Option<&'a Selection<'a>>,
    offers_windows: bool,
    next_input: usize,
    /// The size of the files before the current one.
    bytes_before: u64,
    current: Option<Current>,
    /// It starts at `next_input`.
    ahead: Ahead,
    clock: LocalClock,
}

/// The file that is being cut.
struct Current {
    file: Arc<OpenedFile>,
    blocks: Blocks,
    /// The blocks that are selected, if the catalogue has the file.
    known: Option<VecDeque<KnownBlock>>,
    window: Option<Arc<Window>>,
}

impl Current {
    fn window_over(&mut self, planned: &Planned) -> Option<Arc<Window>> {
        let block = planned.range();
        if !self.window.as_ref().is_some_and(|window| window.holds(&block)) {
            self.window = Window::map(&planned.file, &block).map(Arc::new);
        }
        self.window.clone()
    }
}

impl<'a> Cutter<'a> {
    pub fn new(
        scope: &'a Scope,
        selection: Option<&'a Selection<'a>>,
        offers_windows: bool,
    ) -> Self {
        let clock = LocalClock::new(scope.settings.zone.clone());
        Self {
            scope,
            selection,
            offers_windows,
            next_input: 0,
            bytes_before: 0,
            current: None,
            ahead: Ahead::default(),
            clock,
        }
    }

    /// Starts files until the next one is ready. Other workers have the cutter meanwhile.
    pub fn start_files_ahead(cutter: &mut MutexGuard<'_, Self>, buffer: &mut Vec<u8>) {
        let scope = cutter.scope;
        let selection = cutter.selection;
        while let Some(index) = cutter.file_to_start() {
            let slot = cutter.ahead.add(buffer);
            let mut slot = slot.lock();
            MutexGuard::unlocked(cutter, move || {
                slot.start = Some(ahead::start(scope, selection, index, &mut slot.buffer));
                // Whoever has the cutter may be waiting for it.
                drop(slot);
            });
        }
    }

    fn file_to_start(&self) -> Option<usize> {
        if self.current.is_some() || !self.ahead.wants_another() || self.scope.is_cancelled() {
            return None;
        }
        let index = self.next_input + self.ahead.len();
        // A pipe may keep its reader waiting, and the files of an archive come one after another.
        let is_on_disk = self.scope.inputs.get(index)?.is_on_disk();
        let is_read_whole = self.selection.is_none_or(|selection| selection.reads_whole(index));
        if is_on_disk && is_read_whole { Some(index) } else { None }
    }

    /// The next block, or the problem of a file that cannot be read. The files after it still can.
    pub fn next_task(&mut self, buffer: &mut Vec<u8>) -> Result<Option<Task>, Problem> {
        let inputs = &self.scope.inputs;
        loop {
            if let Some(task) = self.continue_file(buffer) {
                return Ok(Some(task));
            }
            let index = self.next_input;
            if index == inputs.len() || self.scope.is_cancelled() {
                return Ok(None);
            }
            self.next_input += 1;
            let is_passed_over = self.selection.is_some_and(|blocks| blocks.passes_over(index));
            if index > 0 {
                let earlier = &inputs[index - 1];
                self.bytes_before += earlier.bytes();
                if is_passed_over || !inputs[index].continues(earlier) {
                    self.clock.reset();
                }
            }
            if is_passed_over {
                continue;
            }
            self.scope.progress.store(self.bytes_before, Relaxed);
            if let Some(task) = self.start_file(index, buffer)? {
                return Ok(Some(task));
            }
        }
    }

    /// Returns the file's first block, unless the file has no records or the catalogue has its blocks.
    fn start_file(&mut self, index: usize, buffer: &mut Vec<u8>) -> Result<Option<Task>, Problem> {
        let input = &self.scope.inputs[index];
        let indexed = self.selection.and_then(|selection| selection.blocks_of(index));
        let opened_file = |sniff, blocks: &Blocks| {
            Arc::new(OpenedFile { index, input: input.clone(), sniff, saved_as: blocks.saved_as() })
        };
        if let Some(indexed) = indexed
            && let Some(Opened { blocks, .. }) = indexed.open(input)
        {
            self.clock.reset();
            let file = opened_file(indexed.file.sniff, &blocks);
            self.current =
                Some(Current { file, blocks, known: Some(indexed.blocks), window: None });
            return Ok(None);
        }

        let start = match self.ahead.take(buffer) {
            Some(start) => start,
            None => ahead::start(self.scope, self.selection, index, buffer),
        };
        let Some(Started { blocks, cut }) = start? else { return Ok(None) };
        let file = match sniff(input, &buffer[..cut.length], cut.is_last) {
            Ok(sniff) => opened_file(sniff, &blocks),
            Err(no_records) => {
                if let Some(error) = &cut.error {
                    return Err(Problem::of_read(&input.name, None, error));
                }
                return match no_records.problem(input) {
                    Some(problem) => Err(problem),
                    None => Ok(None),
                };
            }
        };
        if !cut.is_last {
            let file = Arc::clone(&file);
            self.current = Some(Current { file, blocks, known: None, window: None });
        }
        let mut task = self.task_in_buffer(file, cut, buffer);
        task.first_line = Some(1);
        Ok(Some(task))
    }

    fn continue_file(&mut self, buffer: &mut Vec<u8>) -> Option<Task> {
        let mut current = self.current.take()?;
        let task = match &mut current.known {
            Some(known) => {
                let block = known.pop_front()?;
                self.known_task(&mut current, &block, buffer)
            }
            None => self.cut_task(&mut current, buffer),
        };
        // In a compressed file, the offset says nothing of how much of the disk's bytes are done.
        if current.blocks.plain_file().is_some() {
            self.scope.progress.store(self.bytes_before + current.blocks.offset(), Relaxed);
        }
        if !task.ends_its_file() {
            self.current = Some(current);
        }
        Some(task)
    }

    fn known_task(&self, current: &mut Current, block: &KnownBlock, buffer: &mut Vec<u8>) -> Task {
        let bytes = match current.blocks.plain_file() {
            Some(file) => Bytes::InFile(Planned { file: Arc::clone(file), cut: block.cut() }),
            None => Bytes::InBuffer(current.blocks.read_known(block.cut(), buffer)),
        };
        let mut task = Task::new(Arc::clone(&current.file), bytes, self.fresh_clock());
        task.first_line = Some(block.first_line);
        task
    }

    fn cut_task(&mut self, current: &mut Current, buffer: &mut Vec<u8>) -> Task {
        let file = Arc::clone(&current.file);
        let clock = &mut self.clock;
        let planned =
            current.blocks.plan(|block, next| skip_clock_over(clock, file.sniff, block, next));
        let Some(planned) = planned else {
            let cut = current.blocks.read(buffer);
            return self.task_in_buffer(file, cut, buffer);
        };
        let mut window = None;
        // Standard input is read once, so it must show its names of fields as it passes.
        if self.offers_windows && !file.input.is_pipe() {
            window = current.window_over(&planned);
        }
        Task { window, ..Task::new(file, Bytes::InFile(planned), self.fresh_clock()) }
    }

    fn task_in_buffer(&mut self, file: Arc<OpenedFile>, cut: Cut, buffer: &[u8]) -> Task {
        let clock_before = self.clock.clone();
        let needs_context =
            advance_clock(&mut self.clock, &buffer[..cut.length], file.sniff.is_json);
        Task { needs_context, ..Task::new(file, Bytes::InBuffer(cut), clock_before) }
    }

    /// For a block whose times do not depend on the lines before it.
    fn fresh_clock(&self) -> LocalClock {
        LocalClock::new(self.scope.settings.zone.clone())
    }
}
