//! Counts of records by event, level, component, a field's value, and time.

use std::collections::{BTreeMap, HashMap};

use crate::problem::Result;
use crate::{Filter, Found, Reader, Record};

/// Values of one kind that are counted apart. Any more are counted together.
const MAX_VALUES: usize = 500_000;
const MAX_BUCKETS: i64 = 48;
/// The widths of a histogram's buckets in seconds. Each divides the next.
const WIDTHS: [i64; 19] = [
    1,
    5,
    10,
    30,
    60,
    300,
    600,
    1800,
    3600,
    10_800,
    21_600,
    43_200,
    86_400,
    604_800,
    2_419_200,
    31_449_600,
    314_496_000,
    3_144_960_000,
    31_449_600_000,
];

/// What some records add up to. Each list has its most common value first.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Stats {
    /// How many EDRs there were.
    pub edrs: u64,
    /// How many traces.
    pub traces: u64,
    /// The earliest and the latest time.
    pub span_ms: Option<(i64, i64)>,
    /// EDRs by event.
    pub events: Vec<(String, u64)>,
    /// Traces by level.
    pub levels: Vec<(String, u64)>,
    /// Traces by component.
    pub components: Vec<(String, u64)>,
    /// For each field that was asked for, records by its value. Each item of a list counts.
    pub by: Vec<Vec<(String, u64)>>,
    /// Occurrences of values that came after the first 500,000 of their kind.
    pub uncounted_values: u64,
    /// The width of each bucket.
    pub bucket_ms: i64,
    /// The histogram, with no gaps.
    pub buckets: Vec<Bucket>,
}

/// One bar of the histogram.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bucket {
    /// When it starts.
    pub start_ms: i64,
    /// The records in it.
    pub records: u64,
    /// Those of them that are failure events or errors.
    pub failures: u64,
}

#[derive(Default)]
struct Counts {
    edrs: u64,
    traces: u64,
    span_ms: Option<(i64, i64)>,
    /// Events, levels, components, then each field.
    values: Vec<HashMap<String, u64>>,
    uncounted_values: u64,
    width: usize,
    /// Records and failures, by the bucket's number.
    buckets: BTreeMap<i64, (u64, u64)>,
}

impl Counts {
    fn count_value(&mut self, kind: usize, value: &str, count: u64) {
        self.values.resize_with(self.values.len().max(kind + 1), HashMap::new);
        let values = &mut self.values[kind];
        if let Some(counted) = values.get_mut(value) {
            *counted += count;
        } else if values.len() < MAX_VALUES {
            values.insert(value.to_owned(), count);
        } else {
            self.uncounted_values += count;
        }
    }

    fn count_time(&mut self, (first_ms, last_ms): (i64, i64)) {
        self.span_ms =
            Some(self.span_ms.map_or((first_ms, last_ms), |(first, last)| {
                (first.min(first_ms), last.max(last_ms))
            }));
    }

    fn count_bucket(&mut self, second: i64, (records, failures): (u64, u64)) {
        let bucket = self.buckets.entry(second.div_euclid(WIDTHS[self.width])).or_default();
        *bucket = (bucket.0 + records, bucket.1 + failures);
    }

    fn add(&mut self, record: &Record<'_>, by: &[String]) {
        match record {
            Record::Edr(edr) => {
                self.edrs += 1;
                self.count_value(0, edr.event(), 1);
            }
            Record::Trace { trace, .. } => {
                self.traces += 1;
                self.count_value(1, trace.level.as_str(), 1);
                trace.component.iter().for_each(|component| self.count_value(2, component, 1));
            }
        }
        for (index, field) in by.iter().enumerate() {
            record.any_value(field, |value| {
                self.count_value(3 + index, value, 1);
                false
            });
        }
        self.count_time((record.time_ms(), record.time_ms()));
        self.count_bucket(record.time_ms().div_euclid(1000), (1, record.is_failure().into()));
    }

    /// Takes a block's counts, whose buckets are seconds.
    fn merge(&mut self, block: Self) {
        (self.edrs, self.traces) = (self.edrs + block.edrs, self.traces + block.traces);
        for (kind, values) in block.values.iter().enumerate() {
            values.iter().for_each(|(value, &count)| self.count_value(kind, value, count));
        }
        block.span_ms.into_iter().for_each(|span| self.count_time(span));
        let (first_ms, last_ms) = self.span_ms.unwrap_or_default();
        while (last_ms - first_ms) / 1000 / WIDTHS[self.width] >= MAX_BUCKETS {
            let narrower = WIDTHS[self.width];
            self.width += 1;
            std::mem::take(&mut self.buckets)
                .into_iter()
                .for_each(|(number, counts)| self.count_bucket(number * narrower, counts));
        }
        block.buckets.into_iter().for_each(|(second, counts)| self.count_bucket(second, counts));
    }
}

impl Reader {
    /// Counts the matching records, also by the values of the fields in `by`.
    pub fn stats(&self, filter: &Filter, by: &[String]) -> Result<Stats> {
        let mut total = Counts::default();
        let visit = |counts: &mut Counts, found: &Found<'_>| counts.add(found.record, by);
        self.records(filter, visit, |counts| {
            total.merge(counts);
            Ok(())
        })?;
        total.values.resize_with(3 + by.len(), HashMap::new);
        let mut lists = total.values.into_iter().map(|values| {
            let mut list: Vec<(String, u64)> = values.into_iter().collect();
            list.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
            list
        });
        let bucket_ms = WIDTHS[total.width] * 1000;
        let numbers = total
            .span_ms
            .into_iter()
            .flat_map(|(first, last)| first.div_euclid(bucket_ms)..=last.div_euclid(bucket_ms));
        let bucket = |number: i64| {
            let (records, failures) = total.buckets.get(&number).copied().unwrap_or_default();
            Bucket { start_ms: number * bucket_ms, records, failures }
        };
        Ok(Stats {
            edrs: total.edrs,
            traces: total.traces,
            span_ms: total.span_ms,
            events: lists.next().unwrap_or_default(),
            levels: lists.next().unwrap_or_default(),
            components: lists.next().unwrap_or_default(),
            by: lists.collect(),
            uncounted_values: total.uncounted_values,
            bucket_ms,
            buckets: numbers.map(bucket).collect(),
        })
    }
}
