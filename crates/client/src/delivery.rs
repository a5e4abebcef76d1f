//! Exactly-once delivery: a bounded buffer, and the thread that empties it into a daemon.
//!
//! This is public for `callbook send` and for forwarding, and is no part of the crate's stable interface.

mod buffer;
mod connection;
mod endpoint;
mod options;
mod session;
mod shared;
#[cfg(feature = "tls")]
mod tls;

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

pub use connection::{Break, Connection, Written};
pub use endpoint::{Endpoint, Stream};
pub use options::{Options, RejectionHandler};
#[cfg(feature = "tls")]
pub use tls::crypto_provider;

use crate::Error;
use crate::fork::Process;
use session::Session;
use shared::{CLOSED, Shared, State};

/// How long closing waits for the daemon to free the id.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

/// How far delivery has come.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Progress {
    /// Messages below this number are on the daemon's disk.
    pub acked: u64,
    /// How many were taken and are not known to be there.
    pub unconfirmed: u64,
    /// How many were there before the first connection, once there has been one.
    pub resumed_from: Option<u64>,
    /// The buffer has no room.
    pub is_full: bool,
    /// A connection has failed, and none has been welcomed since.
    pub has_failed: bool,
    /// What an unconfirmed message is waiting for, in words.
    pub cause_of_delay: String,
}

/// The buffer and its thread.
pub struct Delivery {
    shared: Arc<Shared>,
    /// The only process that has the thread.
    owner: Process,
}

/// The machine's name, with anything that a key cannot hold replaced.
pub fn machine_name() -> String {
    let system = rustix::system::uname();
    let mut name = String::new();
    for letter in system.nodename().to_string_lossy().trim_start_matches('.').chars() {
        let is_allowed = letter.is_ascii_alphanumeric() || "-_.".contains(letter);
        name.push(if is_allowed { letter } else { '-' });
    }
    if name.is_empty() {
        return "localhost".to_owned();
    }
    name
}

pub(crate) fn random() -> Result<u64, Error> {
    getrandom::u64()
        .map_err(|cause| Error::Closed(format!("the system has no random numbers: {cause}")))
}

fn cannot_start(cause: io::Error) -> Error {
    Error::Closed(format!("cannot start the sending thread: {cause}"))
}

impl Delivery {
    /// Starts the thread.
    pub fn start(options: Options) -> Result<Self, Error> {
        options.endpoint.check()?;
        let owner = Process::current().map_err(cannot_start)?;
        let (waker, woken) = UnixStream::pair().map_err(cannot_start)?;
        waker.set_nonblocking(true).map_err(cannot_start)?;
        woken.set_nonblocking(true).map_err(cannot_start)?;
        let shared = Arc::new(Shared::new(options, waker));
        let session = Session::new(Arc::clone(&shared), woken)?;
        std::thread::Builder::new()
            .name("callbook".to_owned())
            .spawn(move || session.run())
            .map_err(cannot_start)?;
        Ok(Self { shared, owner })
    }

    /// Fails in a forked child.
    #[inline]
    pub(crate) fn check_process(&self) -> Result<(), Error> {
        if self.owner.is_current() { Ok(()) } else { Err(Error::Forked) }
    }

    /// Every method starts with this, so a forked child never reaches the lock or the sockets.
    #[inline]
    fn lock(&self) -> Result<MutexGuard<'_, State>, Error> {
        self.check_process()?;
        Ok(self.shared.lock())
    }

    /// Fails if nothing more will be sent.
    pub fn check_open(&self) -> Result<(), Error> {
        self.lock()?.check_open()
    }

    /// Takes one message, without its line break, if there is room now.
    pub(crate) fn try_push(&self, message: &[u8]) -> Result<(), Error> {
        self.try_push_within(message, self.shared.options.buffer_bytes)
    }

    /// Takes a trace, or counts it as dropped. Traces may fill only half of the buffer.
    #[cfg(feature = "tracing")]
    pub(crate) fn push_or_drop_trace(&self, message: &[u8]) {
        if self.try_push_within(message, self.shared.options.buffer_bytes / 2).is_err()
            && let Ok(mut state) = self.lock()
        {
            state.dropped += 1;
        }
    }

    fn try_push_within(&self, message: &[u8], limit_bytes: usize) -> Result<(), Error> {
        let mut state = self.lock()?;
        state.check_open()?;
        if state.buffer.bytes() + message.len() >= limit_bytes {
            return Err(Error::Full);
        }
        state.buffer.push(message);
        if state.is_asleep {
            state.is_asleep = false;
            drop(state);
            self.shared.wake();
        }
        Ok(())
    }

    /// Takes whole lines. It waits until there is room, or delivery ends.
    pub fn push_lines(&self, lines: Vec<u8>) -> Result<(), Error> {
        let state = self.lock()?;
        let mut state = self.shared.wait_until(state, Duration::MAX, |state| !self.is_full(state));
        state.check_open()?;
        state.buffer.push_lines(lines);
        drop(state);
        self.shared.wake();
        Ok(())
    }

    fn is_full(&self, state: &State) -> bool {
        state.buffer.bytes() >= self.shared.options.buffer_bytes
    }

    /// How far delivery has come.
    pub fn progress(&self) -> Result<Progress, Error> {
        let state = self.lock()?;
        Ok(Progress {
            acked: state.acked,
            unconfirmed: state.unconfirmed(),
            resumed_from: state.resumed_from,
            is_full: self.is_full(&state),
            has_failed: state.failure.is_some(),
            cause_of_delay: state.cause_of_delay(&self.shared.options.endpoint.address),
        })
    }

    /// Waits until there has been a connection, and all that was pushed is confirmed. Returns false
    /// if the time runs out.
    pub fn wait_until_confirmed(&self, timeout: Duration) -> Result<bool, Error> {
        let is_confirmed = |state: &State| state.resumed_from.is_some() && state.unconfirmed() == 0;
        let state = self.shared.wait_until(self.lock()?, timeout, is_confirmed);
        if is_confirmed(&state) {
            return Ok(true);
        }
        match &state.ended {
            Some(cause) => Err(Error::Closed(cause.clone())),
            None => Ok(false),
        }
    }

    pub(crate) fn flush(&self, timeout: Duration) -> Result<(), Error> {
        // Other threads may go on logging. What they add is not waited for.
        let pushed = self.lock()?.buffer.end();
        self.shared.wake();
        let mut state =
            self.shared.wait_until(self.lock()?, timeout, |state| state.acked >= pushed);
        if state.acked < pushed {
            let unconfirmed = pushed - state.acked;
            let cause = state.cause_of_delay(&self.shared.options.endpoint.address);
            return Err(Error::Unconfirmed { unconfirmed, cause });
        }
        if let Some(cause) = state.lost.take() {
            return Err(Error::Lost(cause));
        }
        let rejected = std::mem::take(&mut state.rejected);
        let dropped = std::mem::take(&mut state.dropped);
        if rejected > 0 || dropped > 0 {
            let first = state.first_rejection.take();
            return Err(Error::Incomplete { rejected, first, dropped });
        }
        Ok(())
    }

    /// Flushes, frees the id if that is ours to free, and ends the thread.
    pub fn close(&self, timeout: Duration) -> Result<(), Error> {
        self.lock()?.is_closing = true;
        let flushed = self.flush(timeout);
        if !matches!(flushed, Err(Error::Unconfirmed { .. })) {
            let has_ended = |state: &State| state.ended.is_some();
            drop(self.shared.wait_until(self.lock()?, GOODBYE_TIMEOUT, has_ended));
        }
        self.shared.end(CLOSED.to_owned());
        self.shared.wake();
        flushed
    }
}

/// The thread sends what is left, for as long as the process lives and the daemon answers.
impl Drop for Delivery {
    fn drop(&mut self) {
        let Ok(mut state) = self.lock() else { return };
        state.is_closing = true;
        drop(state);
        self.shared.wake();
    }
}
