//! One record, as a line and opened up.

use callbook_calls::{Concern, Member, Outcome, Record, Rules};
use callbook_format::edr::Edr;
use callbook_format::text::{decode, printable};
use callbook_format::trace::{NO_COMPONENT, Trace};
use callbook_query::Settings;
use callbook_query::render::{self, printable_lines};
use maud::{Markup, html};

/// How much of a record its one line holds. Opened, it shows everything.
const PREVIEW_CHARS: usize = 240;

pub fn outcome(outcome: Outcome) -> Markup {
    html! { span.outcome.(outcome.as_str()) { (outcome.as_str()) } }
}

/// The event or the level, marked by colour and by shape if something went wrong.
pub fn badge(record: &Record<'_>, rules: &Rules) -> Markup {
    let name = match record {
        Record::Edr(edr) => edr.event(),
        Record::Trace { trace, .. } => trace.level.as_str(),
    };
    let is_trace = matches!(record, Record::Trace { .. });
    let concern = rules.concern(record);
    let is_failure = concern == Concern::Failure;
    let is_warning = concern == Concern::Warning;
    html! { span.badge.trace[is_trace].failure[is_failure].warning[is_warning] { (name) } }
}

pub fn preview(record: &Record<'_>, rules: &Rules) -> String {
    let whole = match record {
        Record::Edr(edr) => render::fields_and_cause(edr, rules),
        Record::Trace { trace, .. } => {
            let component = trace.component.as_deref().unwrap_or(NO_COMPONENT);
            let first_line = trace.text.trim_start().split(['\r', '\n']).next().unwrap_or_default();
            format!("{component}: {first_line}")
        }
    };
    let start: String = whole.chars().take(PREVIEW_CHARS).collect();
    printable(&start).into_owned()
}

pub fn line(record: &Record<'_>, settings: &Settings) -> Markup {
    html! {
        time { (settings.shown_zone.stamp(record.time_ms())) }
        span.name { (badge(record, &settings.rules)) }
        span.preview { (preview(record, &settings.rules)) }
    }
}

pub fn details(member: &Member, record: &Record<'_>, call_link: Option<String>) -> Markup {
    let raw = printable_lines(&decode(&member.raw));
    html! {
        div.opened {
            dl.fields {
                @match record {
                    Record::Edr(edr) => (edr_details(edr)),
                    Record::Trace { trace, .. } => (trace_details(trace)),
                }
                dt.dim { "file" }
                dd { (printable(&member.file)) ":" (member.line) }
            }
            pre.raw aria-label="The record as it is in the file" { (raw) }
            @if let Some(link) = call_link { a href=(link) { "Open its call" } }
        }
    }
}

fn edr_details(edr: &Edr<'_>) -> Markup {
    html! {
        @for (name, value) in edr.fields() {
            dt { (name) }
            dd {
                @if value.is_list() {
                    @for item in value.items() { span.item { (printable_lines(&item)) } }
                } @else {
                    (printable_lines(&value.text()))
                }
            }
        }
        dt.dim { "keys" }
        dd { @for key in edr.keys() { span.item { (key) } } }
    }
}

fn trace_details(trace: &Trace<'_>) -> Markup {
    let id = trace.trace_id.map(|id| id.to_string());
    html! {
        dt { "text" }
        dd { (printable_lines(&trace.text)) }
        (label("component", trace.component.as_deref()))
        (label("thread", trace.thread.as_deref()))
        (label("trace id", id.as_deref()))
        (label("call index", trace.call_index.as_deref()))
        (label("account", trace.account_id.as_deref()))
        (label("application", trace.application_id.as_deref()))
        (label("source", trace.source_name.as_deref()))
    }
}

fn label(name: &str, value: Option<&str>) -> Markup {
    html! { @if let Some(value) = value { dt.dim { (name) } dd { (printable(value)) } } }
}
