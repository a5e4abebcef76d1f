//! Serves HTTP for the daemon and for `callbook ui`, behind the checks of `guard`.

mod connection;
mod guard;

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use tokio::net::TcpListener;

pub use self::guard::forbidden;

use crate::access::Access;
use crate::listener::{Listener, Listeners, Protocol};
use crate::seats::{MAX_CONNECTIONS, Table};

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
