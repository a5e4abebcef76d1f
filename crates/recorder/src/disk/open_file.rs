//! An open file whose errors name the action and the path.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::interface::{File, Stat};
use super::pulse::Calling;
use crate::error::Result;

/// A large file goes to the disk in pieces of this size while it is written.
const WRITE_BEHIND_BYTES: u64 = if cfg!(test) { 256 } else { 512 << 10 };
/// A whole file is read in pieces of this size, which stay in a core's cache.
const PIECE_BYTES: u64 = 128 << 10;

pub(crate) struct OpenFile {
    file: Box<dyn File>,
    pub path: PathBuf,
}

impl OpenFile {
    pub(super) fn new(file: Box<dyn File>, path: &Path) -> Self {
        Self { file, path: path.to_owned() }
    }

    /// Fills `buffer` as far as the file goes, and says how far that is.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let call = Calling::begin("read", &self.path);
        let mut filled = 0;
        while filled < buffer.len() {
            match self.file.read_at(&mut buffer[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(bytes) => filled += bytes,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return call.end(Err(cause)),
            }
        }
        Ok(filled)
    }

    /// Up to `length` bytes from `offset`.
    pub fn read_range(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let left_bytes = self.stat()?.bytes.saturating_sub(offset);
        let mut bytes = vec![0; length.min(left_bytes) as usize];
        let filled = self.read_at(&mut bytes, offset)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    /// Hands over the whole file, a piece at a time.
    pub fn read_in_pieces(&self, mut take: impl FnMut(&[u8])) -> Result<()> {
        // One byte more than a small file has, so that one read shows its end.
        let buffer_bytes = PIECE_BYTES.min(self.stat()?.bytes + 1);
        let mut buffer = vec![0; buffer_bytes as usize];
        let mut offset = 0;
        loop {
            let filled = self.read_at(&mut buffer, offset)?;
            take(&buffer[..filled]);
            if filled < buffer.len() {
                return Ok(());
            }
            offset += filled as u64;
        }
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let call = Calling::begin("write", &self.path);
        call.end(self.file.write_at(bytes, offset))
    }

    /// Sends off the pieces that a write has completed. An error counts as that of a sync.
    pub fn write_behind(&self, written: Range<u64>) -> Result<()> {
        let start = written.start - written.start % WRITE_BEHIND_BYTES;
        let end = written.end - written.end % WRITE_BEHIND_BYTES;
        self.start_writing_out(start..end)
    }

    /// The same for the last piece of a file that will not grow past `length`.
    pub fn write_last_piece_behind(&self, length: u64) -> Result<()> {
        self.start_writing_out(length - length % WRITE_BEHIND_BYTES..length)
    }

    fn start_writing_out(&self, range: Range<u64>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let call = Calling::begin("write", &self.path);
        call.end(self.file.start_writing_out(range))
    }

    /// Writes at the file's end. If that fails, it takes back the part that was written.
    pub fn append_whole(&self, bytes: &[u8], end: u64) -> Result<()> {
        let written = self.write_at(bytes, end);
        if written.is_err() {
            self.take_back(end);
        }
        written
    }

    /// Cuts off what a failed call left. If this fails too, the next opening deals with it.
    pub fn take_back(&self, end: u64) {
        if let Err(error) = self.truncate(end) {
            tracing::debug!("{error}");
        }
    }

    pub fn truncate(&self, bytes: u64) -> Result<()> {
        let call = Calling::begin("shorten", &self.path);
        call.end(self.file.truncate(bytes))
    }

    pub fn stat(&self) -> Result<Stat> {
        let call = Calling::begin("look at", &self.path);
        call.end(self.file.stat())
    }

    pub fn try_lock(&self) -> Result<bool> {
        let call = Calling::begin("lock", &self.path);
        call.end(self.file.try_lock())
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        let call = Calling::begin("sync", &self.path);
        call.end(self.file.sync())
    }

    /// The offset just past the last line break before `end`, or 0.
    pub fn line_start_before(&self, mut end: u64) -> Result<u64> {
        let mut step = 256;
        while end > 0 {
            let start = end.saturating_sub(step);
            let bytes = self.read_range(start, end - start)?;
            if let Some(at) = memchr::memrchr(b'\n', &bytes) {
                return Ok(start + at as u64 + 1);
            }
            end = start;
            step = (step * 4).min(1 << 20);
        }
        Ok(0)
    }

    /// Cuts off a last line that has no line break, and returns the length that is left.
    pub fn cut_unfinished_line(&self) -> Result<u64> {
        let length = self.stat()?.bytes;
        let whole = self.line_start_before(length)?;
        if whole < length {
            tracing::info!(
                "{}: removed {} bytes of an unfinished line",
                self.path.display(),
                length - whole
            );
            self.truncate(whole)?;
        }
        Ok(whole)
    }
}
