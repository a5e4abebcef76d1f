//! Accepts connections, for every protocol.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context as _;
use callbook_recorder::LastingFault;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::net::sockopt;
use tokio::net::{TcpListener, TcpSocket, UnixListener};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::access::{self, Access};
use crate::peer::{Origin, Peer};
use crate::seats::{MAX_CONNECTIONS, Seat, Table};
use crate::stream::{Stream, Transport};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For a connection that will only be told that there is no room for it.
const REFUSED_HANDSHAKE_TIMEOUT: Duration = Duration::from_millis(500);
const KEEPALIVE: Duration = Duration::from_secs(60);
const RETRY_INTERVAL: Duration = Duration::from_millis(20);
const BACKLOG: usize = 2 * MAX_CONNECTIONS;

pub struct Connection {
    pub stream: Stream,
    pub peer: Arc<Peer>,
    pub seat: Seat,
    pub stopping: CancellationToken,
    /// To be dropped once the connection can hold nothing that a stop would lose.
    pub unread: TaskTrackerToken,
}

pub enum Listener {
    Tcp(TcpListener),
    Unix { listener: UnixListener, path: PathBuf },
}

struct Accepted {
    transport: Box<dyn Transport>,
    origin: Origin,
}

pub fn bind(address: &str) -> anyhow::Result<TcpListener> {
    let bind = || {
        let address = access::resolve(address)?;
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        anyhow::Ok(socket.listen(BACKLOG as u32)?)
    };
    bind().with_context(|| format!("cannot listen on {address}"))
}

impl Listener {
    pub fn unix(listener: UnixListener, path: PathBuf) -> io::Result<Self> {
        rustix::net::listen(&listener, BACKLOG as i32)?;
        Ok(Self::Unix { listener, path })
    }

    async fn accept(&self) -> io::Result<Accepted> {
        match self {
            Self::Unix { listener, path } => {
                let (stream, _) = listener.accept().await?;
                let origin = Origin::Socket {
                    credentials: stream.peer_cred()?,
                    path: path.clone(),
                    connected_at: std::time::SystemTime::now(),
                };
                Ok(Accepted { transport: Box::new(stream), origin })
            }
            Self::Tcp(listener) => {
                let (stream, theirs) = listener.accept().await?;
                stream.set_nodelay(true)?;
                // So that a peer that vanished without a word does not keep its seat for ever.
                sockopt::set_socket_keepalive(&stream, true)?;
                sockopt::set_tcp_keepidle(&stream, KEEPALIVE)?;
                let origin = Origin::Tcp { theirs, ours: stream.local_addr()? };
                Ok(Accepted { transport: Box::new(stream), origin })
            }
        }
    }

    /// Whether connections wait to be accepted. The kernel is asked, as the runtime may lag.
    fn has_backlog(&self) -> bool {
        let socket = match self {
            Self::Unix { listener, .. } => PollFd::new(listener, PollFlags::IN),
            Self::Tcp(listener) => PollFd::new(listener, PollFlags::IN),
        };
        let at_once = Timespec::default();
        rustix::event::poll(&mut [socket], Some(&at_once)) != Ok(0)
    }
}

/// What one protocol does with its connections.
pub struct Protocol<H> {
    /// What its TCP peers are called in messages.
    pub name: &'static str,
    pub access: Arc<Access>,
    pub table: Arc<Table>,
    /// What a connection is told if it finds no seat.
    pub refusal: Vec<u8>,
    pub handle: H,
}

/// Everything that accepts or serves connections.
#[derive(Clone, Default)]
pub struct Listeners {
    stopping: CancellationToken,
    tasks: TaskTracker,
    unread: TaskTracker,
}

impl Listeners {
    pub fn accept<H, F>(&self, listener: Listener, protocol: Protocol<H>)
    where
        H: Fn(Connection) -> F + Send + Sync + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        let acceptor = Acceptor {
            listeners: self.clone(),
            listener,
            protocol: Arc::new(protocol),
            lasting_fault: LastingFault::default(),
            started: Instant::now(),
            _unread: self.unread.token(),
        };
        self.tasks.spawn(acceptor.run());
    }

    /// Takes the connections that are waiting, accepts no more, and asks all of them to end.
    pub fn begin_stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
    }

    /// Waits for the last connection to end, after [`Listeners::begin_stop`].
    pub async fn ended(&self) {
        self.tasks.wait().await;
    }

    /// How many connections and backlogs may hold something that a stop would lose.
    pub fn unread(&self) -> usize {
        self.unread.len()
    }
}

struct Acceptor<H> {
    listeners: Listeners,
    listener: Listener,
    protocol: Arc<Protocol<H>>,
    lasting_fault: LastingFault,
    started: Instant,
    _unread: TaskTrackerToken,
}

impl<H, F> Acceptor<H>
where
    H: Fn(Connection) -> F + Send + Sync + 'static,
    F: Future<Output = ()> + Send + 'static,
{
    async fn run(mut self) {
        loop {
            let accepted = tokio::select! {
                biased;
                () = self.listeners.stopping.cancelled() => break,
                accepted = self.listener.accept() => accepted,
            };
            match accepted {
                Ok(accepted) => self.start(accepted, self.protocol.table.take_seat()),
                Err(error) => self.recover(&error).await,
            }
        }
        self.take_backlog().await;
    }

    /// Connections that wait may have sent messages, so at a stop none is refused or evicted.
    async fn take_backlog(&mut self) {
        // The kernel holds one more than it is asked to. Any after those came after the stop.
        let mut left = BACKLOG + 1;
        while left > 0 && self.listener.has_backlog() {
            match timeout(RETRY_INTERVAL, self.listener.accept()).await {
                Ok(Ok(accepted)) => {
                    self.start(accepted, Some(self.protocol.table.take_extra_seat()));
                    left -= 1;
                }
                Ok(Err(error)) => self.recover(&error).await,
                Err(_elapsed) => {}
            }
        }
    }

    /// The usual cause is that the process has no file descriptor left.
    async fn recover(&mut self, error: &io::Error) {
        self.lasting_fault.report("accepting connections", error, self.started.elapsed());
        self.protocol.table.evict_one();
        sleep(RETRY_INTERVAL).await;
    }

    fn start(&self, accepted: Accepted, seat: Option<Seat>) {
        let protocol = Arc::clone(&self.protocol);
        let stopping = self.listeners.stopping.clone();
        let unread = self.listeners.unread.token();
        let tls = match self.listener {
            Listener::Tcp(_) => protocol.access.tls(),
            Listener::Unix { .. } => None,
        };
        self.listeners.tasks.spawn(async move {
            let name = accepted.origin.name(protocol.name);
            let mut stream = match secure(accepted.transport, tls, seat.as_ref()).await {
                Ok(stream) => stream,
                Err(error) => return tracing::debug!("{name}: {error}"),
            };
            let Some(seat) = seat else {
                return stream.say_and_close(&protocol.refusal).await;
            };
            let peer = Arc::new(Peer::new(name, accepted.origin, stream.clone()));
            (protocol.handle)(Connection { stream, peer, seat, stopping, unread }).await;
        });
    }
}

async fn secure(
    transport: Box<dyn Transport>,
    tls: Option<TlsAcceptor>,
    seat: Option<&Seat>,
) -> io::Result<Stream> {
    let Some(tls) = tls else { return Ok(Stream::new(transport)) };
    let given_up = async {
        let Some(seat) = seat else { return sleep(REFUSED_HANDSHAKE_TIMEOUT).await };
        tokio::select! {
            () = seat.evicted() => {}
            () = sleep(HANDSHAKE_TIMEOUT) => {}
        }
    };
    tokio::select! {
        biased;
        secured = tls.accept(transport) => Ok(Stream::new(Box::new(secured?))),
        () = given_up => Err(io::ErrorKind::TimedOut.into()),
    }
}
