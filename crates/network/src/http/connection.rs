//! One HTTP connection, from its first request until it ends.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use hyper::body::Incoming;
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::sync::watch;

use super::guard::is_open_route;
use crate::listener::Connection;
use crate::peer::Peer;
use crate::seats::Table;
use crate::stream::Stream;

const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: usize = 64 << 10;
/// With more connections than this, each reads a little at a time.
const CROWD: usize = 64;
/// hyper's buffer starts at 8 KiB, and doubles whenever a read fills it.
const CROWDED_READ_BYTES: usize = 8000;
const GONE_CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub async fn serve(connection: Connection, routes: Router, table: Arc<Table>) {
    let Connection { stream, peer, seat, stopping, unread } = connection;
    // A request that gets no answer is the sender's to repeat.
    drop(unread);
    let routes = TowerToHyperService::new(routes);
    let is_for_page = watch::Sender::new(false);
    let seat = Arc::new(seat);
    let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
        seat.mark_active();
        is_for_page.send_replace(!is_open_route(request.method(), request.uri().path()));
        request.extensions_mut().insert(Arc::clone(&peer));
        let response = routes.call(request);
        let seat = Arc::clone(&seat);
        async move {
            let response = response.await?;
            if response.status().is_client_error() {
                seat.mark_refused();
            }
            Ok::<_, Infallible>(response)
        }
    });

    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .max_buf_size(MAX_HEADER_BYTES)
        .half_close(true);
    let reader = Reader { stream: stream.clone(), table };
    let io = TokioIo::new(tokio::io::join(reader, stream));
    let mut connection = std::pin::pin!(builder.serve_connection(io, service));
    let ended = tokio::select! {
        ended = connection.as_mut() => ended,
        () = seat.evicted() => Ok(()),
        () = page_is_abandoned(&peer, is_for_page.subscribe()) => Ok(()),
        () = stopping.cancelled() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!("{}: {error}", peer.name);
    }
}

/// Ending the connection then drops the page's query, which gives its turn to the next.
async fn page_is_abandoned(peer: &Peer, mut is_for_page: watch::Receiver<bool>) {
    while is_for_page.wait_for(|&is_for_page| is_for_page).await.is_ok() {
        tokio::time::sleep(GONE_CHECK_INTERVAL).await;
        if peer.has_gone().await && *is_for_page.borrow() {
            return;
        }
    }
}

/// Keeps hyper's buffers small when there are many of them.
struct Reader {
    stream: Stream,
    table: Arc<Table>,
}

impl AsyncRead for Reader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.table.connections() <= CROWD {
            return Pin::new(&mut self.stream).poll_read(context, buffer);
        }
        let room = buffer.remaining().min(CROWDED_READ_BYTES);
        let mut part = ReadBuf::new(buffer.initialize_unfilled_to(room));
        ready!(Pin::new(&mut self.stream).poll_read(context, &mut part))?;
        let bytes = part.filled().len();
        buffer.advance(bytes);
        Poll::Ready(Ok(()))
    }
}
