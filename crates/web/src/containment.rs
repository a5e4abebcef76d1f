//! Makes a panic in a page's handler, or in the body that it returns, fail only that request.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use callbook_query::panics;
use http_body::{Frame, SizeHint};

use crate::root::Root;
use crate::{api, layout};

/// The middleware around every page.
pub async fn guard(request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let mut handler = pin!(next.run(request));
    let handled = poll_fn(|context| match panics::contain(|| handler.as_mut().poll(context)) {
        Ok(Poll::Ready(response)) => Poll::Ready(Ok(response)),
        Ok(Poll::Pending) => Poll::Pending,
        Err(panic) => Poll::Ready(Err(panic)),
    });
    match handled.await {
        Ok(response) => response.map(|body| Body::new(ContainedBody(body))),
        Err(panic) => {
            tracing::error!("the web page: {panic}");
            let cause = format!("{panic}.");
            let status = StatusCode::INTERNAL_SERVER_ERROR;
            if uri.path().starts_with("/v1/") {
                return api::error(status, "failed", &cause);
            }
            layout::message(Root::of(uri.path()), status, "That did not work", &cause)
        }
    }
}

/// A slow page does most of its work while its body is sent. A panic then breaks the connection.
struct ContainedBody(Body);

impl http_body::Body for ContainedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        match panics::contain(|| Pin::new(&mut self.0).poll_frame(context)) {
            Ok(polled) => polled,
            Err(panic) => {
                tracing::error!("the web page: {panic}");
                Poll::Ready(Some(Err(axum::Error::new(panic))))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

#[cfg(test)]
mod tests {
    use axum::routing::get;
    use axum::{Router, middleware};
    use http_body_util::BodyExt;
    use hyper::service::Service;
    use hyper_util::service::TowerToHyperService;

    use super::*;
    use crate::streaming;

    async fn fail() -> String {
        tokio::task::yield_now().await;
        panic!("on purpose");
    }

    async fn ask(path: &str) -> Response {
        let routes = Router::new()
            .route("/handler", get(fail))
            .route("/body", get(async || streaming::in_two_parts("top".to_owned(), fail())))
            .layer(middleware::from_fn(guard));
        let request = Request::get(path).body(Body::empty()).unwrap();
        TowerToHyperService::new(routes).call(request).await.unwrap()
    }

    #[tokio::test]
    async fn a_panic_in_a_handler_is_an_error_page() {
        let response = ask("/handler").await;
        assert_eq!(response.status(), StatusCode::INTERNAL_SERVER_ERROR);
        let page = response.into_body().collect().await.unwrap().to_bytes();
        assert!(String::from_utf8_lossy(&page).contains("on purpose"));
    }

    #[tokio::test]
    async fn a_panic_in_a_body_is_an_error_of_that_body() {
        let error = ask("/body").await.into_body().collect().await.unwrap_err();
        assert!(error.to_string().contains("on purpose"), "{error}");
    }
}
