//! Splits a connection's bytes into lines, in memory that is bounded over all connections.
//!
//! Each connection has a small buffer of its own, which grows if it is busy or a line needs it. It
//! borrows a large one from a shared pool while it is busy, if one is to spare, and waits for one if
//! a line still does not fit. While others wait, a buffer is lent for one line at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use callbook_format::limits::MESSAGE_BYTES;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const SMALL_BYTES: usize = 8 << 10;
/// For a busy connection that finds no large buffer to spare. Each read becomes a batch.
const BUSY_BYTES: usize = 24 << 10;
/// The most that a connection has without borrowing.
const OWN_BYTES: usize = 64 << 10;
/// Small enough to still be in the core's cache when it is parsed.
const READ_BYTES: usize = 256 << 10;
const LARGE_BYTES: usize = MESSAGE_BYTES + READ_BYTES;
pub const LARGE_BUFFERS: usize = 32;
/// These are lent only for lines that do not fit, never for speed.
const RESERVED_BUFFERS: usize = 12;
/// How long a sender may keep a long line waiting while a few others need its buffer. The more of
/// them there are, the shorter it gets, so that the last one's wait stays short too.
const LONGEST_PATIENCE: Duration = Duration::from_secs(2);
const SHORTEST_PATIENCE: Duration = Duration::from_millis(100);

pub struct Pool {
    loans: Arc<Semaphore>,
    spare: Mutex<Vec<Vec<u8>>>,
    waiting: AtomicUsize,
}

/// Counts a connection among those that wait, until it is served or gives up.
struct Waiting<'a>(&'a Pool);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Relaxed);
    }
}

impl Pool {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            loans: Arc::new(Semaphore::new(LARGE_BUFFERS)),
            spare: Mutex::default(),
            waiting: AtomicUsize::new(0),
        })
    }

    pub fn lent(&self) -> usize {
        LARGE_BUFFERS - self.loans.available_permits()
    }

    fn waiting(&self) -> usize {
        self.waiting.load(Relaxed)
    }

    fn lend_if_plenty(&self) -> Option<OwnedSemaphorePermit> {
        if self.loans.available_permits() <= RESERVED_BUFFERS {
            return None;
        }
        Arc::clone(&self.loans).try_acquire_owned().ok()
    }

    async fn lend(&self) -> OwnedSemaphorePermit {
        self.waiting.fetch_add(1, Relaxed);
        let _waiting = Waiting(self);
        Arc::clone(&self.loans).acquire_owned().await.expect("the pool is never closed")
    }
}

pub enum Line<'a> {
    /// Without its line break.
    Whole(&'a [u8]),
    /// A line that is past the limit.
    TooLong { start: &'a [u8], length: u64 },
}

pub struct Lines {
    pool: Arc<Pool>,
    buffer: Vec<u8>,
    /// Held for as long as `buffer` is a large one.
    loan: Option<OwnedSemaphorePermit>,
    /// How long the sender has kept the current line waiting in a large buffer.
    waited: Duration,
    start: usize,
    /// No line ends between `start` and here.
    searched: usize,
    end: usize,
    /// Bytes of the current line that were dropped, because it is too long.
    dropped: u64,
    was_filled: bool,
}

impl Lines {
    pub fn new(pool: &Arc<Pool>) -> Self {
        Self {
            pool: Arc::clone(pool),
            buffer: vec![0; SMALL_BYTES],
            loan: None,
            waited: Duration::ZERO,
            start: 0,
            searched: 0,
            end: 0,
            dropped: 0,
            was_filled: false,
        }
    }

    /// What has come after the last whole line.
    pub fn unfinished(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Whether [`Lines::unfinished`] is only the start of a line that is past the limit.
    pub fn is_past_limit(&self) -> bool {
        self.dropped > 0
    }

    /// Whether the last read took all that it had room for.
    pub fn is_busy(&self) -> bool {
        self.was_filled
    }

    pub fn is_borrowing(&self) -> bool {
        self.loan.is_some()
    }

    /// Whether others wait for this buffer, and its sender has used up their patience.
    pub fn holds_others_up(&self) -> bool {
        let waiting = self.pool.waiting();
        if self.loan.is_none() || waiting == 0 {
            return false;
        }
        let turns = 1 + waiting / LARGE_BUFFERS;
        self.waited > SHORTEST_PATIENCE.max(LONGEST_PATIENCE / turns as u32)
    }

    #[inline]
    pub fn next(&mut self) -> Option<Line<'_>> {
        let Some(found) = memchr::memchr(b'\n', &self.buffer[self.searched..self.end]) else {
            self.drop_excess();
            return None;
        };
        let line = &self.buffer[self.start..self.searched + found];
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let kept_bytes = self.searched - self.start;
        self.start = self.searched + found + 1;
        self.searched = self.start;
        let length = line.len() as u64 + self.dropped;
        if length <= MESSAGE_BYTES as u64 {
            return Some(Line::Whole(line));
        }
        if std::mem::take(&mut self.dropped) > 0 {
            return Some(Line::TooLong { start: &line[..kept_bytes.min(line.len())], length });
        }
        Some(Line::TooLong { start: line, length })
    }

    /// Past the limit and a CR, the rest of a line is only counted.
    fn drop_excess(&mut self) {
        let kept_end = if self.dropped > 0 {
            self.searched
        } else {
            self.end.min(self.start + MESSAGE_BYTES + 2)
        };
        self.keep_up_to(kept_end);
    }

    fn keep_up_to(&mut self, kept_end: usize) {
        self.dropped += (self.end - kept_end) as u64;
        self.searched = kept_end;
        self.end = kept_end;
    }

    /// Makes room for a read, once [`Lines::next`] has no more. It waits if a long line needs a
    /// large buffer and none is free. It may be cancelled without losing anything.
    pub async fn make_room(&mut self) {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.searched -= self.start;
            self.start = 0;
            self.waited = Duration::ZERO;
        }
        if self.loan.is_some() {
            self.give_back_if_unneeded();
            return;
        }
        if self.was_filled
            && let Some(loan) = self.pool.lend_if_plenty()
        {
            self.borrow(loan);
        } else if self.end == OWN_BYTES {
            let loan = self.pool.lend().await;
            self.borrow(loan);
        } else if self.end == self.buffer.len() {
            self.swap_buffer(vec![0; OWN_BYTES]);
        } else if self.was_filled && self.buffer.len() < BUSY_BYTES {
            self.swap_buffer(vec![0; BUSY_BYTES]);
        } else if self.end == 0 && !self.was_filled && self.buffer.len() > SMALL_BYTES {
            self.swap_buffer(vec![0; SMALL_BYTES]);
        }
    }

    /// Where the next read goes, after [`Lines::make_room`].
    pub fn room(&mut self) -> &mut [u8] {
        // While others wait, what follows this line must fit into a buffer of our own.
        let most = if self.pool.waiting() > 0 { OWN_BYTES / 2 } else { READ_BYTES };
        let room_end = self.buffer.len().min(self.end + most);
        assert!(room_end > self.end, "a read with no room would look like the end of the input");
        &mut self.buffer[self.end..room_end]
    }

    /// Notes a read into [`Lines::room`]. Zero bytes means that the sender is quiet.
    pub fn note_read(&mut self, bytes: usize) {
        let room = self.buffer.len() - self.end;
        self.was_filled = bytes >= room.min(SMALL_BYTES);
        self.end += bytes;
    }

    /// Notes time that was spent waiting for the sender.
    pub fn note_wait(&mut self, time: Duration) {
        self.waited += time;
    }

    /// Forgets the unfinished line, so that its buffer can go to another connection.
    pub fn clear(&mut self) {
        self.start = 0;
        self.searched = 0;
        self.end = 0;
        self.dropped = 0;
        if self.loan.is_some() {
            self.give_back();
        }
    }

    fn give_back_if_unneeded(&mut self) {
        let others_wait = self.pool.waiting() > 0;
        if others_wait && self.is_past_limit() {
            // The line is refused whatever follows, so its start is enough.
            self.keep_up_to(self.end.min(SMALL_BYTES));
        }
        if self.end < OWN_BYTES && (others_wait || !self.was_filled) {
            self.give_back();
        }
    }

    fn borrow(&mut self, loan: OwnedSemaphorePermit) {
        let spare = self.pool.spare.lock().pop();
        self.swap_buffer(spare.unwrap_or_else(|| vec![0; LARGE_BYTES]));
        self.loan = Some(loan);
        self.waited = Duration::ZERO;
    }

    fn give_back(&mut self) {
        let own_bytes = if self.end < SMALL_BYTES / 2 { SMALL_BYTES } else { OWN_BYTES };
        let large = self.swap_buffer(vec![0; own_bytes]);
        self.pool.spare.lock().push(large);
        self.loan = None;
    }

    fn swap_buffer(&mut self, mut other: Vec<u8>) -> Vec<u8> {
        other[..self.end].copy_from_slice(&self.buffer[..self.end]);
        std::mem::replace(&mut self.buffer, other)
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        if self.loan.is_some() {
            self.pool.spare.lock().push(std::mem::take(&mut self.buffer));
        }
    }
}
