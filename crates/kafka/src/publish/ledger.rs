//! Which records are on their way, and how far the broker has confirmed them without a gap.

use std::collections::VecDeque;

/// So many records, and bytes, may be unconfirmed. Both are below librdkafka's own limits.
const MAX_RECORDS: usize = 50_000;
const MAX_BYTES: usize = 24 << 20;

struct Line {
    frame: u64,
    position: u64,
    bytes: usize,
    is_settled: bool,
}

/// Records in the order of the journal, from the first that is not settled.
#[derive(Default)]
pub(super) struct Ledger {
    lines: VecDeque<Line>,
    /// How many lines have left the front. A record's ticket is its place counted from the first ever.
    gone: usize,
    bytes: usize,
    /// Every record before this position is settled.
    settled_before: u64,
}

impl Ledger {
    pub fn has_room(&self) -> bool {
        self.lines.len() < MAX_RECORDS && self.bytes < MAX_BYTES
    }

    /// The frame of the first record that is not settled.
    pub fn first_frame(&self) -> Option<u64> {
        self.lines.front().map(|line| line.frame)
    }

    /// The position of that record. Everything before it is settled.
    pub fn first_position(&self) -> Option<u64> {
        self.lines.front().map(|line| line.position)
    }

    /// Whether any record at or after this position has been added.
    pub fn reaches(&self, position: u64) -> bool {
        self.lines.back().is_some_and(|last| last.position >= position)
    }

    /// If a record was added before: its ticket, and whether it is settled.
    pub fn find(&self, position: u64) -> Option<(usize, bool)> {
        if position < self.settled_before {
            return Some((0, true));
        }
        self.lines.back().filter(|last| position <= last.position)?;
        let index = self.lines.binary_search_by_key(&position, |line| line.position).ok()?;
        Some((self.gone + index, self.lines[index].is_settled))
    }

    pub fn add(&mut self, frame: u64, position: u64, bytes: usize) -> usize {
        self.lines.push_back(Line { frame, position, bytes, is_settled: false });
        self.bytes += bytes;
        self.gone + self.lines.len() - 1
    }

    /// The record is confirmed, set aside or skipped.
    pub fn settle(&mut self, ticket: usize) {
        if let Some(line) =
            ticket.checked_sub(self.gone).and_then(|index| self.lines.get_mut(index))
        {
            line.is_settled = true;
        }
        while let Some(line) = self.lines.pop_front_if(|line| line.is_settled) {
            (self.gone, self.bytes) = (self.gone + 1, self.bytes - line.bytes);
            self.settled_before = line.position + 1;
        }
    }
}
