//! The id in a trace's line. `layout` looks for it too, to tell where a trace starts.

use std::fmt;

use crate::{Fault, text};

/// `T` and six digits: the line of code that logged a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct TraceId(u32);

impl TraceId {
    /// The length of `[T000000]`.
    pub(crate) const BRACKETED_BYTES: usize = 9;

    /// An inbound call is ringing.
    pub const RINGING: Self = Self(3319);
    /// An inbound call is connected.
    pub const CONNECTED: Self = Self(3322);
    /// The summary of a call, with its duration.
    pub const SUMMARY: Self = Self(3323);
    /// The last message of a call.
    pub const CALL_END: Self = Self(3324);

    /// Keeps the last six digits of `number`.
    pub fn new(number: u32) -> Self {
        Self(number % 1_000_000)
    }

    /// The digits as a number.
    pub fn number(self) -> u32 {
        self.0
    }

    /// Reads `T003324` or `[T003324]`.
    pub(crate) fn parse(id: &[u8]) -> Result<Self, Fault> {
        let bare = without_brackets(id).unwrap_or(id);
        Self::bare(bare).ok_or_else(|| Fault::value("`T` and six digits, such as `[T000939]`", id))
    }

    fn bare(id: &[u8]) -> Option<Self> {
        let digits = id.strip_prefix(b"T")?;
        if digits.len() != 6 {
            return None;
        }
        Some(Self(text::decimal(digits)? as u32))
    }

    /// The offset of the first `[T000000]` in `line`, and that id.
    pub(crate) fn find(line: &[u8]) -> Option<(usize, Self)> {
        for at in memchr::memchr_iter(b'[', line) {
            let candidate = line.get(at..at + Self::BRACKETED_BYTES)?;
            if let Some(inside) = without_brackets(candidate)
                && let Some(id) = Self::bare(inside)
            {
                return Some((at, id));
            }
        }
        None
    }

    pub(crate) fn bracketed(self) -> [u8; Self::BRACKETED_BYTES] {
        let mut id = *b"[T000000]";
        let mut rest = self.0;
        for digit in id[2..8].iter_mut().rev() {
            *digit += (rest % 10) as u8;
            rest /= 10;
        }
        id
    }
}

fn without_brackets(id: &[u8]) -> Option<&[u8]> {
    id.strip_prefix(b"[")?.strip_suffix(b"]")
}

impl fmt::Display for TraceId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "T{:06}", self.0)
    }
}
