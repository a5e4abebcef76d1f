//! Counts of records by event, level, component, a field's value, and time.

use std::collections::{BTreeMap, HashMap};

use callbook_calls::{Record, Rules};

use crate::error::Result;
use crate::found::Found;
use crate::question::Question;
use crate::scope::Scope;
use crate::search;
use crate::span::TimeSpan;
use crate::zone::Zone;

/// Values of one kind that are counted apart. Any more are counted together.
const MAX_VALUES: usize = 500_000;
const MAX_BUCKETS: i64 = 48;
const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
const WEEK: i64 = 7 * DAY;
/// The widths that a histogram's buckets can have. Each divides the next.
const WIDTHS_SECS: [i64; 19] = [
    1,
    5,
    10,
    30,
    MINUTE,
    5 * MINUTE,
    10 * MINUTE,
    30 * MINUTE,
    HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
    DAY,
    WEEK,
    4 * WEEK,
    52 * WEEK,
    520 * WEEK,
    5200 * WEEK,
    52_000 * WEEK,
];

/// What some records add up to. Each list has its most common value first.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stats {
    /// How many EDRs there were.
    pub edrs: u64,
    /// How many traces.
    pub traces: u64,
    /// The earliest and the latest time.
    pub span: Option<TimeSpan>,
    /// EDRs by event.
    pub events: Vec<ValueCount>,
    /// Traces by level.
    pub levels: Vec<ValueCount>,
    /// Traces by component.
    pub components: Vec<ValueCount>,
    /// For each field that was asked for, records by its value. Each item of a list counts.
    pub by_field: Vec<Vec<ValueCount>>,
    /// Occurrences of values that came after the first 500,000 of their kind.
    pub uncounted_values: u64,
    /// The width of each bucket, but for one in which the clocks change.
    pub bucket_ms: i64,
    /// The histogram, with no gaps.
    pub buckets: Vec<Bucket>,
}

impl Stats {
    /// How many EDRs and traces there were.
    pub fn records(&self) -> u64 {
        self.edrs + self.traces
    }
}

/// How often one value came.
#[derive(Debug, Clone)]
pub struct ValueCount {
    /// The value.
    pub value: String,
    /// How often.
    pub count: u64,
}

/// One bar of the histogram.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bucket {
    /// When it starts.
    pub start_ms: i64,
    /// When the next one does.
    pub end_ms: i64,
    /// The records in it.
    pub records: u64,
    /// Those of them that are failure events or errors.
    pub failures: u64,
}

/// Counts the matching records, also by the values of `fields`. Hours and days are those of the
/// scope's shown zone.
pub fn count(scope: &Scope, question: &Question, fields: &[String]) -> Result<Stats> {
    let rules = &*scope.settings.rules;
    let zone = &scope.settings.shown_zone;
    let mut total = Counts::default();
    total.by_field.resize_with(fields.len(), Values::default);
    let visit = |counts: &mut Counts, found: &Found<'_>| counts.add(found.record, fields, rules);
    search::records(scope, question, visit, |block| {
        total.merge(block, zone);
        Ok(())
    })?;
    Ok(total.into_stats(zone))
}

#[derive(Default)]
struct Counts {
    edrs: u64,
    traces: u64,
    span: Option<TimeSpan>,
    events: Values,
    levels: Values,
    components: Values,
    by_field: Vec<Values>,
    histogram: Histogram,
}

impl Counts {
    fn add(&mut self, record: &Record<'_>, fields: &[String], rules: &Rules) {
        match record {
            Record::Edr(edr) => {
                self.edrs += 1;
                self.events.add(edr.event(), 1);
            }
            Record::Trace { trace, .. } => {
                self.traces += 1;
                self.levels.add(trace.level.as_str(), 1);
                if let Some(component) = &trace.component {
                    self.components.add(component, 1);
                }
            }
        }
        self.by_field.resize_with(fields.len(), Values::default);
        for (field, values) in fields.iter().zip(&mut self.by_field) {
            record.each_value(field, |value| values.add(value, 1));
        }
        let time_ms = record.time_ms();
        self.span = Some(TimeSpan::at(time_ms).joined(self.span));
        let failures = u64::from(rules.is_failure(record));
        let second_ms = time_ms - time_ms.rem_euclid(1000);
        self.histogram.add_at(second_ms, Bucket { records: 1, failures, ..Bucket::default() });
    }

    fn merge(&mut self, block: Self, zone: &Zone) {
        let Some(block_span) = block.span else { return };
        self.edrs += block.edrs;
        self.traces += block.traces;
        self.events.merge(&block.events);
        self.levels.merge(&block.levels);
        self.components.merge(&block.components);
        for (values, more) in self.by_field.iter_mut().zip(&block.by_field) {
            values.merge(more);
        }
        let span = block_span.joined(self.span);
        self.span = Some(span);
        self.histogram.widen_for(span, zone);
        for bucket in block.histogram.buckets.into_values() {
            self.histogram.add(bucket, zone);
        }
    }

    fn into_stats(self, zone: &Zone) -> Stats {
        let mut uncounted_values =
            self.events.uncounted + self.levels.uncounted + self.components.uncounted;
        let mut by_field = Vec::new();
        for values in self.by_field {
            uncounted_values += values.uncounted;
            by_field.push(values.into_sorted());
        }
        Stats {
            edrs: self.edrs,
            traces: self.traces,
            span: self.span,
            events: self.events.into_sorted(),
            levels: self.levels.into_sorted(),
            components: self.components.into_sorted(),
            by_field,
            uncounted_values,
            bucket_ms: self.histogram.width_ms(),
            buckets: self.histogram.without_gaps(zone),
        }
    }
}

/// How often each value of one kind came.
#[derive(Default)]
struct Values {
    counts: HashMap<String, u64>,
    uncounted: u64,
}

impl Values {
    fn add(&mut self, value: &str, count: u64) {
        if let Some(counted) = self.counts.get_mut(value) {
            *counted += count;
        } else if self.counts.len() < MAX_VALUES {
            self.counts.insert(value.to_owned(), count);
        } else {
            self.uncounted += count;
        }
    }

    fn merge(&mut self, more: &Self) {
        self.uncounted += more.uncounted;
        for (value, &count) in &more.counts {
            self.add(value, count);
        }
    }

    fn into_sorted(self) -> Vec<ValueCount> {
        let mut list = Vec::new();
        for (value, count) in self.counts {
            list.push(ValueCount { value, count });
        }
        list.sort_unstable_by(|a, b| b.count.cmp(&a.count).then_with(|| a.value.cmp(&b.value)));
        list
    }
}

/// It starts with buckets of one second, and widens them as the records' span grows.
#[derive(Default)]
struct Histogram {
    /// A place in [`WIDTHS_SECS`].
    width_index: usize,
    /// By their start.
    buckets: BTreeMap<i64, Bucket>,
}

impl Histogram {
    fn width_ms(&self) -> i64 {
        WIDTHS_SECS[self.width_index] * 1000
    }

    /// The start of the bucket that a time is in.
    fn start_of(&self, ms: i64, zone: &Zone) -> i64 {
        let wall_ms = zone.wall_ms(ms);
        let into_bucket_ms = wall_ms.rem_euclid(self.width_ms());
        // An hour that comes twice is two buckets. A longer bucket stretches to hold it.
        if self.width_ms() <= HOUR * 1000 {
            return ms - into_bucket_ms;
        }
        zone.instant_ms(wall_ms - into_bucket_ms)
    }

    fn end_of(&self, start_ms: i64, zone: &Zone) -> i64 {
        let width_ms = self.width_ms();
        // Whatever the clocks do, this is within the next bucket.
        let next_ms = self.start_of(start_ms + width_ms + width_ms / 2, zone);
        if next_ms > start_ms { next_ms } else { start_ms + width_ms }
    }

    /// Adds the counts of a bucket that is no wider than these.
    fn add(&mut self, more: Bucket, zone: &Zone) {
        self.add_at(self.start_of(more.start_ms, zone), more);
    }

    fn add_at(&mut self, start_ms: i64, more: Bucket) {
        let bucket =
            self.buckets.entry(start_ms).or_insert(Bucket { start_ms, ..Bucket::default() });
        bucket.records += more.records;
        bucket.failures += more.failures;
    }

    fn widen_for(&mut self, span: TimeSpan, zone: &Zone) {
        while (span.last_ms - span.first_ms) / self.width_ms() >= MAX_BUCKETS {
            self.width_index += 1;
            for bucket in std::mem::take(&mut self.buckets).into_values() {
                self.add(bucket, zone);
            }
        }
    }

    fn without_gaps(&self, zone: &Zone) -> Vec<Bucket> {
        let mut all: Vec<Bucket> = Vec::new();
        for bucket in self.buckets.values() {
            while let Some(last) = all.last()
                && last.end_ms < bucket.start_ms
            {
                let start_ms = last.end_ms;
                let end_ms = self.end_of(start_ms, zone);
                all.push(Bucket { start_ms, end_ms, ..Bucket::default() });
            }
            if let Some(last) = all.last_mut() {
                // Where the clocks change by half an hour, a bucket is cut short.
                last.end_ms = bucket.start_ms;
            }
            all.push(Bucket { end_ms: self.end_of(bucket.start_ms, zone), ..*bucket });
        }
        all
    }
}
