//! Cuts a file into blocks that each hold whole records, in bounded memory whatever the file holds.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use callbook_format::layout::{self, Kind, LineStart};
use callbook_format::limits::RECORD_BYTES;

use super::Decoded;

/// Small enough to stay in a core's own cache between being read and being searched.
const BLOCK_BYTES: usize = 256 << 10;
/// A file that goes on for this long without a record is given up.
const MAX_BARREN_BYTES: u64 = 256 << 20;
const SHRANK: &str = "the file shrank while it was being read";
const BARREN: &str =
    "gave up after 256 MiB with no record in them (an endless line, or a decompression bomb)";

/// Where a block lies in its file, and how it ends.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Cut {
    /// How far into the decoded file it starts.
    pub offset: u64,
    /// Its length in the buffer.
    pub length: usize,
    /// The block is only the start of one record, which has this many bytes.
    pub too_long: Option<u64>,
    /// Line breaks that were passed over after the block.
    pub skipped_lines: u64,
    /// Nothing comes after it.
    pub is_last: bool,
    /// Why the file could not be read past it. If it has an unfinished line, that is cut short.
    pub error: Option<io::Error>,
}

/// A block of a plain file that any thread can read.
pub(crate) struct Planned {
    pub file: Arc<File>,
    pub cut: Cut,
}

/// Hands out a file's blocks in order.
pub struct Blocks {
    decoded: Decoded,
    /// What was read past the last block.
    rest: Vec<u8>,
    offset: u64,
    /// Whether the first thing in the file that is not text is JSON, once that is known.
    json: Option<bool>,
    barren_bytes: u64,
    /// The file is still being written: its end is not the end of a record.
    growing: bool,
}

impl Planned {
    pub fn range(&self) -> Range<u64> {
        self.cut.offset..self.cut.offset + self.cut.length as u64
    }

    pub fn read(mut self, buffer: &mut Vec<u8>) -> Cut {
        if buffer.len() < self.cut.length {
            buffer.resize(self.cut.length, 0);
        }
        if let Err(error) = self.file.read_exact_at(&mut buffer[..self.cut.length], self.cut.offset)
        {
            let shrank = error.kind() == ErrorKind::UnexpectedEof;
            self.cut.error = Some(if shrank { io::Error::other(SHRANK) } else { error });
            self.cut.length = 0;
        }
        self.cut
    }
}

impl Blocks {
    /// Starts at the file's beginning.
    pub fn new(decoded: Decoded) -> Self {
        Self { decoded, rest: Vec::new(), offset: 0, json: None, barren_bytes: 0, growing: false }
    }

    /// Leaves an unfinished last record unread, for a later look to find whole.
    pub(crate) fn growing(self) -> Self {
        Self { growing: true, ..self }
    }

    pub(crate) fn decoded(&self) -> &Decoded {
        &self.decoded
    }

    /// Where the next block starts.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// What has been read and is not yet known to be whole.
    pub(crate) fn held_back(&self) -> &[u8] {
        &self.rest
    }

    /// Goes forward to where a record starts.
    pub(crate) fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let mut behind = offset.saturating_sub(self.offset);
        let held = self.rest.len().min(behind as usize);
        self.rest.drain(..held);
        behind -= held as u64;
        let mut scratch = vec![
            0;
            if self.decoded.plain.is_some() {
                0
            } else {
                behind.min(BLOCK_BYTES as u64) as usize
            }
        ];
        while behind > 0 && !scratch.is_empty() {
            let length = scratch.len().min(behind as usize);
            match self.decoded.read_at(&mut scratch[..length], 0)? {
                0 => return Err(io::Error::other(SHRANK)),
                bytes => behind -= bytes as u64,
            }
        }
        self.offset = self.offset.max(offset);
        Ok(())
    }

    /// Reads a block whose length is known.
    pub(crate) fn read_known(&mut self, mut cut: Cut, buffer: &mut Vec<u8>) -> Cut {
        let mut filled = 0;
        let read = self.skip_to(cut.offset).and_then(|()| {
            buffer.resize(cut.length.max(buffer.len()), 0);
            while filled < cut.length {
                match self
                    .decoded
                    .read_at(&mut buffer[filled..cut.length], cut.offset + filled as u64)?
                {
                    0 => return Err(ErrorKind::UnexpectedEof.into()),
                    bytes => filled += bytes,
                }
            }
            Ok(())
        });
        self.offset += filled as u64;
        if let Err(error) = read {
            (cut.length, cut.error, cut.is_last) = (0, Some(error), true);
        }
        cut
    }

    /// Finds the next block of a plain file by looking only at its end. `may_plan` is shown the line
    /// that would follow it.
    pub(crate) fn plan(
        &mut self,
        may_plan: impl FnOnce(&Planned, &[u8]) -> bool,
    ) -> Option<Planned> {
        let file = self
            .decoded
            .plain
            .as_ref()
            .filter(|_| self.json == Some(false) && self.rest.len() < BLOCK_BYTES)?;
        let mut end = [0; 1024];
        // If this fails, the ordinary read meets the error and reports it.
        let filled = file.read_at(&mut end, self.offset + BLOCK_BYTES as u64).ok()?;
        let next = memchr::memchr_iter(b'\n', &end[..filled]).map(|at| at + 1).find(|&at| {
            matches!(layout::line_start(&end[at..filled]), Some(LineStart::Edr | LineStart::Trace))
        })?;
        let cut = Cut { offset: self.offset, length: BLOCK_BYTES + next, ..Cut::default() };
        let planned = Some(Planned { file: Arc::clone(file), cut })
            .filter(|planned| may_plan(planned, &end[next..filled]))?;
        self.rest.clear();
        self.offset += planned.cut.length as u64;
        Some(planned)
    }

    /// Reads the next block into the start of `buffer`. It must not be called after the last.
    pub fn read(&mut self, buffer: &mut Vec<u8>) -> Cut {
        let mut cut = Cut { offset: self.offset, ..Cut::default() };
        let mut filled = self.rest.len();
        buffer.resize(buffer.len().max(filled), 0);
        buffer[..filled].copy_from_slice(&self.rest);
        // Whole records can be left over from a line that was too long.
        let mut wants_more =
            filled == 0 || layout::whole_items_length(&self.rest, self.json == Some(true)) == 0;
        self.rest.clear();
        while cut.length == 0 && !cut.is_last {
            if wants_more {
                let target = (filled + BLOCK_BYTES / 2).max(BLOCK_BYTES);
                buffer.resize(buffer.len().max(target), 0);
                (cut.is_last, cut.error) = self.fill(&mut buffer[..target], &mut filled);
            }
            wants_more = true;
            self.json = self.json.or_else(|| starts_as_json(&buffer[..filled]));
            let ends_here = cut.is_last && !self.growing;
            cut.length = if ends_here {
                filled
            } else {
                layout::whole_items_length(&buffer[..filled], self.json == Some(true))
            };
            if cut.length == 0 && filled > RECORD_BYTES {
                return self.skip_long_record(cut, &buffer[..filled]);
            }
        }
        self.rest.extend_from_slice(&buffer[cut.length..filled]);
        self.offset += cut.length as u64;
        self.give_up_if_barren(&mut cut, &buffer[..filled]);
        cut
    }

    /// Returns whether the file has ended, and the error if that is why.
    fn fill(&mut self, buffer: &mut [u8], filled: &mut usize) -> (bool, Option<io::Error>) {
        while *filled < buffer.len() {
            match self.decoded.read_at(&mut buffer[*filled..], self.offset + *filled as u64) {
                Ok(0) => return (true, self.check_end(self.offset + *filled as u64).err()),
                Ok(bytes) => *filled += bytes,
                Err(error) => return (true, Some(error)),
            }
            if self.decoded.is_pipe {
                break;
            }
        }
        (false, None)
    }

    /// A log that is emptied to rotate it must not seem to have ended there.
    fn check_end(&self, end: u64) -> io::Result<()> {
        let Some(file) = self.decoded.plain.as_ref().filter(|_| !self.growing) else {
            return Ok(());
        };
        // The last byte that was read must still be there. A length would not do: /proc gives none.
        match end.checked_sub(1).map(|last| file.read_at(&mut [0], last)).transpose()? {
            Some(0) => Err(io::Error::other(SHRANK)),
            _ => Ok(()),
        }
    }

    /// Hands out the start of a record that is past the limit, and passes over the rest of its line.
    fn skip_long_record(&mut self, mut cut: Cut, start: &[u8]) -> Cut {
        // A line break within reach is the end of a broken line, not a part of the long record.
        let first_line = memchr::memchr(b'\n', start).filter(|_| start.starts_with(b"{"));
        if let Some(end) = first_line.or_else(|| memchr::memrchr(b'\n', start)) {
            self.rest.extend_from_slice(&start[end + 1..]);
            self.offset += end as u64 + 1;
            (cut.length, cut.is_last) = (end + 1, cut.error.is_some());
            cut.too_long = first_line.is_none().then_some(end as u64);
            return cut;
        }
        let mut scratch = vec![0; BLOCK_BYTES];
        let mut bytes = start.len() as u64;
        self.offset += bytes;
        while !cut.is_last {
            let mut filled = 0;
            (cut.is_last, cut.error) = self.fill(&mut scratch, &mut filled);
            if let Some(end) = memchr::memchr(b'\n', &scratch[..filled]) {
                self.rest.extend_from_slice(&scratch[end + 1..filled]);
                self.offset += end as u64 + 1;
                (bytes, cut.skipped_lines, cut.is_last) =
                    (bytes + end as u64, 1, cut.error.is_some());
                break;
            }
            (bytes, self.offset) = (bytes + filled as u64, self.offset + filled as u64);
            if self.barren_bytes + bytes > MAX_BARREN_BYTES {
                (cut.is_last, cut.error) =
                    (true, Some(io::Error::new(ErrorKind::InvalidData, BARREN)));
            }
        }
        self.barren_bytes += bytes;
        (cut.length, cut.too_long) = (start.len(), Some(bytes));
        cut
    }

    fn give_up_if_barren(&mut self, cut: &mut Cut, bytes: &[u8]) {
        let is_record = |kind: Kind| matches!(kind, Kind::Edr | Kind::Trace | Kind::Json);
        // A look at the first few items is enough to tell a file of records from one of nothing.
        let has_record =
            layout::items(&bytes[..cut.length]).take(64).any(|(_, item)| is_record(item.kind));
        self.barren_bytes = if has_record { 0 } else { self.barren_bytes + cut.length as u64 };
        if self.barren_bytes > MAX_BARREN_BYTES {
            (cut.is_last, cut.error) = (true, Some(io::Error::new(ErrorKind::InvalidData, BARREN)));
        }
    }
}

fn starts_as_json(bytes: &[u8]) -> Option<bool> {
    let mut kinds = layout::items(bytes).take(64).map(|(_, item)| item.kind);
    kinds.find(|kind| !matches!(kind, Kind::Padding | Kind::Other)).map(|kind| kind == Kind::Json)
}

/// Copies a pipe, but not one that goes on for ever with no line break.
pub(super) fn copy_records(mut pipe: File, copy: &mut File) -> io::Result<()> {
    let (mut buffer, mut line_bytes) = (vec![0; BLOCK_BYTES], 0);
    loop {
        let filled = pipe.read(&mut buffer)?;
        line_bytes = if buffer[..filled].contains(&b'\n') { 0 } else { line_bytes + filled as u64 };
        match filled {
            0 => return Ok(()),
            _ if line_bytes > MAX_BARREN_BYTES => return Err(io::Error::other(BARREN)),
            _ => copy.write_all(&buffer[..filled])?,
        }
    }
}
