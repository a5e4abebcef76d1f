//! The times of the earliest and the latest of some records.

use serde::{Deserialize, Serialize};

/// From one time to another, both included, in milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeSpan {
    /// The earliest time.
    pub first_ms: i64,
    /// The latest.
    pub last_ms: i64,
}

impl TimeSpan {
    /// One moment.
    pub fn at(ms: i64) -> Self {
        Self { first_ms: ms, last_ms: ms }
    }

    /// The shortest span that holds this one and the other, if there is another.
    pub(crate) fn joined(self, other: Option<Self>) -> Self {
        let Some(other) = other else { return self };
        Self {
            first_ms: self.first_ms.min(other.first_ms),
            last_ms: self.last_ms.max(other.last_ms),
        }
    }
}
