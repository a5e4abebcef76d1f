//! `/call/KEY`: one call as a ladder, with a lane for each application and host.

use std::collections::HashSet;
use std::sync::Arc;

use axum::extract::{self, Path, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_format::trace::{Level, LocalClock};
use callbook_query::Record;
use callbook_query::calls::{Call, Member};
use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::query::{Query, call_link};
use super::work::{self, Failure};
use super::{Site, layout, record, search};
use crate::render::{self, count, party};

const MAX_RUNGS: usize = 5000;

pub async fn page(
    State(site): State<Arc<Site>>,
    Path(key): Path<String>,
    extract::Query(query): extract::Query<Query>,
) -> Response {
    let zone = match query.tz.as_str() {
        "" => Ok(TimeZone::UTC),
        "local" => Ok(site.zone.clone()),
        name => crate::platform::zone(name),
    };
    let level = match query.level.as_str() {
        "" => Ok(Some(Level::Trace)),
        "none" => Ok(None),
        word => word.parse().map(Some).map_err(|fault| format!("Level: {fault}")),
    };
    let (filter, zone, level) = match query.filter().and_then(|filter| Ok((filter, zone?, level?)))
    {
        Ok(parsed) => parsed,
        Err(cause) => {
            return layout::message(StatusCode::BAD_REQUEST, "That address cannot be read", &cause);
        }
    };
    let found = work::run(site, work::PAGE_TIME, move |job| {
        let content = match &job.reader(job.inputs()).find_calls(&key, &filter)?[..] {
            [] => return Ok(None),
            [call] => Ladder {
                call,
                query: &query,
                clock: LocalClock::new(zone.clone()),
                zone: &zone,
                level,
            }
            .page(),
            several => {
                html! { h1 { (record::text(&key)) " names " (count(several.len() as u64, "call")) } p { "Choose one." } (search::call_table(several.iter())) }
            }
        };
        Ok(Some(layout::page(&key, "", html! { (job.problems()) (content) })))
    });
    match found.await {
        Ok(Some(page)) => Html(page).into_response(),
        Ok(None) => layout::message(
            StatusCode::NOT_FOUND,
            "No call has that key",
            "Its files may have been collected or deleted. A phone number goes in the search.",
        ),
        Err(Failure(cause)) => {
            layout::message(StatusCode::SERVICE_UNAVAILABLE, "That did not work", &cause)
        }
    }
}

struct Ladder<'a> {
    call: &'a Call,
    query: &'a Query,
    zone: &'a TimeZone,
    clock: LocalClock,
    /// The least severe traces that are shown, if any are.
    level: Option<Level>,
}

/// An application, and its host.
type Lane<'a> = (&'a str, Option<&'a str>);

impl Ladder<'_> {
    fn page(&self) -> Markup {
        let call = self.call;
        let records: Vec<(&Member, Record<'_>)> =
            call.members.iter().filter_map(|member| Some((member, member.record()?))).collect();
        let has_traces = records.iter().any(|(_, record)| matches!(record, Record::Trace { .. }));
        let is_shown = |(_, record): &&(&Member, Record<'_>)| !matches!(record, Record::Trace { trace, .. } if Some(trace.level) > self.level);
        let shown: Vec<_> = records.iter().filter(is_shown).collect();
        let who = |party: &Option<String>| record::text(party.as_deref().unwrap_or("unknown"));
        html! {
            h1.parties { span.mono { (who(&call.calling)) } span.dim { " → " } span.mono { (who(&call.called)) } " " (record::outcome(call.outcome)) }
            @if let Some(failure) = &call.failure { p.notice.failure { (record::text(failure)) } }
            dl.facts {
                div { dt { "Start" } dd { (render::stamp(self.clock.local_ms(call.start_ms))) " " (self.zone.iana_name().unwrap_or(&self.query.tz)) } }
                @for (name, ms) in [("Ring", call.ring_ms), ("Talk", call.talk_ms), ("First to last", Some(call.end_ms.abs_diff(call.start_ms)))] {
                    @if let Some(ms) = ms { div { dt { (name) } dd { (render::duration(ms)) } } }
                }
                div { dt { "Records" } dd { (render::grouped(call.records)) } }
                div { dt { "Call" } dd.mono { (call.id) } }
            }
            (self.controls(has_traces))
            @if shown.len() > MAX_RUNGS { p.notice { "Only the first " (render::grouped(MAX_RUNGS as u64)) " records are drawn. " code { "callbook show" } " prints them all." } }
            (self.ladder(&shown[..shown.len().min(MAX_RUNGS)]))
        }
    }

    fn controls(&self, has_traces: bool) -> Markup {
        let link = call_link(&self.call.id, (self.call.start_ms, self.call.end_ms));
        let (path, query) = (link.split('?').next().unwrap_or_default(), self.query);
        html! {
            div.toolbar {
                @if has_traces {
                    nav.tabs aria-label="Traces" {
                        span { "Traces" }
                        @for (word, name) in [("", "All"), ("INFO", "Info"), ("WARNING", "Warnings"), ("ERROR", "Errors"), ("none", "None")] {
                            a href=(query.link(path, |query| query.level = word.to_owned())) aria-current=[query.level.eq_ignore_ascii_case(word).then_some("true")] { (name) }
                        }
                    }
                }
                nav.tabs aria-label="Time zone" {
                    a href=(query.link(path, |query| query.tz.clear())) aria-current=[query.tz.is_empty().then_some("true")] { "UTC" }
                    a #local href=(query.link(path, |query| query.tz = "local".to_owned())) aria-current=[(!query.tz.is_empty()).then_some("true")] { "Local time" }
                }
            }
        }
    }

    fn ladder(&self, records: &[&(&Member, Record<'_>)]) -> Markup {
        let (mut lanes, mut rungs, mut handed_over) =
            (Vec::<Lane<'_>>::new(), Vec::new(), HashSet::new());
        for (member, record) in records {
            let Record::Edr(edr) = record else {
                rungs.push((*member, record, None, Vec::new()));
                continue;
            };
            let mut lane_of = |key| {
                lanes
                    .iter()
                    .position(|&lane| lane == party(key))
                    .unwrap_or_else(|| (lanes.push(party(key)), lanes.len() - 1).1)
            };
            let chain: Vec<(&str, usize)> = edr.keys().map(|key| (key, lane_of(key))).collect();
            // A hand-over shows in the first record of the instance that took the call.
            let arrows = chain
                .windows(2)
                .filter(|pair| handed_over.insert(pair[1].0) && pair[0].1 != pair[1].1)
                .map(|pair| (pair[0].1, pair[1].1));
            let arrows = arrows.collect::<Vec<_>>();
            rungs.push((*member, record, chain.last().map(|(_, lane)| *lane), arrows));
        }
        html! {
            div.ladder.laneless[lanes.is_empty()].crowded[lanes.len() > 5] {
                div.rung.heads {
                    span.when { "Time" }
                    span.lanes { @for (application, host) in &lanes { span.lane { b { (application) } small { (host.unwrap_or("\u{A0}")) } } } }
                    span.preview { "Details" }
                }
                @for (member, record, own_lane, arrows) in &rungs {
                    @for &(from, to) in arrows { (arrow(&lanes, from, to)) }
                    details.record.failure[record.is_failure()] {
                        summary.rung.traced[own_lane.is_none()] {
                            span.when { time { (render::stamp(self.clock.local_ms(record.time_ms()))[11..]) } small { (render::elapsed(record.time_ms() - self.call.start_ms)) } }
                            span.lanes { @for lane in 0..lanes.len() { span.lane { @if *own_lane == Some(lane) { (record::badge(record)) } } } }
                            span.preview { @if own_lane.is_none() { (record::badge(record)) " " } (record::preview(record)) }
                        }
                        (record::details(member, record, None))
                    }
                }
            }
        }
    }
}

fn arrow(lanes: &[Lane<'_>], from: usize, to: usize) -> Markup {
    let words = format!("handed over from {} to {}", lanes[from].0, lanes[to].0);
    let (left, right) = (from.min(to), from.max(to));
    html! {
        div.rung.handover {
            span.when {}
            span.lanes role="img" aria-label=(words) {
                @for lane in 0..lanes.len() {
                    span.lane.westward[from > to] {
                        @if (left..=right).contains(&lane) { span.shaft.first[lane == left].last[lane == right].tip[lane == to] {} }
                    }
                }
            }
            span.preview aria-hidden="true" { (words) }
        }
    }
}
