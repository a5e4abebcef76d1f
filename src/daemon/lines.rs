//! Splits a connection's bytes into lines, in memory that is bounded over all connections.
//!
//! Each connection has a small buffer. It borrows a large one from a shared pool while it is busy,
//! if one is to spare, and waits for one if a line does not fit.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use callbook_format::limits::MESSAGE_BYTES;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

const SMALL_BYTES: usize = 8 << 10;
/// Small enough to still be in the core's cache when it is parsed.
const READ_BYTES: usize = 256 << 10;
const LARGE_BYTES: usize = MESSAGE_BYTES + READ_BYTES;
const LARGE_BUFFERS: usize = 32;
/// These are lent only for lines that do not fit, never for speed.
const RESERVED_BUFFERS: usize = 12;
const IDLE_LOAN: Duration = Duration::from_millis(50);
/// While others wait for a large buffer, a long line must keep coming at least this well.
const LONG_LINE_PATIENCE: Duration = Duration::from_secs(5);

pub struct Pool {
    loans: Arc<Semaphore>,
    spare: Mutex<Vec<Vec<u8>>>,
}

impl Pool {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { loans: Arc::new(Semaphore::new(LARGE_BUFFERS)), spare: Mutex::default() })
    }
}

pub enum Line<'a> {
    /// Without its line break.
    Whole(&'a [u8]),
    /// The start of a line that is past the limit, and its whole length.
    TooLong(&'a [u8], u64),
}

pub struct Lines {
    pool: Arc<Pool>,
    buffer: Vec<u8>,
    /// When the loan of a large buffer began, or last brought a whole line.
    loan: Option<(OwnedSemaphorePermit, Instant)>,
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

    /// Whether the last read took all that it had room for.
    pub fn is_busy(&self) -> bool {
        self.was_filled
    }

    #[inline]
    pub fn next(&mut self) -> Option<Line<'_>> {
        let Some(found) = memchr::memchr(b'\n', &self.buffer[self.searched..self.end]) else {
            // Past the limit and a CR, the rest of the line is only counted.
            let kept = self.end.min(self.start + MESSAGE_BYTES + 2);
            self.dropped += (self.end - kept) as u64;
            (self.searched, self.end) = (kept, kept);
            return None;
        };
        let line = &self.buffer[self.start..self.searched + found];
        self.start = self.searched + found + 1;
        self.searched = self.start;
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        Some(match line.len() as u64 + std::mem::take(&mut self.dropped) {
            length if length > MESSAGE_BYTES as u64 => Line::TooLong(line, length),
            _ => Line::Whole(line),
        })
    }

    /// Reads once, and returns how much. It may be cancelled without losing anything.
    pub async fn fill(&mut self, stream: &mut (impl AsyncRead + Unpin)) -> io::Result<usize> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.end, self.searched, self.start) =
                (self.end - self.start, self.searched - self.start, 0);
            self.loan.iter_mut().for_each(|(_, useful_at)| *useful_at = Instant::now());
        }
        loop {
            self.choose_buffer().await?;
            let room = self.end..self.buffer.len().min(self.end + READ_BYTES);
            let (read, is_long) =
                (stream.read(&mut self.buffer[room.clone()]), self.end >= SMALL_BYTES / 2);
            let Some((_, useful_at)) = self.loan else {
                return read.await.inspect(|&bytes| self.count(bytes, room.len()));
            };
            if is_long
                && self.pool.loans.available_permits() == 0
                && useful_at.elapsed() > LONG_LINE_PATIENCE
            {
                return Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "a long line stayed unfinished while others waited",
                ));
            }
            match tokio::time::timeout(
                if is_long { LONG_LINE_PATIENCE / 5 } else { IDLE_LOAN },
                read,
            )
            .await
            {
                Ok(read) => {
                    return read.inspect(|&bytes| self.count(bytes, room.len().min(SMALL_BYTES)));
                }
                Err(_) => self.was_filled = false,
            }
        }
    }

    fn count(&mut self, bytes: usize, room: usize) {
        (self.end, self.was_filled) = (self.end + bytes, bytes >= room);
    }

    async fn choose_buffer(&mut self) -> io::Result<()> {
        let loans = &self.pool.loans;
        let permit = match self.loan {
            Some(_)
                if self.end < SMALL_BYTES / 2
                    && (!self.was_filled || loans.available_permits() == 0) =>
            {
                let large = self.swap_buffer(vec![0; SMALL_BYTES]);
                self.pool.spare.lock().push(large);
                self.loan = None;
                return Ok(());
            }
            None if self.end == SMALL_BYTES => {
                Arc::clone(loans).acquire_owned().await.map_err(io::Error::other).map(Some)?
            }
            None if self.was_filled && loans.available_permits() > RESERVED_BUFFERS => {
                Arc::clone(loans).try_acquire_owned().ok()
            }
            _ => None,
        };
        if let Some(permit) = permit {
            let large = self.pool.spare.lock().pop();
            self.swap_buffer(large.unwrap_or_else(|| vec![0; LARGE_BYTES]));
            self.loan = Some((permit, Instant::now()));
        }
        Ok(())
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
