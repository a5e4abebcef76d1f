//! Cuts a file into blocks that each hold whole records, in bounded memory whatever the file holds.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use callbook_format::layout::{self, Kind, LineStart};
use callbook_format::limits::RECORD_BYTES;

use crate::cut::{BLOCK_BYTES, Cut, Planned, file_shrank, grow_to, no_record_for_too_long};
use crate::decode::Decoded;
use crate::ledger::LineShift;
use crate::nuls::{self, KEPT_NULS, items_past_nuls};

/// A look at this many items is enough to tell what a block holds.
const SAMPLED_ITEMS: usize = 64;

/// Hands out a file's blocks in order.
pub struct Blocks {
    decoded: Decoded,
    /// What was read past the last block.
    rest: Vec<u8>,
    offset: u64,
    /// Whether the first thing in the file that is not free text is JSON, once that is known.
    is_json: Option<bool>,
    bytes_without_record: u64,
    /// The file is still being written. An unfinished last record is left for a later read.
    is_growing: bool,
}

impl Blocks {
    /// Starts at the file's beginning.
    pub(crate) fn new(decoded: Decoded) -> Self {
        Self {
            is_growing: decoded.is_growing,
            decoded,
            rest: Vec::new(),
            offset: 0,
            is_json: None,
            bytes_without_record: 0,
        }
    }

    /// The same, but an unfinished last record is held back however the file is decoded.
    pub(crate) fn holding_back(decoded: Decoded) -> Self {
        Self { is_growing: true, ..Self::new(decoded) }
    }

    /// The file itself, if its bytes need no decoding, so that any part can be read directly.
    pub fn plain_file(&self) -> Option<&Arc<File>> {
        self.decoded.plain.as_ref()
    }

    /// How the file was saved, where that is not what the formats specify.
    pub fn saved_as(&self) -> Option<&'static str> {
        self.decoded.saved_as
    }

    /// Whether the file's lines are not those of its blocks.
    pub fn is_unwrapped(&self) -> bool {
        self.decoded.is_unwrapped
    }

    pub(crate) fn is_compressed(&self) -> bool {
        self.decoded.is_compressed
    }

    /// The shifts of the lines that start up to this offset, and have not been handed out.
    pub(crate) fn take_shifts(&self, end: u64) -> Vec<LineShift> {
        self.decoded.ledger.take_shifts(end)
    }

    /// Where the next block starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// What has been read and is not yet known to be whole.
    pub(crate) fn held_back(&self) -> &[u8] {
        &self.rest
    }

    /// Goes forward to where a record starts.
    pub(crate) fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let distance = offset.saturating_sub(self.offset);
        let held = self.rest.len().min(distance as usize);
        self.rest.drain(..held);
        self.offset += held as u64;
        if self.plain_file().is_none() {
            self.discard(distance - held as u64)?;
        }
        self.offset = self.offset.max(offset);
        Ok(())
    }

    /// A stream cannot seek, so it is read.
    fn discard(&mut self, mut bytes: u64) -> io::Result<()> {
        let mut scratch = vec![0; BLOCK_BYTES.min(bytes as usize)];
        while bytes > 0 {
            let length = scratch.len().min(bytes as usize);
            let read = self.decoded.read_at(&mut scratch[..length], 0)?;
            if read == 0 {
                return Err(file_shrank());
            }
            bytes -= read as u64;
            self.offset += read as u64;
            self.take_shifts(self.offset);
        }
        Ok(())
    }

    /// Reads a block whose place is known into the start of `buffer`.
    pub fn read_known(&mut self, mut cut: Cut, buffer: &mut Vec<u8>) -> Cut {
        grow_to(buffer, cut.length);
        if let Err(error) = self.read_exactly(cut.offset, &mut buffer[..cut.length]) {
            cut.length = 0;
            cut.fail(error);
        }
        cut
    }

    fn read_exactly(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.skip_to(offset)?;
        let mut filled = 0;
        while filled < buffer.len() {
            let read = self.decoded.read_at(&mut buffer[filled..], offset + filled as u64)?;
            if read == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            filled += read;
            self.offset += read as u64;
        }
        Ok(())
    }

    /// Finds the next block of a plain file by looking only at its end. `may_plan` is shown the
    /// block and the line that would follow it. After `None`, use [`Blocks::read`].
    pub fn plan(&mut self, may_plan: impl FnOnce(&Planned, &[u8]) -> bool) -> Option<Planned> {
        if self.is_json != Some(false) || self.rest.len() >= BLOCK_BYTES {
            return None;
        }
        let file = self.plain_file()?;
        let mut end = [0; 1024];
        // If this fails, the ordinary read meets the error and reports it.
        let filled = file.read_at(&mut end, self.offset + BLOCK_BYTES as u64).ok()?;
        let end = &end[..filled];
        let next = next_record_start(end)?;
        let cut = Cut { offset: self.offset, length: BLOCK_BYTES + next, ..Cut::default() };
        let planned = Planned { file: Arc::clone(file), cut };
        if !may_plan(&planned, &end[next..]) {
            return None;
        }
        self.rest.clear();
        self.offset = planned.cut.end();
        Some(planned)
    }

    /// Reads the next block into the start of `buffer`. It must not be called after the last, unless
    /// the file is growing.
    pub fn read(&mut self, buffer: &mut Vec<u8>) -> Cut {
        let mut cut = self.read_bytes(buffer);
        if cut.length > 0 {
            cut.line_shifts = self.take_shifts(cut.end());
        }
        cut.remarks = self.decoded.ledger.take_remarks();
        cut
    }

    fn read_bytes(&mut self, buffer: &mut Vec<u8>) -> Cut {
        let mut cut = Cut { offset: self.offset, ..Cut::default() };
        let mut filled = self.rest.len();
        grow_to(buffer, filled);
        buffer[..filled].copy_from_slice(&self.rest);
        // Whole records can be left over from a line that was too long.
        let mut wants_more = filled == 0 || self.whole_length(&self.rest) == 0;
        self.rest.clear();
        while cut.length == 0 && !cut.is_last {
            if wants_more {
                let target = BLOCK_BYTES.max(filled + BLOCK_BYTES / 2);
                grow_to(buffer, target);
                filled = self.fill(&mut buffer[..target], filled, &mut cut);
            }
            wants_more = true;
            let bytes = &buffer[..filled];
            if self.is_json.is_none() {
                self.is_json = starts_as_json(bytes);
            }
            if self.plain_file().is_some() && nuls::trailing_nuls(bytes) >= KEPT_NULS {
                return self.skip_rest_of_nuls(cut, filled);
            }
            let ends_here = cut.is_last && !self.is_growing;
            cut.length = if ends_here { filled } else { self.whole_length(bytes) };
            if cut.length == 0 && filled > RECORD_BYTES {
                return self.skip_long_record(cut, bytes);
            }
        }
        self.rest.extend_from_slice(&buffer[cut.length..filled]);
        self.offset += cut.length as u64;
        if has_record(&buffer[..cut.length]) {
            self.bytes_without_record = 0;
        } else {
            self.bytes_without_record += cut.length as u64;
        }
        self.check_for_records(0, &mut cut);
        cut
    }

    /// Gives the file up if too much has gone by, with these further bytes, since its last record.
    fn check_for_records(&self, further_bytes: u64, cut: &mut Cut) {
        let max_bytes = self.decoded.max_bytes_without_record;
        if self.bytes_without_record + further_bytes > max_bytes {
            cut.fail(no_record_for_too_long(max_bytes));
        }
    }

    /// Ends the block in the run of NULs that it has reached, and starts the next one after that.
    fn skip_rest_of_nuls(&mut self, mut cut: Cut, filled: usize) -> Cut {
        cut.length = filled;
        self.offset = cut.end();
        let Some(file) = self.plain_file() else { return cut };
        match nuls::end_of_run(file, self.offset) {
            Ok(end) => self.offset = end,
            Err(error) => cut.fail(error),
        }
        cut
    }

    pub(crate) fn whole_length(&self, bytes: &[u8]) -> usize {
        layout::whole_items_length(bytes, self.is_json == Some(true))
    }

    /// Reads into `buffer` after its first `filled` bytes, and returns how many it then holds. If
    /// the file ends, `cut` says so, and why.
    fn fill(&mut self, buffer: &mut [u8], mut filled: usize, cut: &mut Cut) -> usize {
        while filled < buffer.len() {
            let offset = self.offset + filled as u64;
            match self.decoded.read_at(&mut buffer[filled..], offset) {
                Ok(0) => {
                    cut.is_last = true;
                    cut.error = self.check_end(offset).err();
                    break;
                }
                Ok(bytes) => filled += bytes,
                Err(error) => {
                    cut.fail(error);
                    break;
                }
            }
            if self.decoded.is_pipe {
                // The rest may be long in coming.
                break;
            }
        }
        filled
    }

    /// A log that is emptied to rotate it must not seem to have ended there.
    fn check_end(&self, end: u64) -> io::Result<()> {
        let Some(file) = self.plain_file() else { return Ok(()) };
        if self.is_growing || end == 0 {
            return Ok(());
        }
        // The last byte that was read must still be there. A length would not do: /proc gives none.
        if file.read_at(&mut [0], end - 1)? == 0 {
            return Err(file_shrank());
        }
        Ok(())
    }

    /// Hands out the start of a record that is past the limit, and passes over the rest of its line.
    fn skip_long_record(&mut self, mut cut: Cut, start: &[u8]) -> Cut {
        // In JSON, a line break within reach is the end of a broken line, not a part of the record.
        let is_json = start.starts_with(b"{");
        let line_break =
            if is_json { memchr::memchr(b'\n', start) } else { memchr::memrchr(b'\n', start) };
        if let Some(end) = line_break {
            self.resume_after(start, end, &mut cut);
            cut.length = end + 1;
            if !is_json {
                cut.too_long = Some(end as u64);
            }
            return cut;
        }

        let mut scratch = vec![0; BLOCK_BYTES];
        let mut line_bytes = start.len() as u64;
        self.offset += line_bytes;
        while !cut.is_last {
            let filled = self.fill(&mut scratch, 0, &mut cut);
            if let Some(end) = memchr::memchr(b'\n', &scratch[..filled]) {
                self.resume_after(&scratch[..filled], end, &mut cut);
                line_bytes += end as u64;
                cut.skipped_lines = 1;
                break;
            }
            line_bytes += filled as u64;
            self.offset += filled as u64;
            self.check_for_records(line_bytes, &mut cut);
        }
        self.bytes_without_record += line_bytes;
        cut.length = start.len();
        cut.too_long = Some(line_bytes);
        cut
    }

    /// Makes what follows a line break in `bytes` the start of the next block.
    fn resume_after(&mut self, bytes: &[u8], line_break: usize, cut: &mut Cut) {
        self.rest.extend_from_slice(&bytes[line_break + 1..]);
        self.offset += line_break as u64 + 1;
        cut.is_last = cut.error.is_some();
    }
}

fn next_record_start(bytes: &[u8]) -> Option<usize> {
    for line_break in memchr::memchr_iter(b'\n', bytes) {
        let start = line_break + 1;
        if let Some(LineStart::Edr | LineStart::Trace) = layout::line_start(&bytes[start..]) {
            return Some(start);
        }
    }
    None
}

fn has_record(bytes: &[u8]) -> bool {
    let mut items = items_past_nuls(bytes).take(SAMPLED_ITEMS);
    items.any(|(_, item)| matches!(item.kind, Kind::Edr | Kind::Trace | Kind::Json))
}

fn starts_as_json(bytes: &[u8]) -> Option<bool> {
    for (_, item) in items_past_nuls(bytes).take(SAMPLED_ITEMS) {
        if !matches!(item.kind, Kind::Padding | Kind::Other) {
            return Some(item.kind == Kind::Json);
        }
    }
    None
}
