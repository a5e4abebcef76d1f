//! Reads a stream with its lines rewritten, in bounded memory.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec};

use crate::cut::BLOCK_BYTES;
use crate::stream::{Stream, read_some, same_error};

/// Escapes can make a record of 1 MiB six times as long.
const MAX_LINE_BYTES: usize = 8 << 20;
/// A pipe that is silent for this long has nothing more to add to what is held back.
const PIPE_PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 250_000_000 };

pub(crate) trait Rewrite: Send {
    /// Takes whole lines. Only at the stream's end may the last lack its line break.
    fn lines(&mut self, lines: &[u8], out: &mut Vec<u8>) -> io::Result<()>;

    /// Takes a part of a line that is too long to hold.
    fn part_of_long_line(&mut self, part: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        out.extend_from_slice(part);
        Ok(())
    }

    fn holds_back(&self) -> bool {
        false
    }

    /// Gives out what was held back, since no more lines are there for now.
    fn pause(&mut self, _out: &mut Vec<u8>) {}

    fn end(&mut self, _out: &mut Vec<u8>) {}
}

/// Whether more may come when a stream has nothing to give.
#[derive(Clone)]
pub(crate) enum Flow {
    Finished,
    /// A file that is being followed.
    Growing,
    Pipe(Arc<File>),
}

pub(crate) struct Rewritten<R> {
    inner: Stream,
    rewrite: R,
    flow: Flow,
    buffer: Vec<u8>,
    /// How much of the buffer is the start of a line.
    filled: usize,
    is_in_long_line: bool,
    out: Cursor<Vec<u8>>,
    /// How the stream ended, once it has.
    ending: Option<io::Result<()>>,
}

impl<R: Rewrite> Rewritten<R> {
    pub fn new(inner: Stream, rewrite: R, flow: Flow) -> Self {
        Self {
            inner,
            rewrite,
            flow,
            buffer: Vec::new(),
            filled: 0,
            is_in_long_line: false,
            out: Cursor::default(),
            ending: None,
        }
    }

    /// Returns false if a growing file has no more for now.
    fn advance(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        if let Flow::Pipe(pipe) = &self.flow
            && self.rewrite.holds_back()
            && is_silent(pipe, &PIPE_PATIENCE)
        {
            self.rewrite.pause(out);
            return Ok(true);
        }
        if self.buffer.len() < self.filled + BLOCK_BYTES {
            self.buffer.resize(self.filled + BLOCK_BYTES, 0);
        }
        let read = read_some(&mut self.inner, &mut self.buffer[self.filled..]);
        let bytes = *read.as_ref().unwrap_or(&0);
        if bytes > 0 {
            self.take_new_bytes(bytes, out)?;
            return Ok(true);
        }
        if read.is_ok() && matches!(self.flow, Flow::Growing) {
            self.rewrite.pause(out);
            return Ok(false);
        }
        self.hand_over(self.filled, out)?;
        self.rewrite.end(out);
        self.ending = Some(read.map(drop));
        Ok(true)
    }

    fn take_new_bytes(&mut self, bytes: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let start = self.filled;
        self.filled += bytes;
        match memchr::memrchr(b'\n', &self.buffer[start..self.filled]) {
            Some(line_break) => self.hand_over(start + line_break + 1, out),
            None if self.filled > MAX_LINE_BYTES => {
                self.is_in_long_line = true;
                self.hand_over(self.filled, out)
            }
            None => Ok(()),
        }
    }

    fn hand_over(&mut self, end: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let mut lines = &self.buffer[..end];
        if self.is_in_long_line {
            let line_break = memchr::memchr(b'\n', lines);
            let (part, rest) = lines.split_at(line_break.map_or(end, |at| at + 1));
            self.rewrite.part_of_long_line(part, out)?;
            self.is_in_long_line = line_break.is_none();
            lines = rest;
        }
        self.rewrite.lines(lines, out)?;
        self.buffer.copy_within(end..self.filled, 0);
        self.filled -= end;
        Ok(())
    }
}

impl<R: Rewrite> Read for Rewritten<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut may_have_more = true;
        loop {
            let bytes = self.out.read(buffer)?;
            if bytes > 0 || buffer.is_empty() || !may_have_more {
                return Ok(bytes);
            }
            match &self.ending {
                None => {}
                Some(Ok(())) => return Ok(0),
                Some(Err(error)) => return Err(same_error(error)),
            }
            let mut out = std::mem::take(self.out.get_mut());
            out.clear();
            match self.advance(&mut out) {
                Ok(has_more) => may_have_more = has_more,
                Err(error) => {
                    self.rewrite.pause(&mut out);
                    self.ending = Some(Err(error));
                }
            }
            self.out = Cursor::new(out);
        }
    }
}

/// Whether a read would still have to wait after this long.
pub(crate) fn is_silent(pipe: &File, patience: &Timespec) -> bool {
    let mut asked = [PollFd::new(pipe, PollFlags::IN)];
    // If the pipe has failed, the read says so.
    rustix::event::poll(&mut asked, Some(patience)) == Ok(0)
}
