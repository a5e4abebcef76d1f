//! What is kept of a record that a call's row depends on.

use serde::{Deserialize, Serialize};

use crate::meaning::{CallLevel, Meaning, Meanings};
use crate::outcome::Cause;
use crate::record::Record;
use crate::rules::{CauseListId, Rule, Rules, ServiceId};

/// Of each kind of mark, a call keeps this many of the earliest and as many of the latest.
const KEPT_AT_EACH_END: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Kind {
    pub service: Option<ServiceId>,
    pub level: CallLevel,
    pub means: Meanings,
    pub unless_after: Meanings,
}

/// A record that is a start, an attempt or a result.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub kind: Kind,
    pub time_ms: i64,
    /// Most marks have none.
    details: Option<Box<Details>>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Details {
    to: Option<String>,
    cause: Option<String>,
    cause_list: Option<CauseListId>,
    failure: Option<Failure>,
}

/// What a failure said.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Failure {
    InWords(String),
    /// It has only its event's name or its trace id.
    ByName(String),
}

impl Mark {
    /// `None` if the rule gives the record no meaning that a row depends on.
    #[inline]
    pub fn of(record: &Record<'_>, rule: &Rule, rules: &Rules) -> Option<Self> {
        let means = rule.means;
        if !means.has_any(Meanings::MILESTONES) {
            return None;
        }
        let mut details = Details::default();
        if means.has(Meaning::Attempt) {
            details.to = Rules::target(rule, record);
        }
        if means.has(Meaning::Fail) {
            details.failure = Some(failure_of(record, rules));
        }
        if let Some(code) = rules.cause_code(rule, record) {
            details.cause = Some(code);
            details.cause_list = rule.cause_list;
        }
        let details = if details == Details::default() { None } else { Some(Box::new(details)) };
        let unless_after = rule.unless_after;
        let kind = Kind { service: rule.service, level: rule.level, means, unless_after };
        Some(Self { kind, time_ms: record.time_ms(), details })
    }

    pub fn has(&self, meaning: Meaning) -> bool {
        self.kind.means.has(meaning)
    }

    pub fn has_any(&self, meanings: Meanings) -> bool {
        self.kind.means.has_any(meanings)
    }

    pub fn is_request(&self, meaning: Meaning) -> bool {
        self.kind.means.is_request(meaning)
    }

    pub fn is_from_edr(&self) -> bool {
        self.kind.level != CallLevel::Trace
    }

    /// Whether it counts in a call of this service. If not, it is one of that call's steps.
    pub fn counts_in(&self, service: Option<ServiceId>) -> bool {
        self.kind.service.is_none() || self.kind.service == service
    }

    pub fn to(&self) -> Option<&str> {
        self.details.as_ref()?.to.as_deref()
    }

    pub fn has_cause(&self) -> bool {
        self.details.as_ref().is_some_and(|details| details.cause.is_some())
    }

    pub fn cause(&self, rules: &Rules) -> Option<Cause> {
        let details = self.details.as_ref()?;
        Some(rules.named_cause(details.cause.as_ref()?, details.cause_list))
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.details.as_ref()?.failure.as_ref()
    }
}

fn failure_of(record: &Record<'_>, rules: &Rules) -> Failure {
    if let Some(text) = rules.failure_text(record) {
        return Failure::InWords(text);
    }
    match record {
        Record::Edr(edr) => Failure::ByName(edr.event().to_owned()),
        Record::Trace { trace, .. } => {
            Failure::ByName(trace.trace_id.unwrap_or_default().to_string())
        }
    }
}

/// The marks of one call, by kind and then by time. The same marks give the same value in whatever
/// order they come.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Marks(Vec<Mark>);

impl Marks {
    #[inline]
    pub fn add(&mut self, mark: Mark) {
        let kind = mark.kind;
        let place = self.0.partition_point(|earlier| *earlier < mark);
        self.0.insert(place, mark);
        if self.0.len() > 2 * KEPT_AT_EACH_END {
            let start = self.0.partition_point(|mark| mark.kind < kind);
            let end = self.0.partition_point(|mark| mark.kind <= kind);
            if end - start > 2 * KEPT_AT_EACH_END {
                self.0.remove(start + KEPT_AT_EACH_END);
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        if self.0.is_empty() {
            *self = other;
            return;
        }
        for mark in other.0 {
            self.add(mark);
        }
    }

    pub fn all(&self) -> &[Mark] {
        &self.0
    }

    /// Whether marks that count in a call of this service may have been left out.
    pub fn may_have_gaps(&self, service: Option<ServiceId>) -> bool {
        let mut full_runs = self.0.windows(2 * KEPT_AT_EACH_END);
        full_runs.any(|run| run[0].kind == run[run.len() - 1].kind && run[0].counts_in(service))
    }
}
