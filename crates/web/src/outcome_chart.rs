//! Calls by outcome over time. Each bar is a link to its calls.

use callbook_calls::Outcome;
use callbook_calls::measures::Counts;
use callbook_query::render::{self, count, grouped};
use callbook_query::report::{Bucket, Chart, Column, Period};
use callbook_query::zone::Zone;
use callbook_query::{Question, Window};
use maud::{Markup, html};

use crate::address::{Address, typed_time};
use crate::chart::{COLUMN_WIDTH, inset};

const HEIGHT: u64 = 1000;
/// So that one failure among thousands of calls still shows.
const MIN_PART_HEIGHT: u64 = 8;
const MAX_TICKS: usize = 8;
/// The first of these that makes few enough ticks marks the axis.
const TICK_PERIODS: [Period; 15] = [
    Period::Seconds(5),
    Period::Seconds(15),
    Period::Seconds(60),
    Period::Seconds(5 * 60),
    Period::Seconds(15 * 60),
    Period::Seconds(3600),
    Period::Seconds(3 * 3600),
    Period::Seconds(6 * 3600),
    Period::Days(1),
    Period::Days(2),
    Period::Days(7),
    Period::Months(1),
    Period::Months(3),
    Period::Months(12),
    Period::Months(120),
];

pub struct OutcomeChart<'a> {
    pub chart: &'a Chart,
    pub question: &'a Question,
    pub zone: &'a Zone,
    /// The page that it is on, which dragging narrows.
    pub page: &'a Address,
    /// The list of all the calls that it shows.
    pub calls: &'a Address,
}

impl OutcomeChart<'_> {
    pub fn draw(&self) -> Markup {
        let columns = &self.chart.columns;
        let Some(last) = columns.last() else { return html! {} };
        let mut total = Counts::default();
        let mut most_calls = 1;
        let mut edges = Vec::new();
        for column in columns {
            total.merge(&column.counts);
            most_calls = most_calls.max(column.counts.calls());
            edges.push(typed_time(self.within_range(column.bucket).start_ms, self.zone));
        }
        edges.push(typed_time(self.within_range(last.bucket).end_ms, self.zone));
        let view_box = format!("0 0 {} {HEIGHT}", columns.len() * COLUMN_WIDTH);
        html! {
            figure.chart {
                figcaption {
                    @for outcome in Outcome::ALL {
                        @if total.with(outcome) > 0 { (self.key(outcome, total.with(outcome))) }
                    }
                    span.dim.hint {
                        "Up to " (count(most_calls, "call")) " per " (self.chart.period) ". "
                        "Choose a bar for its calls"
                        span.scripted { ", or drag to narrow the range" } "."
                    }
                    @if !self.page.since.is_empty() || !self.page.until.is_empty() {
                        a href=(self.page.link_to_all_times()) { "All times" }
                    }
                }
                svg.plot viewBox=(view_box) preserveAspectRatio="none" role="group"
                    aria-label="Calls by outcome over time"
                    data-page=(self.page.link("/", |_| {})) data-edges=(edges.join(","))
                {
                    @for (place, column) in columns.iter().enumerate() {
                        @if column.counts.calls() > 0 { (self.bar(place, column, most_calls)) }
                    }
                }
                (self.ticks())
                div.axis { span { (edges[0]) } span { (edges[columns.len()]) } }
            }
        }
    }

    /// The first and the last bucket may reach beyond the range, and only part of them is counted.
    fn within_range(&self, bucket: Bucket) -> Bucket {
        if self.question.window == Window::Started { bucket.within(self.question) } else { bucket }
    }

    fn key(&self, outcome: Outcome, calls: u64) -> Markup {
        let word = outcome.as_str();
        html! {
            a.legend href=(self.calls.link("/", |address| address.outcome = word.to_owned())) {
                span.swatch.(word) {} (word) " " b { (grouped(calls)) }
            }
        }
    }

    fn bar(&self, place: usize, column: &Column, most_calls: u64) -> Markup {
        let counts = &column.counts;
        let bucket = self.within_range(column.bucket);
        let start = typed_time(bucket.start_ms, self.zone);
        let mut label = format!("{start}: {}", count(counts.calls(), "call"));
        let mut parts = Vec::new();
        let mut top = HEIGHT;
        // There is room at the top for the parts that are drawn larger than they are.
        let full_height = HEIGHT - MIN_PART_HEIGHT * Outcome::ALL.len() as u64;
        for outcome in Outcome::ALL {
            let calls = counts.with(outcome);
            if calls > 0 {
                let height = (calls * full_height / most_calls).max(MIN_PART_HEIGHT);
                top -= height;
                parts.push((outcome, top, height));
                label += &format!(", {} {}", grouped(calls), outcome.as_str());
            }
        }
        if let Some(asr) = counts.asr() {
            label += &format!(", ASR {}", render::percentage(asr));
        }
        let started = Address { window: "started".to_owned(), ..self.calls.clone() };
        let link = started.link_to_range("/", bucket.start_ms, bucket.end_ms, self.zone);
        let left = place * COLUMN_WIDTH;
        let inset = inset(self.chart.columns.len());
        html! {
            a href=(link) aria-label=(label) {
                title { (label) }
                rect.reach x=(left) y="0" width=(COLUMN_WIDTH) height=(HEIGHT) {}
                @for (outcome, top, height) in parts {
                    rect.(outcome.as_str()) x=(left + inset) y=(top)
                        width=(COLUMN_WIDTH - 2 * inset) height=(height) {}
                }
            }
        }
    }

    /// Round times under the bars that start at them.
    fn ticks(&self) -> Markup {
        let columns = &self.chart.columns;
        for period in TICK_PERIODS {
            let mut ticks = Vec::new();
            for (place, column) in columns.iter().enumerate() {
                let start_ms = column.bucket.start_ms;
                let percent = place as f64 * 100.0 / columns.len() as f64;
                // A label at either end would be cut off.
                if (5.0..95.0).contains(&percent)
                    && period.bucket_at(start_ms, self.zone).start_ms == start_ms
                {
                    ticks.push((format!("{percent:.2}%"), self.tick_label(period, start_ms)));
                }
            }
            if ticks.len() <= MAX_TICKS {
                return html! {
                    svg.ticks aria-hidden="true" {
                        @for (x, label) in ticks {
                            line x1=(x) x2=(x) y1="0" y2="4" {}
                            text x=(x) y="16" { (label) }
                        }
                    }
                };
            }
        }
        html! {}
    }

    /// The time of day, or the date at midnight.
    fn tick_label(&self, period: Period, ms: i64) -> String {
        let stamp = period.stamp(ms, self.zone);
        match stamp.split_once(' ') {
            Some((date, "00:00")) => date.to_owned(),
            Some((_, time)) => time.to_owned(),
            None => stamp,
        }
    }
}
