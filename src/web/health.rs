//! `/health`: which files verify, which do not, and why.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use callbook_query::source::Input;
use callbook_query::{Error, Problem};
use maud::{Markup, html};
use parking_lot::Mutex;

use super::work::{self, Job};
use super::{Site, layout, live, record};
use crate::render::{self, count, grouped};

const CHECK_TIME: Duration = Duration::from_secs(10);
const SHOWN_FAULTS: usize = 10;
const SHOWN_FILES: usize = 200;

/// A file is checked again only when it has changed.
pub type Verdicts = HashMap<(PathBuf, [i64; 4]), Arc<Verdict>>;

#[derive(Default)]
pub struct Verdict {
    /// Its EDRs and traces, if it is a file of records.
    records: Option<u64>,
    faults: u64,
    first_faults: Vec<Problem>,
}

pub async fn page(State(site): State<Arc<Site>>) -> Response {
    let top = html! {
        h1 { "Health" }
        @if let Some(daemon) = &site.daemon { div #live { (live::status(&daemon.status())) } }
        h2 { "Files" }
    };
    layout::slow_page(
        "Health",
        "/health",
        top,
        "Checking every line…",
        work::run(site, CHECK_TIME, |job| Ok(files(job)?)),
    )
}

fn check(job: &Job, input: &Input) -> Result<Verdict, Error> {
    job.check_cancelled()?;
    let verdict = Arc::new(Mutex::new(Verdict::default()));
    let shared = Arc::clone(&verdict);
    let mut reader = job.site.reader(
        vec![input.clone()],
        Arc::new(move |problem| {
            let mut verdict = shared.lock();
            verdict.faults += 1;
            if verdict.first_faults.len() < SHOWN_FAULTS {
                verdict.first_faults.push(problem.clone());
            }
        }),
    );
    reader.cancelled = Arc::clone(&job.cancelled);
    reader.verify(|file| {
        verdict.lock().records = Some(file.edrs + file.traces);
        Ok(())
    })?;
    job.check_cancelled()?;
    Ok(std::mem::take(&mut *verdict.lock()))
}

fn files(job: &Job) -> Result<Markup, Error> {
    let mut inputs = job.inputs();
    inputs.sort_by_key(|input| {
        std::cmp::Reverse(input.metadata.as_ref().and_then(|file| file.modified().ok()))
    });
    let earlier = job.site.verdicts.lock().clone();
    let mut current = Verdicts::new();
    let mut checked = Vec::new();
    let mut unchecked = 0;
    for input in &inputs {
        let Some(file) = &input.metadata else { continue };
        let key = (
            input.path.clone(),
            [file.ino().cast_signed(), file.len().cast_signed(), file.ctime(), file.ctime_nsec()],
        );
        let verdict = match earlier.get(&key) {
            Some(verdict) => Arc::clone(verdict),
            None => match check(job, input) {
                Ok(verdict) => Arc::new(verdict),
                Err(Error::Stopped) => {
                    unchecked += 1;
                    continue;
                }
                Err(error) => return Err(error),
            },
        };
        current.insert(key, Arc::clone(&verdict));
        checked.push((input, file.len(), verdict));
    }
    *job.site.verdicts.lock() = current;
    checked.retain(|(.., verdict)| verdict.records.is_some() || verdict.faults > 0);
    checked.sort_by_key(|(.., verdict)| verdict.faults == 0);
    let faulty = checked.iter().filter(|(.., verdict)| verdict.faults > 0).count() as u64;
    Ok(html! {
        (job.problems())
        @if unchecked > 0 { p.notice { "Not checked yet: " (count(unchecked, "file")) ". " a href="/health" { "Go on checking" } ", or run " code { "callbook verify" } "." } }
        @if checked.is_empty() && unchecked == 0 {
            (layout::state("", "There are no files yet", html! { p { "Once EDR or trace files are in the folders that this page reads, reload it." } }))
        } @else {
            p { @if faulty == 0 { span.outcome.answered { "All " (count(checked.len() as u64, "file")) " verify" } } @else { span.outcome.failed { (grouped(faulty)) " of " (count(checked.len() as u64, "file")) " with faults" } } }
            table {
                thead { tr { th { "File" } th.number.minor { "Records" } th.number.minor { "Size" } th { "Result" } } }
                tbody { @for (input, bytes, verdict) in checked.iter().take(SHOWN_FILES) { (row(input, *bytes, verdict)) } }
            }
            @if checked.len() > SHOWN_FILES { p.dim { "Those with faults are listed first, then the newest, up to " (SHOWN_FILES) "." } }
        }
    })
}

fn row(input: &Input, bytes: u64, verdict: &Verdict) -> Markup {
    html! {
        tr {
            td.path {
                span.mono { (record::text(&input.name)) }
                @if verdict.faults > 0 {
                    ul.faults { @for fault in &verdict.first_faults { li { @if let Some(line) = fault.line { b { "Line " (line) ": " } } (record::text(&fault.cause)) } } }
                }
            }
            td.number.minor { (verdict.records.map_or("–".to_owned(), grouped)) }
            td.number.minor { (render::bytes(bytes)) }
            td {
                @if verdict.faults > 0 { span.outcome.failed { (count(verdict.faults, "fault")) } }
                @else if input.is_in_progress() { span.outcome.unknown { "being written" } }
                @else { span.outcome.answered { "verifies" } }
            }
        }
    }
}
