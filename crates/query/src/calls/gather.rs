//! One pass over the files, which sums up each record under the name of its call.

use std::collections::BTreeMap;

use callbook_calls::keys::is_reusable;
use callbook_calls::{Record, Summary};
use serde::{Deserialize, Serialize};

use super::names::Names;
use super::timed_sorter::TimedSorter;
use crate::error::{Error, Result};
use crate::filters::Matcher;
use crate::found::Found;
use crate::question::Question;
use crate::scope::Scope;
use crate::search;

/// The records of the calls that are shown whole may take this much memory.
const MAX_MEMBER_BYTES: usize = 48 << 20;
/// About what a kept record takes besides its own bytes.
const MEMBER_OVERHEAD_BYTES: usize = 256;

/// How much of each call is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keep {
    Summaries,
    Records,
}

/// What is known under one call index.
#[derive(Serialize, Deserialize)]
pub(super) enum Indexed {
    Trace(Box<Summary>),
    /// An EDR of this call names the index.
    Link(String),
}

#[derive(Default)]
pub(super) struct Gathered {
    pub by_index: TimedSorter<Indexed>,
    pub by_call: TimedSorter<Summary>,
    /// The names that the records have, if they were gathered by name.
    pub names: Names,
}

/// What one block adds.
#[derive(Default)]
struct Parts {
    /// A key that is unique for all time needs only one summary for the block.
    by_unique_key: BTreeMap<String, Summary>,
    by_reusable_key: Vec<(String, Summary)>,
    by_index: Vec<IndexEntry>,
    names: Names,
    member_bytes: usize,
}

struct IndexEntry {
    index: String,
    time_ms: i64,
    value: Indexed,
}

/// Reads the records with one of `names`, or all of them. `matcher` only marks those that match.
pub(super) fn gather(
    scope: &Scope,
    names: Option<&Names>,
    matcher: &Matcher<'_>,
    keep: Keep,
) -> Result<Gathered> {
    let link_field = &scope.settings.link_field;
    let question = match names {
        Some(names) => names.to_question(link_field),
        None => Question::default(),
    };
    let visit = |parts: &mut Parts, found: &Found<'_>| {
        if names.is_some() {
            parts.names.add(found.record, link_field);
        }
        let mut summary = Summary::of(found.record, matcher.wants_record(found.record));
        if keep == Keep::Records {
            summary.members.push(found.to_member());
            parts.member_bytes += found.item.bytes.len() + MEMBER_OVERHEAD_BYTES;
        }
        parts.add(found.record, summary, link_field);
    };
    let mut gathered = Gathered::default();
    let mut member_bytes = 0;
    search::records(scope, &question, visit, |parts| {
        member_bytes += parts.member_bytes;
        if member_bytes > MAX_MEMBER_BYTES {
            let cause = "that has too many records to show; `callbook search --key` prints them";
            return Err(Error::Refused(cause.to_owned()));
        }
        gathered.names.merge(parts.names);
        for (call, summary) in parts.by_unique_key.into_iter().chain(parts.by_reusable_key) {
            gathered.by_call.push(&call, summary.first_ms, &summary)?;
        }
        for entry in &parts.by_index {
            gathered.by_index.push(&entry.index, entry.time_ms, &entry.value)?;
        }
        Ok(())
    })?;
    Ok(gathered)
}

impl Parts {
    fn add(&mut self, record: &Record<'_>, summary: Summary, link_field: &str) {
        let time_ms = record.time_ms();
        match record {
            Record::Trace { trace, .. } => {
                let Some(index) = trace.call() else { return };
                let value = Indexed::Trace(Box::new(summary));
                self.by_index.push(IndexEntry { index: index.into_owned(), time_ms, value });
            }
            Record::Edr(edr) => {
                let Some(call) = edr.call() else { return };
                for index in record.linked_indexes(link_field) {
                    let value = Indexed::Link(call.to_owned());
                    self.by_index.push(IndexEntry { index, time_ms, value });
                }
                if let Some(earlier) = self.by_unique_key.get_mut(call) {
                    earlier.merge(summary);
                } else if is_reusable(call) {
                    self.by_reusable_key.push((call.to_owned(), summary));
                } else {
                    self.by_unique_key.insert(call.to_owned(), summary);
                }
            }
        }
    }
}
