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

/// The lines of the messages from `first` up to `end`.
pub(super) struct Chunk {
    first: u64,
    pub end: u64,
    lines: Arc<Vec<u8>>,
}

/// The rest of a chunk that is being sent.
#[derive(Default)]
pub(super) struct Unsent {
    lines: Option<Arc<Vec<u8>>>,
    offset: usize,
}

impl Chunk {
    /// The lines from a message on.
    pub fn lines_from(&self, number: u64) -> Unsent {
        let earlier = number.saturating_sub(self.first) as usize;
        let mut offset = 0;
        for line_break in memchr::memchr_iter(b'\n', &self.lines).take(earlier) {
            offset = line_break + 1;
        }
        Unsent { lines: Some(Arc::clone(&self.lines)), offset }
    }
}

impl Unsent {
    pub fn bytes(&self) -> &[u8] {
        match &self.lines {
            Some(lines) => &lines[self.offset..],
            None => &[],
        }
    }

    pub fn advance(&mut self, bytes: usize) {
        self.offset += bytes;
        if self.bytes().is_empty() {
            *self = Self::default();
        }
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
        self.filling_count += 1;
        self.end += 1;
        self.bytes += message.len() + 1;
    }

    pub fn push_lines(&mut self, lines: Vec<u8>) {
        assert!(lines.is_empty() || lines.ends_with(b"\n"), "only whole lines can be counted");
        self.close_chunk();
        self.filling_count = memchr::memchr_iter(b'\n', &lines).count() as u64;
        self.end += self.filling_count;
        self.bytes += lines.len();
        self.filling = lines;
        self.close_chunk();
    }

    /// The chunk that holds a message, or the first after it.
    pub fn chunk_from(&mut self, number: u64) -> Option<&Chunk> {
        if self.chunks.back().is_none_or(|last| last.end <= number) {
            self.close_chunk();
        }
        let index = self.chunks.partition_point(|chunk| chunk.end <= number);
        self.chunks.get(index)
    }

    /// The text of a message, if it is still here.
    pub fn message(&mut self, number: u64) -> Option<String> {
        let chunk = self.chunk_from(number)?;
        if number < chunk.first {
            return None;
        }
        let lines = chunk.lines_from(number);
        let length = memchr::memchr(b'\n', lines.bytes())?;
        Some(String::from_utf8_lossy(&lines.bytes()[..length]).into_owned())
    }

    /// Lets go of the chunks that are wholly confirmed. Returns whether there were any.
    pub fn release(&mut self, acked: u64) -> bool {
        let bytes_before = self.bytes;
        while let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.end <= acked) {
            self.bytes -= chunk.lines.len();
        }
        self.bytes < bytes_before
    }

    fn close_chunk(&mut self) {
        if self.filling_count == 0 {
            return;
        }
        let first = self.end - self.filling_count;
        let lines = Arc::new(std::mem::take(&mut self.filling));
        self.chunks.push_back(Chunk { first, end: self.end, lines });
        self.filling_count = 0;
    }
}
