//! What takes the messages of an input.

use std::fmt;
use std::sync::Arc;

use callbook_format::layout::Kind;
use callbook_format::trace::Trace;

/// Where a message stands.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    /// The input's name.
    pub file: &'a Arc<str>,
    /// Counted from 1.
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
    /// They hold none.
    Absent,
    /// They may.
    Possible,
}

/// Takes the messages of an input, in order.
pub trait Sink {
    /// Why the reading must end.
    type Error;

    /// Sees each item as it stands at `offset`, with its line end, before any message of it.
    fn begin(&mut self, _kind: Kind, _bytes: &[u8], _offset: u64) {}

    /// May change a trace of a log before it becomes a message. Returns whether it is wanted.
    fn prepare(&mut self, _trace: &mut Trace<'_>) -> bool {
        true
    }

    /// Something that may be a message. Nothing has checked it yet.
    fn message(
        &mut self,
        bytes: &[u8],
        line_breaks: LineBreaks,
        place: Place<'_>,
    ) -> Result<(), Self::Error>;

    /// The start of something that must be counted and kept, and must not be recorded.
    fn fragment(
        &mut self,
        bytes: &[u8],
        cause: String,
        place: Place<'_>,
    ) -> Result<(), Self::Error>;

    /// Something that a person should know, although no record is lost.
    fn warn(&mut self, place: &dyn fmt::Display, warning: &str);
}
