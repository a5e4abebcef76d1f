//! Which records are on their way, and how far the broker has confirmed them without a gap.

use std::collections::VecDeque;

/// So many records, and bytes, may be unconfirmed. This bounds the link's queues too.
const MAX_RECORDS: usize = 50_000;
const MAX_BYTES: usize = 24 << 20;

/// Where a record is in the journal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub frame: u64,
    pub position: u64,
}

impl Place {
    /// Before the first record of the frame that starts here.
    pub fn start_of(frame: u64) -> Self {
        Self { frame, position: frame }
    }
}

/// What the ledger knows of a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    New,
    Unsettled {
        ticket: usize,
    },
    /// It was confirmed, set aside or skipped.
    Settled,
}

struct Line {
    place: Place,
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

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// The first record that is not settled.
    pub fn first(&self) -> Option<Place> {
        self.lines.front().map(|line| line.place)
    }

    /// Whether any record at or after this position has been added.
    pub fn reaches(&self, position: u64) -> bool {
        self.lines.back().is_some_and(|last| last.place.position >= position)
    }

    pub fn standing(&self, position: u64) -> Standing {
        if position < self.settled_before {
            return Standing::Settled;
        }
        if !self.reaches(position) {
            return Standing::New;
        }
        match self.lines.binary_search_by_key(&position, |line| line.place.position) {
            Ok(index) if self.lines[index].is_settled => Standing::Settled,
            Ok(index) => Standing::Unsettled { ticket: self.gone + index },
            Err(_) => Standing::New,
        }
    }

    /// Where the record with this ticket is, unless it has left the ledger.
    pub fn place(&self, ticket: usize) -> Option<Place> {
        Some(self.lines.get(ticket.checked_sub(self.gone)?)?.place)
    }

    /// Returns the record's ticket.
    pub fn add(&mut self, place: Place, bytes: usize) -> usize {
        self.lines.push_back(Line { place, bytes, is_settled: false });
        self.bytes += bytes;
        self.gone + self.lines.len() - 1
    }

    /// The record is confirmed, set aside or skipped.
    pub fn settle(&mut self, ticket: usize) {
        if let Some(index) = ticket.checked_sub(self.gone)
            && let Some(line) = self.lines.get_mut(index)
        {
            line.is_settled = true;
        }
        while let Some(line) = self.lines.pop_front_if(|line| line.is_settled) {
            self.gone += 1;
            self.bytes -= line.bytes;
            self.settled_before = line.place.position + 1;
        }
    }
}
