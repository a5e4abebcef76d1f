//! Reads any part of a stream that only goes forward, by keeping what it gave last.

use std::collections::VecDeque;
use std::io::{self, Read};

use crate::stream::{Stream, same_error};

/// An archive up to this size is read in any order at no cost. It also holds the directory at the
/// end of a zip archive of some 100,000 files.
pub(super) const WINDOW_BYTES: u64 = 16 << 20;
const CHUNK_BYTES: u64 = 128 << 10;

pub(super) struct Window {
    stream: Stream,
    /// Each but the last is full.
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    end: u64,
    /// How the stream ended, once it has.
    ending: Option<io::Result<()>>,
}

impl Window {
    pub fn new(stream: Stream) -> Self {
        Self { stream, chunks: VecDeque::new(), start: 0, end: 0, ending: None }
    }

    /// The first offset that can still be read.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The stream's length, or `None` if it has more than `max_bytes`.
    pub fn length(&mut self, max_bytes: u64) -> io::Result<Option<u64>> {
        let is_longer = self.read_at(&mut [0], max_bytes)? > 0;
        Ok(if is_longer { None } else { Some(self.end) })
    }

    pub fn read_at(&mut self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        assert!(offset >= self.start, "a window does not go back");
        while offset >= self.end {
            match &self.ending {
                None => self.advance(),
                Some(Ok(())) => return Ok(0),
                Some(Err(error)) => return Err(same_error(error)),
            }
        }
        let distance = offset - self.start;
        let chunk = &self.chunks[(distance / CHUNK_BYTES) as usize];
        let mut available = &chunk[(distance % CHUNK_BYTES) as usize..];
        available.read(buffer)
    }

    fn advance(&mut self) {
        let mut chunk = Vec::new();
        if self.end - self.start > WINDOW_BYTES {
            chunk = self.chunks.pop_front().unwrap_or_default();
            chunk.clear();
            self.start += CHUNK_BYTES;
        }
        chunk.reserve_exact(CHUNK_BYTES as usize);
        match self.stream.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk) {
            Ok(bytes) if bytes as u64 == CHUNK_BYTES => {}
            Ok(_) => self.ending = Some(Ok(())),
            Err(error) => self.ending = Some(Err(error)),
        }
        self.end += chunk.len() as u64;
        self.chunks.push_back(chunk);
    }
}
