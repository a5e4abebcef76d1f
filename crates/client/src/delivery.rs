//! Exactly-once delivery: a bounded buffer, and the thread that empties it into a daemon.
//!
//! This is public for `callbook send`, and is no part of the crate's stable interface.

mod buffer;
mod endpoint;
mod session;
#[cfg(feature = "tls")]
mod tls;

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

pub use endpoint::{Endpoint, Stream};
#[cfg(feature = "tls")]
pub use tls::crypto_provider;

use crate::{Error, Rejection};
use buffer::Buffer;

/// Told of each refused message.
pub type RejectionHandler = Box<dyn Fn(&Rejection) + Send + Sync>;

/// How to deliver.
#[non_exhaustive]
pub struct Options {
    /// Where to.
    pub endpoint: Endpoint,
    /// An id to resume under. Without one, a random id is used and freed at the end.
    pub producer: Option<String>,
    /// Tags the input of that id.
    pub input: Option<String>,
    /// The stream of the messages that name none.
    pub stream: Option<String>,
    /// How much may be unconfirmed.
    pub buffer_bytes: usize,
    /// Told of each refused message.
    pub on_rejection: Option<RejectionHandler>,
    /// If the daemon forgets the id, go on under a new one instead of stopping.
    pub outlives_a_lost_journal: bool,
}

impl Options {
    /// The defaults.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            producer: None,
            input: None,
            stream: None,
            buffer_bytes: 64 << 20,
            on_rejection: None,
            outlives_a_lost_journal: false,
        }
    }
}

/// How far delivery has come.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Messages below this number are on the daemon's disk.
    pub acked: u64,
    /// How many were there before the first connection, once there has been one.
    pub resumed_from: Option<u64>,
    /// Since when the daemon could not be reached, and why.
    pub trouble: Option<(Instant, String)>,
}

/// The buffer and its thread.
pub struct Delivery(Arc<Shared>);

struct Shared {
    options: Options,
    state: Mutex<State>,
    changed: Condvar,
    /// A byte written here ends the thread's wait on its socket.
    waker: UnixStream,
}

#[derive(Default)]
struct State {
    buffer: Buffer,
    progress: Progress,
    /// The thread is in a long wait. Otherwise it looks by itself, which spares callers a system call.
    is_asleep: bool,
    is_closing: bool,
    /// Why the thread has ended or must end.
    ended: Option<String>,
    rejected: u64,
    first_rejection: Option<Rejection>,
    dropped: u64,
    lost: Option<String>,
}

/// The machine's name, with anything that a key cannot hold replaced.
pub fn machine_name() -> String {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let name =
        rustix::system::uname().nodename().to_string_lossy().replace(|c| !is_allowed(c), "-");
    Some(name.trim_start_matches('.'))
        .filter(|name| !name.is_empty())
        .unwrap_or("localhost")
        .to_owned()
}

pub(crate) fn random() -> Result<u64, Error> {
    getrandom::u64()
        .map_err(|cause| Error::Closed(format!("the system has no random numbers: {cause}")))
}

impl Delivery {
    /// Starts the thread.
    pub fn start(options: Options) -> Result<Self, Error> {
        options.endpoint.check()?;
        let failed = |cause: std::io::Error| {
            Error::Closed(format!("cannot start the sending thread: {cause}"))
        };
        let (waker, woken) = UnixStream::pair().map_err(failed)?;
        waker.set_nonblocking(true).and_then(|()| woken.set_nonblocking(true)).map_err(failed)?;
        let shared =
            Arc::new(Shared { options, state: Mutex::default(), changed: Condvar::new(), waker });
        let session = session::Session::new(Arc::clone(&shared), woken)?;
        std::thread::Builder::new()
            .name("callbook".to_owned())
            .spawn(move || session.run())
            .map_err(failed)?;
        Ok(Self(shared))
    }

    /// Takes one message, without its line break, if there is room now.
    pub(crate) fn try_push(&self, message: &[u8], is_trace: bool) -> Result<(), Error> {
        let mut state = self.0.state.lock();
        state.check_open()?;
        if state.buffer.bytes() + message.len() >= self.0.options.buffer_bytes >> u8::from(is_trace)
        {
            return Err(Error::Full);
        }
        state.buffer.push(message);
        if std::mem::take(&mut state.is_asleep) {
            drop(state);
            self.0.wake();
        }
        Ok(())
    }

    /// Takes whole lines, waiting for room. Returns false, and leaves them, if the time runs out.
    pub fn push_lines(&self, lines: &mut Vec<u8>, timeout: Duration) -> Result<bool, Error> {
        let mut state = self.0.state.lock();
        let is_full = |state: &mut State| {
            state.buffer.bytes() >= self.0.options.buffer_bytes && state.ended.is_none()
        };
        self.0.changed.wait_while_for(&mut state, is_full, timeout);
        state.check_open()?;
        if is_full(&mut state) {
            return Ok(false);
        }
        state.buffer.push_lines(std::mem::take(lines));
        drop(state);
        self.0.wake();
        Ok(true)
    }

    /// How far delivery has come.
    pub fn progress(&self) -> Progress {
        self.0.state.lock().progress.clone()
    }

    /// Waits until there has been a connection, and all that was pushed is confirmed. Returns false
    /// if the time runs out.
    pub fn wait_until_confirmed(&self, timeout: Duration) -> Result<bool, Error> {
        let (state, unconfirmed) = self.confirm(timeout, true);
        match &state.ended {
            _ if unconfirmed == 0 && state.progress.resumed_from.is_some() => Ok(true),
            Some(cause) => Err(Error::Closed(cause.clone())),
            None => Ok(false),
        }
    }

    #[cfg(feature = "tracing")]
    pub(crate) fn count_dropped(&self) {
        self.0.state.lock().dropped += 1;
    }

    pub(crate) fn flush(&self, timeout: Duration) -> Result<(), Error> {
        let (mut state, unconfirmed) = self.confirm(timeout, false);
        if unconfirmed > 0 {
            let trouble = state.progress.trouble.as_ref().map(|(_, cause)| cause);
            let cause = state
                .ended
                .as_ref()
                .or(trouble)
                .map_or("it has not answered in time", String::as_str)
                .to_owned();
            return Err(Error::Unconfirmed { unconfirmed, cause });
        }
        if let Some(cause) = state.lost.take() {
            return Err(Error::Lost(cause));
        }
        match (std::mem::take(&mut state.rejected), std::mem::take(&mut state.dropped)) {
            (0, 0) => Ok(()),
            (rejected, dropped) => {
                Err(Error::Incomplete { rejected, first: state.first_rejection.take(), dropped })
            }
        }
    }

    /// Flushes, frees the id if that is ours to free, and ends the thread.
    pub fn close(&self, timeout: Duration) -> Result<(), Error> {
        const GOODBYE: Duration = Duration::from_secs(1);
        self.0.state.lock().is_closing = true;
        let flushed = self.flush(timeout);
        self.0.wake();
        let mut state = self.0.state.lock();
        if !matches!(flushed, Err(Error::Unconfirmed { .. })) {
            self.0.changed.wait_while_for(&mut state, |state| state.ended.is_none(), GOODBYE);
        }
        state.ended.get_or_insert_with(|| "the client is closed".to_owned());
        flushed
    }

    fn confirm(&self, timeout: Duration, needs_connection: bool) -> (MutexGuard<'_, State>, u64) {
        self.0.wake();
        let mut state = self.0.state.lock();
        let pushed = state.buffer.end();
        let waits = |state: &mut State| {
            state.ended.is_none()
                && (state.progress.acked < pushed
                    || (needs_connection && state.progress.resumed_from.is_none()))
        };
        self.0.changed.wait_while_for(&mut state, waits, timeout);
        let unconfirmed = pushed.saturating_sub(state.progress.acked);
        (state, unconfirmed)
    }
}

/// The thread sends what is left, for as long as the process lives and the daemon answers.
impl Drop for Delivery {
    fn drop(&mut self) {
        self.0.state.lock().is_closing = true;
        self.0.wake();
    }
}

impl Shared {
    fn wake(&self) {
        // A full pipe wakes the thread just as well, and a closed one has no thread to wake.
        (&self.waker).write_all(&[0]).ok();
    }
}

impl State {
    fn check_open(&self) -> Result<(), Error> {
        match &self.ended {
            Some(cause) => Err(Error::Closed(cause.clone())),
            None if self.is_closing => Err(Error::Closed("the client is closed".to_owned())),
            None => Ok(()),
        }
    }
}
