//! Brings stored calls together with their traces.
//!
//! A call may be wanted for what one of its traces says. So the *leading* call indexes are those of
//! the traces that pass the question's lead, and of any that were read anyway. The calls that link
//! to them may be wanted, like the chosen rows. All of these calls need all of their traces, which
//! may have *further* indexes. No more is read, since no other call can be wanted.

use callbook_calls::Record;
use callbook_calls::number::WantedNumber;
use foldhash::HashSet;

use super::choice::PartChoice;
use super::{Stop, Stored, links, shared};
use crate::calls::gather::{Gathered, Indexed, Taken};
use crate::catalogue::calls::{StoredLink, name_key};
use crate::catalogue::lookup;
use crate::found::Found;
use crate::question::Question;
use crate::search;
use crate::selection::Selection;

/// Fills in the `shared` of each part, and adds the traces and links that those calls need.
///
/// With no `lead`, every trace has been gathered already. Returns the calls that get traces though
/// they are not wanted, and so lack their EDRs.
pub(super) fn join(
    stored: &Stored<'_>,
    lead: Option<&Question>,
    parts: &mut [PartChoice<'_>],
    gathered: &mut Gathered,
) -> Result<HashSet<String>, Stop> {
    let has_stored_traces = parts.iter().any(|part| !part.table.traces.indexes.is_empty());
    let lead = if has_stored_traces { lead } else { None };
    let keys = std::mem::take(&mut gathered.keys);
    let mut indexes = keys.of_traces;
    if let Some(lead) = lead {
        indexes.extend(indexes_that_pass(stored, lead, parts)?);
    }
    sort_keys(&mut indexes);

    let mut names = keys.of_calls;
    for part in parts.iter() {
        add_links(part, &indexes, gathered, |link| names.push(name_key(link.call)))?;
    }
    shared::mark(parts, names).ok_or(Stop::CannotSay)?;
    let mut unwanted = HashSet::default();
    if lead.is_none() {
        return Ok(unwanted);
    }

    let further = further_indexes(parts, keys.of_links, &indexes).ok_or(Stop::CannotSay)?;
    for part in parts.iter_mut() {
        let mut with_traces = Vec::new();
        add_links(part, &further, gathered, |link| {
            if part.wants(link.row) || part.is_shared(link.row) {
                with_traces.push(link.row);
            } else {
                unwanted.insert(link.call.to_owned());
            }
        })?;
        part.shared.extend(with_traces);
        part.shared.sort_unstable();
        part.shared.dedup();
    }
    indexes.extend(further);
    sort_keys(&mut indexes);
    let mut selection = Selection::nothing(stored.coverage);
    for part in parts.iter() {
        let blocks = lookup::rows_of(&part.table.traces.indexes, &indexes, part.segment);
        selection.add(part.segment_place, blocks.ok_or(Stop::CannotSay)?);
    }
    stored.read(stored.scope, Taken::TracesOf(&indexes), &selection, gathered)?;
    Ok(unwanted)
}

fn sort_keys(keys: &mut Vec<u64>) {
    keys.sort_unstable();
    keys.dedup();
}

/// `lead` has only numbers, or only a range of times.
fn indexes_that_pass(
    stored: &Stored<'_>,
    lead: &Question,
    parts: &[PartChoice<'_>],
) -> Result<Vec<u64>, Stop> {
    let ranges: Vec<_> = lead.numbers.iter().flat_map(WantedNumber::sort_keys).collect();
    let mut selection = Selection::nothing(stored.coverage);
    if lead.numbers.is_empty() {
        selection.add_traces_in_range_of(lead);
    }
    for part in parts {
        let blocks = lookup::rows_within(&part.table.traces.numbers, &ranges, part.segment);
        selection.add(part.segment_place, blocks.ok_or(Stop::CannotSay)?);
    }
    let mut indexes = Vec::new();
    if selection.is_empty() {
        return Ok(indexes);
    }
    let visit = |keys: &mut Vec<u64>, found: &Found<'_>| {
        if let Record::Trace { trace, .. } = found.record
            && let Some(index) = trace.call()
        {
            keys.push(name_key(&index));
        }
    };
    let finish = |mut keys: Vec<u64>| {
        sort_keys(&mut keys);
        keys
    };
    search::records_in(stored.scope, lead, Some(&selection), visit, finish, |keys| {
        indexes.extend(keys);
        Ok(())
    })?;
    if selection.has_met_change() { Err(Stop::CannotSay) } else { Ok(indexes) }
}

/// Those that wanted calls link to and that have traces, in order. `linked` has those of the calls
/// that were read.
fn further_indexes(
    parts: &[PartChoice<'_>],
    mut linked: Vec<u64>,
    leading: &[u64],
) -> Option<Vec<u64>> {
    for part in parts {
        linked.extend(links::of_wanted(part)?);
    }
    sort_keys(&mut linked);
    linked.retain(|key| leading.binary_search(key).is_err());
    let mut further = Vec::new();
    for part in parts {
        let postings = lookup::postings_of(&part.table.traces.indexes, &linked, part.segment)?;
        further.extend(postings.iter().map(|posting| posting.key));
    }
    sort_keys(&mut further);
    Some(further)
}

/// Gathers a part's links to some indexes, and shows each to `note`.
fn add_links(
    part: &PartChoice<'_>,
    indexes: &[u64],
    gathered: &mut Gathered,
    mut note: impl FnMut(&StoredLink<'_>),
) -> Result<(), Stop> {
    let mut pushed = Ok(());
    let read = links::each_to(part, indexes, |link| {
        note(link);
        if pushed.is_ok() {
            let indexed = Indexed::Link(link.call.to_owned());
            pushed = gathered.by_index.push(link.index, link.time_ms, &indexed);
        }
    });
    pushed?;
    read.ok_or(Stop::CannotSay)
}
