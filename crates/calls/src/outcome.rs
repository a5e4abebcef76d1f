//! How a call went.

use callbook_format::Fault;
use serde::{Deserialize, Serialize};

/// How a call went, as far as its records show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Outcome {
    /// It was answered, and nothing failed.
    Answered,
    /// The caller gave up.
    Abandoned,
    /// The service refused or ended it.
    Released,
    /// It has a failure event.
    Failed,
    /// The records do not say. A healthy call may have no answer or end.
    Unknown,
}

impl Outcome {
    const ALL: [Self; 5] =
        [Self::Answered, Self::Abandoned, Self::Released, Self::Failed, Self::Unknown];

    /// The outcome's word.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Answered => "answered",
            Self::Abandoned => "abandoned",
            Self::Released => "released",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }
}

impl std::str::FromStr for Outcome {
    type Err = Fault;

    fn from_str(word: &str) -> Result<Self, Fault> {
        for outcome in Self::ALL {
            if outcome.as_str().eq_ignore_ascii_case(word) {
                return Ok(outcome);
            }
        }
        Err(Fault::value("answered, abandoned, released, failed or unknown", word.as_bytes()))
    }
}
