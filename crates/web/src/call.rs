//! `/call/KEY`: one call, with its figures and its ladder.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_calls::{Call, Outcome, Record, skew};
use callbook_format::text::printable;
use callbook_format::time::rfc3339_string;
use callbook_format::trace::Level;
use callbook_query::render::{self, count, grouped};
use callbook_query::zone::{self, Zone};
use callbook_query::{Question, Settings, calls};
use maud::{Markup, html};

use crate::address::{Address, BadAddress, call_path};
use crate::root::Root;
use crate::site::Site;
use crate::{ladder, layout, record, results, work, zone_picker};

const ROOT: Root = Root::OF_CALL;
const MAX_RUNGS: usize = 5000;
/// The choices of traces to show: the word in the address, and the name of the tab.
const LEVEL_TABS: [(&str, &str); 5] =
    [("", "All"), ("INFO", "Info"), ("WARNING", "Warnings"), ("ERROR", "Errors"), ("none", "None")];

/// What the address asks for.
struct View {
    address: Address,
    question: Question,
    zone: Zone,
    /// The least severe traces that are shown, if any are.
    level: Option<Level>,
}

pub async fn page(
    State(site): State<Arc<Site>>,
    Path(key): Path<String>,
    Query(address): Query<Address>,
) -> Response {
    let view = match View::of(Address { root: ROOT, ..address }, &site) {
        Ok(view) => view,
        Err(cause) => {
            return layout::message(
                ROOT,
                StatusCode::BAD_REQUEST,
                "That address cannot be read",
                cause,
            );
        }
    };
    let found = work::run(site, work::PAGE_TIME, move |job| {
        let scope = job.scope_in_zone(job.inputs(), view.zone.clone());
        let calls = calls::find(&scope, &key, &view.question)?;
        let content = match &calls[..] {
            [] => return Ok(None),
            [call] => view.call(call, &scope.settings, &job.site.folders.settings.shown_zone),
            several => html! {
                h1 { (printable(&key)) " names " (count(several.len() as u64, "call")) }
                p { "Choose one." }
                (results::call_table(several, &view.address, &view.zone))
            },
        };
        Ok(Some(layout::page(ROOT, &key, "", html! { (job.problems(ROOT)) (content) })))
    });
    match found.await {
        Ok(Some(page)) => Html(page).into_response(),
        Ok(None) => layout::message(
            ROOT,
            StatusCode::NOT_FOUND,
            "No call has that key",
            "Its files may have been collected or deleted. A phone number goes in the search.",
        ),
        Err(failure) => {
            layout::message(ROOT, StatusCode::SERVICE_UNAVAILABLE, "That did not work", failure)
        }
    }
}

impl View {
    fn of(address: Address, site: &Site) -> Result<Self, BadAddress> {
        let question = address.question(&site.folders.settings)?;
        let zone = address.zone_of_call(&site.folders.settings)?;
        let level = match address.level.as_str() {
            "" => Some(Level::Trace),
            "none" => None,
            word => {
                Some(word.parse().map_err(|fault| BadAddress::Field { label: "Level", fault })?)
            }
        };
        Ok(Self { address, question, zone, level })
    }

    fn call(&self, call: &Call, settings: &Settings, usual_zone: &Zone) -> Markup {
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
        html! {
            h1.parties {
                span.mono { (printable(call.calling.as_deref().unwrap_or("unknown"))) }
                span.dim { " → " }
                span.mono { (printable(call.called.as_deref().unwrap_or("unknown"))) }
                " " (record::outcome(call.outcome))
            }
            @if let Some(why) = render::why(call) {
                p.notice.failure[call.outcome == Outcome::Failed] { (printable(&why)) }
            }
            @for skew in skew::find(call, &settings.rules) {
                p.notice.warning { "The " (printable(&render::skew(&skew))) "." }
            }
            (self.facts(call))
            @if !call.attempts.is_empty() { (attempts(call)) }
            (self.controls(&call_path(&call.id), has_traces, usual_zone))
            @if is_cut {
                p.notice {
                    "Only the first " (grouped(MAX_RUNGS as u64)) " records are drawn. "
                    code { "callbook show" } " prints them all."
                }
            }
            (ladder::draw(&shown, call, settings))
        }
    }

    fn facts(&self, call: &Call) -> Markup {
        let start = format!("{} {}", self.zone.stamp(call.start_ms), self.zone.name());
        html! {
            dl.facts {
                (layout::fact("Start", &start))
                @if let Some(service) = &call.service { (layout::fact("Service", service)) }
                (layout::fact("Connected", if call.connected { "yes" } else { "no" }))
                @if let Some(ms) = call.ring_ms { (layout::fact("Ring", &render::duration(ms))) }
                @if let Some(ms) = call.talk_ms { (layout::fact("Talk", &render::duration(ms))) }
                (layout::fact("First to last", &render::duration(call.end_ms.abs_diff(call.start_ms))))
                (layout::fact("Records", &grouped(call.records)))
                div { dt { "Call" } dd.mono { (call.id) } }
            }
        }
    }

    fn controls(&self, path: &str, has_traces: bool, usual_zone: &Zone) -> Markup {
        let address = &self.address;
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
                (self.zone_form(path, usual_zone))
            }
        }
    }

    fn zone_form(&self, path: &str, usual_zone: &Zone) -> Markup {
        // The range that chose the call must stay the same in another zone.
        let kept = Address {
            since: self.question.since_ms.map(rfc3339_string).unwrap_or_default(),
            until: self.question.until_ms.map(rfc3339_string).unwrap_or_default(),
            level: self.address.level.clone(),
            root: ROOT,
            ..Address::default()
        };
        let in_local_time = kept.link(path, |address| address.zone = zone::LOCAL.to_owned());
        let hidden = [("since", &kept.since), ("until", &kept.until), ("level", &kept.level)];
        html! {
            form.zone action=(ROOT.to(path)) {
                @for (name, value) in hidden { (layout::hidden(name, value)) }
                (zone_picker::field(self.zone.name(), usual_zone))
                button { "Show" }
                a #local href=(in_local_time) { "Local time" }
            }
        }
    }
}

fn attempts(call: &Call) -> Markup {
    let duration = |ms: Option<u64>| ms.map_or("–".to_owned(), render::duration);
    html! {
        table.attempts {
            thead { tr {
                th.minor { "Attempt" }
                th.number.minor { "At" }
                th { "To" }
                th { "Outcome" }
                th.number { "Ring" }
                th.number { "Talk" }
            } }
            tbody {
                @for (place, attempt) in call.attempts.iter().enumerate() {
                    tr {
                        td.minor { (place + 1) }
                        td.number.minor { (render::elapsed(attempt.start_ms - call.start_ms)) }
                        td.mono.path { (printable(attempt.to.as_deref().unwrap_or("–"))) }
                        td {
                            (record::outcome(attempt.outcome))
                            @if let Some(cause) = &attempt.cause {
                                " " span.cause { (printable(&cause.to_string())) }
                            }
                        }
                        td.number { (duration(attempt.ring_ms)) }
                        td.number { (duration(attempt.talk_ms)) }
                    }
                }
            }
        }
    }
}
