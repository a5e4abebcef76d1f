//! The measures of each group, for any number of groups.
//!
//! The first groups to come are measured in memory. The calls of the rest are sorted by group, which
//! keeps each group's calls in order of start, and are measured at the end.

use std::io;

use callbook_calls::measures::{Measures, Sample};
use callbook_calls::{Call, Grouping};
use foldhash::HashMap;
use serde::Serialize;

use super::period::Bucket;
use super::row::Row;
use crate::error::{Error, Result};
use crate::sorter::Sorter;

/// About what a held group takes besides its value, with the slack of the table.
const GROUP_OVERHEAD_BYTES: usize = 400;

pub(super) struct Groups {
    /// With none, all calls are one group.
    by: Option<Grouping>,
    /// For the held groups, and as much again for the calls of the rest.
    memory_bytes: usize,
    held: HashMap<String, Group>,
    /// The calls that lack the value. Looking an empty text up in `held` is slow on some processors.
    lacking: Group,
    held_bytes: usize,
    rest: Sorter,
    /// Kept so that each call need not allocate.
    bytes: Vec<u8>,
}

#[derive(Default)]
struct Group {
    name: Option<String>,
    measures: Measures,
}

impl Group {
    fn has_calls(&self) -> bool {
        self.measures.peak.calls > 0
    }

    fn add(&mut self, sample: Sample, name: Option<&str>) {
        if !self.has_calls() {
            self.name = name.map(str::to_owned);
        } else if self.name.as_deref() != name {
            // One code may mean different things in different protocols.
            self.name = None;
        }
        self.measures.add(sample);
    }

    /// Overwrites a row, which spares an allocation for each of millions.
    fn fill(&self, row: &mut Row, value: &str) {
        if value.is_empty() {
            row.group = None;
        } else {
            value.clone_into(row.group.get_or_insert_default());
        }
        row.name.clone_from(&self.name);
        row.counts = self.measures.counts;
        row.peak = self.measures.peak.calls;
    }
}

impl Groups {
    pub fn new(by: Option<Grouping>, memory_bytes: usize) -> Self {
        let rest = Sorter::with_memory(memory_bytes);
        Self {
            by,
            memory_bytes,
            held: HashMap::default(),
            lacking: Group::default(),
            held_bytes: 0,
            rest,
            bytes: Vec::new(),
        }
    }

    /// Calls must come in the order in which they started.
    pub fn add(&mut self, call: &Call) -> Result<()> {
        let value = self.by.as_ref().and_then(|by| by.group_of(call)).unwrap_or_default();
        let name = self.by.as_ref().and_then(|by| by.name_of(call));
        let sample = Sample::of(call);
        if value.is_empty() {
            self.lacking.add(sample, name);
        } else if let Some(group) = self.held.get_mut(value) {
            group.add(sample, name);
        } else if self.held_bytes < self.memory_bytes {
            self.held_bytes += value.len() + GROUP_OVERHEAD_BYTES;
            self.held.entry(value.to_owned()).or_default().add(sample, name);
        } else {
            encode(&(sample, name), &mut self.bytes)?;
            self.rest.push(value.as_bytes(), &self.bytes)?;
        }
        Ok(())
    }

    /// Hands over a row of this bucket for each group, in no order, and starts again with none.
    pub fn drain(
        &mut self,
        bucket: Option<Bucket>,
        mut take: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let mut row = Row { bucket, ..Row::default() };
        let mut hand_over = |group: &Group, value: &str| {
            group.fill(&mut row, value);
            take(&row)
        };
        let lacking = std::mem::take(&mut self.lacking);
        if lacking.has_calls() {
            hand_over(&lacking, "")?;
        }
        self.held_bytes = 0;
        for (value, group) in std::mem::take(&mut self.held) {
            hand_over(&group, &value)?;
        }
        let rest = std::mem::replace(&mut self.rest, Sorter::with_memory(self.memory_bytes));
        let mut value = String::new();
        let mut group = Group::default();
        rest.drain(|key, bytes| {
            if value.as_bytes() != key {
                if group.has_calls() {
                    hand_over(&group, &value)?;
                }
                group.measures.clear();
                value.clear();
                value.push_str(&String::from_utf8_lossy(key));
            }
            let (sample, name) = postcard::from_bytes(bytes).map_err(damaged)?;
            group.add(sample, name);
            Ok(())
        })?;
        if group.has_calls() { hand_over(&group, &value) } else { Ok(()) }
    }
}

/// Overwrites `bytes` with a value for a sorter.
pub(super) fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<()> {
    bytes.clear();
    *bytes = postcard::to_extend(value, std::mem::take(bytes)).map_err(damaged)?;
    Ok(())
}

/// For `map_err`: what was put in a sorter cannot be read back.
pub(super) fn damaged(cause: postcard::Error) -> Error {
    Error::spilling(io::Error::other(cause))
}

#[cfg(test)]
mod tests {
    use callbook_calls::{Record, Rules, Summary};
    use callbook_format::edr::Edr;

    use super::*;

    fn call(start_secs: u32, length_secs: u32, calling: &str) -> Call {
        let rules = Rules::built_in();
        let mut summary = Summary::default();
        let start = format!("INITIALDP|CALLING={calling}");
        for (secs, event) in [(start_secs, start.as_str()), (start_secs + length_secs, "ANSWER")] {
            let line = format!("2026-03-01 09:{:02}:{:02}.000<1>{event}", secs / 60, secs % 60);
            summary.add(&Record::Edr(Edr::parse(line.as_bytes()).unwrap()), &rules);
        }
        summary.into_call("1".to_owned(), &rules)
    }

    fn rows(calls: &[Call], memory_bytes: usize) -> Vec<Row> {
        let mut groups = Groups::new(Some("calling".parse().unwrap()), memory_bytes);
        for call in calls {
            groups.add(call).unwrap();
        }
        assert!(groups.held.len() <= memory_bytes.div_ceil(GROUP_OVERHEAD_BYTES));
        let mut rows = Vec::new();
        let take = |row: &Row| {
            rows.push(row.clone());
            Ok(())
        };
        groups.drain(None, take).unwrap();
        rows.sort_by(|a, b| a.group.cmp(&b.group));
        rows
    }

    #[test]
    fn groups_that_do_not_fit_in_memory_have_the_same_measures() {
        let mut rng = fastrand::Rng::with_seed(17);
        let mut calls = Vec::new();
        for start_secs in 0..3000 {
            let number = rng.u32(..60);
            let calling = if number == 0 { String::new() } else { format!("021{number}") };
            calls.push(call(start_secs, rng.u32(..300), &calling));
        }
        let in_memory = rows(&calls, 1 << 20);
        assert_eq!(in_memory.len(), 60);
        assert!(in_memory[0].group.is_none() && in_memory.iter().all(|row| row.peak > 1));
        assert_eq!(rows(&calls, 1000), in_memory);
    }
}
