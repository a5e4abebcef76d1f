//! Starts and stops the two threads.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callbook_calls::Rules;
use callbook_recorder::Journal;

use crate::load::Loading;
use crate::settings::{OUTPUT, Settings};
use crate::shared::{Shared, Status};
use crate::upkeep::Upkeep;

const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// For the last note. A thread that hangs on the server is left behind: its commit is counted there.
const ENDING_TIME: Duration = Duration::from_secs(1);

/// The running `postgres` output.
pub struct Postgres {
    shared: Arc<Shared>,
    loading: JoinHandle<()>,
    upkeep: JoinHandle<()>,
}

impl Postgres {
    /// The server need not be up.
    pub fn start(
        settings: Settings,
        rules: Arc<Rules>,
        journal: &Arc<Journal>,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared::new(journal, settings, rules));
        let loading = Loading::new(&shared).map_err(io::Error::other)?;
        let upkeep = Upkeep::new(&shared);
        let thread = |name: &str| std::thread::Builder::new().name(name.to_owned());
        Ok(Self {
            loading: thread("postgres").spawn(move || loading.run())?,
            upkeep: thread("postgres-calls").spawn(move || upkeep.run())?,
            shared,
        })
    }

    /// What has been loaded. It also brings the output's fault in the journal's status up to date.
    pub fn status(&self) -> Status {
        let state = self.shared.state.lock();
        self.shared.show_fault(&state);
        state.status.clone()
    }

    /// Whether some record, or the row of its call, has yet to reach the database.
    pub fn is_behind(&self) -> bool {
        let has_backlog = self.shared.journal.lag_bytes(OUTPUT) > 0;
        let state = self.shared.state.lock();
        has_backlog || !state.has_connected || state.own_pending.is_some()
    }

    /// Waits until all is loaded, or for `patience`. With `waits_for_all`, each commit renews that.
    pub fn finish(&self, patience: Duration, waits_for_all: bool) {
        self.shared.state.lock().is_finishing = true;
        self.shared.journal.wake(OUTPUT);
        let mut since = Instant::now();
        let mut commits = 0;
        while self.is_behind() && since.elapsed() < patience && !self.shared.must_stop() {
            self.upkeep.thread().unpark();
            std::thread::sleep(POLL_INTERVAL);
            let earlier = std::mem::replace(&mut commits, self.shared.state.lock().commits);
            if waits_for_all && commits != earlier {
                since = Instant::now();
            }
        }
    }

    /// Call it while the journal runs.
    pub fn stop(&self) {
        self.shared.state.lock().must_stop = true;
        self.shared.journal.wake(OUTPUT);
        self.loading.thread().unpark();
        self.upkeep.thread().unpark();
        let since = Instant::now();
        while !(self.loading.is_finished() && self.upkeep.is_finished())
            && since.elapsed() < ENDING_TIME
        {
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}
