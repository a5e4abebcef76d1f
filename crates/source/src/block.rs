//! A block that has been read, with what is needed to make sense of it.

use std::cell::Cell;
use std::sync::OnceLock;

use callbook_format::trace::LocalClock;

use crate::cut::Cut;
use crate::input::Input;
use crate::sniff::Sniff;

/// The file that a block is from.
#[derive(Debug)]
pub struct OpenedFile {
    /// Its place among the files that are being read.
    pub index: usize,
    /// The file, as it was listed.
    pub input: Input,
    /// What its start says about it.
    pub sniff: Sniff,
    /// How it was saved, where that is not what the formats specify.
    pub saved_as: Option<&'static str>,
}

/// Some whole records of one file.
pub struct Block<'a> {
    /// The file.
    pub file: &'a OpenedFile,
    /// The records.
    pub bytes: &'a [u8],
    /// Their place in the file.
    pub cut: &'a Cut,
    /// The clock of trace times, as the lines before the block left it.
    pub clock: &'a LocalClock,
    /// The block's times depend on those lines, since the clocks changed near it.
    pub needs_context: bool,
    /// The number of its first line. It is set once the blocks before it have been counted.
    pub first_line: &'a OnceLock<u64>,
    /// How far its lines have been counted. Start with the default.
    pub counted: Cell<LineCount>,
}

/// The lines before an offset.
#[derive(Clone, Copy, Default)]
pub struct LineCount {
    offset: usize,
    lines: i64,
    /// How many of the block's shifts are in that.
    shifts: usize,
}

impl Block<'_> {
    /// Spares the counting, where someone has counted the line breaks of the whole block.
    pub fn note_line_breaks(&self, line_breaks: u64) {
        if self.cut.line_shifts.is_empty() {
            let lines = line_breaks.cast_signed();
            self.counted.set(LineCount { offset: self.bytes.len(), lines, shifts: 0 });
        }
    }

    /// How many of the file's lines stand between the block's start and an offset. Asking for rising
    /// offsets counts each byte once.
    pub fn lines_before(&self, offset: usize) -> u64 {
        let mut known = self.counted.get();
        if known.offset > offset {
            if self.cut.line_shifts.is_empty() && offset > known.offset / 2 {
                let later = bytecount::count(&self.bytes[offset..known.offset], b'\n');
                return known.lines.unsigned_abs() - later as u64;
            }
            known = LineCount::default();
        }
        let more = bytecount::count(&self.bytes[known.offset..offset], b'\n');
        known.lines += more as i64;
        known.offset = offset;
        while let Some(shift) = self.cut.line_shifts.get(known.shifts)
            && shift.offset <= self.cut.offset + offset as u64
        {
            known.lines += shift.lines;
            known.shifts += 1;
        }
        self.counted.set(known);
        known.lines.max(0).unsigned_abs()
    }
}
