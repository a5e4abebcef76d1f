//! What the application's threads and the sending thread share.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Options;
use super::buffer::Buffer;
use crate::{Error, Rejection};

pub(super) const CLOSED: &str = "the client is closed";

/// The locks are the standard library's, which keep nothing outside themselves. Those of
/// `parking_lot` share one table, which a fork can leave locked for a new client in the child.
pub(super) struct Shared {
    pub options: Options,
    state: Mutex<State>,
    changed: Condvar,
    /// A byte written here ends the thread's wait on its socket.
    waker: UnixStream,
}

#[derive(Default)]
pub(super) struct State {
    pub buffer: Buffer,
    /// Messages below this number are on the daemon's disk.
    pub acked: u64,
    /// The daemon's count at the first connection.
    pub resumed_from: Option<u64>,
    pub stage: Stage,
    /// Why the last connection failed, until another is welcomed.
    pub failure: Option<String>,
    /// The thread is in a long wait. Otherwise it looks by itself, which spares callers a system call.
    pub is_asleep: bool,
    pub is_closing: bool,
    /// Why the thread has ended or must end.
    pub ended: Option<String>,
    /// This and the rest are what the next flush reports.
    pub rejected: u64,
    pub first_rejection: Option<Rejection>,
    pub dropped: u64,
    pub lost: Option<String>,
}

/// How far the current connection has come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Connecting,
    Greeting,
    Sending,
}

impl Shared {
    pub fn new(options: Options, waker: UnixStream) -> Self {
        Self { options, state: Mutex::default(), changed: Condvar::new(), waker }
    }

    /// None of the application's code runs under the lock, and logging must never panic.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until `holds` does, delivery ends, or the time runs out.
    pub fn wait_until<'a>(
        &self,
        state: MutexGuard<'a, State>,
        timeout: Duration,
        holds: impl Fn(&State) -> bool,
    ) -> MutexGuard<'a, State> {
        let must_wait = |state: &mut State| state.ended.is_none() && !holds(state);
        let waited = self.changed.wait_timeout_while(state, timeout, must_wait);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state
    }

    /// Makes the callers of `wait_until` look again.
    pub fn notify(&self) {
        self.changed.notify_all();
    }

    /// Makes the sending thread look again.
    pub fn wake(&self) {
        // A full pipe wakes the thread just as well, and a closed one has no thread to wake.
        (&self.waker).write_all(&[0]).ok();
    }

    /// Ends delivery. The first cause is the one that is kept.
    pub fn end(&self, cause: String) {
        self.lock().ended.get_or_insert(cause);
        self.notify();
    }
}

impl State {
    #[inline]
    pub fn check_open(&self) -> Result<(), Error> {
        if let Some(cause) = &self.ended {
            return Err(Error::Closed(cause.clone()));
        }
        if self.is_closing {
            return Err(Error::Closed(CLOSED.to_owned()));
        }
        Ok(())
    }

    /// A producer that resumes can be acknowledged for more than it has pushed so far.
    pub fn unconfirmed(&self) -> u64 {
        self.buffer.end().saturating_sub(self.acked)
    }

    pub fn cause_of_delay(&self, address: &str) -> String {
        if let Some(cause) = &self.ended {
            return cause.clone();
        }
        match self.stage {
            Stage::Connecting => {
                let failure = self.failure.as_deref().unwrap_or("no connection is made yet");
                format!("cannot reach the daemon at {address}: {failure}")
            }
            Stage::Greeting => {
                let mut cause = format!(
                    "the daemon at {address} is connected but has not answered the greeting"
                );
                if let Some(failure) = &self.failure {
                    cause += &format!(" (before that: {failure})");
                }
                cause
            }
            Stage::Sending => {
                format!("the daemon at {address} is connected but acknowledges nothing")
            }
        }
    }
}
