//! One connection to a daemon: bytes out, and replies in.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use callbook_format::protocol::{self, Reply};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::{Endpoint, Stream};

/// How long the daemon may take over an answer before the connection is taken for dead.
pub(super) const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLY_BYTES: usize = 64 << 10;

/// Why a connection ended.
pub enum Break {
    /// Worth another try.
    Passing(String),
    /// Another try would end the same way.
    Final(String),
}

impl Break {
    pub(super) fn no_answer() -> Self {
        Self::Passing("it did not answer in time".to_owned())
    }

    /// For bytes that no Callbook daemon would send on this connection.
    fn stranger(bytes: &[u8]) -> Self {
        const TLS_ALERT: &[u8] = &[0x15, 3];
        let cause = if bytes.starts_with(TLS_ALERT) {
            "the daemon there speaks TLS"
        } else if bytes.starts_with(b"HTTP") {
            "that is an HTTP port; give the daemon's `tcp` address"
        } else {
            "what answers there is not a Callbook daemon"
        };
        Self::Final(cause.to_owned())
    }
}

impl From<io::Error> for Break {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Self::no_answer(),
            // This is how a certificate that is not trusted, or a peer without TLS, shows.
            ErrorKind::InvalidData => {
                let cause = error.to_string();
                let meaning = if cause.contains("certificate") {
                    "the daemon's certificate is not trusted"
                } else {
                    "the daemon may have no TLS"
                };
                Self::Final(format!("TLS failed: {meaning} ({cause})"))
            }
            _ => Self::Passing(error.to_string()),
        }
    }
}

/// What one try at writing did.
pub struct Written {
    /// How many were taken.
    pub bytes: usize,
    /// The socket is full.
    pub is_blocked: bool,
}

/// One connection to a daemon.
pub struct Connection {
    stream: Stream,
    /// The start of a reply whose end has not come yet.
    unfinished: Vec<u8>,
}

impl Connection {
    /// Reads and writes block at first, each for at most a minute.
    pub fn open(endpoint: &Endpoint) -> io::Result<Self> {
        let stream = endpoint.connect(ANSWER_TIMEOUT)?;
        Ok(Self { stream, unfinished: Vec::new() })
    }

    /// Chooses whether reads and writes wait.
    pub fn set_nonblocking(&self, is_nonblocking: bool) -> io::Result<()> {
        rustix::io::ioctl_fionbio(&self.stream.socket, is_nonblocking)?;
        Ok(())
    }

    /// Needs a connection that blocks.
    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)?;
        self.stream.flush()
    }

    /// Writes as much as the socket takes now.
    pub fn write_some(&mut self, bytes: &[u8]) -> io::Result<Written> {
        let mut written = 0;
        while written < bytes.len() {
            match self.stream.write(&bytes[written..]) {
                Ok(0) => return Ok(Written { bytes: written, is_blocked: true }),
                Ok(length) => written += length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return Ok(Written { bytes: written, is_blocked: true });
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        // TLS holds bytes of its own, which only a flush sends.
        let is_blocked = match self.stream.flush() {
            Ok(()) => false,
            Err(error) if error.kind() == ErrorKind::WouldBlock => true,
            Err(error) if error.kind() == ErrorKind::Interrupted => true,
            Err(error) => return Err(error),
        };
        Ok(Written { bytes: written, is_blocked })
    }

    /// Reads once, and returns the replies that are whole by now. `None` means that nothing came.
    pub fn read_replies(&mut self) -> Result<Option<Vec<Reply>>, Break> {
        let Some(lines) = self.read_lines()? else { return Ok(None) };
        let mut replies = Vec::new();
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            match Reply::parse(line) {
                Ok(Some(reply)) => replies.push(reply),
                // A later version added this reply, and allows us to pass over it.
                Ok(None) => {}
                Err(_) => return Err(Break::stranger(line)),
            }
        }
        Ok(Some(replies))
    }

    /// The same, as lines with their line breaks.
    pub fn read_lines(&mut self) -> Result<Option<Vec<u8>>, Break> {
        let mut bytes = [0; 8192];
        match self.stream.read(&mut bytes) {
            Ok(0) => return Err(Break::Passing("the daemon closed the connection".to_owned())),
            Ok(length) => self.unfinished.extend_from_slice(&bytes[..length]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(Some(Vec::new())),
            Err(error) => return Err(error.into()),
        }
        let whole_bytes = memchr::memrchr(b'\n', &self.unfinished).map_or(0, |end| end + 1);
        let is_endless = self.unfinished.len() - whole_bytes > MAX_REPLY_BYTES;
        if is_endless || !self.unfinished.starts_with(b"{") {
            return Err(Break::stranger(&self.unfinished));
        }
        Ok(Some(self.unfinished.drain(..whole_bytes).collect()))
    }

    /// Waits for a reply, for a byte on `woken`, or if `wants_room` for room to write.
    pub fn wait(
        &self,
        woken: Option<&UnixStream>,
        wants_room: bool,
        timeout: Duration,
    ) -> io::Result<()> {
        let wanted = if wants_room { PollFlags::IN | PollFlags::OUT } else { PollFlags::IN };
        let mut sockets = vec![PollFd::new(&self.stream.socket, wanted)];
        if let Some(woken) = woken {
            sockets.push(PollFd::new(woken, PollFlags::IN));
        }
        let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
        match poll(&mut sockets, Some(&timeout)) {
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        if let Some(mut woken) = woken
            && !sockets[1].revents().is_empty()
        {
            let _wake_ups = woken.read(&mut [0; 4096])?;
        }
        Ok(())
    }

    /// Frees the producer's id, and waits for the daemon to close.
    pub fn say_done(mut self) -> io::Result<()> {
        self.set_nonblocking(false)?;
        self.write_all(&[protocol::DONE, b"\n"].concat())?;
        io::copy(&mut self.stream.take(MAX_REPLY_BYTES as u64), &mut io::sink())?;
        Ok(())
    }
}
