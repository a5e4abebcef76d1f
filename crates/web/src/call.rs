//! `/call/KEY`: one call, with its figures and its ladder.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_calls::{Call, Record};
use callbook_format::text::printable;
use callbook_format::trace::{Level, LocalClock};
use callbook_query::render::{self, count, grouped};
use callbook_query::{Question, calls, zone};
use jiff::tz::TimeZone;
use maud::{Markup, html};

use crate::address::{Address, BadAddress, call_path};
use crate::site::Site;
use crate::{ladder, layout, record, results, work};

const MAX_RUNGS: usize = 5000;
/// The choices of traces to show: the word in the address, and the name of the tab.
const LEVEL_TABS: [(&str, &str); 5] =
    [("", "All"), ("INFO", "Info"), ("WARNING", "Warnings"), ("ERROR", "Errors"), ("none", "None")];

/// What the address asks for.
struct View {
    address: Address,
    question: Question,
    zone: TimeZone,
    /// The least severe traces that are shown, if any are.
    level: Option<Level>,
}

pub async fn page(
    State(site): State<Arc<Site>>,
    Path(key): Path<String>,
    Query(address): Query<Address>,
) -> Response {
    let view = match View::of(address, &site) {
        Ok(view) => view,
        Err(cause) => {
            return layout::message(StatusCode::BAD_REQUEST, "That address cannot be read", cause);
        }
    };
    let found = work::run(site, work::PAGE_TIME, move |job| {
        let calls = calls::find(&job.scope(job.inputs()), &key, &view.question)?;
        let content = match &calls[..] {
            [] => return Ok(None),
            [call] => view.call(call),
            several => html! {
                h1 { (printable(&key)) " names " (count(several.len() as u64, "call")) }
                p { "Choose one." }
                (results::call_table(several))
            },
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
        Err(failure) => {
            layout::message(StatusCode::SERVICE_UNAVAILABLE, "That did not work", failure)
        }
    }
}

impl View {
    fn of(address: Address, site: &Site) -> Result<Self, BadAddress> {
        let question = address.question()?;
        let zone = match address.tz.as_str() {
            "" => TimeZone::UTC,
            "local" => site.folders.settings.zone.clone(),
            name => zone::parse(name).map_err(BadAddress::Zone)?,
        };
        let level = match address.level.as_str() {
            "" => Some(Level::Trace),
            "none" => None,
            word => {
                Some(word.parse().map_err(|fault| BadAddress::Field { label: "Level", fault })?)
            }
        };
        Ok(Self { address, question, zone, level })
    }

    fn call(&self, call: &Call) -> Markup {
        let mut has_traces = false;
        let mut shown = Vec::new();
        for member in &call.members {
            let Some(record) = member.record() else { continue };
            if let Record::Trace { trace, .. } = &record {
                has_traces = true;
                if self.level.is_none_or(|level| trace.level > level) {
                    continue;
                }
            }
            shown.push((member, record));
        }
        let is_cut = shown.len() > MAX_RUNGS;
        shown.truncate(MAX_RUNGS);
        let clock = LocalClock::new(self.zone.clone());
        html! {
            h1.parties {
                span.mono { (printable(call.calling.as_deref().unwrap_or("unknown"))) }
                span.dim { " → " }
                span.mono { (printable(call.called.as_deref().unwrap_or("unknown"))) }
                " " (record::outcome(call.outcome))
            }
            @if let Some(failure) = &call.failure { p.notice.failure { (printable(failure)) } }
            (self.facts(call, &clock))
            (self.controls(&call_path(&call.id), has_traces))
            @if is_cut {
                p.notice {
                    "Only the first " (grouped(MAX_RUNGS as u64)) " records are drawn. "
                    code { "callbook show" } " prints them all."
                }
            }
            (ladder::draw(&shown, call.start_ms, &clock))
        }
    }

    fn facts(&self, call: &Call, clock: &LocalClock) -> Markup {
        let zone = self.zone.iana_name().unwrap_or(&self.address.tz);
        let start = render::stamp(clock.local_ms(call.start_ms));
        html! {
            dl.facts {
                (layout::fact("Start", &format!("{start} {zone}")))
                @if let Some(ms) = call.ring_ms { (layout::fact("Ring", &render::duration(ms))) }
                @if let Some(ms) = call.talk_ms { (layout::fact("Talk", &render::duration(ms))) }
                (layout::fact("First to last", &render::duration(call.end_ms.abs_diff(call.start_ms))))
                (layout::fact("Records", &grouped(call.records)))
                div { dt { "Call" } dd.mono { (call.id) } }
            }
        }
    }

    fn controls(&self, path: &str, has_traces: bool) -> Markup {
        let address = &self.address;
        let is_utc = address.tz.is_empty();
        let in_utc = address.link(path, |address| address.tz.clear());
        let in_local_time = address.link(path, |address| address.tz = "local".to_owned());
        html! {
            div.toolbar {
                @if has_traces {
                    nav.tabs aria-label="Traces" {
                        span { "Traces" }
                        @for (word, name) in LEVEL_TABS {
                            @let link = address.link(path, |address| address.level = word.to_owned());
                            (layout::tab(name, &link, address.level.eq_ignore_ascii_case(word)))
                        }
                    }
                }
                nav.tabs aria-label="Time zone" {
                    (layout::tab("UTC", &in_utc, is_utc))
                    a #local href=(in_local_time) aria-current=[(!is_utc).then_some("true")] {
                        "Local time"
                    }
                }
            }
        }
    }
}
