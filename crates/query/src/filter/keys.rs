//! The names by which a call is known: whole keys, the idx of a key, and call indexes.

use std::collections::BTreeSet;

use crate::Record;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Keys {
    pub whole: BTreeSet<String>,
    /// In lower case.
    pub idx: BTreeSet<String>,
    /// The digits of call indexes, in upper case.
    pub indexes: BTreeSet<String>,
    /// If set, an EDR also matches by a call index in this field.
    pub link_field: Option<String>,
}

/// The digits of a call index, which may lack its prefix if it has all sixteen.
pub(crate) fn call_digits(index: &str) -> Option<String> {
    let prefixed = index.split_at_checked(2).filter(|(prefix, _)| {
        ["VC", "RC", "TC"].iter().any(|known| known.eq_ignore_ascii_case(prefix))
    });
    let digits = prefixed.map(|(_, digits)| digits).or((index.len() == 16).then_some(index))?;
    (digits.len() >= 6 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then(|| digits.to_ascii_uppercase())
}

pub(super) fn idx_of(key: &str) -> Option<&str> {
    let (before, idx) = key.split_at_checked(key.len().checked_sub(8)?)?;
    before.ends_with(['~', '-']).then_some(idx)
}

impl Keys {
    /// Adds whatever a user's word can mean.
    pub fn add(&mut self, word: &str) {
        let word = word.trim().trim_start_matches('<').trim_end_matches('>');
        for key in word.split(',') {
            if key.len() == 8 && key.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                self.idx.insert(key.to_ascii_lowercase());
            }
            self.indexes.extend(call_digits(key));
            self.whole.insert(key.to_owned());
        }
    }

    pub fn len(&self) -> usize {
        self.whole.len() + self.idx.len() + self.indexes.len()
    }

    #[inline]
    pub fn matches(&self, record: &Record<'_>) -> bool {
        match record {
            Record::Edr(edr) => {
                let is_wanted = |key: &str| {
                    self.whole.contains(key)
                        || idx_of(key).is_some_and(|idx| self.idx.contains(idx))
                };
                let is_linked = |index: &str| {
                    call_digits(index).is_some_and(|digits| self.indexes.contains(&digits))
                };
                edr.keys().any(is_wanted)
                    || self.link_field.as_ref().is_some_and(|field| {
                        !self.indexes.is_empty() && record.any_value(field, is_linked)
                    })
            }
            Record::Trace { trace, .. } => {
                trace.call().is_some_and(|digits| self.indexes.contains(&*digits))
            }
        }
    }
}
