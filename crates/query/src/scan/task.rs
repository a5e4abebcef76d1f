//! One block, on its way through a worker.

use std::cell::Cell;
use std::sync::{Arc, OnceLock};

use callbook_format::trace::LocalClock;
use callbook_source::{Block, Cut, OpenedFile, Planned, Window};

use crate::prefilter::Prefilter;

pub(super) struct Task {
    pub file: Arc<OpenedFile>,
    pub bytes: Bytes,
    pub clock: LocalClock,
    pub needs_context: bool,
    /// Known at the start of a file, and where the catalogue let blocks be passed over.
    pub first_line: Option<u64>,
    /// Where the block can be looked at before it is read.
    pub window: Option<Arc<Window>>,
}

/// Where a block's bytes are.
pub(super) enum Bytes {
    /// In the worker's buffer.
    InBuffer(Cut),
    /// Still in the file, so that workers can read side by side.
    InFile(Planned),
}

pub(super) struct Done<T> {
    pub file: Arc<OpenedFile>,
    pub cut: Cut,
    pub lines: u64,
    pub value: T,
}

impl Task {
    pub fn new(file: Arc<OpenedFile>, bytes: Bytes, clock: LocalClock) -> Self {
        Self { file, bytes, clock, needs_context: false, first_line: None, window: None }
    }

    pub fn ends_its_file(&self) -> bool {
        matches!(&self.bytes, Bytes::InBuffer(cut) if cut.is_last)
    }

    /// Leaves nothing to read but a count of lines, if a look at the block shows no hit.
    pub fn rule_out(&mut self, prefilter: &Prefilter) -> bool {
        let Some(window) = self.window.take() else { return false };
        let Bytes::InFile(planned) = &self.bytes else { return false };
        let lines = window.look(&planned.range(), |bytes| prefilter.lines_without_hit(bytes));
        let Some(skipped_lines) = lines else { return false };
        let empty = Cut { offset: planned.cut.offset, skipped_lines, ..Cut::default() };
        self.bytes = Bytes::InBuffer(empty);
        true
    }

    pub fn run<T>(
        self,
        buffer: &mut Vec<u8>,
        first_line: &OnceLock<u64>,
        work: impl Fn(&Block<'_>) -> T,
    ) -> Done<T> {
        let cut = match self.bytes {
            Bytes::InBuffer(cut) => cut,
            Bytes::InFile(planned) => planned.read(buffer),
        };
        let block = Block {
            file: &self.file,
            bytes: &buffer[..cut.length],
            cut: &cut,
            clock: &self.clock,
            needs_context: self.needs_context,
            first_line,
            counted: Cell::default(),
        };
        let value = work(&block);
        let lines = block.lines_before(cut.length);
        Done { file: self.file, cut, lines, value }
    }
}
