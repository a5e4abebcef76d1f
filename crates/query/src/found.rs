//! A record, and where it was found.

use callbook_calls::{Member, Place, Record};
use callbook_format::layout::{Item, Kind};
use callbook_format::text;
use callbook_source::Block;

use crate::sorter;

/// A record in its place.
pub struct Found<'a> {
    /// The record.
    pub record: &'a Record<'a>,
    pub(crate) item: Item<'a>,
    pub(crate) block: &'a Block<'a>,
    pub(crate) offset: usize,
}

impl Found<'_> {
    /// The file, as it was named.
    pub fn file(&self) -> &str {
        &self.block.file.input.name
    }

    /// The line on which it starts. This waits for the blocks before it to be counted.
    pub fn line(&self) -> u64 {
        self.block.first_line.wait() + self.block.lines_before(self.offset)
    }

    pub(crate) fn place(&self) -> Place {
        let offset = self.block.cut.offset + self.offset as u64;
        Place { file_index: self.block.file.index as u32, offset }
    }

    /// A copy that outlives the block.
    pub fn to_member(&self) -> Member {
        Member::new(self.record, self.item, self.file(), self.line(), self.place())
    }

    /// Sorts by time, and as the files do where that is the same.
    pub fn time_key(&self) -> [u8; 20] {
        let place = self.place();
        let mut key = [0; 20];
        key[..8].copy_from_slice(&sorter::time_key(self.record.time_ms()));
        key[8..12].copy_from_slice(&place.file_index.to_be_bytes());
        key[12..].copy_from_slice(&place.offset.to_be_bytes());
        key
    }

    /// Appends the lines as they stand in the file, ending in LF. A trace that was saved as JSON
    /// is written as a line too, so that the output is one kind of text.
    pub fn write_lines(&self, out: &mut Vec<u8>) {
        match self.record {
            Record::Trace { trace, local_ms, .. } if self.item.kind == Kind::Json => {
                trace.write_line(out, *local_ms, Default::default());
                return;
            }
            Record::Trace { .. } => {
                let mut lines = text::decode(self.item.bytes);
                if self.item.crlf {
                    lines = lines.replace("\r\n", "\n").into();
                }
                out.extend_from_slice(lines.as_bytes());
            }
            Record::Edr(_) => out.extend_from_slice(self.item.bytes),
        }
        out.push(b'\n');
    }
}
