//! Serves HTTP for the daemon and for `callbook ui`, behind the checks of [`access`].

pub mod access;
pub mod listener;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;

use access::Access;
use listener::{Connection, Listeners, Table};

const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: usize = 64 << 10;

/// Who sent a request, in words.
#[derive(Clone)]
pub struct Peer(pub Arc<str>);

pub fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.min(8))
        .max_blocking_threads(16)
        .thread_name("network")
        .enable_all()
        .build()
}

pub fn json(status: StatusCode, body: &impl serde::Serialize) -> Response {
    match serde_json::to_string(body) {
        Ok(body) => {
            (status, [(header::CONTENT_TYPE, "application/json")], body + "\n").into_response()
        }
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

pub fn error(status: StatusCode, code: &str, error: impl ToString) -> Response {
    let mut response =
        json(status, &serde_json::json!({ "error": error.to_string(), "code": code }));
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    response
}

pub fn serve(listeners: &Listeners, listener: TcpListener, routes: Router, access: Arc<Access>) {
    let routes = routes.layer(middleware::from_fn_with_state(Arc::clone(&access), access::guard));
    let refusal = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\n\r\nthe limit of 1024 connections is reached\n";
    listeners.accept(
        listener.into(),
        access.tls.clone(),
        Table::new(),
        refusal.into(),
        move |connection| answer(connection, routes.clone()),
    );
}

async fn answer(Connection { stream, peer, seat, stopping }: Connection, routes: Router) {
    let (routes, peer) =
        (TowerToHyperService::new(routes), Peer(peer.replace("tcp", "http").into()));
    let service = hyper::service::service_fn(|mut request: Request<hyper::body::Incoming>| {
        seat.mark_active();
        request.extensions_mut().insert(peer.clone());
        routes.call(request)
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    let ended = tokio::select! {
        ended = connection.as_mut() => ended,
        () = seat.evicted() => Ok(()),
        () = stopping.cancelled() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!("{}: {error}", peer.0);
    }
}
