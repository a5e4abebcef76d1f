//! What every page has around it.

use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::work::{self, Failure};

pub const STYLE: &str = include_str!("style.css");
const END: &str = "</main></body></html>";

fn document(title: &str, head: Markup, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Callbook" }
                (head)
            }
            body { (body) }
        }
    };
    page.into_string()
}

/// `section` is the path of the tab that the page is under.
pub fn page(title: &str, section: &str, content: Markup) -> String {
    let head = html! {
        link rel="stylesheet" href="/style.css";
        link rel="icon" href="/icon.svg";
        script src="/script.js" {}
    };
    let body = html! {
        a.skip href="#content" { "Skip to the content" }
        header.bar {
            a.brand href="/" { img src="/icon.svg" alt="" width="22" height="22"; "Callbook" }
            nav aria-label="Sections" {
                @for (path, name) in [("/", "Search"), ("/health", "Health")] {
                    a href=(path) aria-current=[(path == section).then_some("page")] { (name) }
                }
            }
            button #theme type="button" hidden { "Light / dark" }
        }
        main #content { (content) }
    };
    document(title, head, body)
}

/// A page whose `top` shows at once, with `waiting` under it until the rest has come.
pub fn slow_page(
    title: &str,
    section: &str,
    top: Markup,
    waiting: &str,
    rest: impl Future<Output = Result<Markup, Failure>> + Send + 'static,
) -> Response {
    let whole = page(title, section, html! { (top) p.loading role="status" { (waiting) } });
    let top = whole.strip_suffix(END).unwrap_or(&whole).to_owned();
    work::streamed(top, async {
        let rest = rest.await.unwrap_or_else(|Failure(cause)| {
            state("error", "That did not work", html! { p { (cause) } })
        });
        html! { div #results { (rest) } (PreEscaped(END)) }.into_string()
    })
}

/// An empty or an error state, which says what to do.
pub fn state(class: &str, heading: &str, advice: Markup) -> Markup {
    html! { section.state.(class) role=[(class == "error").then_some("alert")] { h2 { (heading) } (advice) } }
}

pub fn message(status: StatusCode, heading: &str, advice: &str) -> Response {
    let content =
        state("error", heading, html! { p { (advice) } p { a href="/" { "Go to the search" } } });
    (status, Html(page(heading, "", content))).into_response()
}

/// The style sheet is behind the token too, so this page carries it. It holds nobody's text.
pub fn token_page(was_wrong: bool) -> Response {
    let head = html! { link rel="icon" href="data:,"; style { (PreEscaped(STYLE)) } };
    let body = html! {
        main {
            form.state.login method="post" {
                h1 { "Callbook" }
                label for="token" { "Enter the token to read this server's records. It is in the file that " code { "token_file" } " names." }
                @if was_wrong { p.bad role="alert" { "That is not the token." } }
                input #token type="password" name="token" autocomplete="current-password" required autofocus;
                button.primary { "Open" }
            }
        }
    };
    let policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
    (
        StatusCode::UNAUTHORIZED,
        [(header::CONTENT_SECURITY_POLICY, policy)],
        Html(document("Token", head, body)),
    )
        .into_response()
}
