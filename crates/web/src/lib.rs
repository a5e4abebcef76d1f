//! The web page, and the routes that answer in JSON. Both only read. The page is rendered on the
//! server, and served from inside the binary.
//!
//! The templates escape every value, and the Content-Security-Policy allows no inline script or
//! style, so a record's text is only ever text. Whoever serves [`routes`] must set that policy,
//! and check who is asking.
//!
//! This crate is internal to the `callbook` program. Its API may change in any release.

mod address;
mod api;
mod call;
mod chart;
mod containment;
mod dashboard;
mod download;
mod health;
mod ladder;
mod layout;
mod live;
mod outcome_chart;
mod record;
mod results;
mod root;
mod search;
mod site;
pub mod status;
mod streaming;
mod verdict;
mod work;
mod zone_picker;

use std::sync::Arc;

use axum::http::{StatusCode, Uri, header};
use axum::response::Response;
use axum::routing::{MethodRouter, get};
use axum::{Router, middleware};
use callbook_format::protocol::code;
use callbook_query::Folders;

pub use layout::token_page;
pub use root::Root;
use site::Site;
use status::Daemon;

const SCRIPT: &str = include_str!("../assets/script.js");
const ICON: &str = include_str!("../assets/icon.svg");

/// Every page and route, over these folders. With a `daemon`, the Health page also shows what that is doing.
pub fn routes(folders: Folders, daemon: Option<Arc<dyn Daemon>>) -> Router {
    Router::new()
        .route("/", get(search::page))
        .route("/call/{*key}", get(call::page))
        .route("/download", get(download::file))
        .route("/health", get(health::page))
        .route("/live", get(live::fragment))
        .route("/v1/calls", get(api::calls))
        .route("/v1/calls/{*key}", get(api::call))
        .route("/v1/search", get(api::search))
        .route("/v1/report", get(api::report))
        .route("/style.css", asset("text/css; charset=utf-8", layout::STYLE))
        .route("/script.js", asset("text/javascript; charset=utf-8", SCRIPT))
        .route("/icon.svg", asset("image/svg+xml", ICON))
        .fallback(no_such_page)
        .layer(middleware::from_fn(containment::guard))
        .with_state(Site::new(folders, daemon))
}

fn asset(content_type: &'static str, content: &'static str) -> MethodRouter<Arc<Site>> {
    get(async move || ([(header::CONTENT_TYPE, content_type)], content))
}

async fn no_such_page(uri: Uri) -> Response {
    if uri.path().starts_with("/v1/") {
        let cause =
            "there is no such route; try /v1/calls, /v1/calls/KEY, /v1/search or /v1/report";
        return api::error(StatusCode::NOT_FOUND, code::BAD_REQUEST, cause);
    }
    let advice = "Check the address, or start from the search.";
    layout::message(Root::of(uri.path()), StatusCode::NOT_FOUND, "There is no such page", advice)
}
