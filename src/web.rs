//! The web page: read-only, rendered on the server, and served from inside the binary.
//!
//! The templates escape every value, and the Content-Security-Policy allows no inline script or
//! style, so a record's text is only ever text.

mod call;
mod chart;
mod containment;
mod download;
mod health;
mod layout;
mod live;
mod query;
mod record;
mod search;
mod work;

use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::http::{StatusCode, header};
use axum::routing::get;
use axum::{Router, middleware};
use callbook_query::{Error, Problem, Reader, Severity, panics, source};
use callbook_recorder::Trouble;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use layout::token_page;

use crate::daemon::Daemon;

/// Queries that run at once. Any more wait their turn.
const MAX_QUERIES: usize = 2;
const INDEX_INTERVAL: Duration = Duration::from_secs(5);
/// A file is indexed once it has been still for this long.
const INDEX_SETTLED: Duration = Duration::from_secs(3);
const PRUNE_INTERVAL: Duration = Duration::from_secs(600);

pub struct Site {
    paths: Vec<PathBuf>,
    zone: TimeZone,
    link_field: String,
    index_dir: Option<PathBuf>,
    daemon: Option<Arc<Daemon>>,
    queries: Arc<Semaphore>,
    verdicts: Mutex<health::Verdicts>,
}

impl Site {
    /// Also starts the thread that keeps the index current.
    pub fn start(
        paths: Vec<PathBuf>,
        zone: TimeZone,
        link_field: &str,
        index_dir: Option<PathBuf>,
        daemon: Option<Arc<Daemon>>,
    ) -> std::io::Result<Arc<Self>> {
        let (queries, link_field) = (Arc::new(Semaphore::new(MAX_QUERIES)), link_field.to_owned());
        let site = Arc::new(Self {
            paths,
            zone,
            link_field,
            index_dir,
            daemon,
            queries,
            verdicts: Mutex::default(),
        });
        if site.index_dir.is_some() {
            let site = Arc::downgrade(&site);
            std::thread::Builder::new()
                .name("index".to_owned())
                .spawn(move || keep_index_current(&site))?;
        }
        Ok(site)
    }

    pub fn routes(self: Arc<Self>) -> Router {
        let asset = |kind: &'static str, content: &'static str| {
            get(async move || ([(header::CONTENT_TYPE, kind)], content))
        };
        Router::new()
            .route("/", get(search::page))
            .route("/call/{key}", get(call::page))
            .route("/download", get(download::file))
            .route("/health", get(health::page))
            .route("/live", get(live::fragment))
            .route("/style.css", asset("text/css; charset=utf-8", layout::STYLE))
            .route(
                "/script.js",
                asset("text/javascript; charset=utf-8", include_str!("web/script.js")),
            )
            .route("/icon.svg", asset("image/svg+xml", include_str!("web/icon.svg")))
            .fallback(async || {
                layout::message(
                    StatusCode::NOT_FOUND,
                    "There is no such page",
                    "Check the address, or start from the search.",
                )
            })
            .layer(middleware::from_fn(containment::guard))
            .with_state(self)
    }

    /// The files under the paths that the page was started on. Links could lead out, and are not followed.
    fn inputs(&self, on_problem: &dyn Fn(&Problem)) -> Vec<source::Input> {
        // The daemon makes its folders when the first record comes.
        let paths: Vec<PathBuf> = self
            .paths
            .iter()
            .filter(|path| self.daemon.is_none() || path.exists())
            .cloned()
            .collect();
        source::expand(&paths, false, &|problem| on_problem(&problem))
    }

    fn reader(
        &self,
        inputs: Vec<source::Input>,
        on_problem: Arc<dyn Fn(&Problem) + Send + Sync>,
    ) -> Reader {
        let mut reader = Reader::over(inputs, on_problem);
        (reader.zone, reader.link_field, reader.index_dir) =
            (self.zone.clone(), self.link_field.clone(), self.index_dir.clone());
        reader
    }
}

fn keep_index_current(site: &Weak<Site>) {
    crate::platform::lower_this_threads_priority();
    let started = Instant::now();
    let mut trouble = Trouble::default();
    let mut prune_at = started;
    while let Some(site) = site.upgrade() {
        let began = Instant::now();
        let updated = match panics::contain(|| update_index(site, &mut prune_at)) {
            Ok(updated) => updated,
            Err(panic) => Err(panic.into()),
        };
        match updated {
            Ok(()) => trouble.clear("the index"),
            Err(error) => {
                // A clock that runs 60 times slower makes it one report an hour, not one a minute.
                let slow_clock = started.elapsed() / 60;
                trouble.report("the index (searches work without it)", &error, slow_clock);
            }
        }
        let took = began.elapsed().min(INDEX_INTERVAL);
        std::thread::sleep(INDEX_INTERVAL.max(took * 10));
    }
}

fn update_index(site: Arc<Site>, prune_at: &mut Instant) -> Result<(), Error> {
    let on_problem = |problem: &Problem| {
        // What is wrong inside the files is for the Health page to say.
        if problem.severity == Severity::Unreadable {
            tracing::debug!("index: {problem}");
        }
    };
    let mut reader = site.reader(site.inputs(&|_| {}), Arc::new(on_problem));
    if site.daemon.is_some() {
        reader.max_threads = 1;
    }
    // A long build must not keep the daemon alive.
    drop(site);
    if reader.inputs().is_empty() {
        return Ok(());
    }
    reader.build_index(INDEX_SETTLED)?;
    if Instant::now() >= *prune_at {
        *prune_at = Instant::now() + PRUNE_INTERVAL;
        reader.prune_index()?;
    }
    Ok(())
}
