//! Streams of bytes, and a look at the start of one that takes nothing from it.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

pub(crate) type Stream = Box<dyn Read + Send>;

/// Reads once, and again if a signal came in between.
pub(crate) fn read_some(stream: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match stream.read(buffer) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            other => return other,
        }
    }
}

pub(crate) fn invalid_data(cause: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.into())
}

/// Reads a file from an offset of its own, so that others can read the same open file.
pub(crate) struct FileAt {
    pub file: Arc<File>,
    pub offset: u64,
}

impl Read for FileAt {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.file.read_at(buffer, self.offset)?;
        self.offset += bytes as u64;
        Ok(bytes)
    }
}

/// A stream whose first bytes have been read, and will be read again.
pub(crate) struct Peeked {
    pub head: Vec<u8>,
    /// The head is all that there is, or all that can be read.
    pub is_whole: bool,
    rest: Stream,
    /// What ended the head. It is given after the head, so that the readable part is not lost.
    error: Option<io::Error>,
}

impl Peeked {
    pub fn new(stream: Stream) -> Self {
        Self { head: Vec::new(), is_whole: false, rest: stream, error: None }
    }

    /// Adds what one read gives, up to a head of `max_bytes`.
    pub fn read_once(&mut self, max_bytes: usize) {
        let filled = self.head.len();
        if self.is_whole || filled >= max_bytes {
            return;
        }
        self.head.resize(max_bytes, 0);
        let mut more = 0;
        match read_some(&mut self.rest, &mut self.head[filled..]) {
            Ok(bytes) => more = bytes,
            Err(error) => self.error = Some(error),
        }
        self.head.truncate(filled + more);
        self.is_whole = more == 0;
    }

    /// Reads until the head has `min_bytes`, and takes no more than `max_bytes`.
    pub fn fill(&mut self, min_bytes: usize, max_bytes: usize) {
        while !self.is_whole && self.head.len() < min_bytes {
            self.read_once(max_bytes);
        }
    }

    /// Fails if not even one byte could be read.
    pub fn check_readable(&mut self) -> io::Result<()> {
        if self.head.is_empty()
            && let Some(error) = self.error.take()
        {
            return Err(error);
        }
        Ok(())
    }

    pub fn into_stream(self) -> Stream {
        let head = Cursor::new(self.head);
        match self.error {
            Some(error) => Box::new(head.chain(Failing(error))),
            None => Box::new(head.chain(self.rest)),
        }
    }
}

/// The same error once more. An `io::Error` cannot be cloned.
pub(crate) fn same_error(error: &io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}

struct Failing(io::Error);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(same_error(&self.0))
    }
}
