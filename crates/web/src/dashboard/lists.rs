//! The dashboard's tables of groups: the top causes and numbers, and the split.

use callbook_calls::Outcome;
use callbook_calls::measures::Counts;
use callbook_format::text::printable;
use callbook_query::render::{self, count, grouped};
use callbook_query::report::{Overview, Row, Top};
use maud::{Markup, html};

use crate::address::Address;

/// The causes of answered calls, such as 200, would hide those that someone must act on.
const NOT_ANSWERED: &str = "abandoned,released,failed";

/// `calls` is the list of all the calls that are counted.
pub fn tops(overview: &Overview, calls: &Address) -> Markup {
    let mut not_answered = calls.clone();
    not_answered.outcome = NOT_ANSWERED.to_owned();
    html! {
        div.tops {
            (top("Top causes", "cause", &overview.causes, &not_answered))
            (top("Top calling numbers", "calling", &overview.calling, calls))
            (top("Top called numbers", "called", &overview.called, calls))
        }
    }
}

fn top(heading: &str, by: &str, top: &Top, calls: &Address) -> Markup {
    let most_calls = top.rows.first().map_or(1, |row| row.counts.calls());
    html! {
        section.top #(by) {
            h2 {
                (heading)
                @if top.groups > top.rows.len() as u64 { " " small.dim { "of " (grouped(top.groups)) } }
            }
            @if top.rows.is_empty() { p.dim { "There are none." } }
            @for row in &top.rows {
                @let label = label(row);
                a href=(calls_of(row, by, calls).link("/", |_| {})) {
                    span.name title=(label) { (label) }
                    (bar(&row.counts, most_calls))
                    b { (grouped(row.counts.calls())) }
                }
            }
        }
    }
}

pub fn split(top: &Top, calls: &Address) -> Markup {
    let rows: Vec<&Row> = top.rows.iter().chain(&top.lacking).collect();
    let most_calls = rows.iter().map(|row| row.counts.calls()).max().unwrap_or(1);
    let download = |format: &str| {
        calls.link("/download", |address| {
            address.view = "split".to_owned();
            address.format = format.to_owned();
        })
    };
    html! {
        table.split {
            thead { tr {
                th { (calls.by) }
                th.number { "Calls" }
                th.minor.share { span.unseen { "Share" } }
                @for outcome in Outcome::ALL { th.number.minor.word { (outcome.as_str()) } }
                th.number { "ASR" }
                th.number { "ACD" }
                th.number.minor { "Peak" }
            } }
            tbody { @for row in rows { (split_row(row, calls, most_calls)) } }
        }
        p.dim.aside {
            @if top.groups == 0 {
                "No call has a value of " code { (calls.by) } ". A field's name must match in case. "
            } @else if top.groups > top.rows.len() as u64 {
                "These are the largest " (top.rows.len()) " of " (count(top.groups, "group")) ". "
            }
            "Download every row as " a href=(download("csv")) { "CSV" } " or "
            a href=(download("xlsx")) { "xlsx" } "."
        }
    }
}

fn split_row(row: &Row, calls: &Address, most_calls: u64) -> Markup {
    let counts = &row.counts;
    let calls = calls_of(row, &calls.by, calls);
    let link = calls.link("/", |_| {});
    let with = |outcome: Outcome| calls.link("/", |to| to.outcome = outcome.as_str().to_owned());
    // A measure is of all of the row's calls.
    let measure = |value: Option<String>| match value {
        Some(value) => html! { a href=(link) { span { (value) } } },
        None => html! { "–" },
    };
    html! {
        tr {
            td.path { a href=(link) { (label(row)) } }
            td.number { a href=(link) { (grouped(counts.calls())) } }
            td.minor.share { (bar(counts, most_calls)) }
            @for outcome in Outcome::ALL {
                td.number.minor {
                    @match counts.with(outcome) {
                        0 => { span.dim { "0" } }
                        calls => { a href=(with(outcome)) { (grouped(calls)) } }
                    }
                }
            }
            td.number { (measure(counts.asr().map(render::percentage))) }
            td.number { (measure(counts.acd_ms().map(render::duration))) }
            td.number.minor { (measure(Some(grouped(row.peak)))) }
        }
    }
}

fn label(row: &Row) -> String {
    printable(row.label().as_deref().unwrap_or("(none)")).into_owned()
}

/// The list of the calls in one row.
fn calls_of(row: &Row, by: &str, calls: &Address) -> Address {
    let group = format!("{}={}", by.trim(), row.group.as_deref().unwrap_or_default());
    Address { group, ..calls.clone() }
}

/// Its length is the row's share of the most calls, and its colours are their outcomes.
fn bar(counts: &Counts, most_calls: u64) -> Markup {
    let mut parts = Vec::new();
    let mut left = 0;
    for outcome in Outcome::ALL {
        if counts.with(outcome) > 0 {
            parts.push((outcome, left));
            left += counts.with(outcome);
        }
    }
    html! {
        svg.share viewBox=(format!("0 0 {most_calls} 1")) preserveAspectRatio="none" aria-hidden="true" {
            @for (outcome, left) in parts {
                rect.(outcome.as_str()) x=(left) width=(counts.with(outcome)) height="1" {}
            }
        }
    }
}
