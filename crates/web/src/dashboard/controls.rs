//! What the dashboard lets one choose: the service, the range, and what to split by.

use std::collections::BTreeSet;

use callbook_calls::Record;
use callbook_calls::measures::MAIN_SERVICE;
use callbook_query::report::Overview;
use callbook_query::{Scope, latest};
use maud::{Markup, html};

use crate::address::Address;
use crate::layout;

/// The name of each, and its age as `--since` takes it.
const RANGES: [(&str, &str); 4] =
    [("Hour", "1h"), ("Day", "24h"), ("Week", "7d"), ("30 days", "30d")];
const GROUPINGS: [&str; 7] =
    ["outcome", "service", "cause", "calling", "calling:3", "called", "called:4"];
/// The names of fields are suggested from so many records of each of the newest files.
const SAMPLED_RECORDS: usize = 200;
const MAX_SUGGESTIONS: usize = 200;

/// The service that is counted, and the others that there are calls of.
pub fn services(page: &Address, overview: &Overview) -> Markup {
    let link = |service: &str| page.link("/", |address| address.service = service.to_owned());
    html! {
        nav.tabs aria-label="Service" {
            @if !page.service.is_empty() {
                span { "Service" }
                (layout::tab(&page.service, &link(&page.service), true))
                (layout::tab("Choose another", &link(""), false))
            } @else if !overview.left_out.is_empty() {
                span { "Service" }
                (layout::tab(MAIN_SERVICE, &link(""), true))
                @for service in overview.left_out.by_service.keys().flatten() {
                    (layout::tab(service, &link(service), false))
                }
            }
        }
    }
}

pub fn ranges(page: &Address) -> Markup {
    let link = |age: &str| {
        page.link("/", |address| {
            age.clone_into(&mut address.since);
            address.until.clear();
        })
    };
    html! {
        nav.tabs aria-label="Range" {
            span { "Last" }
            @for (name, age) in RANGES {
                (layout::tab(name, &link(age), page.since == age && page.until.is_empty()))
            }
        }
    }
}

pub fn split_form(page: &Address, scope: &Scope) -> Markup {
    let kept = [
        ("q", &page.q),
        ("since", &page.since),
        ("until", &page.until),
        ("zone", &page.zone),
        ("view", &page.view),
        ("service", &page.service),
    ];
    html! {
        form.zone action="./#split" {
            @for (name, value) in kept { (layout::hidden(name, value)) }
            label {
                span { "by" }
                input name="by" value=(page.by) list="groupings" aria-label="Split by"
                    placeholder="called:4, or a field" autocomplete="off" spellcheck="false";
            }
            datalist #groupings {
                @for name in GROUPINGS { option value=(name) {} }
                @for name in recent_fields(scope) { option value=(name) {} }
            }
            button { "Split" }
        }
    }
}

fn recent_fields(scope: &Scope) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    latest::records(scope, SAMPLED_RECORDS, |record| {
        let Record::Edr(edr) = record else { return };
        for (name, _) in edr.fields() {
            if names.len() < MAX_SUGGESTIONS {
                names.insert(name.to_owned());
            }
        }
    });
    names
}
