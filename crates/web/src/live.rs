//! The daemon's part of the Health page, which the page fetches again every second or two.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_format::text::printable;
use callbook_query::latest;
use callbook_query::render::grouped;
use maud::{Markup, html};

use crate::address::Address;
use crate::site::Site;
use crate::status::{Rejection, Status, Stream};
use crate::work::{self, Job};
use crate::{layout, record};

const TAIL_RECORDS: usize = 12;
const SHOWN_REJECTIONS: usize = 10;

pub async fn fragment(State(site): State<Arc<Site>>) -> Response {
    let Some(daemon) = site.daemon.clone() else { return StatusCode::NOT_FOUND.into_response() };
    let tail = match work::run(site, work::PAGE_TIME, |job| Ok(tail(job))).await {
        Ok(tail) => tail,
        Err(failure) => html! { p.dim { (failure) } },
    };
    let content = html! { (status(&daemon.status())) h2 { "Live tail" } (tail) };
    Html(content.into_string()).into_response()
}

struct TailLine {
    time_ms: i64,
    markup: Markup,
}

fn tail(job: &Job) -> Markup {
    let mut lines = Vec::new();
    latest::records(&job.scope(job.inputs()), TAIL_RECORDS, |record| {
        let link = Address::default().link_to_call_of(record);
        let line = record::line(record, &job.site.folders.settings);
        let markup = html! { a.record href=[link] { (line) } };
        lines.push(TailLine { time_ms: record.time_ms(), markup });
    });
    if lines.is_empty() {
        return html! { p.dim { "Records show here as they are written." } };
    }
    lines.sort_by_key(|line| Reverse(line.time_ms));
    lines.truncate(TAIL_RECORDS);
    html! { div.records { @for line in &lines { (line.markup) } } }
}

pub fn status(status: &Status) -> Markup {
    html! {
        @for failure in &status.failures { p.notice.failure { (failure) } }
        @for warning in &status.warnings { p.notice.warning { (warning) } }
        dl.facts { @for fact in &status.facts { (layout::fact(fact.name, &fact.value)) } }
        h2 { "Streams" }
        (streams(&status.streams))
        @if !status.rejections.is_empty() {
            h2 { "Latest rejected messages" }
            (rejections(&status.rejections))
        }
    }
}

fn streams(streams: &[Stream]) -> Markup {
    if streams.is_empty() {
        return html! {
            p.dim { "No EDR has come yet. Try " code { "callbook send examples/calls.jsonl" } "." }
        };
    }
    html! {
        table {
            thead { tr {
                th { "Stream" }
                th { "Open file" }
                th.number { "EDRs in it" }
                th.number.minor { "Files sealed" }
            } }
            tbody {
                @for stream in streams {
                    tr {
                        td { (stream.name) }
                        td.mono.path { (stream.open_file.as_deref().unwrap_or("–")) }
                        td.number { (grouped(stream.open_records)) }
                        td.number.minor { (grouped(stream.sealed_files)) }
                    }
                }
            }
        }
    }
}

fn rejections(rejections: &[Rejection]) -> Markup {
    html! {
        table {
            thead { tr { th.minor { "Time (UTC)" } th { "From" } th { "Reason" } } }
            tbody {
                @for rejection in rejections.iter().rev().take(SHOWN_REJECTIONS) {
                    tr {
                        td.minor { (rejection.time.replace('T', " ").trim_end_matches('Z')) }
                        td.path { (printable(&rejection.source)) }
                        td.path { (printable(&rejection.reason)) }
                    }
                }
            }
        }
    }
}
