//! Records and failures over time. Each bar is a link to its own stretch of time.

use callbook_query::render::{self, count};
use callbook_query::stats::{Bucket, Stats};
use callbook_query::zone::Zone;
use maud::{Markup, html};

use crate::address::{Address, typed_time};

const HEIGHT: u64 = 100;
const MIN_BAR_HEIGHT: u64 = 3;
pub const COLUMN_WIDTH: usize = 100;
/// A few bars stay as narrow as this many would be.
const MIN_COLUMNS: usize = 16;

struct Bars<'a> {
    address: &'a Address,
    zone: &'a Zone,
    most_records: u64,
    inset: usize,
}

/// The space on each side of a bar, in a chart of so many.
pub fn inset(columns: usize) -> usize {
    if columns < MIN_COLUMNS { 50 - 45 * columns / MIN_COLUMNS } else { 6 }
}

pub fn chart(stats: &Stats, address: &Address, zone: &Zone) -> Markup {
    let Some(first) = stats.buckets.first() else { return html! {} };
    let columns = stats.buckets.len();
    let end_ms = stats.buckets[columns - 1].end_ms;
    let failures: u64 = stats.buckets.iter().map(|bucket| bucket.failures).sum();
    let bars = Bars {
        address,
        zone,
        most_records: stats.buckets.iter().map(|bucket| bucket.records).max().unwrap_or(1),
        inset: inset(columns),
    };
    let mut edges: Vec<String> =
        stats.buckets.iter().map(|bucket| typed_time(bucket.start_ms, zone)).collect();
    edges.push(typed_time(end_ms, zone));
    let view_box = format!("0 0 {} {HEIGHT}", columns * COLUMN_WIDTH);
    html! {
        figure.chart {
            figcaption {
                span {
                    span.swatch {}
                    (count(stats.edrs, "EDR")) " and " (count(stats.traces, "trace"))
                }
                span { span.swatch.failures {} (count(failures, "failure")) }
                span.dim {
                    "per " (render::period(stats.bucket_ms)) "; choose a bar to narrow the range"
                }
                @if !address.since.is_empty() || !address.until.is_empty() {
                    a href=(address.link_to_all_times()) { "All times" }
                }
            }
            svg.plot viewBox=(view_box) preserveAspectRatio="none" role="group"
                aria-label="Records over time"
                data-page=(address.link("/", |_| {})) data-edges=(edges.join(","))
            {
                @for (column, bucket) in stats.buckets.iter().enumerate() {
                    @if bucket.records > 0 { (bars.column(column * COLUMN_WIDTH, bucket)) }
                }
            }
            div.axis { span { (typed_time(first.start_ms, zone)) } span { (typed_time(end_ms, zone)) } }
        }
    }
}

impl Bars<'_> {
    fn column(&self, left: usize, bucket: &Bucket) -> Markup {
        let records = count(bucket.records, "record");
        let failures = count(bucket.failures, "failure");
        let label = format!("{}: {records}, {failures}", typed_time(bucket.start_ms, self.zone));
        let link = self.address.link_to_range("/", bucket.start_ms, bucket.end_ms, self.zone);
        html! {
            a href=(link) aria-label=(label) {
                title { (label) }
                rect.reach x=(left) y="0" width=(COLUMN_WIDTH) height=(HEIGHT) {}
                (self.bar("records", left, bucket.records))
                (self.bar("failures", left, bucket.failures))
            }
        }
    }

    fn bar(&self, class: &str, left: usize, records: u64) -> Markup {
        let mut height = 0;
        if records > 0 {
            height = (records * HEIGHT).div_ceil(self.most_records).max(MIN_BAR_HEIGHT);
        }
        let width = COLUMN_WIDTH - 2 * self.inset;
        html! {
            rect.(class) x=(left + self.inset) y=(HEIGHT - height) width=(width) height=(height) {}
        }
    }
}
