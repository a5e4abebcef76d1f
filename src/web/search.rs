//! `/`: the search box, and the calls or records that it finds.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::extract::{self, State};
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use callbook_query::calls::{Call, Member, Outcome};
use callbook_query::source::Input;
use callbook_query::{Error, Filter, Found, Reader, Record, Stats};
use maud::{Markup, html};

use super::query::{Query, call_link};
use super::work::{self, Failure, Job};
use super::{Site, chart, layout, record};
use crate::render::{self, count, grouped};

const PAGE_ROWS: usize = 50;
const MAX_PAGES: usize = 200;
/// With nothing asked for, only the newest files are read, so that the first page is quick.
const GLANCE_BYTES: u64 = 24 << 20;

pub async fn page(
    State(site): State<Arc<Site>>,
    extract::Query(query): extract::Query<Query>,
) -> Response {
    let title = if query.q.trim().is_empty() { "Search".to_owned() } else { query.q.clone() };
    match query.filter().and_then(|filter| Ok((filter, query.outcome()?))) {
        Ok((filter, outcome)) => {
            let top = form(&query);
            layout::slow_page(
                &title,
                "/",
                top,
                "Searching…",
                work::run(site, work::PAGE_TIME, move |job| results(job, &query, &filter, outcome)),
            )
        }
        Err(cause) => {
            let content = html! { (form(&query)) (layout::state("error", "That search cannot be read", html! { p { (cause) } (examples()) })) };
            (StatusCode::BAD_REQUEST, Html(layout::page(&title, "/", content))).into_response()
        }
    }
}

fn form(query: &Query) -> Markup {
    html! {
        h1.unseen { "Search" }
        form.search action="/" role="search" {
            label.wide { span { "Number, key, call index or filters" } input #q type="search" name="q" value=(query.q) placeholder="021555, or CALLED^=0800" autofocus[query.is_blank()] autocomplete="off" spellcheck="false"; }
            label { span { "From (UTC)" } input name="since" value=(query.since) placeholder="2h, or a date"; }
            label { span { "To" } input name="until" value=(query.until) placeholder="now"; }
            @if query.shows_records() { input type="hidden" name="view" value="records"; }
            button.primary { "Search" }
        }
    }
}

fn examples() -> Markup {
    html! {
        dl.examples {
            dt { code { "021555" } } dd { "a phone number, as the whole of any field" }
            dt { code { "7a000001" } } dd { "a key, its 8-digit idx, or a call index" }
            dt { code { "CALLED^=0800" } } dd { "a field, with " code { "= != ^= ~ < > <= >=" } }
            dt { code { "--level ERROR" } } dd { "any filter of " code { "callbook search" } }
            dt { code { "\"timed out\"" } } dd { "text in a value or a trace" }
        }
    }
}

/// Leaves the newest files, and returns how many it left out.
fn keep_newest(inputs: &mut Vec<Input>) -> usize {
    let stamp = |input: &Input| {
        input.metadata.as_ref().and_then(|file| Some((file.modified().ok()?, file.len())))
    };
    let mut newest: Vec<_> = inputs.iter().filter_map(stamp).collect();
    newest.sort_unstable_by(|a, b| b.cmp(a));
    let mut room = Some(GLANCE_BYTES);
    let fits = |&(_, bytes): &(_, u64)| {
        room = room.and_then(|room| room.checked_sub(bytes));
        room.is_some()
    };
    let oldest = newest.into_iter().take_while(fits).last();
    let all = inputs.len();
    inputs.retain(|input| oldest.is_some() && stamp(input) >= oldest);
    all - inputs.len()
}

fn results(
    job: &Job,
    query: &Query,
    filter: &Filter,
    outcome: Option<Outcome>,
) -> Result<Markup, Failure> {
    let mut inputs = job.inputs();
    let total = (
        inputs.len() as u64,
        inputs.iter().filter_map(|input| Some(input.metadata.as_ref()?.len())).sum(),
    );
    let left_out = if query.is_blank() { keep_newest(&mut inputs) } else { 0 };
    let reader = job.reader(inputs);
    let stats = reader.stats(filter, &[])?;
    let page = query.page.parse().unwrap_or(1_usize).clamp(1, MAX_PAGES);
    let (rows, table) = if query.shows_records() {
        records(&reader, filter, &stats, page)?
    } else {
        calls(job, &reader, query, filter, outcome, page)?
    };
    if rows == 0 && stats.edrs + stats.traces == 0 {
        return Ok(html! { (job.problems()) (nothing(&reader, query, filter, total, left_out)) });
    }
    let tab = |view: &str, name: &str| {
        html! {
            a href=(query.link("/", |query| query.view = view.to_owned())) aria-current=[(query.shows_records() != view.is_empty()).then_some("true")] { (name) }
        }
    };
    Ok(html! {
        (job.problems())
        @if left_out > 0 { p.notice { "These are the newest " (count(total.0 - left_out as u64, "file")) " of " (grouped(total.0)) ". Any search or time range reads them all." } }
        (chart::chart(&stats, query))
        div.toolbar {
            nav.tabs aria-label="View" { (tab("", "Calls")) (tab("records", "Records")) }
            span.downloads {
                @if left_out > 0 { "Download all as " } @else { "Download as " }
                a #csv href=(query.link("/download", |query| query.format = "csv".to_owned())) { "CSV" } " or "
                a href=(query.link("/download", |query| query.format = "xlsx".to_owned())) { "xlsx" }
            }
        }
        (table)
        (pager(query, page, rows))
    })
}

fn nothing(
    reader: &Reader,
    query: &Query,
    filter: &Filter,
    (files, bytes): (u64, u64),
    left_out: usize,
) -> Markup {
    match () {
        () if left_out > 0 => layout::state(
            "",
            "Search for a call",
            html! { p { "There are " (render::bytes(bytes)) " in " (count(files, "file")) " here." } (examples()) },
        ),
        () if query.is_blank() => layout::state(
            "",
            "There are no records yet",
            html! { p { "Once EDR or trace files are in the folders that this page reads, reload it." } },
        ),
        () => layout::state(
            "",
            "Nothing matches",
            html! {
                @for sentence in reader.unknown_names(filter, true) { p.bad { (sentence) } }
                @if let Some(number) = &filter.anywhere {
                    p { "A number must be the whole of a value. " a href=(query.link("/", |query| query.q = format!("--text {number}"))) { "Look for it inside values" } "." }
                }
                @if filter.since_ms.or(filter.until_ms).is_some() {
                    p { a href=(query.link("/", |query| (query.since, query.until) = Default::default())) { "Search all times" } }
                }
                (examples())
            },
        ),
    }
}

/// Returns how many calls there are, and the page of them. The newest come first.
fn calls(
    job: &Job,
    reader: &Reader,
    query: &Query,
    filter: &Filter,
    outcome: Option<Outcome>,
    page: usize,
) -> Result<(u64, Markup), Error> {
    let (mut newest, mut outcomes) = (VecDeque::<Call>::new(), [0; Outcome::ALL.len()]);
    reader.calls(filter, |call| {
        outcomes[call.outcome as usize] += 1;
        if outcome.is_none_or(|wanted| wanted == call.outcome) {
            newest.truncate(page * PAGE_ROWS - 1);
            newest.push_front(call);
        }
        job.check_cancelled()
    })?;
    let all: u64 = outcomes.iter().sum();
    let chip = |word: &str, name: &str, calls: u64| {
        html! {
            a.chip.(word) href=(query.link("/", |query| query.outcome = word.to_owned())) aria-current=[(query.outcome == word).then_some("true")] { (name) " " b { (grouped(calls)) } }
        }
    };
    let table = html! {
        nav.chips aria-label="Outcome" {
            (chip("", "all", all))
            @for (outcome, calls) in Outcome::ALL.into_iter().zip(outcomes).filter(|(_, calls)| *calls > 0) { (chip(outcome.as_str(), outcome.as_str(), calls)) }
        }
        @if newest.len() <= (page - 1) * PAGE_ROWS {
            (layout::state("", "No calls here", html! { p { "The matching records may belong to no call. " a href=(query.link("/", |query| query.view = "records".to_owned())) { "See the records" } "." } }))
        } @else {
            (call_table(newest.iter().skip((page - 1) * PAGE_ROWS)))
        }
    };
    Ok((outcome.map_or(all, |outcome| outcomes[outcome as usize]), table))
}

pub fn call_table<'a>(calls: impl Iterator<Item = &'a Call>) -> Markup {
    html! {
        table.calls {
            thead { tr {
                th { "Start (UTC)" } th { "Calling" } th { "Called" } th { "Outcome" }
                th.number.minor { "Ring" } th.number.minor { "Talk" } th.number.minor { "Records" } th.minor { "Call" }
            } }
            tbody { @for call in calls { tr {
                td { a href=(call_link(&call.id, (call.start_ms, call.end_ms))) { (render::stamp(call.start_ms)[..19]) } }
                td.mono { (record::text(call.calling.as_deref().unwrap_or("–"))) }
                td.mono { (record::text(call.called.as_deref().unwrap_or("–"))) }
                td { (record::outcome(call.outcome)) @if let Some(failure) = &call.failure { " " span.cause { (record::text(failure)) } } }
                @for ms in [call.ring_ms, call.talk_ms] { td.number.minor { (ms.map_or("–".to_owned(), render::duration)) } }
                td.number.minor { (grouped(call.records)) }
                td.mono.minor.dim { (call.id) }
            } } }
        }
    }
}

/// Returns how many records there are, and the page of them, in the order of the files.
fn records(
    reader: &Reader,
    filter: &Filter,
    stats: &Stats,
    page: usize,
) -> Result<(u64, Markup), Error> {
    let (mut members, mut to_skip) = (Vec::new(), (page - 1) * PAGE_ROWS);
    let read = reader.records(
        filter,
        |members: &mut Vec<Member>, found: &Found<'_>| members.push(Member::of(found)),
        |more| {
            let skipped = to_skip.min(more.len());
            to_skip -= skipped;
            members.extend(more.into_iter().skip(skipped).take(PAGE_ROWS - members.len()));
            if members.len() == PAGE_ROWS { Err(Error::Stopped) } else { Ok(()) }
        },
    );
    read.or_else(|error| if members.len() == PAGE_ROWS { Ok(()) } else { Err(error) })?;
    let row = |member: &Member, record: &Record<'_>| {
        html! {
            details.record.failure[record.is_failure()] {
                summary { (record::line(record)) }
                (record::details(member, record, record::call_of(record).map(|id| call_link(&id, (record.time_ms(), record.time_ms())))))
            }
        }
    };
    Ok((
        stats.edrs + stats.traces,
        html! { div.records { @for member in &members { @if let Some(record) = member.record() { (row(member, &record)) } } } },
    ))
}

fn pager(query: &Query, page: usize, rows: u64) -> Markup {
    let pages = rows.div_ceil(PAGE_ROWS as u64);
    let link = |page: usize| query.link("/", |query| query.page = page.to_string());
    html! {
        @if pages > 1 {
            nav.pager aria-label="Pages" {
                @if page > 1 { a rel="prev" href=(link(page - 1)) { "← Previous" } }
                span { "Page " (page) " of " (grouped(pages)) }
                @if page == MAX_PAGES { span { "Narrow the search or download it to see the rest." } }
                @else if (page as u64) < pages { a rel="next" href=(link(page + 1)) { "Next →" } }
            }
        }
    }
}
