//! Records and failures over time. Each bar is a link to its own stretch of time.

use callbook_query::Stats;
use maud::{Markup, html};

use super::query::{Query, typed_time};
use crate::render::{self, count};

const HEIGHT: u64 = 100;
/// A few bars stay as narrow as many would be.
const MIN_COLUMNS: usize = 16;

pub fn chart(stats: &Stats, query: &Query) -> Markup {
    let (Some(first), Some(last)) = (stats.buckets.first(), stats.buckets.last()) else {
        return html! {};
    };
    let most = stats.buckets.iter().map(|bucket| bucket.records).max().unwrap_or(1);
    let failures: u64 = stats.buckets.iter().map(|bucket| bucket.failures).sum();
    let height =
        |records: u64| if records == 0 { 0 } else { (records * HEIGHT).div_ceil(most).max(3) };
    let columns = stats.buckets.len();
    let inset = if columns < MIN_COLUMNS { 50 - 45 * columns / MIN_COLUMNS } else { 6 };
    html! {
        figure.chart {
            figcaption {
                span { span.swatch {} (count(stats.edrs, "EDR")) " and " (count(stats.traces, "trace")) }
                span { span.swatch.failures {} (count(failures, "failure")) }
                span.dim { "per " (render::period(stats.bucket_ms)) "; choose a bar to narrow the range" }
                @if !(query.since.is_empty() && query.until.is_empty()) {
                    a href=(query.link("/", |query| (query.since, query.until) = Default::default())) { "All times" }
                }
            }
            svg viewBox={ "0 0 " (columns * 100) " " (HEIGHT) } preserveAspectRatio="none" role="group" aria-label="Records over time" {
                @for (column, bucket) in stats.buckets.iter().enumerate().filter(|(_, bucket)| bucket.records > 0) {
                    @let label = format!("{}: {}, {}", typed_time(bucket.start_ms), count(bucket.records, "record"), count(bucket.failures, "failure"));
                    a href=(query.link("/", |query| (query.since, query.until) = (typed_time(bucket.start_ms), typed_time(bucket.start_ms + stats.bucket_ms)))) aria-label=(label) {
                        title { (label) }
                        rect.reach x=(column * 100) y="0" width="100" height=(HEIGHT) {}
                        @for (class, records) in [("records", bucket.records), ("failures", bucket.failures)] {
                            rect.(class) x=(column * 100 + inset) y=(HEIGHT - height(records)) width=(100 - 2 * inset) height=(height(records)) {}
                        }
                    }
                }
            }
            div.axis { span { (typed_time(first.start_ms)) } span { (typed_time(last.start_ms + stats.bucket_ms)) } }
        }
    }
}
