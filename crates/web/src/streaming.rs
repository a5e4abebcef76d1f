//! Sends the top of a page at once, and the rest when it is ready.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::response::{IntoResponse, Response};

/// The style shows the loading state for as long as the rest is missing.
pub fn in_two_parts(top: String, rest: impl Future<Output = String> + Send + 'static) -> Response {
    let body = Body::from_stream(TwoParts { top: Some(top), rest: Some(Box::pin(rest)) });
    // Without the second, nginx would hold the top back until the rest has come.
    let headers = [("content-type", "text/html; charset=utf-8"), ("x-accel-buffering", "no")];
    (headers, body).into_response()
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
