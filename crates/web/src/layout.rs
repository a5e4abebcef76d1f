//! What every page has around it.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::root::Root;
use crate::streaming;
use crate::work::Failure;

pub const STYLE: &str = include_str!("../assets/style.css");
const END: &str = "</main></body></html>";
const TOKEN_PAGE_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                                 form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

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
pub fn page(root: Root, title: &str, section: &str, content: Markup) -> String {
    let head = html! {
        link rel="stylesheet" href=(root.to("/style.css"));
        link rel="icon" href=(root.to("/icon.svg"));
        script src=(root.to("/script.js")) {}
    };
    let body = html! {
        a.skip href="#content" { "Skip to the content" }
        header.bar {
            a.brand href=(root.to("/")) {
                img src=(root.to("/icon.svg")) alt="" width="22" height="22"; "Callbook"
            }
            nav aria-label="Sections" {
                @for (path, name) in [("/", "Search"), ("/health", "Health")] {
                    @let current = (path == section).then_some("page");
                    a href=(root.to(path)) aria-current=[current] { (name) }
                }
            }
            button #theme type="button" hidden { "Light / dark" }
        }
        main #content { (content) }
    };
    document(title, head, body)
}

/// A page at the top of the site, whose `top` shows at once, with `waiting` under it until the rest has come.
pub fn slow_page(
    title: &str,
    section: &str,
    top: Markup,
    waiting: &str,
    rest: impl Future<Output = Result<Markup, Failure>> + Send + 'static,
) -> Response {
    let content = html! { (top) p.loading role="status" { (waiting) } };
    let whole = page(Root::default(), title, section, content);
    let top = whole.strip_suffix(END).unwrap_or(&whole).to_owned();
    streaming::in_two_parts(top, async {
        let rest = match rest.await {
            Ok(rest) => rest,
            Err(failure) => error_state("That did not work", html! { p { (failure) } }),
        };
        html! { div #results { (rest) } (PreEscaped(END)) }.into_string()
    })
}

/// One of several links, of which one leads to what is shown.
pub fn tab(name: &str, link: &str, is_current: bool) -> Markup {
    html! { a href=(link) aria-current=[is_current.then_some("true")] { (name) } }
}

/// Carries a part of the address through a form, if it is given.
pub fn hidden(name: &str, value: &str) -> Markup {
    html! { @if !value.is_empty() { input type="hidden" name=(name) value=(value); } }
}

/// One figure of a `dl.facts`.
pub fn fact(name: &str, value: &str) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

/// Stands where there is nothing to show, and says what to do.
pub fn empty_state(heading: &str, advice: Markup) -> Markup {
    html! { section.state { h2 { (heading) } (advice) } }
}

/// The empty state of folders that have no files yet.
pub fn nothing_yet(heading: &str) -> Markup {
    let advice = "Once EDR or trace files are in the folders that this page reads, reload it.";
    empty_state(heading, html! { p { (advice) } })
}

pub fn error_state(heading: &str, advice: Markup) -> Markup {
    html! { section.state.error role="alert" { h2 { (heading) } (advice) } }
}

/// A page that has only an error.
pub fn message(root: Root, status: StatusCode, heading: &str, advice: impl Display) -> Response {
    let advice = html! {
        p { (advice) }
        p { a href=(root.to("/")) { "Go to the search" } }
    };
    (status, Html(page(root, heading, "", error_state(heading, advice)))).into_response()
}

/// Asks for the token. The style sheet is behind the token too, so this page carries it. It shows
/// nobody's text.
///
/// The form posts to the top of the site, and names the page that was `asked_for`.
pub fn token_page(root: Root, asked_for: &str, was_wrong: bool) -> Response {
    let head = html! { link rel="icon" href="data:,"; style { (PreEscaped(STYLE)) } };
    let body = html! {
        main {
            form.state.login method="post" action=(root.to("/")) {
                (hidden("page", asked_for))
                h1 { "Callbook" }
                label for="token" {
                    "Enter the token to read this server's records. It is in the file that "
                    code { "token_file" } " names."
                }
                @if was_wrong { p.bad role="alert" { "That is not the token." } }
                input #token type="password" name="token" autocomplete="current-password"
                    required autofocus;
                button.primary { "Open" }
            }
        }
    };
    let headers = [(header::CONTENT_SECURITY_POLICY, TOKEN_PAGE_POLICY)];
    (StatusCode::UNAUTHORIZED, headers, Html(document("Token", head, body))).into_response()
}
