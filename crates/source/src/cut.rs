//! Where a block lies in its file, and the limits on blocks.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::ledger::{LineShift, Remark};

/// Small enough to stay in a core's own cache between being read and being searched.
pub(crate) const BLOCK_BYTES: usize = 256 << 10;
/// A file that goes on for this long without a record is given up.
pub(crate) const MAX_BYTES_WITHOUT_RECORD: u64 = 256 << 20;

pub(crate) fn file_shrank() -> io::Error {
    io::Error::other("the file shrank while it was being read")
}

pub(crate) fn no_record_for_too_long(bytes: u64) -> io::Error {
    let cause = format!(
        "gave up after {} MiB with no record in them (an endless line, or a decompression bomb)",
        bytes >> 20
    );
    io::Error::new(ErrorKind::InvalidData, cause)
}

/// Where a block lies in its file, and how it ends.
#[derive(Debug, Default)]
pub struct Cut {
    /// How far into the decoded file it starts.
    pub offset: u64,
    /// Its length in the buffer.
    pub length: usize,
    /// The block is only the start of one record, which has this many bytes.
    pub too_long: Option<u64>,
    /// Line breaks that were passed over after the block.
    pub skipped_lines: u64,
    /// Where its lines stood in the file, if lines were left out, joined or split on the way.
    pub line_shifts: Vec<LineShift>,
    /// What there is to say of those lines, and of how the file is read.
    pub remarks: Vec<Remark>,
    /// Nothing comes after it.
    pub is_last: bool,
    /// Why the file could not be read past it. If it has an unfinished line, that is cut short.
    pub error: Option<io::Error>,
}

impl Cut {
    /// The offset just past the block.
    pub fn end(&self) -> u64 {
        self.offset + self.length as u64
    }

    /// Makes this the last block, because of an error.
    pub(crate) fn fail(&mut self, error: io::Error) {
        self.is_last = true;
        self.error = Some(error);
    }
}

/// A block of a plain file that has not been read yet. Any thread can read it.
pub struct Planned {
    /// The file.
    pub file: Arc<File>,
    /// The block's place in it.
    pub cut: Cut,
}

impl Planned {
    /// The block's offsets in the file.
    pub fn range(&self) -> Range<u64> {
        self.cut.offset..self.cut.end()
    }

    /// Reads the block into the start of `buffer`.
    pub fn read(self, buffer: &mut Vec<u8>) -> Cut {
        let mut cut = self.cut;
        grow_to(buffer, cut.length);
        if let Err(error) = self.file.read_exact_at(&mut buffer[..cut.length], cut.offset) {
            cut.length = 0;
            cut.error = match error.kind() {
                ErrorKind::UnexpectedEof => Some(file_shrank()),
                _ => Some(error),
            };
        }
        cut
    }
}

/// A buffer never shrinks, so that it is not filled with zeros again for each block.
pub(crate) fn grow_to(buffer: &mut Vec<u8>, length: usize) {
    if buffer.len() < length {
        buffer.resize(length, 0);
    }
}
