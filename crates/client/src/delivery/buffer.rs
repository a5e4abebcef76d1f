//! The messages that are not yet confirmed, in chunks that the thread can send without the lock.

use std::collections::VecDeque;
use std::sync::Arc;

const CHUNK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Buffer {
    chunks: VecDeque<Chunk>,
    /// The lines after the last chunk.
    filling: Vec<u8>,
    filling_count: u64,
    /// The number of the next message.
    end: u64,
    bytes: usize,
}

#[derive(Clone)]
pub(super) struct Chunk {
    pub first: u64,
    pub end: u64,
    pub lines: Arc<Vec<u8>>,
}

impl Chunk {
    /// Where the line of a message starts.
    pub fn offset_of(&self, number: u64) -> usize {
        let earlier = number.saturating_sub(self.first) as usize;
        memchr::memchr_iter(b'\n', &self.lines).take(earlier).last().map_or(0, |end| end + 1)
    }
}

impl Buffer {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn push(&mut self, message: &[u8]) {
        if self.filling.len() + message.len() >= CHUNK_BYTES {
            self.close_chunk();
            self.filling.reserve(CHUNK_BYTES);
        }
        self.filling.extend_from_slice(message);
        self.filling.push(b'\n');
        (self.filling_count, self.end) = (self.filling_count + 1, self.end + 1);
        self.bytes += message.len() + 1;
    }

    pub fn push_lines(&mut self, lines: Vec<u8>) {
        self.close_chunk();
        self.filling_count = memchr::memchr_iter(b'\n', &lines).count() as u64;
        (self.end, self.bytes) = (self.end + self.filling_count, self.bytes + lines.len());
        self.filling = lines;
        self.close_chunk();
    }

    /// The chunk that holds a message, or the first after it.
    pub fn chunk_from(&mut self, number: u64) -> Option<Chunk> {
        if self.chunks.back().is_none_or(|last| last.end <= number) {
            self.close_chunk();
        }
        self.chunks.get(self.chunks.partition_point(|chunk| chunk.end <= number)).cloned()
    }

    /// Lets go of the chunks that are wholly confirmed.
    pub fn release(&mut self, acked: u64) {
        while let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.end <= acked) {
            self.bytes -= chunk.lines.len();
        }
    }

    fn close_chunk(&mut self) {
        if self.filling_count > 0 {
            let first = self.end - std::mem::take(&mut self.filling_count);
            self.chunks.push_back(Chunk {
                first,
                end: self.end,
                lines: Arc::new(std::mem::take(&mut self.filling)),
            });
        }
    }
}
