//! `/`: the search box, and what it finds.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_calls::Party;
use callbook_query::render::{self, count, grouped};
use callbook_query::zone::Zone;
use callbook_query::{Error, Question, Scope, Settings, calls, stats, unknown_names};
use callbook_source::Input;
use maud::{Markup, html};

use crate::address::{Address, BadAddress};
use crate::site::Site;
use crate::work::{self, Job};
use crate::{chart, layout, results, zone_picker};

/// With nothing asked for, only the newest files are read, so that the first page is quick.
const GLANCE_BYTES: u64 = 24 << 20;

pub async fn page(State(site): State<Arc<Site>>, Query(address): Query<Address>) -> Response {
    let title = if address.q.trim().is_empty() { "Search".to_owned() } else { address.q.clone() };
    let settings = &site.folders.settings;
    let form = form(&address, settings);
    match read(&address, settings) {
        Ok((question, zone)) => {
            let query = move |job: &Job| answer(job, &address, &question, zone);
            let rest = work::run(site, work::PAGE_TIME, query);
            layout::slow_page(&title, "/", form, "Searching…", rest)
        }
        Err(cause) => {
            let advice = html! { p { (cause) } (examples(settings)) };
            let content =
                html! { (form) (layout::error_state("That search cannot be read", advice)) };
            (StatusCode::BAD_REQUEST, Html(layout::page(&title, "/", content))).into_response()
        }
    }
}

fn read(address: &Address, settings: &Settings) -> Result<(Question, Zone), BadAddress> {
    Ok((address.question(settings)?, address.zone(settings)?))
}

fn form(address: &Address, settings: &Settings) -> Markup {
    html! {
        h1.unseen { "Search" }
        form.search action="/" role="search" {
            label.wide {
                span { "Number, key, call index or filters" }
                input #q type="search" name="q" value=(address.q)
                    placeholder="+64 21 555, or 0800*"
                    autofocus[address.is_blank()] autocomplete="off" spellcheck="false";
            }
            label {
                span { "From" }
                input name="since" value=(address.since) placeholder="2h, or a date";
            }
            label {
                span { "To" }
                input name="until" value=(address.until) placeholder="now";
            }
            (zone_picker::field(&address.zone, &settings.shown_zone))
            @if address.shows_records() { input type="hidden" name="view" value="records"; }
            button.primary { "Search" }
        }
    }
}

fn examples(settings: &Settings) -> Markup {
    let called_field = &settings.rules.party_fields(Party::Called)[0];
    html! {
        dl.examples {
            dt { code { "+64 21 555" } }
            dd { "a phone number, however it was written; " code { "0800*" } " for its start" }
            dt { code { "7a000001" } }
            dd { "a key, its 8-digit idx, or a call index" }
            dt { code { (called_field) "^=0800" } }
            dd { "a field, with " code { "= != ^= ~ < > <= >=" } }
            dt { code { "--service sms" } }
            dd { "any filter of " code { "callbook calls" } }
            dt { code { "\"timed out\"" } }
            dd { "text in a value or a trace" }
        }
    }
}

fn answer(job: &Job, address: &Address, question: &Question, zone: Zone) -> Result<Markup, Error> {
    let mut inputs = job.inputs();
    let all_files = inputs.len() as u64;
    let all_bytes = inputs.iter().map(Input::bytes).sum();
    if address.is_blank() {
        keep_newest(&mut inputs);
    }
    let read_files = inputs.len() as u64;
    let is_glance = read_files < all_files;
    let scope = job.scope_in_zone(inputs, zone);
    let stats = stats::count(&scope, question, &[])?;

    // A call can match where no record does: by its traces' parties, or by its link.
    let mut is_empty = stats.records() == 0;
    if is_empty && !address.shows_records() {
        is_empty = calls::list(&scope, question, |_| Ok(()))?.listed == 0;
    }
    if is_empty {
        let state = if is_glance {
            invitation(all_files, all_bytes, &scope.settings)
        } else if address.is_blank() {
            layout::nothing_yet("There are no records yet")
        } else {
            no_match(&scope, address, question)
        };
        return Ok(html! { (job.problems()) (state) });
    }

    let results = if address.shows_records() {
        results::records(&scope, question, address, stats.records())?
    } else {
        results::calls(&scope, question, address)?
    };
    Ok(html! {
        (job.problems())
        @if is_glance {
            p.notice {
                "These are the newest " (count(read_files, "file")) " of " (grouped(all_files))
                ". Any search or time range reads them all."
            }
        }
        (chart::chart(&stats, address, &scope.settings.shown_zone))
        (toolbar(address, is_glance))
        (results)
    })
}

/// Keeps the newest files that fit in a glance, in their order.
fn keep_newest(inputs: &mut Vec<Input>) {
    // The size decides between files of the same time.
    let newness = |input: &Input| (input.modified(), input.bytes());
    let mut oldest_first: Vec<&Input> = inputs.iter().collect();
    oldest_first.sort_unstable_by_key(|input| newness(input));
    let mut bytes = 0;
    let mut oldest_kept = None;
    for input in oldest_first.into_iter().rev() {
        bytes += input.bytes();
        if bytes > GLANCE_BYTES {
            break;
        }
        oldest_kept = Some(newness(input));
    }
    inputs.retain(|input| oldest_kept.is_some_and(|oldest| newness(input) >= oldest));
}

fn toolbar(address: &Address, is_glance: bool) -> Markup {
    let view = |view: &str| address.link("/", |address| address.view = view.to_owned());
    let download =
        |format: &str| address.link("/download", |address| address.format = format.to_owned());
    html! {
        div.toolbar {
            nav.tabs aria-label="View" {
                (layout::tab("Calls", &view(""), !address.shows_records()))
                (layout::tab("Records", &view("records"), address.shows_records()))
            }
            span.downloads {
                @if is_glance { "Download all as " } @else { "Download as " }
                a #csv href=(download("csv")) { "CSV" } " or "
                a href=(download("xlsx")) { "xlsx" }
            }
        }
    }
}

fn invitation(files: u64, bytes: u64, settings: &Settings) -> Markup {
    let advice = html! {
        p { "There are " (render::bytes(bytes)) " in " (count(files, "file")) " here." }
        (examples(settings))
    };
    layout::empty_state("Search for a call", advice)
}

fn no_match(scope: &Scope, address: &Address, question: &Question) -> Markup {
    let advice = html! {
        @for sentence in unknown_names::in_calls(scope, question) { p.bad { (sentence) } }
        @if let Some(number) = &question.anywhere {
            @let link = address.link("/", |address| address.q = format!("--text {number}"));
            p {
                "A number must be a party, or the whole of a value. "
                a href=(link) { "Look for it inside values" } "."
            }
        }
        @if question.has_time_range() {
            p { a href=(address.link_to_all_times()) { "Search all times" } }
        }
        (examples(&scope.settings))
    };
    layout::empty_state("Nothing matches", advice)
}
