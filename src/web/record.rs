//! One record, as a line and opened up.

use callbook_format::text::{decode, printable};
use callbook_format::trace::{Level, NO_COMPONENT};
use callbook_query::Record;
use callbook_query::calls::{Member, Outcome};
use maud::{Markup, html};

use crate::render;

/// How much of a record its one line holds. Opened, it shows everything.
const PREVIEW_CHARS: usize = 240;

/// A record's text on one line, with its control characters spelled out.
pub fn text(text: &str) -> String {
    printable(text).into_owned()
}

fn lines(text: &str) -> String {
    text.split('\n')
        .map(|line| self::text(&line.trim_end_matches('\r').replace('\t', "    ")))
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn outcome(outcome: Outcome) -> Markup {
    html! { span.outcome.(outcome.as_str()) { (outcome.as_str()) } }
}

pub fn call_of(record: &Record<'_>) -> Option<String> {
    match record {
        Record::Edr(edr) => edr.call().map(str::to_owned),
        Record::Trace { trace, .. } => trace.call_index.as_deref().map(str::to_owned),
    }
}

/// The event or the level, marked by colour and by shape if something went wrong.
pub fn badge(record: &Record<'_>) -> Markup {
    let (name, is_warning, is_trace) = match record {
        Record::Edr(edr) => (edr.event(), edr.event() == "PROBLEM", false),
        Record::Trace { trace, .. } => (trace.level.as_str(), trace.level == Level::Warning, true),
    };
    html! { span.badge.trace[is_trace].failure[record.is_failure()].warning[is_warning] { (name) } }
}

pub fn preview(record: &Record<'_>) -> String {
    let whole = match record {
        Record::Edr(edr) => render::fields(edr),
        Record::Trace { trace, .. } => {
            format!(
                "{}: {}",
                trace.component.as_deref().unwrap_or(NO_COMPONENT),
                trace.text.trim_start().split(['\r', '\n']).next().unwrap_or_default()
            )
        }
    };
    text(&whole.chars().take(PREVIEW_CHARS).collect::<String>())
}

pub fn line(record: &Record<'_>) -> Markup {
    html! { time { (render::stamp(record.time_ms())) } span.name { (badge(record)) } span.preview { (preview(record)) } }
}

pub fn details(member: &Member, record: &Record<'_>, call_link: Option<String>) -> Markup {
    html! {
        div.opened {
            dl.fields {
                @match record {
                    Record::Edr(edr) => {
                        @for (name, value) in edr.fields() {
                            dt { (name) }
                            dd { @if value.is_list() { @for item in value.items() { span.item { (lines(&item)) } } } @else { (lines(&value.text())) } }
                        }
                        dt.dim { "keys" } dd { @for key in edr.keys() { span.item { (key) } } }
                    }
                    Record::Trace { trace, .. } => {
                        dt { "text" } dd { (lines(&trace.text)) }
                        @let id = trace.trace_id.map(|id| id.to_string());
                        @for (name, value) in [("component", trace.component.as_deref()), ("thread", trace.thread.as_deref()), ("trace id", id.as_deref()), ("call index", trace.call_index.as_deref()), ("account", trace.account_id.as_deref()), ("application", trace.application_id.as_deref()), ("source", trace.source_name.as_deref())] {
                            @if let Some(value) = value { dt.dim { (name) } dd { (text(value)) } }
                        }
                    }
                }
                dt.dim { "file" } dd { (text(&member.file)) ":" (member.line) }
            }
            pre.raw aria-label="The record as it is in the file" { (lines(&decode(&member.raw))) }
            @if let Some(link) = call_link { a href=(link) { "Open its call" } }
        }
    }
}
