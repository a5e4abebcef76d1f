//! The daemon's part of the Health page, which the page fetches again every second or two.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use maud::{Markup, html};

use super::query::call_link;
use super::work::{self, Failure};
use super::{Site, record};
use crate::daemon::control::Status;
use crate::render::{self, grouped};

const TAIL_RECORDS: usize = 12;

pub async fn fragment(State(site): State<Arc<Site>>) -> Response {
    let Some(daemon) = site.daemon.clone() else { return StatusCode::NOT_FOUND.into_response() };
    let tail = work::run(site, work::PAGE_TIME, |job| {
        let mut latest = Vec::new();
        job.reader(job.inputs()).latest(TAIL_RECORDS, |record| {
            let link = record::call_of(record)
                .map(|id| call_link(&id, (record.time_ms(), record.time_ms())));
            latest.push((
                record.time_ms(),
                html! { a.record href=[link] { (record::line(record)) } },
            ));
        });
        latest.sort_by_key(|(time_ms, _)| std::cmp::Reverse(*time_ms));
        Ok(html! {
            @if latest.is_empty() { p.dim { "Records show here as they are written." } }
            @else { div.records { @for (_, line) in latest.iter().take(TAIL_RECORDS) { (line) } } }
        })
    });
    let tail = tail.await.unwrap_or_else(|Failure(cause)| html! { p.dim { (cause) } });
    Html(html! { (status(&daemon.status())) h2 { "Live tail" } (tail) }.into_string())
        .into_response()
}

pub fn status(status: &Status) -> Markup {
    let recorder = &status.recorder;
    let messages = recorder.messages;
    let kafka = status.kafka.as_ref().unwrap_or(&serde_json::Value::Null);
    let kafka_lag = match recorder.outputs.get("kafka") {
        Some(output) => render::bytes(output.lag_bytes),
        None => "off".to_owned(),
    };
    let deleted = kafka["deleted"].as_u64().unwrap_or(0);
    let mut facts = vec![
        ("Rate", format!("{} a second", grouped(status.messages_per_sec))),
        ("EDRs", grouped(messages.edrs)),
        ("Traces", grouped(messages.traces)),
        ("Below their level", grouped(messages.filtered)),
        ("Rejected", grouped(messages.rejected)),
        ("Connections", grouped(status.connections as u64)),
        ("Journal", render::bytes(recorder.journal_bytes)),
        ("Kafka lag", kafka_lag),
    ];
    if let Some(lag) = kafka["collector_lag_messages"].as_u64() {
        facts.push(("Collector lag", render::count(lag, "message")));
    }
    facts.push(("Up", render::duration(status.uptime_secs * 1000)));
    html! {
        @if let Some(error) = &recorder.error { p.notice.failure { "Nothing can be stored: " (error) } }
        @if recorder.damaged > 0 { p.notice.failure { "The journal was damaged. See the daemon's log, and its damaged/ folder." } }
        @for (name, output) in &recorder.outputs { @if let Some(error) = &output.error { p.notice.failure { "The " (name) " output is waiting: " (error) } } }
        @if let Some(error) = kafka["collector_error"].as_str() { p.notice.failure { "The Kafka collector is waiting: " (error) } }
        @if deleted > 0 { p.notice.failure { "Kafka deleted " (render::count(deleted, "message")) " that had not been collected. See the daemon's log." } }
        dl.facts { @for (name, value) in facts { div { dt { (name) } dd { (value) } } } }
        h2 { "Streams" }
        @if recorder.streams.is_empty() { p.dim { "No EDR has come yet. Try " code { "callbook send examples/calls.jsonl" } "." } } @else {
            table {
                thead { tr { th { "Stream" } th { "Open file" } th.number { "EDRs in it" } th.number.minor { "Files sealed" } } }
                tbody { @for (name, stream) in &recorder.streams { tr {
                    td { (name) } td.mono.path { (stream.open_file.as_deref().unwrap_or("–")) }
                    td.number { (grouped(stream.open_records)) } td.number.minor { (grouped(stream.sealed_files)) }
                } } }
            }
        }
        @if !recorder.recent_rejections.is_empty() {
            h2 { "Latest rejected messages" }
            table {
                thead { tr { th.minor { "Time (UTC)" } th { "From" } th { "Reason" } } }
                tbody { @for rejected in recorder.recent_rejections.iter().rev().take(10) { tr {
                    td.minor { (rejected.time.replace('T', " ").trim_end_matches('Z')) } td.path { (record::text(&rejected.source)) } td.path { (record::text(&rejected.error)) }
                } } }
            }
        }
    }
}
