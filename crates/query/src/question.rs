//! Which records or calls are wanted, as one plain value.

pub(crate) mod condition;
pub(crate) mod keys;
pub(crate) mod when;

use callbook_calls::Outcome;
use callbook_format::trace::Level;

use condition::Condition;
use keys::Keys;

/// Which records or calls are wanted. The default wants them all, and every part must hold.
///
/// [`crate::filters`] says how each part is typed, and what it matches.
#[derive(Debug, Clone, Default)]
pub struct Question {
    /// Calls with any of these outcomes.
    pub outcomes: Vec<Outcome>,
    /// EDRs of any of these events.
    pub events: Vec<String>,
    /// Records with any of these keys.
    pub keys: Keys,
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
    /// A test of a party's field also applies to the From or To of a trace. It is so for calls.
    pub(crate) sees_parties: bool,
}

impl Question {
    /// Whether it has a start or an end.
    pub fn has_time_range(&self) -> bool {
        self.since_ms.is_some() || self.until_ms.is_some()
    }
}
