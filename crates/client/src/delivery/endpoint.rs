//! Where a daemon listens, and a connection to it.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::net::sockopt::{Timeout, set_socket_timeout};

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// A daemon's address, and what it takes to be let in.
#[derive(Clone)]
#[non_exhaustive]
pub struct Endpoint {
    /// `host:port`, or the path of a socket.
    pub address: String,
    /// The daemon's token.
    pub token: Option<String>,
    #[cfg(feature = "tls")]
    tls: Option<std::sync::Arc<rustls::ClientConfig>>,
}

trait Duplex: Read + Write + Send {}
impl<T: Read + Write + Send> Duplex for T {}

/// A connection of any kind.
pub struct Stream {
    duplex: Box<dyn Duplex>,
    /// The socket under it.
    pub(super) socket: OwnedFd,
}

impl Endpoint {
    /// With no token, and no TLS.
    pub fn new(address: &str) -> Self {
        Self {
            address: address.to_owned(),
            token: None,
            #[cfg(feature = "tls")]
            tls: None,
        }
    }

    /// Uses TLS over TCP, and trusts the certificates in a PEM file.
    #[cfg(feature = "tls")]
    pub fn use_tls(&mut self, trusted: &std::path::Path) -> Result<(), Error> {
        let unusable = |cause| {
            Error::Invalid(format!("cannot use the certificates in {}: {cause}", trusted.display()))
        };
        self.tls = Some(super::tls::config(trusted).map_err(unusable)?);
        Ok(())
    }

    /// Whether the address is the path of a socket.
    pub fn is_socket(&self) -> bool {
        self.address.contains('/') || self.address.ends_with(".sock")
    }

    /// Refuses an address that can never work.
    pub fn check(&self) -> Result<(), Error> {
        let has_port =
            self.address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if self.address.contains("://") || !(self.is_socket() || has_port) {
            return Err(Error::Invalid(format!(
                "`{}` is not an address: give `host:port` or the path of a socket",
                self.address
            )));
        }
        Ok(())
    }

    /// Connects. Reads and writes block, each for at most `timeout`.
    pub fn connect(&self, timeout: Duration) -> io::Result<Stream> {
        let stream = if self.is_socket() {
            let socket = UnixStream::connect(&self.address)?;
            Stream { socket: socket.as_fd().try_clone_to_owned()?, duplex: Box::new(socket) }
        } else {
            self.connect_tcp()?
        };
        set_socket_timeout(&stream.socket, Timeout::Recv, Some(timeout))?;
        set_socket_timeout(&stream.socket, Timeout::Send, Some(timeout))?;
        Ok(stream)
    }

    fn connect_tcp(&self) -> io::Result<Stream> {
        let tcp = connect_to_any(&self.address)?;
        tcp.set_nodelay(true)?;
        let socket = tcp.as_fd().try_clone_to_owned()?;
        #[cfg(feature = "tls")]
        if let Some(config) = &self.tls {
            let tls = super::tls::wrap(tcp, &self.address, config)?;
            return Ok(Stream { socket, duplex: Box::new(tls) });
        }
        Ok(Stream { socket, duplex: Box::new(tcp) })
    }
}

/// Tries each address that the name has.
fn connect_to_any(host_and_port: &str) -> io::Result<TcpStream> {
    let mut last_error = io::Error::other("the name has no address");
    for address in host_and_port.to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(tcp) => return Ok(tcp),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.duplex.read(buffer)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.duplex.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.duplex.flush()
    }
}
