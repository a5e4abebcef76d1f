//! What the daemon says over its connections: the line protocol, the `/v1` routes and the metrics.
//!
//! It stands between `callbook-network`, which hands it connections, and the recorder, to which it
//! gives their messages. Its memory is bounded over all connections together.
//!
//! This crate is internal to the `callbook` program.

mod api;
mod bodies;
mod connection;
pub mod control;
mod encoding;
mod input;
mod lines;
mod metrics;
mod opening;
mod outbox;
pub mod stop;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::Router;
use callbook_format::protocol::code;
use callbook_forward::Forwarder;
use callbook_network::access::Access;
use callbook_network::http;
use callbook_network::listener::{Listener, Listeners, Protocol};
use callbook_network::seats::{MAX_CONNECTIONS, Table};
use callbook_recorder::{Journal, Recorder};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

const BUSY_MESSAGES_PER_SEC: u64 = 50_000;
/// Batches that wait for the journal may take this much memory, over all connections.
const QUEUE_BYTES: usize = 12 << 20;

/// The recorder and what runs beside it. The caller starts and stops them.
pub trait Core: Send + Sync {
    fn recorder(&self) -> &Recorder;

    /// Kafka's counts, where it is on.
    fn kafka_status(&self) -> Option<serde_json::Value>;

    /// PostgreSQL's counts, where it is on.
    fn postgres_status(&self) -> Option<serde_json::Value>;

    /// The `forward` output, where it is on.
    fn forwarder(&self) -> Option<&Forwarder>;

    /// The watcher's view, where there are watches.
    fn watch_status(&self) -> Option<callbook_watch::Status>;
}

/// What every connection and route shares.
pub struct Daemon {
    core: Arc<dyn Core>,
    access: Arc<Access>,
    connections: Arc<Table>,
    http_connections: Arc<Table>,
    queue: Arc<Semaphore>,
    bodies: Arc<bodies::Memory>,
    large_buffers: Arc<lines::Pool>,
    /// The connection that has each producer id.
    producers: Mutex<HashMap<String, Arc<outbox::Outbox>>>,
    losses: stop::Losses,
    latencies: metrics::Latencies,
    messages_per_sec: AtomicU64,
    started: Instant,
}

impl Daemon {
    pub fn new(core: Arc<dyn Core>, access: Arc<Access>) -> Result<Arc<Self>> {
        let daemon = Self {
            core,
            access,
            connections: Table::new(),
            http_connections: Table::new(),
            queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
            bodies: Arc::default(),
            large_buffers: lines::Pool::new(),
            producers: Mutex::default(),
            losses: stop::Losses::default(),
            latencies: metrics::Latencies::new()?,
            messages_per_sec: AtomicU64::new(0),
            started: Instant::now(),
        };
        daemon.latencies.observe_syncs_of(daemon.journal());
        Ok(Arc::new(daemon))
    }

    /// Speaks the line protocol with those who connect to `listener`.
    pub fn take_lines(self: &Arc<Self>, listeners: &Listeners, listener: Listener) {
        let refusal = format!("the limit of {MAX_CONNECTIONS} connections is reached");
        let daemon = Arc::clone(self);
        let protocol = Protocol {
            name: "tcp",
            access: Arc::clone(&self.access),
            table: Arc::clone(&self.connections),
            refusal: input::Ending::error(code::LIMIT, refusal).0,
            handle: move |connection| connection::serve(Arc::clone(&daemon), connection),
        };
        listeners.accept(listener, protocol);
    }

    /// Serves the daemon's own routes on `listener`, and those of `page` beside them.
    pub fn take_requests(
        self: &Arc<Self>,
        listeners: &Listeners,
        listener: TcpListener,
        page: Router,
    ) {
        let routes = api::routes(self).merge(page);
        let access = Arc::clone(&self.access);
        http::serve(listeners, listener, routes, access, Arc::clone(&self.http_connections));
    }

    /// Keeps the rate in the status current. It never ends.
    pub async fn measure_rate(self: Arc<Self>) {
        let mut before = 0;
        loop {
            let began = Instant::now();
            tokio::time::sleep(Duration::from_secs(1)).await;
            let total = self.journal().messages().total();
            let rate = (total - before) as f64 / began.elapsed().as_secs_f64();
            self.messages_per_sec.store(rate.round() as u64, Relaxed);
            before = total;
        }
    }

    /// Whether messages come as fast as only a backlog brings them.
    pub fn is_busy(&self) -> bool {
        self.messages_per_sec.load(Relaxed) >= BUSY_MESSAGES_PER_SEC
    }

    fn journal(&self) -> &Arc<Journal> {
        self.core.recorder().journal()
    }
}
