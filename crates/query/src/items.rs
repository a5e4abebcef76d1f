//! Walks the items of a block: its records, headers, footers and other lines.
//!
//! Searching, verifying and repairing all walk this way, and differ in what they do with an item.

use callbook_calls::Record;
use callbook_format::layout::{self, Item, Kind};
use callbook_format::message::restore_record;
use callbook_format::trace::{Level, LocalClock};
use callbook_format::{Fault, text};
use callbook_source::{Block, Naming, Piece, first_piece};
use callbook_source::{looks_like_damaged_record, unpasted};

use crate::found::Found;
use crate::prefilter::{Hits, Prefilter};

/// A walk through one block.
pub(crate) struct Items<'a> {
    block: &'a Block<'a>,
    /// Where the item that was handed out last starts.
    offset: usize,
    next_offset: usize,
    clock: LocalClock,
    hits: Option<Hits<'a>>,
    may_have_nuls: bool,
    /// A gap of NULs has been passed over.
    pub has_passed_nuls: bool,
    /// What the current JSON record was made from.
    restored: Vec<u8>,
}

/// A run of lines that are not records.
pub(crate) struct StrayLines {
    pub bytes: usize,
    /// It stands above a file's records, and does not look like a damaged one.
    pub is_title: bool,
    pub cause: String,
}

impl<'a> Items<'a> {
    /// Every item.
    pub fn all(block: &'a Block<'a>) -> Self {
        Self::new(block, None, memchr::memchr(0, block.bytes).is_some())
    }

    fn new(block: &'a Block<'a>, hits: Option<Hits<'a>>, may_have_nuls: bool) -> Self {
        Self {
            block,
            offset: 0,
            next_offset: 0,
            clock: block.clock.clone(),
            hits,
            may_have_nuls,
            has_passed_nuls: false,
            restored: Vec::new(),
        }
    }

    /// At least those items in which the prefilter has a hit.
    pub fn with_hits(block: &'a Block<'a>, prefilter: &'a Prefilter) -> Self {
        // Leaving lines out would change the times of the others, or miss what JSON has escaped.
        if block.needs_context || block.file.sniff.is_json {
            return Self::all(block);
        }
        let mut hits = prefilter.hits(block.bytes);
        if let Some(line_breaks) = hits.count_lines_if_none() {
            block.note_line_breaks(line_breaks);
        }
        // Looking for NULs in the few items with a hit costs less than a pass over the block.
        Self::new(block, Some(hits), true)
    }

    #[inline]
    pub fn next_item(&mut self) -> Option<Item<'a>> {
        if self.hits.is_none() {
            return self.step();
        }
        let hit = self.next_hit()?;
        self.skip_lines_before(hit);
        loop {
            let item = self.step()?;
            if self.next_offset > hit {
                return Some(item);
            }
        }
    }

    #[inline]
    fn step(&mut self) -> Option<Item<'a>> {
        let item = if self.may_have_nuls {
            self.item_past_nuls()?
        } else {
            layout::first_item(&self.block.bytes[self.next_offset..])?
        };
        self.offset = self.next_offset;
        self.next_offset += item.length;
        Some(item)
    }

    fn item_past_nuls(&mut self) -> Option<Item<'a>> {
        loop {
            match first_piece(&self.block.bytes[self.next_offset..])? {
                Piece::Item(item) => return Some(item),
                Piece::Gap(length) => {
                    self.next_offset += length;
                    self.has_passed_nuls = true;
                }
            }
        }
    }

    /// Whether a gap of NULs starts where the current item ends.
    pub fn is_before_nuls(&self) -> bool {
        self.block.bytes.get(self.next_offset) == Some(&0)
    }

    fn next_hit(&mut self) -> Option<usize> {
        if let Some(hit) = self.hits.as_mut()?.next_from(self.next_offset) {
            return Some(hit);
        }
        // A last line that is cut short might have matched.
        let last_byte = *self.block.bytes[self.next_offset..].last()?;
        if last_byte == b'\n' { None } else { Some(self.block.bytes.len() - 1) }
    }

    /// Goes to the last line that plainly starts an item, at or before `hit`.
    fn skip_lines_before(&mut self, hit: usize) {
        let bytes = self.block.bytes;
        for line_break in memchr::memrchr_iter(b'\n', &bytes[self.next_offset..hit]) {
            let start = self.next_offset + line_break + 1;
            if layout::line_start(layout::strip_bom(&bytes[start..])).is_some() {
                self.next_offset = start;
                return;
            }
        }
    }

    /// The line breaks in the block before the current item.
    pub fn lines_before(&self) -> u64 {
        self.block.lines_before(self.offset)
    }

    /// Reads the current item, which is an EDR, a trace or JSON, and shows it to `take`.
    #[inline]
    pub fn read_record(
        &mut self,
        item: Item<'_>,
        take: impl FnOnce(&Found<'_>),
    ) -> Result<(), Fault> {
        let as_utf8;
        let without_paste;
        let mut item = item;
        if item.kind == Kind::Json {
            as_utf8 = text::decode(item.bytes);
            item.bytes = as_utf8.as_bytes();
            self.restored.clear();
            if restore_record(item.bytes, &mut self.restored)?.is_some() {
                item = layout::first_item(&self.restored).unwrap_or(item);
            }
        }
        let mut record = Record::parse(item.kind, item.bytes, item.crlf, &mut self.clock);
        if may_be_pasted(&record)
            && let Some(plain) = unpasted(item, naming_of(self.block))
        {
            without_paste = plain;
            item.bytes = &without_paste;
            record = Record::parse(item.kind, item.bytes, item.crlf, &mut self.clock);
        }
        take(&Found { record: &record?, item, block: self.block, offset: self.offset });
        Ok(())
    }

    /// Takes the current item, which is of [`Kind::Other`], together with those like it that follow.
    pub fn take_stray_lines(&mut self, first: Item<'_>) -> StrayLines {
        let mut more_lines = 0;
        let mut is_damaged = looks_like_damaged_record(first.bytes);
        let mut is_before_header = false;
        let after_first = self.next_offset;
        for (offset, item) in layout::items(&self.block.bytes[after_first..]) {
            if item.kind == Kind::Padding {
                continue;
            }
            let rest = &self.block.bytes[after_first + offset..];
            if item.kind != Kind::Other || layout::nul_gap(rest, &item).is_some() {
                is_before_header = item.kind == Kind::Header;
                break;
            }
            more_lines += 1;
            is_damaged |= looks_like_damaged_record(item.bytes);
            self.next_offset = after_first + offset + item.length;
        }
        let offset_in_file = self.block.cut.offset + self.offset as u64;
        let first_record = self.block.file.sniff.first_record;
        let is_above_records = first_record.is_some_and(|record| offset_in_file < record);
        let is_title = !is_damaged && (is_above_records || is_before_header);

        let expected = if is_title { "a record, not a title" } else { "an EDR or a trace" };
        let mut cause = if first.bytes.starts_with(&[0]) {
            format!("expected {expected}, found NUL bytes, as a power cut leaves them")
        } else {
            Fault::value(expected, first.bytes).to_string()
        };
        if more_lines > 0 {
            cause += &format!(" and {more_lines} more such lines");
        }
        StrayLines { bytes: self.next_offset - self.offset, is_title, cause }
    }
}

/// Whether it could not be read, or may hide its level. This is quick, and few records pass.
#[inline]
fn may_be_pasted(record: &Result<Record<'_>, Fault>) -> bool {
    let trace = match record {
        Ok(Record::Edr(_)) => return false,
        Ok(Record::Trace { trace, .. }) => trace,
        Err(_) => return true,
    };
    let mut start = trace.text.bytes().take("WARNING ".len());
    trace.level == Level::Trace && start.any(|byte| byte == 0x1B || !byte.is_ascii())
}

fn naming_of(block: &Block<'_>) -> Naming {
    if block.file.sniff.has_banner { Naming::TraceLog } else { block.file.input.naming() }
}
