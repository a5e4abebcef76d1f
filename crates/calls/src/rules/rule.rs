//! One rule.

use callbook_format::trace::TraceId;
use serde::{Deserialize, Serialize};

use crate::condition::Condition;
use crate::meaning::{CallLevel, Meanings};
use crate::party::Parties;

/// A service's place among those of some rules. Of a call's services, the least is its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ServiceId(pub(super) usize);

/// The place of a list of causes' names among those of some rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct CauseListId(pub(super) usize);

/// Which records it is for, and what they mean.
#[derive(Debug)]
pub struct Rule {
    /// Its place among all the rules.
    pub(super) index: usize,
    pub(super) is_built_in: bool,
    pub(super) line: usize,
    pub(super) events: Vec<String>,
    pub(super) trace_ids: Vec<TraceId>,
    pub(super) conditions: Vec<Condition>,
    pub(crate) means: Meanings,
    /// It means nothing if the call has had one of these.
    pub(crate) unless_after: Meanings,
    pub(crate) level: CallLevel,
    pub(crate) service: Option<ServiceId>,
    /// Each of these lists fields, of which the first that a record has counts.
    pub(super) parties: Parties<Vec<String>>,
    pub(super) to: Vec<String>,
    pub(super) cause: Vec<String>,
    pub(crate) cause_list: Option<CauseListId>,
}

impl Rule {
    /// Its place among all the rules: see [`Rules::rule`](super::Rules::rule).
    pub fn index(&self) -> usize {
        self.index
    }

    /// Whether it is Callbook's own, and not the user's.
    pub fn is_built_in(&self) -> bool {
        self.is_built_in
    }

    /// The line of its file on which it starts.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The words of its `means`.
    pub fn meaning_words(&self) -> Vec<&'static str> {
        self.means.words()
    }
}
