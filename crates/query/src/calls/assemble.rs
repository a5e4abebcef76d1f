//! Turns what was gathered into calls, in three sorts that may each spill to disk: traces and links
//! by call index, then everything by call, then the calls by their start.

use callbook_calls::keys::is_reusable;
use callbook_calls::link::IndexHistory;
use callbook_calls::{Call, Origin, Summary, ZoneCheck, ZoneShift};
use callbook_source::{Problem, Severity};
use jiff::tz::TimeZone;

use super::gather::{Gathered, Indexed};
use super::timed_sorter::TimedSorter;
use crate::error::Result;
use crate::scope::Scope;

/// Hands over each call that has a matching record, in the order in which they started.
pub(super) fn assemble(
    scope: &Scope,
    gathered: Gathered,
    mut take: impl FnMut(Call) -> Result<()>,
) -> Result<()> {
    let mut by_call = gathered.by_call;
    let mut by_start = TimedSorter::default();
    if let Some(shift) = place_traces(gathered.by_index, &mut by_call, &mut by_start)? {
        scope.report(wrong_zone(&shift, &scope.settings.zone));
    }
    join_calls(by_call, &mut by_start)?;
    by_start.drain(|_, _, call| take(call))
}

/// Gives traces to the calls that link to them. The rest become calls of their own.
fn place_traces(
    by_index: TimedSorter<Indexed>,
    by_call: &mut TimedSorter<Summary>,
    by_start: &mut TimedSorter<Call>,
) -> Result<Option<ZoneShift>> {
    let mut history = IndexHistory::default();
    let mut zone_check = ZoneCheck::default();
    by_index.drain(|index, time_ms, indexed| {
        if !history.is_continued_by(index, time_ms) {
            let ended = std::mem::replace(&mut history, IndexHistory::new(index));
            place_uses(ended, by_call, by_start)?;
        }
        match indexed {
            Indexed::Link(call) => {
                zone_check.add_link(index, time_ms);
                history.add_link(call, time_ms);
            }
            Indexed::Trace(trace) => {
                zone_check.add_trace(index, time_ms);
                history.add_trace(*trace, time_ms);
            }
        }
        Ok(())
    })?;
    place_uses(history, by_call, by_start)?;
    Ok(zone_check.finish())
}

fn place_uses(
    history: IndexHistory,
    by_call: &mut TimedSorter<Summary>,
    by_start: &mut TimedSorter<Call>,
) -> Result<()> {
    for one_use in history.into_uses() {
        for (call, link_ms) in &one_use.owners {
            // Under the link's time, so that they fall to the right use of a reused key.
            by_call.push(call, *link_ms, &one_use.traces)?;
        }
        if one_use.owners.is_empty() {
            add_if_matched(by_start, one_use.index, one_use.traces)?;
        }
    }
    Ok(())
}

/// Merges the summaries under each name, and splits them where a reused name plainly starts again.
fn join_calls(by_call: TimedSorter<Summary>, by_start: &mut TimedSorter<Call>) -> Result<()> {
    let mut id = String::new();
    let mut call = Summary::default();
    by_call.drain(|name, time_ms, part| {
        let is_another_call = name != id
            || (is_reusable(name) && call.is_followed_by_reuse(&part, time_ms, Origin::Edrs));
        if is_another_call {
            let ended_id = std::mem::replace(&mut id, name.to_owned());
            add_if_matched(by_start, ended_id, std::mem::take(&mut call))?;
        }
        call.merge(part);
        Ok(())
    })?;
    add_if_matched(by_start, id, call)
}

fn add_if_matched(by_start: &mut TimedSorter<Call>, id: String, summary: Summary) -> Result<()> {
    if !summary.matched {
        return Ok(());
    }
    let call = summary.into_call(id);
    by_start.push("", call.start_ms, &call)
}

fn wrong_zone(shift: &ZoneShift, zone: &TimeZone) -> Problem {
    let hours = shift.minutes.abs() / 60;
    let minutes = shift.minutes.abs() % 60;
    let direction = if shift.minutes < 0 { "before" } else { "after" };
    let zone = zone.iana_name().unwrap_or("this zone");
    let cause = format!(
        "its traces are {hours}:{minutes:02} hours {direction} the EDR that names it; \
         if they were not written in {zone}, give their zone with --tz"
    );
    Problem::new(Severity::Warning, &format!("call index {}", shift.index), None, cause)
}
