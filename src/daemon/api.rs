//! The daemon's HTTP routes, other than the web page.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use axum::{Extension, Router};
use callbook_format::layout::{self, Kind};
use callbook_format::protocol::code;
use callbook_format::{Fault, json};
use callbook_recorder::{Batch, Error, Intake};
use http_body_util::BodyExt;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::Daemon;
use crate::http::{self, Peer};

const MAX_BODY_BYTES: usize = 16 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// A request with more bad messages than this is not read to its end.
const MAX_ERRORS: usize = 1000;
/// A larger body is read on a thread where it holds up no connection.
const INLINE_BYTES: usize = 64 << 10;

pub fn routes(daemon: &Arc<Daemon>) -> Router {
    Router::new()
        .route("/v1/records", post(records))
        .route(
            "/v1/status",
            get(async |State(daemon): State<Arc<Daemon>>| {
                http::json(StatusCode::OK, &daemon.status())
            }),
        )
        .route("/v1/control", post(control))
        .route(
            "/v1/{*other}",
            any(async || {
                http::error(
                    StatusCode::NOT_FOUND,
                    code::BAD_REQUEST,
                    "there is no such route; records go to POST /v1/records",
                )
            }),
        )
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .with_state(Arc::clone(daemon))
}

fn unavailable(cause: impl ToString) -> Response {
    http::error(StatusCode::SERVICE_UNAVAILABLE, "unavailable", cause)
}

/// It needs no token, so it gives no cause.
async fn health(State(daemon): State<Arc<Daemon>>) -> Response {
    if daemon.journal().failure().is_some() {
        unavailable("nothing can be stored; the status says why")
    } else {
        "ok\n".into_response()
    }
}

async fn metrics(State(daemon): State<Arc<Daemon>>) -> Response {
    match super::metrics::text(&daemon) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => http::error(StatusCode::INTERNAL_SERVER_ERROR, "failed", error),
    }
}

async fn control(State(daemon): State<Arc<Daemon>>, body: Bytes) -> Response {
    let answer = async { daemon.control(serde_json::from_slice(&body)?).await };
    answer.await.map_or_else(
        |error| http::error(StatusCode::BAD_REQUEST, code::BAD_REQUEST, error),
        |answer| http::json(StatusCode::OK, &answer),
    )
}

async fn records(
    State(daemon): State<Arc<Daemon>>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    if headers.get(header::CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        return http::error(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            code::BAD_REQUEST,
            "a Content-Encoding is not supported; send the body as it is",
        );
    }
    let (body, memory) = match tokio::time::timeout(BODY_TIMEOUT, read_body(&daemon, body)).await {
        Ok(Ok(read)) => read,
        Ok(Err(refusal)) => return refusal,
        Err(_) => {
            return http::error(
                StatusCode::REQUEST_TIMEOUT,
                code::IDLE,
                "the body did not arrive within 60 s",
            );
        }
    };
    if let Some(failure) = daemon.journal().failure() {
        return unavailable(failure);
    }
    let (answer, answered) = oneshot::channel();
    let is_large = body.len() > INLINE_BYTES;
    let submit = move || {
        let (received, (batch, errors)) = (Instant::now(), encode(&daemon, &body, &peer));
        let key = headers
            .get("idempotency-key")
            .filter(|key| !key.is_empty() && errors.is_empty())
            .map(|key| (key.as_bytes(), &body[..]));
        let latency = daemon.latencies.ack.clone();
        let done = move |stored: Result<u64, Error>| {
            latency.observe(received.elapsed().as_secs_f64());
            drop(memory);
            // The sender may have hung up, and then its idempotency key tells it later.
            answer.send((stored, errors)).ok();
        };
        daemon.journal().submit_request(batch, key, Box::new(done));
    };
    if is_large {
        drop(tokio::task::spawn_blocking(submit))
    } else {
        submit()
    }
    match answered.await {
        Ok((_, errors)) if !errors.is_empty() => {
            http::json(StatusCode::BAD_REQUEST, &json!({ "errors": errors }))
        }
        Ok((Ok(accepted), _)) => http::json(StatusCode::OK, &json!({ "accepted": accepted })),
        Ok((Err(error @ Error::OtherBody), _)) => {
            http::error(StatusCode::UNPROCESSABLE_ENTITY, "other_body", error)
        }
        Ok((Err(error), _)) => unavailable(error),
        Err(_) => unavailable(Error::Stopped),
    }
}

/// Memory is claimed as the bytes arrive, so a sender that stalls holds only what it has sent.
async fn read_body(
    daemon: &Daemon,
    mut body: Body,
) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>), Response> {
    let too_large = || {
        http::error(StatusCode::PAYLOAD_TOO_LARGE, code::LIMIT, "a body may have at most 16 MiB")
    };
    let (mut bytes, mut memory) = (Vec::new(), None::<OwnedSemaphorePermit>);
    let mut refusal = (body.size_hint().lower() > MAX_BODY_BYTES as u64).then(too_large);
    while refusal.is_none()
        && let Some(frame) = body.frame().await
    {
        let data = frame
            .map_err(|error| http::error(StatusCode::BAD_REQUEST, code::BAD_REQUEST, error))?
            .into_data()
            .unwrap_or_default();
        bytes.extend_from_slice(&data);
        // A small body takes no more than its connection does, so it is never kept waiting.
        let claim = if bytes.len() > INLINE_BYTES { data.len() as u32 } else { 0 };
        match (Arc::clone(&daemon.bodies).try_acquire_many_owned(claim), &mut memory) {
            _ if bytes.len() > MAX_BODY_BYTES => refusal = Some(too_large()),
            (Ok(more), Some(memory)) => memory.merge(more),
            (Ok(first), None) => memory = Some(first),
            (Err(_), _) => refusal = Some(unavailable("too many large requests are under way")),
        }
    }
    let Some(refusal) = refusal else { return Ok((bytes, memory)) };
    // Many clients read no answer until they have sent everything, so the rest is passed over.
    tokio::spawn(tokio::time::timeout(Duration::from_secs(5), async move {
        while let Some(Ok(_)) = body.frame().await {}
    }));
    Err(refusal)
}

/// If any message is bad, the batch holds only the bad ones, for `rejected/`.
fn encode(daemon: &Daemon, body: &[u8], peer: &Peer) -> (Batch, Vec<serde_json::Value>) {
    let (mut good, mut bad, mut errors) =
        (Intake::new(daemon.journal()), Intake::new(daemon.journal()), Vec::new());
    good.reserve(body.len());
    let mut index = 0;
    let mut take = |message: &[u8], known: Option<Fault>| {
        if errors.len() < MAX_ERRORS
            && let Some(fault) = known.or_else(|| good.add(message).err())
        {
            bad.reject(message, &fault, &format_args!("{}, message {index}", peer.0));
            errors.push(json!({ "index": index, "error": fault.to_string() }));
        }
        index += 1;
    };
    let body = layout::strip_bom(body);
    if body.trim_ascii_start().starts_with(b"[") {
        json::array_items(body, |message| take(message, None))
            .unwrap_or_else(|fault| take(body, Some(fault)));
    } else {
        for (_, item) in layout::items(body).filter(|(_, item)| !layout::is_blank(item.bytes)) {
            let is_cut = item.kind == Kind::Edr && item.unfinished;
            take(
                item.bytes,
                is_cut.then(|| Fault::new("a line break after an EDR line", "the end of the body")),
            );
        }
    }
    (if errors.is_empty() { good.take() } else { bad.take() }, errors)
}
