//! A connection's bytes, with or without TLS, and what the kernel knows of its socket.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::server::TlsStream;

/// How long a peer has to take the daemon's last words.
pub const GOODBYE_TIME: Duration = Duration::from_millis(250);

pub trait Transport: AsyncRead + AsyncWrite + Send + Unpin {
    fn socket(&self) -> BorrowedFd<'_>;
}

impl Transport for TcpStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for UnixStream {
    fn socket(&self) -> BorrowedFd<'_> {
        self.as_fd()
    }
}

impl Transport for TlsStream<Box<dyn Transport>> {
    fn socket(&self) -> BorrowedFd<'_> {
        let (inner, _) = self.get_ref();
        inner.socket()
    }
}

/// A clone is the same connection, so one can read while another writes.
#[derive(Clone)]
pub struct Stream(Arc<Mutex<Box<dyn Transport>>>);

impl Stream {
    pub fn new(transport: Box<dyn Transport>) -> Self {
        Self(Arc::new(Mutex::new(transport)))
    }

    /// What the kernel has received, and we have not read.
    pub fn unread_bytes(&self) -> u64 {
        // This fails only for a listening socket.
        rustix::io::ioctl_fionread(self.0.lock().socket()).unwrap_or(0)
    }

    /// Makes the kernel refuse whatever the peer sends from here on. What it has already received
    /// can still be read, and after that comes the end.
    pub fn cut(&self) {
        // TCP goes on taking data unless both directions are shut.
        let shut = rustix::net::shutdown(self.0.lock().socket(), rustix::net::Shutdown::Both);
        if let Err(error) = shut {
            tracing::debug!("the connection has already ended: {error}");
        }
    }

    /// False once a TCP connection is over, when another may have taken its addresses.
    pub fn is_connected(&self) -> bool {
        rustix::net::getpeername(self.0.lock().socket()).is_ok()
    }

    /// Whether the peer has said that it sends no more. It may still be reading.
    pub fn peer_has_finished(&self) -> bool {
        let transport = self.0.lock();
        let mut sockets = [PollFd::from_borrowed_fd(transport.socket(), PollFlags::RDHUP)];
        let at_once = Timespec::default();
        rustix::event::poll(&mut sockets, Some(&at_once)) == Ok(1)
    }

    pub async fn say(&mut self, words: &[u8]) -> io::Result<()> {
        self.write_all(words).await?;
        self.flush().await
    }

    /// Closing with unread input would reset the connection, and the peer might never read the words.
    pub async fn say_and_close(&mut self, words: &[u8]) {
        let goodbye = async {
            self.write_all(words).await?;
            self.shutdown().await?;
            tokio::io::copy(self, &mut tokio::io::sink()).await
        };
        // The peer may be gone or deaf, and there is nobody else to tell.
        tokio::time::timeout(GOODBYE_TIME, goodbye).await.ok();
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(context)
    }
}
