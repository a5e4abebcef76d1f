//! How long a file has been unchanged, which decides what is made of its last lines.
//!
//! It is measured by our own clock. A file's times may be from another machine's.

use std::time::Duration;

use callbook_format::layout::{self, Kind};

use crate::recognise::whole_lines_length;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stillness {
    Moving,
    /// Its last trace has all of its lines.
    Still,
    /// What is unfinished counts as cut short.
    Ended,
}

impl Stillness {
    pub fn after(unchanged_for: Duration) -> Self {
        if unchanged_for >= Self::Ended.takes() {
            Self::Ended
        } else if unchanged_for >= Self::Still.takes() {
            Self::Still
        } else {
            Self::Moving
        }
    }

    pub fn takes(self) -> Duration {
        match self {
            Self::Moving => Duration::ZERO,
            Self::Still => Duration::from_millis(400),
            Self::Ended => Duration::from_secs(10),
        }
    }

    /// How much can be taken of the text that was held back at a file's end.
    pub fn takeable_length(self, held: &[u8]) -> usize {
        let whole = whole_lines_length(held);
        if self == Self::Ended {
            return whole;
        }
        let Some(item) = layout::first_item(held) else { return 0 };
        let is_whole = match item.kind {
            // An unfinished line after it may be one of its own.
            Kind::Trace => whole == held.len() || layout::line_start(&held[whole..]).is_some(),
            Kind::Json => whole == held.len() && !held.ends_with(b"\n"),
            _ => false,
        };
        if self == Self::Still && is_whole { whole } else { 0 }
    }
}
