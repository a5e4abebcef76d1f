//! What a record can say about a call. The rules say which records say what.

use serde::{Deserialize, Serialize};

/// What a record says has happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Meaning {
    /// The call has arrived.
    Start,
    /// It was routed somewhere.
    Attempt,
    Answer,
    /// The talk is over.
    End,
    /// The caller gave up.
    Abandon,
    /// The service refused or ended the call.
    Release,
    Fail,
    /// Something went wrong, and the call goes on.
    Problem,
}

/// Each meaning, with its word in a rule.
pub(crate) const MEANING_WORDS: [(&str, Meaning); 8] = [
    ("start", Meaning::Start),
    ("attempt", Meaning::Attempt),
    ("answer", Meaning::Answer),
    ("end", Meaning::End),
    ("abandon", Meaning::Abandon),
    ("release", Meaning::Release),
    ("fail", Meaning::Fail),
    ("problem", Meaning::Problem),
];
/// The word for no meaning at all.
pub(crate) const NO_MEANING: &str = "none";

/// A set of meanings. One record can be both a request and its result.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Meanings(u8);

impl Meanings {
    const NONE: Self = Self(0);
    /// What stops a talk.
    pub const TALK_ENDS: Self = Self::REFUSALS_AND_FAILURES.with(Meaning::End);
    /// What ends a call or an attempt with no answer.
    pub const SETBACKS: Self = Self::REFUSALS_AND_FAILURES.with(Meaning::Abandon);
    /// What shows that a call or an attempt is over.
    pub const ENDINGS: Self = Self::SETBACKS.with(Meaning::End);
    /// What can come of a request.
    pub const RESULTS: Self = Self::ENDINGS.with(Meaning::Answer);
    /// All that a call's row depends on.
    pub const MILESTONES: Self = Self::RESULTS.with(Meaning::Start).with(Meaning::Attempt);
    const REFUSALS_AND_FAILURES: Self = Self::NONE.with(Meaning::Release).with(Meaning::Fail);

    #[must_use]
    pub const fn with(self, meaning: Meaning) -> Self {
        Self(self.0 | (1 << meaning as u8))
    }

    #[must_use]
    pub fn with_all(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    #[inline]
    pub fn has(self, meaning: Meaning) -> bool {
        self.has_any(Self::NONE.with(meaning))
    }

    #[inline]
    pub fn has_any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }

    /// Whether it has this meaning and no result. The record's time is then that of the request.
    #[inline]
    pub fn is_request(self, meaning: Meaning) -> bool {
        self.has(meaning) && !self.has_any(Self::RESULTS)
    }

    pub fn words(self) -> Vec<&'static str> {
        let mut words = Vec::new();
        for (word, meaning) in MEANING_WORDS {
            if self.has(meaning) {
                words.push(word);
            }
        }
        if words.is_empty() {
            words.push(NO_MEANING);
        }
        words
    }
}

/// One call can show at each of these. Its times come from the first that has an answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum CallLevel {
    Logic,
    Sip,
    Trace,
}

/// Whether a record says that something went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Concern {
    /// It does not.
    None,
    /// The call went on.
    Warning,
    /// It is a failure event or an `ERROR`.
    Failure,
}
