//! Notices records whose times cannot all be right, because their clocks disagree.

use std::collections::{BTreeMap, HashMap};

use crate::call::Call;
use crate::keys::Application;
use crate::meaning::{Meaning, Meanings};
use crate::record::Record;
use crate::rules::Rules;

/// A voice menu may log this long before the EDR that starts its call is written.
const TRACE_SLACK_MS: u64 = 1000;
const HOUR_MS: u64 = 3_600_000;
/// A gap this near to whole hours is more likely a time zone than a drifting clock.
const NEAR_HOURS_MS: u64 = 60_000;

/// Something that was logged before it can have happened.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Skew {
    /// What it was.
    pub early: Early,
    /// By at least how much.
    pub ms: u64,
}

/// What was logged too early.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Early {
    /// A host logged before the first record of one that handed the call on to it.
    Host {
        /// The host, or its application if its key names no host.
        name: String,
        /// The one that had the call before it.
        handed_from: String,
    },
    /// A trace comes before the call's first EDR.
    Trace,
}

impl Skew {
    /// Whether the gap is about a whole number of hours.
    pub fn is_whole_hours(&self) -> bool {
        let hours = (self.ms + HOUR_MS / 2) / HOUR_MS;
        hours > 0 && self.ms.abs_diff(hours * HOUR_MS) <= NEAR_HOURS_MS
    }
}

/// The first record of an instance.
#[derive(Clone, Copy)]
struct First {
    time_ms: i64,
    /// An instance whose first record is an attempt or a result had the call for a while by then.
    is_at_beginning: bool,
}

impl First {
    fn of(record: &Record<'_>, rules: &Rules) -> Self {
        let means = rules.meanings_of(record);
        let is_later = means.has_any(Meanings::RESULTS.with(Meaning::Attempt));
        Self { time_ms: record.time_ms(), is_at_beginning: !is_later }
    }

    /// How long before this beginning a time is.
    fn lead_ms(self, time_ms: i64) -> Option<u64> {
        let is_early = self.is_at_beginning && time_ms < self.time_ms;
        if is_early { Some(self.time_ms.abs_diff(time_ms)) } else { None }
    }
}

/// The skews in a call that has its records: the greatest of each pair of hosts, and the traces'.
pub fn find(call: &Call, rules: &Rules) -> Vec<Skew> {
    let records: Vec<Record<'_>> = call.members.iter().filter_map(|one| one.record()).collect();
    let mut skews = among_hosts(&records, rules);
    let first_edr = records.iter().find(|record| matches!(record, Record::Edr(_)));
    // The records are in time order, so one that comes before the first EDR is a trace.
    if let Some(first_edr) = first_edr
        && let Some(ms) = First::of(first_edr, rules).lead_ms(call.start_ms)
        && ms > TRACE_SLACK_MS
    {
        skews.push(Skew { early: Early::Trace, ms });
    }
    skews
}

fn among_hosts(records: &[Record<'_>], rules: &Rules) -> Vec<Skew> {
    let mut firsts = HashMap::new();
    for record in records {
        if let Record::Edr(edr) = record
            && let Some(logger) = edr.keys().last()
        {
            firsts.entry(logger).or_insert_with(|| First::of(record, rules));
        }
    }
    let mut greatest: BTreeMap<Early, u64> = BTreeMap::new();
    for record in records {
        let Record::Edr(edr) = record else { continue };
        let Some(logger) = edr.keys().last() else { continue };
        for key in edr.keys() {
            if let Some(first) = firsts.get(key)
                && let Some(ms) = first.lead_ms(edr.time_ms())
                && clock_of(key) != clock_of(logger)
            {
                let name = clock_of(logger).to_owned();
                let early = Early::Host { name, handed_from: clock_of(key).to_owned() };
                let greatest_ms = greatest.entry(early).or_default();
                *greatest_ms = ms.max(*greatest_ms);
            }
        }
    }
    greatest.into_iter().map(|(early, ms)| Skew { early, ms }).collect()
}

/// Whose clock stamps the records of a key.
fn clock_of(key: &str) -> &str {
    let application = Application::of_key(key);
    application.host.unwrap_or(application.name)
}
