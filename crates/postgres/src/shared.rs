//! What the two threads and their owner have in common.

use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_calls::Rules;
use callbook_recorder::{Journal, LastingFault};
use parking_lot::Mutex;
use serde::Serialize;

use crate::error::Result;
use crate::settings::{OUTPUT, Settings};

/// A piece of work that lasts this long shows as a fault, until it ends.
const SILENCE: Duration = Duration::from_secs(15);

/// What has been loaded in this run.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Status {
    /// The server and the database.
    pub database: String,
    /// Whether the last work on it went well.
    pub connected: bool,
    /// Records that it has confirmed.
    pub loaded: u64,
    /// Those of them with a value that keeps its EDR spelling.
    pub escaped: u64,
    /// Records that it would not take, and that are in `rejected/`.
    pub refused: u64,
    /// Times that it would not take the row of a call.
    pub refused_calls: u64,
    /// Loaded records, of any daemon, whose calls' rows are not yet up to date.
    pub pending: u64,
    /// Rows of `callbook_gap` that this daemon's data folder has written.
    pub gaps: u64,
}

/// One of the two threads.
#[derive(Clone, Copy)]
pub(crate) enum Worker {
    Loading,
    Upkeep,
}

pub(crate) struct Shared {
    pub journal: Arc<Journal>,
    pub settings: Settings,
    pub rules: Arc<Rules>,
    pub state: Mutex<State>,
    began: Instant,
}

#[derive(Default)]
pub(crate) struct State {
    pub status: Status,
    /// What is pending is worked off at once.
    pub is_finishing: bool,
    pub must_stop: bool,
    /// Counts the commits of both threads.
    pub commits: u64,
    /// Until then, nobody knows what an earlier run has left pending.
    pub has_connected: bool,
    /// The newest entry of `callbook_pending` that may be ours, while it is there.
    pub own_pending: Option<i64>,
    workers: [WorkerState; 2],
}

#[derive(Default)]
struct WorkerState {
    busy_since: Option<Instant>,
    fault: LastingFault,
}

impl Shared {
    pub fn new(journal: &Arc<Journal>, settings: Settings, rules: Arc<Rules>) -> Self {
        let mut state = State::default();
        state.status.database = settings.database.address.to_string();
        let journal = Arc::clone(journal);
        Self { journal, settings, rules, state: Mutex::new(state), began: Instant::now() }
    }

    pub fn must_stop(&self) -> bool {
        self.state.lock().must_stop
    }

    /// Does a piece of work, and shows its fault or its end. Returns `None` if it failed.
    pub fn attempt<T>(&self, worker: Worker, work: impl FnOnce() -> Result<T>) -> Option<T> {
        self.state.lock().workers[worker as usize].busy_since = Some(Instant::now());
        let result = work();
        let subject = match worker {
            Worker::Loading => "postgres",
            Worker::Upkeep => "postgres, call rows",
        };
        let mut state = self.state.lock();
        let is_loading_well = state.workers[Worker::Loading as usize].fault.current().is_none();
        let database = state.status.database.clone();
        let own = &mut state.workers[worker as usize];
        own.busy_since = None;
        match &result {
            Ok(_) => own.fault.clear(subject),
            // An outage need not be told twice.
            Err(_) if matches!(worker, Worker::Upkeep) && !is_loading_well => {}
            Err(error) => {
                own.fault.report(subject, &format!("{database}: {error}"), self.began.elapsed());
            }
        }
        if matches!(worker, Worker::Loading) {
            state.status.connected = result.is_ok();
        }
        self.show_fault(&state);
        result.ok()
    }

    pub fn show_fault(&self, state: &State) {
        let mut fault = state.workers.iter().find_map(|it| it.fault.current().map(str::to_owned));
        let is_silent = |it: &WorkerState| it.busy_since.is_some_and(|at| at.elapsed() > SILENCE);
        if fault.is_none() && state.workers.iter().any(is_silent) {
            fault = Some(format!("{} is not answering", state.status.database));
        }
        self.journal.set_output_error(OUTPUT, fault.as_deref());
    }
}
