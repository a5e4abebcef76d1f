//! Serves HTTP for the daemon and for `callbook ui`, behind the checks of [`guard`].

pub mod access;
mod connection;
mod credentials;
pub mod guard;
pub mod listener;
pub mod peer;
pub mod seats;
pub mod stream;
mod users;

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use tokio::net::TcpListener;

use access::Access;
use listener::{Listener, Listeners, Protocol};
use seats::{MAX_CONNECTIONS, Table};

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

pub fn serve(
    listeners: &Listeners,
    listener: TcpListener,
    routes: Router,
    access: Arc<Access>,
    table: Arc<Table>,
) {
    let routes = routes.layer(middleware::from_fn_with_state(Arc::clone(&access), guard::guard));
    let refusal = format!(
        "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\n\r\nthe limit of {MAX_CONNECTIONS} connections is reached\n"
    );
    let protocol = Protocol {
        name: "http",
        access,
        table: Arc::clone(&table),
        refusal: refusal.into_bytes(),
        handle: move |connection| connection::serve(connection, routes.clone(), Arc::clone(&table)),
    };
    listeners.accept(Listener::Tcp(listener), protocol);
}
