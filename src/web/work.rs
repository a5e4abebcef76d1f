//! Runs a page's query on a thread of its own: few at once, for a bounded time, and only for as
//! long as someone is waiting for it.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use callbook_query::{Error, Problem, Reader, Severity, panics, source::Input};
use maud::{Markup, html};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::Site;
use crate::render;

pub const PAGE_TIME: Duration = Duration::from_secs(30);
const TURN_TIME: Duration = Duration::from_secs(10);
const SHOWN_PROBLEMS: usize = 5;

/// What a query has to work with.
pub struct Job {
    pub site: Arc<Site>,
    pub cancelled: Arc<AtomicBool>,
    problems: Arc<Mutex<(u64, Vec<Problem>)>>,
}

/// Why a query gave no answer, in words that say what to do.
pub struct Failure(pub String);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Stopped => Self("This takes too long. Narrow the time range or add a filter, or use the command line, which has no time limit.".to_owned()),
            Error::Panicked(panic) => {
                tracing::error!("the web page: {panic}");
                Self(format!("{panic}."))
            }
            other => Self(format!("{other}.")),
        }
    }
}

struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Job {
    pub fn inputs(&self) -> Vec<Input> {
        self.site.inputs(&*self.on_problem())
    }

    pub fn reader(&self, inputs: Vec<Input>) -> Reader {
        let mut reader = self.site.reader(inputs, self.on_problem());
        reader.cancelled = Arc::clone(&self.cancelled);
        reader
    }

    pub fn check_cancelled(&self) -> Result<(), Error> {
        if self.cancelled.load(Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }

    /// The first line or file that could not be read, if any.
    pub fn first_problem(&self) -> Option<Problem> {
        self.problems.lock().1.iter().find(|problem| problem.severity > Severity::Warning).cloned()
    }

    /// What could not be read, so that no answer passes for complete when it is not.
    pub fn problems(&self) -> Markup {
        let (count, shown) = &*self.problems.lock();
        html! {
            @if *count > 0 {
                details.notice.warning {
                    summary { "The files have " (render::count(*count, "problem")) ", so records may be missing here" }
                    ul { @for problem in shown { li { code { (problem) } } } }
                    a href="/health" { "Check every file" }
                }
            }
        }
    }

    fn on_problem(&self) -> Arc<dyn Fn(&Problem) + Send + Sync> {
        let problems = Arc::clone(&self.problems);
        Arc::new(move |problem| {
            let (count, shown) = &mut *problems.lock();
            *count += 1;
            shown.extend((shown.len() < SHOWN_PROBLEMS).then(|| problem.clone()));
        })
    }
}

pub async fn run<T: Send + 'static>(
    site: Arc<Site>,
    limit: Duration,
    query: impl FnOnce(&Job) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let turn = tokio::time::timeout(TURN_TIME, Arc::clone(&site.queries).acquire_owned()).await;
    let turn = turn.map_err(|_| {
        Failure("Other searches are still running. Try again in a moment.".to_owned())
    })?;
    let job = Job { site, cancelled: Arc::default(), problems: Arc::default() };
    let (answer, mut answered) = oneshot::channel();
    let cancel = CancelOnDrop(Arc::clone(&job.cancelled));
    let thread = std::thread::Builder::new().name("query".to_owned()).spawn(move || {
        if job.site.daemon.is_some() {
            crate::platform::lower_this_threads_priority();
        }
        let result = match panics::contain(|| query(&job)) {
            Ok(result) => result,
            Err(panic) => Err(Error::Panicked(panic).into()),
        };
        // Nobody may be waiting any more.
        answer.send(result).ok();
        drop(turn);
    });
    thread.map_err(|error| Failure(format!("The search could not be started: {error}.")))?;
    let answer = match tokio::time::timeout(limit, &mut answered).await {
        Ok(answer) => answer,
        Err(_) => {
            drop(cancel);
            answered.await
        }
    };
    answer.unwrap_or_else(|_| Err(Error::Stopped.into()))
}

/// Sends the top of a page at once, and the rest when it is ready. The style shows the loading
/// state for as long as the rest is missing.
pub fn streamed(top: String, rest: impl Future<Output = String> + Send + 'static) -> Response {
    (
        [(header::CONTENT_TYPE, "text/html; charset=utf-8")],
        Body::from_stream(TwoParts { top: Some(top), rest: Some(Box::pin(rest)) }),
    )
        .into_response()
}

struct TwoParts {
    top: Option<String>,
    rest: Option<Pin<Box<dyn Future<Output = String> + Send>>>,
}

impl futures_core::Stream for TwoParts {
    type Item = Result<String, Infallible>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(top) = self.top.take() {
            return Poll::Ready(Some(Ok(top)));
        }
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let rest = std::task::ready!(rest.as_mut().poll(context));
        self.rest = None;
        Poll::Ready(Some(Ok(rest)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_query_that_panics_gives_its_cause_and_frees_its_turn() {
        let site = Site::start(Vec::new(), jiff::tz::TimeZone::UTC, "LINK", None, None).unwrap();
        for _ in 0..=crate::web::MAX_QUERIES {
            let answer = run::<()>(Arc::clone(&site), PAGE_TIME, |_| panic!("on purpose")).await;
            let Failure(cause) = answer.unwrap_err();
            assert!(cause.contains("on purpose"), "{cause}");
        }
        assert!(matches!(run(site, PAGE_TIME, |_| Ok(7)).await, Ok(7)));
    }
}
