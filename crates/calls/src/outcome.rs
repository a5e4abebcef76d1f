//! How a call went.

use std::fmt;

use callbook_format::Fault;
use serde::{Deserialize, Serialize};

/// How a call went, as far as its records show.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Outcome {
    /// It was answered, or its request succeeded, and nothing failed after that.
    Answered,
    /// The caller gave up.
    Abandoned,
    /// The service refused or ended it.
    Released,
    /// It has a failure with no answer after it.
    Failed,
    /// The records do not say. A healthy call may have no answer or end.
    #[default]
    Unknown,
}

impl Outcome {
    /// Every outcome, in the order in which they are shown.
    pub const ALL: [Self; 5] =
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

/// The code or the reason that a record gives. It is displayed as `486 Busy Here`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cause {
    /// As it was written.
    pub code: String,
    /// Its name, if the rules have one.
    pub name: Option<String>,
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(out, "{} {name}", self.code),
            None => write!(out, "{}", self.code),
        }
    }
}
