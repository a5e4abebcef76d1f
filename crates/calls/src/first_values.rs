//! The first value that a call's records give each of some fields.

use serde::{Deserialize, Serialize};

use crate::place::Place;
use crate::record::Record;

/// The earliest value of each field that was asked for. An empty value is no value.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct FirstValues(Vec<FirstValue>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct FirstValue {
    field: String,
    value: String,
    time_ms: i64,
    /// It decides between records of one millisecond, as it does on a call's timeline.
    place: Place,
}

impl FirstValues {
    /// The value of a field, if it was asked for and a record had it.
    pub fn get(&self, field: &str) -> Option<&str> {
        Some(&self.0.iter().find(|first| first.field == field)?.value)
    }

    /// Takes in a record's value of a field. Of a list, that is its first item.
    pub fn add(&mut self, field: &str, record: &Record<'_>, place: Place) {
        let time_ms = record.time_ms();
        if self.has_earlier(field, time_ms, place) {
            return;
        }
        record.any_value(field, |value| {
            if value.is_empty() {
                return false;
            }
            self.set(FirstValue { field: field.into(), value: value.into(), time_ms, place });
            true
        });
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for first in other.0 {
            if !self.has_earlier(&first.field, first.time_ms, first.place) {
                self.set(first);
            }
        }
    }

    fn has_earlier(&self, field: &str, time_ms: i64, place: Place) -> bool {
        let held = self.0.iter().find(|first| first.field == field);
        held.is_some_and(|held| (held.time_ms, held.place) <= (time_ms, place))
    }

    fn set(&mut self, first: FirstValue) {
        self.0.retain(|held| held.field != first.field);
        self.0.push(first);
    }
}
