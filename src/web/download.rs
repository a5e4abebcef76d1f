//! `/download`: the result of a search as CSV or xlsx.

use std::io::Seek;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{self, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use callbook_query::Error;
use callbook_query::export::{Destination, Export, Format};

use super::query::Query;
use super::work::{self, Failure};
use super::{Site, layout};

const TIME: Duration = Duration::from_secs(120);
/// The file waits in a temporary folder, which may share a disk with the journal.
const MAX_ROWS: u64 = 500_000;

pub async fn file(
    State(site): State<Arc<Site>>,
    extract::Query(query): extract::Query<Query>,
) -> Response {
    let (format, ending, kind) = match query.format.as_str() {
        "xlsx" => (
            Format::Xlsx,
            "xlsx",
            "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        ),
        _ => (Format::Csv, "csv", "text/csv; charset=utf-8"),
    };
    let (filter, outcome) = match query.filter().and_then(|filter| Ok((filter, query.outcome()?))) {
        Ok(parsed) => parsed,
        Err(cause) => {
            return layout::message(StatusCode::BAD_REQUEST, "That search cannot be read", &cause);
        }
    };
    let mut export = Export::new(format);
    (export.calls, export.outcomes, export.max_rows) =
        (!query.shows_records(), outcome.into_iter().collect(), MAX_ROWS);
    let written = work::run(site, TIME, move |job| {
        let name = Error::temporary_file();
        let failed = Error::writing::<std::io::Error>(&name);
        let mut file = tempfile::tempfile().map_err(&failed)?;
        let mut destination = Destination::to_file(file.try_clone().map_err(&failed)?, &name);
        job.reader(job.inputs()).export(&filter, &export, &mut destination)?;
        destination.finish()?;
        file.rewind().map_err(&failed)?;
        Ok((file, job.first_problem().is_some()))
    });
    match written.await {
        Ok((file, has_gaps)) => {
            let name = format!(
                "callbook-{}{}.{ending}",
                if query.shows_records() { "records" } else { "calls" },
                if has_gaps { "-incomplete" } else { "" }
            );
            let headers = [
                (header::CONTENT_TYPE, kind.to_owned()),
                (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
            ];
            (
                headers,
                Body::from_stream(tokio_util::io::ReaderStream::with_capacity(
                    tokio::fs::File::from_std(file),
                    64 << 10,
                )),
            )
                .into_response()
        }
        Err(Failure(cause)) => {
            layout::message(StatusCode::SERVICE_UNAVAILABLE, "That cannot be downloaded", &cause)
        }
    }
}
