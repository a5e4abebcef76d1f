//! Hands over the chosen rows of all parts in order of start, and then of id.
//!
//! Other threads take turns to read the chunks, in the order of their first rows.

use std::borrow::Cow;
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use callbook_calls::{Call, Origin};

use super::choice::PartChoice;
use super::in_range::InRange;
use super::{Stop, Take};
use crate::catalogue::calls::{CHUNK_ROWS, Chunk};
use crate::catalogue::rows::Batch;
use crate::scan::workers;

const CHUNKS_AHEAD: usize = 8;
/// More could not keep the one thread that takes the rows any busier.
const MAX_READERS: usize = 3;

/// Where a call stands among the others.
type Rank<'a> = (i64, &'a str);

struct ChosenChunk<'a> {
    part: &'a PartChoice<'a>,
    chunk: &'a Chunk,
    first_row: usize,
}

impl ChosenChunk<'_> {
    fn rank(&self) -> Rank<'_> {
        (self.chunk.first_start_ms, &self.chunk.first_id)
    }

    /// The places in this chunk of those of some rows that are in it.
    fn places_of<'r>(&self, rows: &'r [usize]) -> impl Iterator<Item = usize> + use<'r> {
        let first_row = self.first_row;
        let rest = &rows[rows.partition_point(|&row| row < first_row)..];
        rest.iter().map(move |row| row - first_row).take_while(|&place| place < CHUNK_ROWS)
    }

    fn read(&self, in_range: &InRange<'_>, batch: &mut Batch) -> Option<()> {
        let mut is_taken = [self.part.rows.is_none(); CHUNK_ROWS];
        for place in self.places_of(self.part.rows.as_deref().unwrap_or_default()) {
            is_taken[place] = true;
        }
        for place in self.places_of(&self.part.shared) {
            is_taken[place] = false;
        }
        let keep = |call: &Call| in_range.has_record_of(call);
        self.part.segment.read(|file| self.chunk.rows.read(file, &is_taken, batch, keep))
    }
}

/// A batch that has calls left.
struct Cursor {
    batch: Batch,
    next: usize,
    /// The reader that filled it.
    reader: usize,
}

impl Cursor {
    fn rank(&self) -> Rank<'_> {
        let call = &self.batch.calls()[self.next];
        (call.start_ms, &call.id)
    }
}

impl Ord for Cursor {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Cursor {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Cursor {}

pub(super) struct Rows<'a> {
    /// Those that have not been received.
    chunks: &'a [ChosenChunk<'a>],
    readers: Vec<Reader>,
    /// The one that has the next chunk.
    turn: usize,
    cursors: BinaryHeap<Reverse<Cursor>>,
}

struct Reader {
    read: Receiver<Batch>,
    spent: SyncSender<Batch>,
}

pub(super) fn with_rows(
    parts: &[PartChoice<'_>],
    in_range: &InRange<'_>,
    max_threads: usize,
    work: impl FnOnce(&mut Rows<'_>) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let mut chunks = Vec::new();
    for part in parts {
        for (number, chunk) in part.table.chunks.iter().enumerate() {
            if part.chunks[number] {
                chunks.push(ChosenChunk { part, chunk, first_row: number * CHUNK_ROWS });
            }
        }
    }
    chunks.sort_by(|one, other| one.rank().cmp(&other.rank()));
    let chunks = &chunks[..];
    let count = workers::count(max_threads).clamp(1, MAX_READERS).min(chunks.len());
    thread::scope(|scope| {
        let mut readers = Vec::new();
        for first in 0..count {
            let (to_merge, read) = sync_channel(CHUNKS_AHEAD);
            let (spent, to_fill) = sync_channel::<Batch>(2 * CHUNKS_AHEAD);
            let reader = move || {
                for chunk in chunks[first..].iter().step_by(count) {
                    let mut batch = to_fill.try_recv().unwrap_or_default();
                    if chunk.read(in_range, &mut batch).is_none() || to_merge.send(batch).is_err() {
                        return;
                    }
                }
            };
            thread::Builder::new().spawn_scoped(scope, reader).map_err(|_| Stop::CannotSay)?;
            readers.push(Reader { read, spent });
        }
        work(&mut Rows { chunks, readers, turn: 0, cursors: BinaryHeap::new() })
    })
}

impl Rows<'_> {
    /// Hands over the rows that come before an assembled call, or else all that are left.
    pub fn hand_over_before(
        &mut self,
        call: Option<(&Call, Origin)>,
        take: &mut Take<'_>,
    ) -> Result<(), Stop> {
        // In one millisecond, the calls that have only traces come first.
        let limit: Option<Rank<'_>> = call.map(|(call, origin)| match origin {
            Origin::Edrs => (call.start_ms, call.id.as_str()),
            Origin::Traces => (call.start_ms, ""),
        });
        loop {
            self.receive_due_chunks()?;
            let Some(mut first) = self.cursors.peek_mut() else { return Ok(()) };
            let Reverse(cursor) = &mut *first;
            if limit.is_some_and(|limit| cursor.rank() >= limit) {
                return Ok(());
            }
            take(Cow::Borrowed(&cursor.batch.calls()[cursor.next]))?;
            if cursor.next + 1 < cursor.batch.calls().len() {
                cursor.next += 1;
            } else {
                let Reverse(cursor) = PeekMut::pop(first);
                // If the reader has enough batches or has finished, this one is simply dropped.
                self.readers[cursor.reader].spent.try_send(cursor.batch).ok();
            }
        }
    }

    /// Afterwards the first cursor has the first of all the rows that are left.
    #[inline]
    fn receive_due_chunks(&mut self) -> Result<(), Stop> {
        while let Some((next, later)) = self.chunks.split_first()
            && self.cursors.peek().is_none_or(|Reverse(first)| next.rank() <= first.rank())
        {
            let reader = self.turn;
            self.turn = (reader + 1) % self.readers.len();
            let batch = self.readers[reader].read.recv().map_err(|_| Stop::CannotSay)?;
            self.chunks = later;
            if batch.calls().is_empty() {
                self.readers[reader].spent.try_send(batch).ok();
            } else {
                self.cursors.push(Reverse(Cursor { batch, next: 0, reader }));
            }
        }
        Ok(())
    }
}
