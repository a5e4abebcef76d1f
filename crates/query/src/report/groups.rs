//! The measures of each group, for any number of groups.
//!
//! The first groups to come are measured in memory. The calls of the rest are put aside in heaps,
//! each group's in one heap and in order of start. At the end, each heap is measured in the same way.

mod aside;
mod held;

use callbook_calls::measures::Sample;
use callbook_calls::{Call, Grouping};

use super::period::Bucket;
use super::row::Row;
use crate::error::Result;
use aside::{Aside, Entry};
use held::{Group, Held};

pub(super) struct Groups {
    /// With none, all calls are one group.
    by: Option<Grouping>,
    /// For the held groups, and as much again for the calls of the rest.
    memory_bytes: usize,
    held: Held,
    /// The calls that lack the value.
    lacking: Group,
    aside: Aside,
}

impl Groups {
    pub fn new(by: Option<Grouping>, memory_bytes: usize) -> Self {
        Self {
            by,
            memory_bytes,
            held: Held::new(memory_bytes),
            lacking: Group::default(),
            aside: Aside::new(memory_bytes),
        }
    }

    /// Calls must come in the order in which they started.
    #[inline]
    pub fn add(&mut self, call: &Call) -> Result<()> {
        let sample = Sample::of(call);
        let Some(by) = &self.by else {
            self.lacking.add(sample, None);
            return Ok(());
        };
        let name = by.name_of(call);
        match by.group_of(call) {
            Some(value) => self.add_entry(&Entry { value, name, sample }),
            None => {
                self.lacking.add(sample, name);
                Ok(())
            }
        }
    }

    #[inline]
    fn add_entry(&mut self, entry: &Entry<'_>) -> Result<()> {
        match self.held.group_of(entry.value) {
            Some(group) => {
                group.add(entry.sample, entry.name);
                Ok(())
            }
            None => self.aside.push(entry),
        }
    }

    /// Hands over a row of this bucket for each group, in no order, and starts again with none.
    pub fn drain(
        &mut self,
        bucket: Option<Bucket>,
        mut take: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let mut row = Row { bucket, ..Row::default() };
        let mut hand_over = |group: &Group| {
            group.fill(&mut row);
            take(&row)
        };
        let lacking = std::mem::take(&mut self.lacking);
        if lacking.has_calls() {
            hand_over(&lacking)?;
        }
        self.drain_with_values(&mut hand_over)
    }

    /// Each round holds at least one more group, so this comes to an end.
    fn drain_with_values(&mut self, take: &mut impl FnMut(&Group) -> Result<()>) -> Result<()> {
        for group in self.held.groups() {
            take(group)?;
        }
        self.held.clear();
        if self.aside.is_empty() {
            return Ok(());
        }
        let mut aside = std::mem::replace(&mut self.aside, Aside::new(self.memory_bytes));
        while !aside.is_empty() {
            aside.drain_one_heap(|entry| self.add_entry(entry))?;
            self.drain_with_values(take)?;
        }
        Ok(())
    }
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
        assert!(groups.held.groups().len() <= memory_bytes.div_ceil(held::GROUP_OVERHEAD_BYTES));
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
            let number = rng.usize(..60);
            // Short values and long ones are found in different ways.
            let width = number % 16;
            let calling = if number == 0 { String::new() } else { format!("021{number:0width$}") };
            calls.push(call(start_secs, rng.u32(..300), &calling));
        }
        let in_memory = rows(&calls, 1 << 20);
        assert_eq!(in_memory.len(), 60);
        assert!(in_memory[0].group.is_none() && in_memory.iter().all(|row| row.peak > 1));
        for memory_bytes in [1, 1000, 20_000] {
            assert_eq!(rows(&calls, memory_bytes), in_memory);
        }
    }
}
