//! One pass over the files, which sums up each record under the name of its call.

use callbook_calls::keys::is_reusable;
use callbook_calls::{Record, Summary};
use foldhash::HashMap;
use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};

use super::names::Names;
use super::timed_sorter::{Batch, TimedSorter};
use crate::catalogue::calls::{Link, name_key};
use crate::catalogue::coverage::Coverage;
use crate::catalogue::selection::Selection;
use crate::error::{Error, Result};
use crate::found::Found;
use crate::matcher::Matcher;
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
    Trace(Summary),
    /// An EDR of this call names the index.
    Link(String),
}

#[derive(Default)]
pub(super) struct Gathered {
    pub by_index: TimedSorter<Indexed>,
    pub by_call: TimedSorter<Summary>,
    /// The names that the records have, if they were gathered by name.
    pub names: Names,
    /// Stands for their unique keys, if the catalogue has the other records.
    pub name_keys: Vec<u64>,
    pub has_traces: bool,
}

/// What one block adds.
#[derive(Default)]
struct Parts {
    /// A key that is unique for all time needs only one summary for the block.
    by_unique_key: HashMap<String, usize>,
    /// What the numbers above are places in.
    of_unique_keys: Vec<Summary>,
    by_reusable_key: Vec<(String, Summary)>,
    by_index: Vec<(String, Summary)>,
    links: Vec<Link>,
    names: Names,
    member_bytes: usize,
}

/// The same, ready for the sorters.
struct EncodedParts {
    by_call: Batch<Summary>,
    by_index: Batch<Indexed>,
    names: Names,
    name_keys: Vec<u64>,
    has_traces: bool,
    member_bytes: usize,
}

/// Which records a pass takes.
#[derive(Clone, Copy)]
enum Taken<'a> {
    All,
    Named(&'a Names),
    NotSummedUp(&'a Coverage),
}

/// Reads the records with one of `names`, or all of them. `matcher` only marks those that match.
pub(super) fn gather(
    scope: &Scope,
    names: Option<&Names>,
    matcher: &Matcher<'_>,
    keep: Keep,
) -> Result<Gathered> {
    gather_taken(scope, names.map_or(Taken::All, Taken::Named), matcher, keep)
}

/// Reads the records that are not in the catalogue's calls.
pub(super) fn gather_rest(
    scope: &Scope,
    coverage: &Coverage,
    matcher: &Matcher<'_>,
) -> Result<Gathered> {
    gather_taken(scope, Taken::NotSummedUp(coverage), matcher, Keep::Summaries)
}

fn gather_taken(
    scope: &Scope,
    taken: Taken<'_>,
    matcher: &Matcher<'_>,
    keep: Keep,
) -> Result<Gathered> {
    let link_field = scope.settings.link_field();
    let question = match taken {
        Taken::Named(names) => names.to_question(link_field),
        Taken::All | Taken::NotSummedUp(_) => Question::default(),
    };
    let selection = match taken {
        Taken::All => None,
        Taken::Named(_) => Selection::for_question(scope, &question),
        Taken::NotSummedUp(coverage) => Some(Selection::not_summed_up(coverage)),
    };
    let link_finder = Finder::new(link_field);
    let visit = |parts: &mut Parts, found: &Found<'_>| {
        match taken {
            Taken::All => {}
            Taken::Named(_) => parts.names.add(found.record, link_field),
            // A file that must be read whole may have blocks that are summed up.
            Taken::NotSummedUp(coverage) => {
                let place = found.place();
                if coverage.has_summed_up(place.file_index as usize, place.offset) {
                    return;
                }
            }
        }
        // Few EDRs have the field, and one search of the line is quicker than a walk of its fields.
        if let Record::Edr(edr) = found.record
            && link_finder.find(edr.line().as_bytes()).is_some()
        {
            parts.add_links(found.record, link_field);
        }
        let Some(summary) = parts.summary_for(found.record) else { return };
        summary.add(found.record, &scope.settings.rules);
        summary.matched = summary.matched || matcher.wants_record(found.record);
        for field in matcher.first_values_of() {
            summary.first_values.add(field, found.record, found.place());
        }
        if keep == Keep::Records {
            summary.members.push(found.to_member());
            parts.member_bytes += found.item.bytes.len() + MEMBER_OVERHEAD_BYTES;
        }
    };
    let mut gathered = Gathered::default();
    let mut member_bytes = 0;
    let encode = |parts: Parts| parts.encode(matches!(taken, Taken::NotSummedUp(_)));
    search::records_in(scope, &question, selection.as_ref(), visit, encode, |encoded| {
        let parts = encoded?;
        member_bytes += parts.member_bytes;
        if member_bytes > MAX_MEMBER_BYTES {
            let cause = "that has too many records to show; `callbook search --key` prints them";
            return Err(Error::Refused(cause.to_owned()));
        }
        gathered.names.merge(parts.names);
        gathered.name_keys.extend(parts.name_keys);
        gathered.has_traces |= parts.has_traces;
        gathered.by_call.push_all(&parts.by_call)?;
        gathered.by_index.push_all(&parts.by_index)
    })?;
    Ok(gathered)
}

impl Parts {
    fn encode(self, wants_name_keys: bool) -> Result<EncodedParts> {
        let has_traces = !self.by_index.is_empty();
        let mut name_keys = Vec::new();
        if wants_name_keys {
            name_keys.extend(self.by_unique_key.keys().map(|call| name_key(call)));
        }
        let mut by_call = Batch::default();
        for (call, &place) in &self.by_unique_key {
            let summary = &self.of_unique_keys[place];
            by_call.push(call, summary.first_ms, summary)?;
        }
        for (call, summary) in &self.by_reusable_key {
            by_call.push(call, summary.first_ms, summary)?;
        }
        by_call.sort();
        let mut by_index = Batch::default();
        for link in self.links {
            by_index.push(&link.index, link.time_ms, &Indexed::Link(link.call))?;
        }
        for (index, summary) in self.by_index {
            by_index.push(&index, summary.first_ms, &Indexed::Trace(summary))?;
        }
        Ok(EncodedParts {
            by_call,
            by_index,
            names: self.names,
            name_keys,
            has_traces,
            member_bytes: self.member_bytes,
        })
    }

    fn add_links(&mut self, record: &Record<'_>, link_field: &str) {
        let Some(call) = record.call_name() else { return };
        for index in record.linked_indexes(link_field) {
            self.links.push(Link { index, time_ms: record.time_ms(), call: call.to_owned() });
        }
    }

    /// The summary that a record goes into, if it has a call.
    fn summary_for(&mut self, record: &Record<'_>) -> Option<&mut Summary> {
        let edr = match record {
            Record::Edr(edr) => edr,
            Record::Trace { trace, .. } => {
                return Some(start_summary(&mut self.by_index, trace.call()?.into_owned()));
            }
        };
        let call = edr.call()?;
        if let Some(&place) = self.by_unique_key.get(call) {
            return self.of_unique_keys.get_mut(place);
        }
        if is_reusable(call) {
            return Some(start_summary(&mut self.by_reusable_key, call.to_owned()));
        }
        self.by_unique_key.insert(call.to_owned(), self.of_unique_keys.len());
        Some(self.of_unique_keys.push_mut(Summary::default()))
    }
}

fn start_summary(summaries: &mut Vec<(String, Summary)>, name: String) -> &mut Summary {
    let (_, summary) = summaries.push_mut((name, Summary::default()));
    summary
}
