//! Who is at the other end of a connection.
//!
//! The kernel names the user of a Unix socket's peer. For TCP, a peer on this machine has a socket
//! of its own, which `/proc/self/net` lists with its user. Netlink would be quicker, but the
//! packaged unit forbids it.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::SystemTime;

use tokio::net::unix::UCred;
use tokio::sync::{OnceCell, Semaphore};

use crate::stream::Stream;
use crate::users::User;

/// A list that changes while it is read may leave out a socket.
const LOOKUP_TRIES: usize = 3;
/// Lookups share their threads with large requests, and must leave most of them free.
static LOOKUPS: Semaphore = Semaphore::const_new(4);

#[derive(Clone)]
pub enum Origin {
    Tcp { theirs: SocketAddr, ours: SocketAddr },
    Socket { credentials: UCred, path: PathBuf, connected_at: SystemTime },
}

#[derive(Clone)]
pub enum Identity {
    Local(User),
    /// It is on another machine, or in a container with a network of its own.
    Remote,
    /// It seems to be on this machine, and this is why its user is not known.
    Unknown(String),
}

pub struct Peer {
    /// In words, for messages.
    pub name: String,
    origin: Origin,
    stream: Stream,
    /// It is looked up only when needed, so senders never pay for it.
    identity: OnceCell<Identity>,
}

impl Origin {
    pub fn name(&self, protocol: &str) -> String {
        match self {
            Self::Tcp { theirs, .. } => format!("{protocol} {theirs}"),
            Self::Socket { credentials, .. } => match credentials.pid() {
                Some(pid) => format!("process {pid}"),
                None => "the socket".to_owned(),
            },
        }
    }
}

impl Peer {
    pub fn new(name: String, origin: Origin, stream: Stream) -> Self {
        Self { name, origin, stream, identity: OnceCell::new() }
    }

    pub async fn identity(&self) -> &Identity {
        self.identity.get_or_init(|| self.look_up()).await
    }

    /// Whether nobody is left to read an answer. On the wire, a peer that has closed its socket
    /// looks like one that has only finished sending. On this machine they can be told apart, and
    /// any other is taken to have gone.
    pub async fn has_gone(&self) -> bool {
        if !self.stream.peer_has_finished() {
            return false;
        }
        !matches!(self.look_up().await, Identity::Local(_))
    }

    async fn look_up(&self) -> Identity {
        let origin = self.origin.clone();
        let stream = self.stream.clone();
        let looked_up = run_lookup(move || match origin {
            Origin::Tcp { theirs, ours } => identify_tcp(theirs, ours, &stream),
            Origin::Socket { credentials, path, connected_at } => {
                Identity::Local(User::of_socket(&credentials, &path, connected_at))
            }
        });
        looked_up.await.unwrap_or_else(|error| Identity::Unknown(error.to_string()))
    }
}

/// Runs a question about a user, which may block, where it holds up no connection.
pub async fn run_lookup<T: Send + 'static>(
    lookup: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let turn = LOOKUPS.acquire().await.map_err(io::Error::other)?;
    let answer = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        lookup()
    });
    Ok(answer.await?)
}

fn identify_tcp(theirs: SocketAddr, ours: SocketAddr, stream: &Stream) -> Identity {
    let theirs = canonical(theirs);
    let ours = canonical(ours);
    // A local program may choose any of the machine's addresses for its own end.
    let is_surely_local =
        theirs.ip().is_loopback() || ours.ip().is_loopback() || theirs.ip() == ours.ip();
    let tries = if is_surely_local { LOOKUP_TRIES } else { 1 };
    let mut cause = "no program here holds the other end of the connection".to_owned();
    for _ in 0..tries {
        match find_user(theirs, ours) {
            // Had this connection ended, the socket that was found could be somebody else's.
            Ok(Some(uid)) if stream.is_connected() => return Identity::Local(User::with_id(uid)),
            Ok(Some(_)) => return Identity::Unknown(cause),
            Ok(None) => {}
            Err(error) => cause = format!("cannot read /proc/self/net: {error}"),
        }
    }
    if is_surely_local { Identity::Unknown(cause) } else { Identity::Remote }
}

/// An IPv4 address is the same whether or not it is mapped into IPv6.
fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// The user of the socket that is connected from `local` to `remote`.
fn find_user(local: SocketAddr, remote: SocketAddr) -> io::Result<Option<u32>> {
    if local.is_ipv4()
        && let Some(uid) = find_user_in(File::open("/proc/self/net/tcp")?, local, remote)?
    {
        return Ok(Some(uid));
    }
    // An IPv6 socket can speak IPv4 too.
    match File::open("/proc/self/net/tcp6") {
        Ok(list) => find_user_in(list, local, remote),
        Err(error) if error.kind() == io::ErrorKind::NotFound && local.is_ipv4() => Ok(None),
        Err(error) => Err(error),
    }
}

fn find_user_in(list: File, local: SocketAddr, remote: SocketAddr) -> io::Result<Option<u32>> {
    let mut list = BufReader::new(list);
    let mut line = String::new();
    while list.read_line(&mut line)? > 0 {
        // A socket that its program has closed has no inode, and may be listed as root's.
        if let Some(socket) = ListedSocket::parse(&line)
            && socket.local == local
            && socket.remote == remote
            && socket.inode != 0
        {
            return Ok(Some(socket.uid));
        }
        line.clear();
    }
    Ok(None)
}

/// A line of `/proc/self/net/tcp` or `tcp6`.
struct ListedSocket {
    local: SocketAddr,
    remote: SocketAddr,
    uid: u32,
    inode: u64,
}

impl ListedSocket {
    fn parse(line: &str) -> Option<Self> {
        let columns: Vec<&str> = line.split_ascii_whitespace().collect();
        Some(Self {
            local: parse_address(columns.get(1)?)?,
            remote: parse_address(columns.get(2)?)?,
            uid: columns.get(7)?.parse().ok()?,
            inode: columns.get(9)?.parse().ok()?,
        })
    }
}

/// The address is printed in hex, as 32-bit words in the machine's byte order.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (address, port) = text.split_once(':')?;
    let mut bytes = Vec::new();
    for start in (0..address.len()).step_by(8) {
        let word = u32::from_str_radix(address.get(start..start + 8)?, 16).ok()?;
        bytes.extend(word.to_ne_bytes());
    }
    let address = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(version_4) => IpAddr::from(version_4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(&bytes[..]).ok()?),
    };
    Some(canonical(SocketAddr::new(address, u16::from_str_radix(port, 16).ok()?)))
}
