//! The daemon's HTTP routes, other than the web page.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use axum::{Extension, Router};
use callbook_format::layout::{self, Kind};
use callbook_format::protocol::code;
use callbook_format::{Fault, json};
use callbook_recorder::{Error, Intake};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::Daemon;
use crate::bodies::{Failure, Received};
use crate::control::{MAX_COMMAND_BYTES, Refusal};
use crate::encoding::Encoding;
use callbook_network::http;
use callbook_network::peer::Peer;

/// A request with more bad messages than this is not read to its end.
const MAX_ERRORS: usize = 1000;
/// A larger body is read on a thread where it holds up no connection.
const INLINE_BYTES: usize = 64 << 10;

pub fn routes(daemon: &Arc<Daemon>) -> Router {
    Router::new()
        .route("/v1/records", post(records))
        .route("/v1/status", get(status).layer(middleware::from_fn(contain_panic)))
        .route("/v1/control", post(control).layer(DefaultBodyLimit::max(MAX_COMMAND_BYTES)))
        .route("/v1/{*other}", any(no_such_route))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics).layer(middleware::from_fn(contain_panic)))
        .with_state(Arc::clone(daemon))
}

/// Makes a panic fail only its request. That is safe only for a route that changes nothing.
async fn contain_panic(request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let mut handler = pin!(next.run(request));
    poll_fn(|context| match callbook_query::panics::contain(|| handler.as_mut().poll(context)) {
        Ok(polled) => polled,
        Err(panic) => {
            tracing::error!("{}: {panic}", uri.path());
            Poll::Ready(http::error(StatusCode::INTERNAL_SERVER_ERROR, "failed", panic))
        }
    })
    .await
}

fn unavailable(cause: impl ToString) -> Response {
    http::error(StatusCode::SERVICE_UNAVAILABLE, "unavailable", cause)
}

fn bad_request(cause: impl ToString) -> Response {
    http::error(StatusCode::BAD_REQUEST, code::BAD_REQUEST, cause)
}

async fn no_such_route() -> Response {
    let cause = "there is no such route; records go to POST /v1/records, and questions to \
                 GET /v1/calls, /v1/calls/KEY, /v1/search or /v1/report";
    http::error(StatusCode::NOT_FOUND, code::BAD_REQUEST, cause)
}

/// It needs no token, so it gives the cause only where the status needs none either.
async fn health(State(daemon): State<Arc<Daemon>>) -> Response {
    match daemon.journal().failure() {
        None => "ok\n".into_response(),
        Some(_) if daemon.access.needs_token() => {
            unavailable("nothing can be stored; the status says why")
        }
        Some(cause) => unavailable(format!("nothing can be stored: {cause}")),
    }
}

async fn metrics(State(daemon): State<Arc<Daemon>>) -> Response {
    match crate::metrics::text(&daemon) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => http::error(StatusCode::INTERNAL_SERVER_ERROR, "failed", error),
    }
}

async fn status(
    State(daemon): State<Arc<Daemon>>,
    Extension(peer): Extension<Arc<Peer>>,
) -> Response {
    http::json(StatusCode::OK, &daemon.status_for(&peer).await)
}

async fn control(
    State(daemon): State<Arc<Daemon>>,
    Extension(peer): Extension<Arc<Peer>>,
    body: Bytes,
) -> Response {
    let request = match serde_json::from_slice(&body) {
        Ok(request) => request,
        Err(error) => return bad_request(error),
    };
    match daemon.control(request, &peer).await {
        Ok(answer) => http::json(StatusCode::OK, &answer),
        Err(Refusal::Forbidden(cause)) => http::forbidden(&cause),
        Err(Refusal::Failed(error)) => bad_request(error),
    }
}

/// What became of a body.
struct Outcome {
    /// The bad messages. If there are any, none of the others is stored.
    errors: Vec<Value>,
    stored: Result<u64, Error>,
}

async fn records(
    State(daemon): State<Arc<Daemon>>,
    Extension(peer): Extension<Arc<Peer>>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let Ok(encoding) = Encoding::of(&headers) else {
        let cause = "this Content-Encoding is not supported; send gzip, zstd or the body as it is";
        let refusal = http::error(StatusCode::UNSUPPORTED_MEDIA_TYPE, code::BAD_REQUEST, cause);
        return ([(header::ACCEPT_ENCODING, Encoding::SUPPORTED)], refusal).into_response();
    };
    let body = match (daemon.bodies.receive(body).await, encoding) {
        (Ok(body), Some(encoding)) => daemon.bodies.decode(body, encoding).await,
        (received, _) => received,
    };
    let body = match body {
        Ok(body) => body,
        Err(failure) => return refuse_body(failure),
    };
    if let Some(name) = Encoding::shown_by(body.start()).map(Encoding::name) {
        return bad_request(format_args!("the body is {name}; send `Content-Encoding: {name}`"));
    }
    if let Some(failure) = daemon.journal().failure() {
        return unavailable(failure);
    }
    let key = headers.get("idempotency-key").cloned();
    let (answer, answered) = oneshot::channel();
    if body.length() > INLINE_BYTES {
        tokio::task::spawn_blocking(move || submit(&daemon, body, key, &peer, answer));
    } else {
        submit(&daemon, body, key, &peer, answer);
    }
    let Ok(Outcome { errors, stored }) = answered.await else {
        return unavailable(Error::Stopped);
    };
    if !errors.is_empty() {
        return http::json(StatusCode::BAD_REQUEST, &json!({ "errors": errors }));
    }
    match stored {
        Ok(accepted) => http::json(StatusCode::OK, &json!({ "accepted": accepted })),
        Err(error @ Error::OtherBody) => {
            http::error(StatusCode::UNPROCESSABLE_ENTITY, "other_body", error)
        }
        Err(error) => unavailable(error),
    }
}

fn refuse_body(failure: Failure) -> Response {
    match failure {
        Failure::TooLarge => {
            let cause = "a body may have at most 16 MiB, also once it is decoded";
            http::error(StatusCode::PAYLOAD_TOO_LARGE, code::LIMIT, cause)
        }
        Failure::TimedOut => {
            let cause = "the body did not arrive within 60 s";
            http::error(StatusCode::REQUEST_TIMEOUT, code::IDLE, cause)
        }
        Failure::Evicted => {
            let cause = "the body was still arriving when others needed its memory; send it again";
            http::error(StatusCode::REQUEST_TIMEOUT, code::IDLE, cause)
        }
        Failure::NoMemory => unavailable("too many large requests are under way"),
        Failure::Broken(error) => bad_request(error),
        Failure::Undecodable(encoding, error) => {
            bad_request(format_args!("the body cannot be read as {}: {error}", encoding.name()))
        }
    }
}

fn submit(
    daemon: &Daemon,
    body: Received,
    key: Option<HeaderValue>,
    peer: &Peer,
    answer: oneshot::Sender<Outcome>,
) {
    let received = Instant::now();
    let (body, memory) = body.into_bytes();
    let mut encoder = Encoder::new(daemon, peer);
    encoder.add_body(&body);
    let Encoder { mut good, mut bad, errors, .. } = encoder;
    let batch = if errors.is_empty() { good.take() } else { bad.take() };

    // A request that stores no message must not push out the key of one that did.
    let stores_messages = errors.is_empty() && batch.tally().total() > 0;
    let key_and_body = match &key {
        Some(key) if stores_messages && !key.is_empty() => Some((key.as_bytes(), &body[..])),
        _ => None,
    };
    let latency = daemon.latencies.ack.clone();
    let done = move |stored: Result<u64, Error>| {
        latency.observe(received.elapsed().as_secs_f64());
        drop(memory);
        // The sender may have hung up, and then its idempotency key tells it later.
        answer.send(Outcome { errors, stored }).ok();
    };
    daemon.journal().submit_request(batch, key_and_body, Box::new(done));
}

/// Sorts a body's messages into the good ones, and the bad ones for `rejected/`.
struct Encoder<'a> {
    peer: &'a Peer,
    good: Intake,
    bad: Intake,
    errors: Vec<Value>,
    next_index: usize,
}

impl<'a> Encoder<'a> {
    fn new(daemon: &Daemon, peer: &'a Peer) -> Self {
        Self {
            peer,
            good: Intake::for_request(daemon.journal()),
            bad: Intake::new(daemon.journal()),
            errors: Vec::new(),
            next_index: 0,
        }
    }

    fn add_body(&mut self, body: &[u8]) {
        self.good.reserve(body.len());
        let body = layout::strip_bom(body);
        if body.trim_ascii_start().starts_with(b"[") {
            if let Err(fault) = json::array_items(body, |message| self.add(message)) {
                self.refuse(body, &fault);
            }
            return;
        }
        for (_, item) in layout::items(body) {
            if layout::is_blank(item.bytes) {
                continue;
            }
            if item.kind == Kind::Edr && item.unfinished {
                let fault = Fault::new("a line break after an EDR line", "the end of the body");
                self.refuse(item.bytes, &fault);
            } else {
                self.add(item.bytes);
            }
        }
    }

    fn add(&mut self, message: &[u8]) {
        if self.errors.len() >= MAX_ERRORS {
            return;
        }
        match self.good.add(message) {
            Ok(()) => self.next_index += 1,
            Err(fault) => self.refuse(message, &fault),
        }
    }

    fn refuse(&mut self, message: &[u8], fault: &Fault) {
        if self.errors.len() >= MAX_ERRORS {
            return;
        }
        let index = self.next_index;
        self.next_index += 1;
        self.bad.reject(message, fault, &format_args!("{}, message {index}", self.peer.name));
        self.errors.push(json!({ "index": index, "error": fault.to_string() }));
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use hyper::service::Service;
    use hyper_util::service::TowerToHyperService;

    use super::*;

    async fn fail() -> String {
        tokio::task::yield_now().await;
        panic!("on purpose");
    }

    #[tokio::test]
    async fn a_contained_panic_is_an_error_of_its_request() {
        let routes = Router::new().route("/", get(fail).layer(middleware::from_fn(contain_panic)));
        let request = Request::get("/").body(Body::empty()).unwrap();
        let response = TowerToHyperService::new(routes).call(request).await.unwrap();
        assert_eq!(response.status(), StatusCode::INTERNAL_SERVER_ERROR);
        let body = response.into_body().collect().await.unwrap().to_bytes();
        let answer: Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(answer["code"], "failed");
        assert!(answer["error"].as_str().unwrap().contains("on purpose"), "{answer}");
    }
}
