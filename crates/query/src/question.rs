//! Which records or calls are wanted, as one plain value.

pub(crate) mod keys;
pub(crate) mod when;

use callbook_calls::number::WantedNumber;
use callbook_calls::{Condition, Group, Grouping, Outcome};
use callbook_format::trace::Level;

use keys::Keys;

/// Which records or calls are wanted. The default wants them all, and every part must hold.
///
/// [`crate::filters`] says how each part is typed, and what it matches.
#[derive(Debug, Clone, Default)]
pub struct Question {
    /// Calls or records of which a party has any of these numbers.
    pub numbers: Vec<WantedNumber>,
    /// Calls of any of these services.
    pub services: Vec<String>,
    /// Calls with any of these outcomes.
    pub outcomes: Vec<Outcome>,
    /// Calls with any of these causes, as they were written.
    pub causes: Vec<String>,
    /// Calls that are in all of these groups.
    pub groups: Vec<Group>,
    /// Each call is to bring its first value of these fields. Only its records have those, so no
    /// stored summary of a call can answer a question that has any.
    pub(crate) first_values_of: Vec<String>,
    /// EDRs of any of these events.
    pub events: Vec<String>,
    /// Records with any of these keys.
    pub keys: Keys,
    /// From this time, in milliseconds since 1970,
    pub since_ms: Option<i64>,
    /// and before this one.
    pub until_ms: Option<i64>,
    /// Which calls are in that range.
    pub window: Window,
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
    /// The same as a phone number, if it could be one. A party that has that number counts too.
    pub(crate) anywhere_as_number: Option<WantedNumber>,
    /// A test of a party's field also applies to the From or To of a trace. It is so for calls.
    pub(crate) sees_parties: bool,
}

/// What it takes for a call to be in a range of times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Window {
    /// A record of it, which also passes the other filters, is in the range.
    #[default]
    Record,
    /// Its first record is.
    Started,
    /// Some moment from its first record to its last is.
    Active,
}

impl Question {
    /// Whether any moment from one time to another, both included, is in its range.
    pub(crate) fn overlaps(&self, first_ms: i64, last_ms: i64) -> bool {
        let since_ms = self.since_ms.unwrap_or(i64::MIN).max(first_ms);
        since_ms <= last_ms && self.until_ms.is_none_or(|until_ms| since_ms < until_ms)
    }

    /// Has the calls bring what it takes to tell their group.
    pub(crate) fn prepare_for(&mut self, grouping: &Grouping) {
        if let Some(field) = grouping.field()
            && !self.first_values_of.iter().any(|asked| asked == field)
        {
            self.first_values_of.push(field.to_owned());
        }
    }

    /// Whether it has a start or an end.
    pub fn has_time_range(&self) -> bool {
        self.since_ms.is_some() || self.until_ms.is_some()
    }
}
