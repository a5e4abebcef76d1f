//! The watcher's thread.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callbook_recorder::{Journal, LastingFault};
use parking_lot::{Condvar, Mutex};

use crate::events::Events;
use crate::settings::Settings;
use crate::status::Status;
use crate::watcher::{LOOK_INTERVAL, Next, Watcher};

/// A stop does not wait longer for a file system that hangs.
const STOP_PATIENCE: Duration = Duration::from_secs(3);
const STUCK_AFTER: Duration = Duration::from_secs(60);

/// The running watcher.
pub struct Watching {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    status: Status,
    status_at: Instant,
    is_stopping: bool,
    has_stopped: bool,
}

impl Watching {
    /// Starts the thread. A folder that is not there is waited for.
    pub fn start(settings: Settings, journal: &Arc<Journal>) -> io::Result<Self> {
        let state = State {
            status: Status::default(),
            status_at: Instant::now(),
            is_stopping: false,
            has_stopped: false,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() });
        let journal = Arc::clone(journal);
        let of_thread = Arc::clone(&shared);
        let thread = std::thread::Builder::new().name("watch".to_owned()).spawn(move || {
            run(Watcher::new(settings, &journal, Events::new()), &of_thread);
            of_thread.state.lock().has_stopped = true;
            of_thread.changed.notify_all();
        })?;
        Ok(Self { shared, thread })
    }

    /// As of the last look.
    pub fn status(&self) -> Status {
        let state = self.shared.state.lock();
        let mut status = state.status.clone();
        let silence = state.status_at.elapsed();
        if self.thread.is_finished() && !state.is_stopping {
            status.error =
                Some("watching has ended; the log says why, and a restart resumes it".into());
        } else if silence >= STUCK_AFTER {
            let secs = silence.as_secs();
            status.error =
                Some(format!("one look or read has lasted {secs} s, so a folder may hang"));
        }
        status
    }

    /// Hands what has been read to the journal. The rest stays in its files for the next start.
    pub fn stop(&self) {
        let mut state = self.shared.state.lock();
        state.is_stopping = true;
        self.shared.changed.notify_all();
        let is_running = |state: &mut State| !state.has_stopped && !self.thread.is_finished();
        if self.shared.changed.wait_while_for(&mut state, is_running, STOP_PATIENCE).timed_out() {
            tracing::warn!("watch: a look or a read has not ended; stopping without it");
        }
    }
}

fn run(mut watcher: Watcher, shared: &Shared) {
    let began = Instant::now();
    let mut fault = LastingFault::default();
    let mut published_for = None;
    loop {
        let next = match watcher.step(began.elapsed()) {
            Ok(next) => next,
            Err(error) => return tracing::error!("watch: {error}"),
        };
        if next != Next::AtOnce || published_for != Some(watcher.look_at) {
            published_for = Some(watcher.look_at);
            publish(watcher.status(), shared, &mut fault, began.elapsed());
        }
        let until_look = watcher.look_at.saturating_sub(began.elapsed()).min(LOOK_INTERVAL);
        if next == Next::WithRoom {
            // The next step meets the same error, and ends the thread.
            watcher.outbox.wait_for_room(until_look).ok();
        }
        let mut state = shared.state.lock();
        if next == Next::AtNextLook && !state.is_stopping {
            shared.changed.wait_for(&mut state, until_look);
        }
        if state.is_stopping {
            drop(state);
            return watcher.stop();
        }
    }
}

fn publish(status: Status, shared: &Shared, fault: &mut LastingFault, now: Duration) {
    match &status.error {
        Some(error) => fault.report("watch", &callbook_format::text::printable(error), now),
        None => fault.clear("watch"),
    }
    let mut state = shared.state.lock();
    state.status = status;
    state.status_at = Instant::now();
}
