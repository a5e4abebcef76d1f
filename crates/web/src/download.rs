//! `/download`: the result of a search, or the dashboard's split, as CSV or xlsx.

use std::fs::File;
use std::io::Seek;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use callbook_query::export::{self, Destination, Export, Format};
use callbook_query::report::{self, Split};
use callbook_query::{Error, Question, Settings};
use tokio_util::io::ReaderStream;

use crate::address::{Address, BadAddress};
use crate::layout;
use crate::site::Site;
use crate::work::{self, Job};

const TIME: Duration = Duration::from_secs(120);
/// The file waits in a temporary folder, which may share a disk with the journal.
const MAX_ROWS: u64 = 500_000;

struct FileType {
    format: Format,
    ending: &'static str,
    content_type: &'static str,
}

const CSV: FileType =
    FileType { format: Format::Csv, ending: "csv", content_type: "text/csv; charset=utf-8" };
const XLSX: FileType = FileType {
    format: Format::Xlsx,
    ending: "xlsx",
    content_type: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
};

struct Asked {
    question: Question,
    /// Of the dashboard, if its rows are wanted in place of calls or records.
    split: Option<Split>,
}

impl Asked {
    fn by(address: &Address, settings: &Settings) -> Result<Self, BadAddress> {
        let mut split = None;
        if address.view == "split" {
            split = Some(Split { by: address.grouping()?, every: None });
        }
        Ok(Self { question: address.question(settings)?, split })
    }
}

struct Written {
    file: File,
    has_gaps: bool,
}

pub async fn file(State(site): State<Arc<Site>>, Query(address): Query<Address>) -> Response {
    let asked = match Asked::by(&address, &site.folders.settings) {
        Ok(asked) => asked,
        Err(cause) => {
            let heading = "That search cannot be read";
            return layout::message(address.root, StatusCode::BAD_REQUEST, heading, cause);
        }
    };
    let file_type = if address.format == XLSX.ending { XLSX } else { CSV };
    let mut export = Export::new(file_type.format);
    export.calls = !address.shows_records();
    export.max_rows = MAX_ROWS;
    let written = match work::run(site, TIME, move |job| write(job, asked, &export)).await {
        Ok(written) => written,
        Err(failure) => {
            let heading = "That cannot be downloaded";
            return layout::message(
                address.root,
                StatusCode::SERVICE_UNAVAILABLE,
                heading,
                failure,
            );
        }
    };
    let rows = match address.view.as_str() {
        "records" => "records",
        "split" => "report",
        _ => "calls",
    };
    let warning = if written.has_gaps { "-incomplete" } else { "" };
    let name = format!("callbook-{rows}{warning}.{}", file_type.ending);
    let headers = [
        (header::CONTENT_TYPE, file_type.content_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    let content = ReaderStream::with_capacity(tokio::fs::File::from_std(written.file), 64 << 10);
    (headers, Body::from_stream(content)).into_response()
}

fn write(job: &Job, asked: Asked, export: &Export) -> Result<Written, Error> {
    let mut file = tempfile::tempfile().map_err(Error::spilling)?;
    let for_writing = file.try_clone().map_err(Error::spilling)?;
    let mut destination = Destination::to_file(for_writing, &Error::temporary_file());
    let scope = job.scope(job.inputs());
    match asked.split {
        Some(split) => {
            let report = report::count(&scope, &asked.question, &split)?;
            export::write_report(report, export, &mut destination)?
        }
        None => export::write(&scope, &asked.question, export, &mut destination)?,
    };
    destination.finish()?;
    file.rewind().map_err(Error::spilling)?;
    Ok(Written { file, has_gaps: job.has_gaps() })
}
