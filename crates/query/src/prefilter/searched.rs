//! What the fast path tells the plain one.

/// How far the fast path came.
pub(super) struct Searched {
    /// There is no hit before this offset.
    pub end: usize,
    /// There is one at it. If not, the rest is unsearched: the last few bytes, or all of them on a
    /// processor that lacks the instructions.
    pub is_hit: bool,
    /// The line breaks that were passed, if there was no hit.
    pub lines: u64,
}

impl Searched {
    pub fn nothing(from: usize) -> Self {
        Self { end: from, is_hit: false, lines: 0 }
    }
}
