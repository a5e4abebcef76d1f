//! The records of one transaction.

use std::sync::Arc;

use callbook_recorder::journal::{Entry, Follower, Origin};

use super::rows::RecordRows;
use crate::error::Result;
use crate::shared::Shared;

pub(super) const MAX_RECORDS: usize = 40_000;
const MAX_BYTES: usize = 12 << 20;
/// Each takes several of the server's locks, which are few.
const MAX_PARTITIONS: usize = 16;
/// Frames that the database has already make no rows, and must not keep a stop waiting.
const MAX_FRAMES: usize = 10_000;
const MAX_REFUSED: usize = 16;

pub(super) struct Batch {
    shared: Arc<Shared>,
    /// The database has the records below this number already.
    first_number: u64,
    max_records: usize,
    pub rows: RecordRows,
    /// Those that cannot be loaded.
    pub refused: Vec<Refused>,
    pub last: Option<Last>,
    /// Where its first frame starts.
    pub from: u64,
    /// Once it is committed, the database has every record before this position.
    pub through: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Last {
    frame: u64,
    pub number: u64,
    pub checksum: u32,
}

#[derive(Clone)]
pub(super) struct Refused {
    pub frame: u64,
    pub number: u64,
    pub cause: String,
}

impl Batch {
    pub fn new(shared: &Arc<Shared>, first_number: u64, max_records: usize) -> Self {
        Self {
            shared: Arc::clone(shared),
            first_number,
            max_records,
            rows: RecordRows::default(),
            refused: Vec::new(),
            last: None,
            from: 0,
            through: 0,
        }
    }

    pub fn is_full(&self) -> bool {
        self.rows.records as usize + self.refused.len() >= self.max_records
            || self.rows.bytes() >= MAX_BYTES
            || self.rows.partitions.len() >= MAX_PARTITIONS
            || self.refused.len() >= MAX_REFUSED
    }

    /// It may end within a frame. The next batch then passes over what this one has.
    pub fn fill(&mut self, follower: &mut Follower, origin: &Origin) -> Result<()> {
        let own_host = self.shared.journal.settings().hostname.clone();
        self.from = follower.position();
        self.through = self.from;
        for _ in 0..MAX_FRAMES {
            let Some(frame) = follower.next_frame()? else { break };
            if !origin.positions.contains(&frame.position()) {
                break;
            }
            let mut last_record = None;
            let mut is_whole = true;
            for (number, record) in frame.records() {
                if number < self.first_number {
                    continue;
                }
                if self.is_full() {
                    is_whole = false;
                    break;
                }
                if let Err(cause) = self.rows.add(record, &own_host, &self.shared.rules) {
                    self.refused.push(Refused { frame: frame.position(), number, cause });
                }
                last_record = Some((number, record));
            }
            if let Some((number, record)) = last_record {
                self.last =
                    Some(Last { frame: frame.position(), number, checksum: checksum_of(record) });
            }
            if !is_whole {
                break;
            }
            self.through = frame.end();
        }
        Ok(())
    }

    /// This batch of one record, with that one refused.
    pub fn as_refused(&self, cause: &str) -> Self {
        let mut other = Self::new(&self.shared, self.first_number, self.max_records);
        other.last = self.last;
        other.from = self.from;
        other.through = self.through;
        if let Some(Last { frame, number, .. }) = self.last {
            other.refused.push(Refused { frame, number, cause: cause.to_owned() });
        }
        other
    }
}

pub(super) fn checksum_of(record: Entry<'_>) -> u32 {
    match record {
        Entry::Edr { line: bytes, .. } | Entry::Trace { encoded: bytes, .. } => {
            crc32fast::hash(bytes)
        }
        _ => 0,
    }
}
