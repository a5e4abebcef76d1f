//! Accepts connections, for every protocol: a bounded number, of which the silent make way first.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use anyhow::Context as _;
use callbook_recorder::Trouble;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, UnixListener};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub const MAX_CONNECTIONS: usize = 1024;
/// When the table is full, a connection that has been silent for this long makes way.
const EVICTABLE_AFTER: Duration = Duration::from_secs(5);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const KEEPALIVE: Duration = Duration::from_secs(60);

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub struct Connection {
    pub stream: Box<dyn Duplex>,
    pub peer: String,
    pub seat: Seat,
    pub stopping: CancellationToken,
}

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl From<TcpListener> for Listener {
    fn from(listener: TcpListener) -> Self {
        Self::Tcp(listener)
    }
}

pub fn bind(address: &str) -> anyhow::Result<TcpListener> {
    let bound = super::access::resolve(address).and_then(|address| {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true).and_then(|()| socket.bind(address))?;
        Ok(socket.listen(MAX_CONNECTIONS as u32 * 2)?)
    });
    bound.with_context(|| format!("cannot listen on {address}"))
}

impl Listener {
    fn poll_accept(
        &self,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<(Box<dyn Duplex>, String)>> {
        use rustix::net::sockopt;
        match self {
            Self::Unix(listener) => listener.poll_accept(context).map_ok(|(stream, _)| {
                let peer = stream
                    .peer_cred()
                    .ok()
                    .and_then(|peer| peer.pid())
                    .map_or("the socket".to_owned(), |pid| format!("process {pid}"));
                (Box::new(stream) as _, peer)
            }),
            Self::Tcp(listener) => listener.poll_accept(context).map(|accepted| {
                let (stream, peer) = accepted?;
                stream.set_nodelay(true)?;
                // So that a peer that vanished without a word does not keep its seat for ever.
                sockopt::set_socket_keepalive(&stream, true)
                    .and_then(|()| sockopt::set_tcp_keepidle(&stream, KEEPALIVE))?;
                Ok((Box::new(stream) as _, format!("tcp {peer}")))
            }),
        }
    }
}

/// Everything that accepts or serves connections.
pub struct Listeners {
    stopping: CancellationToken,
    tasks: TaskTracker,
}

impl Listeners {
    pub fn new() -> Self {
        Self { stopping: CancellationToken::new(), tasks: TaskTracker::new() }
    }

    /// Gives `handle` each connection. One that finds no seat is told `refusal`.
    pub fn accept<F: Future<Output = ()> + Send + 'static>(
        &self,
        listener: Listener,
        tls: Option<TlsAcceptor>,
        table: Arc<Table>,
        refusal: Arc<str>,
        handle: impl Fn(Connection) -> F + Clone + Send + 'static,
    ) {
        let (stopping, tasks) = (self.stopping.clone(), self.tasks.clone());
        self.tasks.spawn(async move {
            let (mut trouble, mut last_takes) = (Trouble::default(), MAX_CONNECTIONS);
            while last_takes > 0 {
                let accepted = tokio::select! {
                    biased;
                    accepted = poll_fn(|context| listener.poll_accept(context)) => accepted,
                    // Connections that are already waiting may have sent messages, so they go first.
                    () = async { stopping.cancelled().await; tokio::time::sleep(Duration::from_millis(10)).await } => break,
                };
                last_takes -= usize::from(stopping.is_cancelled());
                match accepted {
                    Ok((stream, peer)) => {
                        let (tls, refusal, handle, stopping) = (tls.clone(), Arc::clone(&refusal), handle.clone(), stopping.clone());
                        let seat = table.take_seat();
                        tasks.spawn(async move {
                            match (secure(stream, tls, seat.as_ref()).await, seat) {
                                (Ok(stream), Some(seat)) => handle(Connection { stream, peer, seat, stopping }).await,
                                (Ok(mut stream), None) => say_and_close(&mut stream, refusal.as_bytes()).await,
                                (Err(error), _) => tracing::debug!("{peer}: {error}"),
                            }
                        });
                    }
                    Err(error) => {
                        trouble.report("accepting connections", &error, table.started.elapsed());
                        table.evict_one(&mut table.seats.lock());
                        tokio::time::sleep(Duration::from_millis(20)).await;
                    }
                }
            }
        });
    }

    /// Stops accepting, and waits up to `patience` for the connections to end.
    pub async fn stop(&self, patience: Duration) {
        self.stopping.cancel();
        self.tasks.close();
        timeout(patience, self.tasks.wait()).await.ok();
    }
}

async fn secure(
    stream: Box<dyn Duplex>,
    tls: Option<TlsAcceptor>,
    seat: Option<&Seat>,
) -> io::Result<Box<dyn Duplex>> {
    let Some(tls) = tls else { return Ok(stream) };
    let given_up = async {
        match seat {
            Some(seat) => drop(timeout(HANDSHAKE_TIMEOUT, seat.evicted()).await),
            None => tokio::time::sleep(Duration::from_millis(500)).await,
        }
    };
    tokio::select! {
        secured = tls.accept(stream) => Ok(Box::new(secured?)),
        () = given_up => Err(io::ErrorKind::TimedOut.into()),
    }
}

/// Closing with unread input would reset the connection, and the peer might never read the words.
pub async fn say_and_close(stream: &mut (impl Duplex + ?Sized), words: &[u8]) {
    let goodbye = async {
        stream.write_all(words).await?;
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await
    };
    // The peer may be gone or deaf, and there is nobody else to tell.
    timeout(Duration::from_millis(250), goodbye).await.ok();
}

/// The open connections of one protocol.
pub struct Table {
    seats: Mutex<HashMap<u64, Arc<Activity>>>,
    next_id: AtomicU64,
    started: Instant,
}

#[derive(Default)]
struct Activity {
    /// When it last said something whole, in milliseconds since the table began. Zero is never.
    active_at_ms: AtomicU64,
    evicted: CancellationToken,
}

pub struct Seat {
    table: Arc<Table>,
    id: u64,
    activity: Arc<Activity>,
}

impl Table {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            seats: Mutex::default(),
            next_id: AtomicU64::new(0),
            started: Instant::now(),
        })
    }

    pub fn connections(&self) -> usize {
        self.seats.lock().len()
    }

    fn take_seat(self: &Arc<Self>) -> Option<Seat> {
        let mut seats = self.seats.lock();
        if seats.len() >= MAX_CONNECTIONS {
            self.evict_one(&mut seats)?;
        }
        let (id, activity) = (self.next_id.fetch_add(1, Relaxed), Arc::new(Activity::default()));
        seats.insert(id, Arc::clone(&activity));
        Some(Seat { table: Arc::clone(self), id, activity })
    }

    /// The oldest connection that has never spoken goes first, then the one silent for longest.
    fn evict_one(&self, seats: &mut HashMap<u64, Arc<Activity>>) -> Option<()> {
        let (active_at_ms, id) =
            seats.iter().map(|(id, activity)| (activity.active_at_ms.load(Relaxed), *id)).min()?;
        let is_silent = active_at_ms == 0
            || self.started.elapsed() >= Duration::from_millis(active_at_ms) + EVICTABLE_AFTER;
        is_silent.then(|| seats.remove(&id))?.map(|activity| activity.evicted.cancel())
    }
}

impl Seat {
    pub fn mark_active(&self) {
        self.activity
            .active_at_ms
            .store(self.table.started.elapsed().as_millis() as u64 + 1, Relaxed);
    }

    pub async fn evicted(&self) {
        self.activity.evicted.cancelled().await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.table.seats.lock().remove(&self.id);
    }
}
