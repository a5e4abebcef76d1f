//! Which records are wanted. Every part of a filter must hold, and each sees decoded values.

mod condition;
mod keys;
mod prefilter;
mod when;

use callbook_format::trace::Level;

pub use condition::Condition;
pub(crate) use keys::{Keys, call_digits};
pub(crate) use prefilter::Prefilter;
pub use when::parse_time;

use crate::Record;
use crate::record::trace_party;

/// Which records are wanted. The default wants them all.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Filter {
    /// EDRs of any of these events.
    pub events: Vec<String>,
    /// From this time, in milliseconds since 1970,
    pub since_ms: Option<i64>,
    /// and before this one.
    pub until_ms: Option<i64>,
    /// Traces of this level or a more severe one.
    pub level: Option<Level>,
    /// Traces of any of these components, whatever their case.
    pub components: Vec<String>,
    /// Each must be part of a trace's text, or of an EDR's event, keys or values.
    pub texts: Vec<String>,
    /// Tests of fields.
    pub conditions: Vec<Condition>,
    /// Records that have this as a key, as the whole of any value, or as a trace's From or To.
    pub anywhere: Option<String>,
    pub(crate) keys: Option<Keys>,
    /// `CALLING` and `CALLED` also mean the From and To of a trace.
    pub(crate) sees_parties: bool,
}

impl Filter {
    /// Also wants the records with this key, 8-digit idx or call index.
    pub fn add_key(&mut self, key: &str) {
        self.keys.get_or_insert_default().add(key);
    }

    pub(crate) fn wants_all(&self) -> bool {
        let lists_are_empty = self.events.is_empty()
            && self.components.is_empty()
            && self.texts.is_empty()
            && self.conditions.is_empty();
        lists_are_empty
            && self.since_ms.or(self.until_ms).is_none()
            && self.level.is_none()
            && self.anywhere.is_none()
            && self.keys.is_none()
    }

    /// Whether a record is wanted.
    #[inline]
    pub fn matches(&self, record: &Record<'_>) -> bool {
        let time_ms = record.time_ms();
        self.since_ms.is_none_or(|since| time_ms >= since)
            && self.until_ms.is_none_or(|until| time_ms < until)
            && self.matches_kind(record)
            && self.keys.as_ref().is_none_or(|keys| keys.matches(record))
            && self.conditions.iter().all(|condition| self.holds(condition, record))
            && self.texts.iter().all(|text| has_text(record, text))
            && self.anywhere.as_ref().is_none_or(|term| has_anywhere(record, term))
    }

    #[inline]
    fn matches_kind(&self, record: &Record<'_>) -> bool {
        match record {
            Record::Edr(edr) => {
                self.level.is_none()
                    && self.components.is_empty()
                    && (self.events.is_empty()
                        || self.events.iter().any(|event| event == edr.event()))
            }
            Record::Trace { trace, .. } => {
                let is_its = |wanted: &String| {
                    trace
                        .component
                        .as_ref()
                        .is_some_and(|component| component.eq_ignore_ascii_case(wanted))
                };
                self.events.is_empty()
                    && self.level.is_none_or(|level| trace.level <= level)
                    && (self.components.is_empty() || self.components.iter().any(is_its))
            }
        }
    }

    #[inline]
    fn holds(&self, condition: &Condition, record: &Record<'_>) -> bool {
        match (record, condition.field()) {
            (Record::Trace { trace, .. }, role @ ("CALLING" | "CALLED")) if self.sees_parties => {
                trace_party(trace, role).is_some_and(|party| condition.accepts(party))
            }
            (_, field) => record.any_value(field, |value| condition.accepts(value)),
        }
    }
}

fn has_text(record: &Record<'_>, text: &str) -> bool {
    match record {
        Record::Edr(edr) => {
            edr.event().contains(text)
                || edr.keys().any(|key| key.contains(text))
                || edr.fields().any(|(_, value)| value.items().any(|item| item.contains(text)))
        }
        Record::Trace { trace, .. } => trace.text.contains(text),
    }
}

fn has_anywhere(record: &Record<'_>, term: &str) -> bool {
    match record {
        Record::Edr(edr) => {
            edr.keys().any(|key| key == term || keys::idx_of(key) == Some(term))
                || edr.fields().any(|(_, value)| value.items().any(|item| item == term))
        }
        Record::Trace { trace, .. } => {
            ["CALLING", "CALLED"].iter().any(|role| trace_party(trace, role) == Some(term))
        }
    }
}
