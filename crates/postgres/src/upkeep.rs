//! The thread that brings the rows of calls up to date, and drops old partitions.

use std::sync::Arc;
use std::time::{Duration, Instant};

use postgres::Client;

use crate::calls::{self, pending};
use crate::error::Result;
use crate::partitions::Partitions;
use crate::retention::Retention;
use crate::schema;
use crate::shared::{Shared, Worker};

/// A call's records come over some time, and each round writes its row again.
const ROUND_INTERVAL: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(200);
/// With so many records pending, a round need not wait.
const MANY_RECORDS: u64 = 20_000;
const MAX_ENTRIES: i64 = 200;

pub(crate) struct Upkeep {
    shared: Arc<Shared>,
    connection: Option<Connection>,
    /// After a failure it is 1, in case the round was too large.
    max_entries: i64,
    round_at: Instant,
    seen_commits: u64,
    retention: Option<Retention>,
}

struct Connection {
    client: Client,
    partitions: Partitions,
}

impl Upkeep {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            connection: None,
            max_entries: MAX_ENTRIES,
            round_at: Instant::now(),
            seen_commits: 0,
            retention: shared.settings.retain.map(Retention::new),
        }
    }

    pub fn run(mut self) {
        let shared = Arc::clone(&self.shared);
        while !shared.must_stop() {
            let state = shared.state.lock();
            let has_news = state.commits != self.seen_commits
                || state.is_finishing
                || self.retention.as_ref().is_some_and(Retention::has_work);
            let is_worth_a_look =
                state.status.connected && (has_news || Instant::now() >= self.round_at);
            self.seen_commits = state.commits;
            drop(state);
            if !is_worth_a_look {
                std::thread::park_timeout(LOOK_INTERVAL);
                continue;
            }
            match shared.attempt(Worker::Upkeep, || self.step()) {
                Some(true) => {}
                Some(false) => std::thread::park_timeout(LOOK_INTERVAL),
                None => {
                    self.max_entries = 1;
                    std::thread::sleep(LOOK_INTERVAL * 3);
                }
            }
        }
    }

    /// Returns whether it has written rows. After an error there is no connection.
    fn step(&mut self) -> Result<bool> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let client = self.shared.settings.database.connect()?;
                Connection { client, partitions: Partitions::default() }
            }
        };
        let records = self.look_at_pending(&mut connection.client)?;
        let is_due = Instant::now() >= self.round_at
            || records >= MANY_RECORDS
            || self.shared.state.lock().is_finishing;
        let mut has_written = false;
        if is_due {
            // The end of a backlog need not wait either.
            let rest = if records >= MANY_RECORDS { Duration::ZERO } else { ROUND_INTERVAL };
            self.round_at = Instant::now() + rest;
            has_written = records > 0 && self.round(&mut connection)?;
        }
        if let Some(retention) = &mut self.retention {
            retention.step(&mut connection.client, &self.shared.journal);
        }
        self.connection = Some(connection);
        Ok(has_written)
    }

    fn look_at_pending(&self, client: &mut Client) -> Result<u64> {
        let own = self.shared.state.lock().own_pending;
        let is_own_done = match own {
            Some(id) => !pending::has_any_up_to(client, id)?,
            None => false,
        };
        let records = pending::records(client)?;
        let mut state = self.shared.state.lock();
        if is_own_done && state.own_pending == own {
            state.own_pending = None;
        }
        // Another daemon's round is progress too.
        state.commits += u64::from(records < state.status.pending);
        state.status.pending = records;
        Ok(records)
    }

    /// Returns false if another daemon is at it.
    fn round(&mut self, connection: &mut Connection) -> Result<bool> {
        let mut transaction = connection.client.transaction()?;
        if !schema::try_lock_calls(&mut transaction)? {
            return Ok(false);
        }
        let changed = pending::take(&mut transaction, self.max_entries)?;
        // A dropped partition would fail the round, and asking costs less than that.
        connection.partitions.forget();
        let refusals = calls::update(
            &mut transaction,
            &mut connection.partitions,
            changed,
            &self.shared.rules,
        )?;
        transaction.commit()?;
        self.max_entries = MAX_ENTRIES.min(self.max_entries * 2);
        let mut state = self.shared.state.lock();
        state.commits += 1;
        state.status.refused_calls += refusals.len() as u64;
        let is_first = state.status.refused_calls == refusals.len() as u64;
        drop(state);
        if is_first && let Some(cause) = refusals.first() {
            // It may quote a value, and not everyone who sees the status may read those.
            tracing::warn!("postgres: the row of a call was refused: {cause}");
            self.shared.journal.report_finding(
                "postgres: the server has refused the rows of some calls, whose records are loaded. The log has the first reason",
            );
        }
        Ok(true)
    }
}
