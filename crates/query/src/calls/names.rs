//! The names by which the calls of some records can be looked up.

use std::collections::BTreeSet;

use callbook_calls::Record;

use crate::question::Question;

/// Up to this many calls are looked up by their names. With more, every record is read.
pub(super) const MAX_LOOKED_UP: usize = 2000;

#[derive(Default)]
pub(super) struct Names {
    first_keys: BTreeSet<String>,
    indexes: BTreeSet<String>,
}

impl Names {
    pub fn add(&mut self, record: &Record<'_>, link_field: &str) {
        match record {
            Record::Edr(edr) => {
                let Some(call) = edr.call() else { return };
                if !self.first_keys.contains(call) {
                    self.first_keys.insert(call.to_owned());
                }
                self.indexes.extend(record.linked_indexes(link_field));
            }
            Record::Trace { trace, .. } => {
                if let Some(index) = trace.call() {
                    self.indexes.insert(index.into_owned());
                }
            }
        }
    }

    pub fn merge(&mut self, more: Self) {
        self.first_keys.extend(more.first_keys);
        self.indexes.extend(more.indexes);
    }

    pub fn is_empty(&self) -> bool {
        self.first_keys.is_empty() && self.indexes.is_empty()
    }

    pub fn are_too_many(&self) -> bool {
        self.first_keys.len() + self.indexes.len() > MAX_LOOKED_UP
    }

    pub fn has_all_of(&self, other: &Self) -> bool {
        other.first_keys.is_subset(&self.first_keys) && other.indexes.is_subset(&self.indexes)
    }

    /// The question that wants every record with one of these names.
    pub fn to_question(&self, link_field: &str) -> Question {
        assert!(!self.is_empty(), "a question with no keys would want every record");
        let mut question = Question::default();
        question.keys.whole = self.first_keys.clone();
        question.keys.indexes = self.indexes.clone();
        question.keys.link_field = Some(link_field.to_owned());
        question
    }
}
