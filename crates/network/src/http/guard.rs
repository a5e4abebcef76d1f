//! The checks that every HTTP request passes: other web sites, the token, and the peer's user.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use callbook_web::Root;

use crate::access::{Access, Action};
use crate::peer::Peer;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const TOKEN_PLACE: &str = "`Authorization: Bearer …`";
/// The form holds the address of a page too.
const MAX_LOGIN_BYTES: usize = 64 << 10;

pub async fn guard(
    State(access): State<Arc<Access>>,
    Extension(peer): Extension<Arc<Peer>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = admit(&access, &peer, request, next).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (header::HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The routes that show no records, or that judge for themselves what to show and do. Any other
/// route, present or future, is taken to read records.
pub fn is_open_route(method: &Method, path: &str) -> bool {
    match path {
        "/healthz" | "/metrics" | "/v1/status" => true,
        "/v1/records" | "/v1/control" => method == Method::POST,
        _ => false,
    }
}

async fn admit(access: &Access, peer: &Peer, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let path = request.uri().path();
    let only_reads = matches!(*request.method(), Method::GET | Method::HEAD);
    let wants_page = text(headers, "accept").is_some_and(|kinds| kinds.contains("text/html"))
        && !path.starts_with("/v1/");
    if text(headers, "host").is_some_and(|host| !access.knows_host(host)) {
        return forbidden(
            "this server does not go by that Host; add the name to listen.allowed_hosts, \
             or give `callbook ui` the flag --allowed-host",
        );
    }
    if is_from_other_site(headers, only_reads) {
        return forbidden("requests from other web sites are refused");
    }

    let token = bearer_token(headers);
    let has_token = access.accepts(token) || (only_reads && has_cookie(access, headers));
    if !has_token && path != "/healthz" {
        if wants_page && !only_reads {
            return log_in(access, peer, request).await;
        }
        if wants_page && token.is_none() {
            return challenge(callbook_web::token_page(Root::of(path), asked_for(&request), false));
        }
        let refusal = access.refuse_token(peer, token, TOKEN_PLACE);
        return challenge(super::error(StatusCode::UNAUTHORIZED, "unauthorized", refusal));
    }

    if !is_open_route(request.method(), path)
        && let Err(refusal) = access.require(peer, Action::ReadRecords).await
    {
        if wants_page {
            return (StatusCode::FORBIDDEN, refusal + "\n").into_response();
        }
        return forbidden(&refusal);
    }
    next.run(request).await
}

pub fn forbidden(cause: &str) -> Response {
    super::error(StatusCode::FORBIDDEN, "forbidden", cause)
}

fn challenge(mut refusal: Response) -> Response {
    refusal.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    refusal
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn is_from_other_site(headers: &HeaderMap, only_reads: bool) -> bool {
    if let Some(origin) = text(headers, "origin") {
        let origin_host = origin.split_once("://").map(|(_scheme, host)| host);
        // A proxy may have changed the Host. No page can make its browser vouch for it falsely.
        let is_vouched_for = text(headers, "sec-fetch-site") == Some("same-origin");
        if origin_host != text(headers, "host") && !is_vouched_for {
            return true;
        }
    }
    // A link from a ticket may open a page. Nothing else may come from another site.
    let follows_link = only_reads
        && text(headers, "sec-fetch-mode") == Some("navigate")
        && text(headers, "sec-fetch-dest").is_none_or(|place| place == "document");
    matches!(text(headers, "sec-fetch-site"), Some("cross-site" | "same-site")) && !follows_link
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, "authorization")?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") { Some(token.trim()) } else { None }
}

fn has_cookie(access: &Access, headers: &HeaderMap) -> bool {
    for line in headers.get_all(header::COOKIE) {
        for cookie in line.as_bytes().split(|&byte| byte == b';') {
            if access.accepts_cookie(cookie.trim_ascii()) {
                return true;
            }
        }
    }
    false
}

fn asked_for(request: &Request) -> &str {
    request.uri().path_and_query().map_or("/", |page| page.as_str())
}

/// Takes the token from the form, and leads on to the page that was asked for.
async fn log_in(access: &Access, peer: &Peer, request: Request) -> Response {
    #[derive(serde::Deserialize)]
    struct Login {
        token: String,
        /// Without it, the page is the one that the token was posted to.
        page: Option<String>,
    }
    let root = Root::of(request.uri().path());
    let posted_to = asked_for(&request).to_owned();
    let is_secure =
        access.tls().is_some() || text(request.headers(), "x-forwarded-proto") == Some("https");
    let request = request
        .map(|body| axum::body::Body::new(http_body_util::Limited::new(body, MAX_LOGIN_BYTES)));
    let form = axum::Form::<Login>::from_request(request, &()).await.ok();
    let token = form.as_ref().map(|login| login.token.trim());
    let page = form.as_ref().and_then(|login| login.page.as_deref());
    let Some(mut cookie) = token.and_then(|token| access.cookie_for(token)) else {
        access.refuse_token(peer, token, TOKEN_PLACE);
        return callbook_web::token_page(root, page.unwrap_or(&posted_to), true);
    };
    cookie += "; HttpOnly; SameSite=Lax";
    if is_secure {
        cookie += "; Secure";
    }
    let location = match page {
        // The form posts to the top of the site. A cookie with no path is for that folder, so the
        // other sites behind the same proxy do not get it.
        Some(page) => root.to(page),
        None => {
            cookie += "; Path=/";
            // With two slashes in front, the path would name another site.
            format!("/{}", posted_to.trim_start_matches(['/', '\\']))
        }
    };
    let location = HeaderValue::try_from(location).unwrap_or(HeaderValue::from_static("./"));
    let headers = [(header::SET_COOKIE, cookie)];
    (StatusCode::SEE_OTHER, headers, [(header::LOCATION, location)]).into_response()
}
