//! The keys that a question asks for.

use std::collections::BTreeSet;

use callbook_calls::Record;
use callbook_calls::keys::{call_digits, idx_of, is_idx};

/// Whole keys, idxs and call indexes, of which a record must have one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Keys {
    pub(crate) whole: BTreeSet<String>,
    /// In lower case.
    pub(crate) idx: BTreeSet<String>,
    /// The digits of call indexes, in upper case.
    pub(crate) indexes: BTreeSet<String>,
    /// If set, an EDR also matches by a call index in this field.
    pub(crate) link_field: Option<String>,
}

impl Keys {
    /// Adds whatever a user's word can mean. It may be pasted from an EDR, as `<one,other>`.
    pub(crate) fn add(&mut self, word: &str) {
        let word = word.trim().trim_start_matches('<').trim_end_matches('>');
        for key in word.split(',') {
            if is_idx(key) {
                self.idx.insert(key.to_ascii_lowercase());
            }
            if let Some(digits) = call_digits(key) {
                self.indexes.insert(digits);
            }
            self.whole.insert(key.to_owned());
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.whole.is_empty() && self.idx.is_empty() && self.indexes.is_empty()
    }

    #[inline]
    pub(crate) fn matches(&self, record: &Record<'_>) -> bool {
        match record {
            Record::Edr(edr) => edr.keys().any(|key| self.has_key(key)) || self.has_link_of(record),
            Record::Trace { trace, .. } => {
                trace.call().is_some_and(|digits| self.indexes.contains(&*digits))
            }
        }
    }

    fn has_key(&self, key: &str) -> bool {
        self.whole.contains(key) || idx_of(key).is_some_and(|idx| self.idx.contains(idx))
    }

    fn has_link_of(&self, record: &Record<'_>) -> bool {
        let Some(field) = &self.link_field else { return false };
        if self.indexes.is_empty() {
            return false;
        }
        record.linked_indexes(field).iter().any(|digits| self.indexes.contains(digits))
    }
}
