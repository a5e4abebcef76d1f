//! What takes the messages of the inputs.

use std::fmt;
use std::sync::Arc;

use anyhow::Result;

use crate::terminal;

/// Past this many, refusals are only counted and kept.
const MAX_PRINTED_REJECTIONS: u64 = 100;

/// Where a message stands.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub file: &'a Arc<str>,
    pub line: u64,
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.file, self.line)
    }
}

/// Whether a message's bytes may hold a line break.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LineBreaks {
    Absent,
    Possible,
}

/// Takes the messages of the inputs, in order.
pub trait Sink {
    fn message(&mut self, bytes: &[u8], line_breaks: LineBreaks, place: Place<'_>) -> Result<()>;

    /// The start of something that must be counted and kept, and must not be recorded.
    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()>;

    /// Called after each block, and so before any wait for more input.
    fn pause(&mut self) -> Result<()>;
}

/// Prints a refusal, unless there have been too many. `earlier` counts those before it.
pub fn report_rejection(earlier: u64, place: &dyn fmt::Display, cause: &dyn fmt::Display) {
    if earlier < MAX_PRINTED_REJECTIONS {
        terminal::say(format_args!("{place}: rejected: {cause}"));
    } else if earlier == MAX_PRINTED_REJECTIONS {
        terminal::say("more were rejected; the rejected/ folder has each with its reason");
    }
}
