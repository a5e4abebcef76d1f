//! The frames that are on their way, and how far the centre has confirmed them.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// So much may be unconfirmed. It also bounds what one note has to keep of refused records.
const MAX_BYTES: u64 = 8 << 20;
const MAX_REFUSED: usize = 10_000;

struct SentFrame {
    positions: Range<u64>,
    records: u64,
    awaited_count: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    frames: VecDeque<SentFrame>,
    bytes: u64,
    /// Every record before this position is confirmed or refused.
    pub through: u64,
    /// The refused records that are not yet kept, by number, with the reasons.
    pub refused: BTreeMap<u64, String>,
    /// How many records the centre has confirmed in this run.
    pub forwarded: u64,
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.bytes < MAX_BYTES && !self.has_many_to_keep()
    }

    /// Whether the frames that are settled hold so many refused records that a note is due.
    pub fn has_many_to_keep(&self) -> bool {
        self.refused.len() >= MAX_REFUSED && self.refused.range(..self.through).next().is_some()
    }

    pub fn add(&mut self, positions: Range<u64>, records: u64, awaited_count: u64) {
        self.bytes += positions.end - positions.start;
        self.frames.push_back(SentFrame { positions, records, awaited_count });
    }

    /// Settles the frames that this count of the centre covers.
    pub fn confirm(&mut self, count: u64) {
        while let Some(frame) = self.frames.pop_front_if(|frame| frame.awaited_count <= count) {
            let refused = self.refused.range(frame.positions.clone()).count() as u64;
            self.forwarded += frame.records.saturating_sub(refused);
            self.bytes -= frame.positions.end - frame.positions.start;
            self.through = frame.positions.end;
        }
    }

    /// A new connection starts again from `through`.
    pub fn forget_unconfirmed(&mut self) {
        self.frames.clear();
        self.bytes = 0;
    }
}
