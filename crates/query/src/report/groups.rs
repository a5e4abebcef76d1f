//! The measures of each group, for any number of groups.

mod aside;
mod held;
mod helper;
mod valued;

use callbook_calls::measures::Sample;
use callbook_calls::{Call, Grouping};

use super::period::Bucket;
use super::row::Row;
use crate::error::Result;
use crate::workers;
use aside::Entry;
use held::Group;
use helper::Helper;
use valued::Valued;

/// So many groups stay in a core's own cache. Finding one of more is worth a second thread.
const FEW_GROUPS: usize = if cfg!(test) { 20 } else { 1000 };

pub(super) struct Groups {
    /// With none, all calls are one group.
    by: Option<Grouping>,
    may_have_helper: bool,
    /// The calls that lack the value.
    lacking: Group,
    /// The rest, unless the helper has them.
    valued: Valued,
    helper: Option<Helper>,
}

impl Groups {
    /// The memory is for the groups that are held, and as much again for the calls of the rest.
    pub fn new(by: Option<Grouping>, memory_bytes: usize, max_threads: usize) -> Self {
        Self {
            by,
            may_have_helper: workers::count(max_threads) > 1,
            lacking: Group::default(),
            valued: Valued::new(memory_bytes),
            helper: None,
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
        let Some(value) = by.group_of(call) else {
            self.lacking.add(sample, name);
            return Ok(());
        };
        let entry = Entry { value, name, sample };
        if let Some(helper) = &mut self.helper {
            helper.add(&entry);
            return Ok(());
        }
        self.valued.add(&entry)?;
        if self.may_have_helper && self.valued.held_count() > FEW_GROUPS {
            self.helper = Helper::take_over(&mut self.valued);
            self.may_have_helper = self.helper.is_some();
        }
        Ok(())
    }

    /// Hands over a row of this bucket for each group, in no order, and starts again with none.
    pub fn drain(
        &mut self,
        bucket: Option<Bucket>,
        mut take: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        if let Some(helper) = self.helper.take() {
            self.valued = helper.finish()?;
        }
        let mut row = Row { bucket, ..Row::default() };
        let mut hand_over = |group: &Group| {
            group.fill(&mut row);
            take(&row)
        };
        let lacking = std::mem::take(&mut self.lacking);
        if lacking.has_calls() {
            hand_over(&lacking)?;
        }
        self.valued.drain(&mut hand_over)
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

    fn rows(calls: &[Call], memory_bytes: usize, max_threads: usize) -> Vec<Row> {
        let mut groups = Groups::new(Some("calling".parse().unwrap()), memory_bytes, max_threads);
        for call in calls {
            groups.add(call).unwrap();
        }
        assert!(groups.valued.held_count() <= memory_bytes.div_ceil(held::GROUP_OVERHEAD_BYTES));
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
    fn groups_have_the_same_measures_in_any_memory_and_on_any_thread() {
        let mut rng = fastrand::Rng::with_seed(17);
        let mut calls = Vec::new();
        for start_secs in 0..3000 {
            let number = rng.usize(..60);
            // Short values and long ones are found in different ways.
            let width = number % 16;
            let calling = if number == 0 { String::new() } else { format!("021{number:0width$}") };
            calls.push(call(start_secs, rng.u32(..300), &calling));
        }
        let in_memory = rows(&calls, 1 << 20, 1);
        assert_eq!(in_memory.len(), 60);
        assert!(in_memory[0].group.is_none() && in_memory.iter().all(|row| row.peak > 1));
        for memory_bytes in [1, 1000, 20_000, 1 << 20] {
            for max_threads in [1, 2] {
                assert_eq!(rows(&calls, memory_bytes, max_threads), in_memory);
            }
        }
    }
}
