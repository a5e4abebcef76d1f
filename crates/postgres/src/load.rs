//! The thread that copies records from the journal.

mod batch;
mod counts;
mod memo;
mod recover;
mod rows;

use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_recorder::Intake;
use callbook_recorder::journal::{Entry, Follower, Sought};
use postgres::Client;

use crate::calls::pending;
use crate::error::{Error, Result};
use crate::partitions::{Partitions, date_of};
use crate::settings::OUTPUT;
use crate::shared::{Shared, Worker};
use batch::{Batch, MAX_RECORDS};
use counts::Count;
use memo::{Confirmed, Memo};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// A trickle of records is gathered for so long, to spare the server a commit for each.
const GATHERING_TIME: Duration = Duration::from_millis(200);
const NOTE_INTERVAL: Duration = Duration::from_secs(1);
/// With nothing to load, an outage or a restore still shows this soon.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// Loading waits while the rows of calls are so many records behind.
const MAX_PENDING_RECORDS: u64 = 400_000;

pub(crate) struct Loading {
    shared: Arc<Shared>,
    memo: Memo,
    /// Every record before this position is in the database, or in `rejected/`.
    through: u64,
    /// It shrinks after a refusal, until the record that caused it stands alone.
    max_records: usize,
    /// The number of a record that was refused when it stood alone.
    suspect: Option<u64>,
    noted_at: Instant,
    has_warned_of_age: bool,
}

struct Connection {
    client: Client,
    partitions: Partitions,
    /// What the database had of an origin when we last looked. It is known to be ours.
    count: Option<Count>,
    checked_at: Instant,
}

/// What to do after a step.
enum Next {
    GoOn,
    Gather,
    WaitForRecords,
}

impl Loading {
    pub fn new(shared: &Arc<Shared>) -> Result<Self> {
        Ok(Self {
            memo: Memo::load(&shared.journal)?,
            through: shared.journal.progress(OUTPUT),
            shared: Arc::clone(shared),
            max_records: MAX_RECORDS,
            suspect: None,
            noted_at: Instant::now(),
            has_warned_of_age: false,
        })
    }

    pub fn run(mut self) {
        let shared = Arc::clone(&self.shared);
        let mut connection = None;
        let mut pause = FIRST_PAUSE;
        while !shared.must_stop() {
            let next = shared.attempt(Worker::Loading, || self.step(&mut connection));
            let is_finishing = shared.state.lock().is_finishing;
            match next {
                Some(Next::GoOn) => {}
                Some(Next::Gather) if is_finishing => std::thread::park_timeout(FIRST_PAUSE / 10),
                Some(Next::Gather) => std::thread::park_timeout(GATHERING_TIME),
                Some(Next::WaitForRecords) => shared.journal.wait(OUTPUT, NOTE_INTERVAL / 4),
                None => {
                    connection = None;
                    std::thread::park_timeout(pause);
                }
            }
            pause = if next.is_some() { FIRST_PAUSE } else { LONGEST_PAUSE.min(pause * 2) };
        }
        if let Err(error) = self.note() {
            tracing::warn!("postgres: {error}; the next run asks the database how far it had come");
        }
    }

    fn step(&mut self, connection: &mut Option<Connection>) -> Result<Next> {
        let connection = match connection {
            Some(connection) => connection,
            None => connection.insert(self.connect()?),
        };
        if connection.checked_at.elapsed() >= CHECK_INTERVAL {
            self.check_for_restore(connection)?;
        }
        let mut follower = Follower::new(&self.shared.journal, OUTPUT);
        follower.seek(self.through);
        let first_position = follower.next_frame()?.map(|frame| frame.position());
        let next = match first_position {
            Some(position) => {
                follower.seek(position);
                self.load(connection, follower)?
            }
            None => {
                // It may have passed over damage, which the journal has reported.
                self.through = follower.position();
                Next::WaitForRecords
            }
        };
        if self.noted_at.elapsed() >= NOTE_INTERVAL || self.shared.state.lock().is_finishing {
            self.note()?;
        }
        Ok(next)
    }

    fn connect(&mut self) -> Result<Connection> {
        let client = self.shared.settings.database.connect()?;
        let partitions = Partitions::default();
        let mut connection =
            Connection { client, partitions, count: None, checked_at: Instant::now() };
        self.check_for_restore(&mut connection)?;
        self.tell_if_copied()?;
        self.await_pending(&mut connection)?;
        Ok(connection)
    }

    /// A commit of an earlier run or connection may have left calls pending.
    fn await_pending(&self, connection: &mut Connection) -> Result<()> {
        let newest = pending::newest(&mut connection.client)?;
        let mut state = self.shared.state.lock();
        state.own_pending = newest;
        state.has_connected = true;
        Ok(())
    }

    fn load(&mut self, connection: &mut Connection, mut follower: Follower) -> Result<Next> {
        let origin = self.shared.journal.origin_at(follower.position());
        let count = match connection.count.take() {
            Some(count) if count.origin == self.memo.name_of(&origin.id) => count,
            _ => {
                connection.count = self.own_count(connection, &origin, follower.position())?;
                return Ok(Next::GoOn);
            }
        };
        connection.count = Some(count.clone());
        if pending::records(&mut connection.client)? > MAX_PENDING_RECORDS {
            return Ok(Next::Gather);
        }
        let mut batch = Batch::new(&self.shared, count.count, self.max_records);
        batch.fill(&mut follower, &origin)?;
        if batch.last.is_none() {
            self.through = batch.through;
            return Ok(Next::GoOn);
        }
        match self.commit(connection, &count, &batch) {
            Err(Error::Refused(cause)) => self.narrow_down(connection, &count, &batch, cause),
            Err(error) => Err(error),
            Ok(()) if batch.is_full() || follower.unread_bytes() > 1 << 20 => Ok(Next::GoOn),
            Ok(()) => Ok(Next::Gather),
        }
    }

    /// Does nothing if the database's count is no longer `count`.
    fn commit(&mut self, connection: &mut Connection, count: &Count, batch: &Batch) -> Result<()> {
        let Some(last) = batch.last else { return Ok(()) };
        if !connection.partitions.has_all(&batch.rows.partitions) {
            let mut transaction = connection.client.transaction()?;
            connection.partitions.make(&mut transaction, &batch.rows.partitions)?;
            transaction.commit()?;
        }
        let newer =
            Count { origin: count.origin.clone(), count: last.number + 1, checksum: last.checksum };
        let mut transaction = connection.client.transaction()?;
        if !counts::advance(&mut transaction, count, &newer)? {
            connection.count = None;
            return Ok(());
        }
        let pending_id = batch.rows.send(&mut transaction)?;
        let refused = self.keep_refused(batch)?;
        transaction.commit()?;

        let mut state = self.shared.state.lock();
        state.status.loaded += batch.rows.records;
        state.status.escaped += batch.rows.escaped_records;
        state.status.refused += refused;
        state.own_pending = pending_id.or(state.own_pending);
        state.commits += 1;
        drop(state);
        self.memo.last = Some(Confirmed::now(&newer));
        connection.count = Some(newer);
        self.memo.first_position.get_or_insert(batch.from);
        self.through = batch.through;
        self.max_records = MAX_RECORDS.min(self.max_records * 2);
        self.warn_if_too_old(batch);
        Ok(())
    }

    /// One record must not hold up the rest, whatever a user's constraint or trigger says of it.
    fn narrow_down(
        &mut self,
        connection: &mut Connection,
        count: &Count,
        batch: &Batch,
        cause: String,
    ) -> Result<Next> {
        // A partition that has been dropped gives such an error too, and the next try makes it.
        connection.partitions.forget();
        self.max_records = (batch.rows.records as usize / 2).max(1);
        let number = batch.last.map(|last| last.number);
        if batch.rows.records > 1 || std::mem::replace(&mut self.suspect, number) != number {
            return Ok(Next::GoOn);
        }
        let without_it = batch.as_refused(&format!("PostgreSQL refused it: {cause}"));
        self.commit(connection, count, &without_it)?;
        Ok(Next::GoOn)
    }

    /// It comes before the commit, so a crash can keep a record twice, but not lose it.
    fn keep_refused(&self, batch: &Batch) -> Result<u64> {
        if batch.refused.is_empty() {
            return Ok(0);
        }
        let journal = &self.shared.journal;
        let mut intake = Intake::new(journal);
        let mut follower = Follower::new(journal, OUTPUT);
        for refused in &batch.refused {
            follower.seek(refused.frame);
            let keep = |record: Entry<'_>| intake.set_aside(record, &refused.cause);
            if let Sought::Found(kept) = follower.find_record(refused.number, keep)? {
                kept?;
            }
        }
        journal.keep(intake.take())?;
        if self.shared.state.lock().status.refused == 0 {
            journal.report_finding(&format!(
                "postgres: some records were not loaded; {} has them, with the reasons",
                journal.settings().rejected_dir().display()
            ));
        }
        Ok(batch.refused.len() as u64)
    }

    fn warn_if_too_old(&mut self, batch: &Batch) {
        if let Some(retain) = self.shared.settings.retain
            && let Some(oldest) = batch.rows.partitions.first()
            && !self.has_warned_of_age
            && self.shared.journal.age_of(oldest.end_ms()).seeming > retain
        {
            self.has_warned_of_age = true;
            let warning = format!(
                "postgres: records older than retain_days have been loaded, first of {}. Retention drops them",
                date_of(oldest.day)
            );
            self.shared.journal.set_warning("postgres old records", Some(&warning));
        }
    }

    fn note(&mut self) -> Result<()> {
        self.noted_at = Instant::now();
        self.memo.store(&self.shared.journal, self.through)
    }
}
