//! Drops the partitions of days that are too long ago.

use std::ops::Range;
use std::time::{Duration, Instant};

use callbook_recorder::Journal;
use postgres::Client;

use crate::error::Result;
use crate::partitions::{self, DAY_MS, DAYS, Existing};
use crate::schema::{self, Lock};
use crate::time::Time;

const SUBJECT: &str = "postgres retention";
const CLOCK_IN_DOUBT: &str = "postgres: retention waits: the clock has jumped ahead, or the machine was off for that long. Partitions that only look too old because of that are kept. If the clock is right, run `callbook adopt --clock`.";
const INTERVAL: Duration = Duration::from_secs(60);
/// The rows of calls wait while so many spans are deleted.
const SWEPT_AT_ONCE: i64 = 20_000;

pub(crate) struct Retention {
    retain: Duration,
    due_at: Instant,
    /// The spans and links of these times have lost their records, and are yet to be deleted.
    unswept: Option<Range<i64>>,
}

impl Retention {
    pub fn new(retain: Duration) -> Self {
        Self { retain, due_at: Instant::now(), unswept: None }
    }

    pub fn has_work(&self) -> bool {
        self.unswept.is_some()
    }

    /// What cannot be done shows as a warning, and holds up no loading.
    pub fn step(&mut self, client: &mut Client, journal: &Journal) {
        let result = if self.has_work() {
            self.sweep(client).map(|()| None)
        } else if Instant::now() >= self.due_at {
            self.due_at = Instant::now() + INTERVAL;
            self.drop_old(client, journal).map(Some)
        } else {
            return;
        };
        match result {
            Ok(None) => {}
            Ok(Some(is_waiting)) => {
                journal.set_warning(SUBJECT, is_waiting.then_some(CLOCK_IN_DOUBT))
            }
            Err(error) => {
                // The next day's sweep covers this one's too.
                self.unswept = None;
                journal.set_warning(
                    SUBJECT,
                    Some(&format!("postgres: retention has failed: {error}")),
                );
            }
        }
    }

    /// Both our clock and the server's must agree. Returns whether some wait for a word on the clock.
    fn drop_old(&mut self, client: &mut Client, journal: &Journal) -> Result<bool> {
        let Time(server_ms) = client.query_one("SELECT now()", &[])?.try_get(0)?;
        let mut is_waiting = false;
        for existing in partitions::list(client)? {
            let end_ms = existing.partition.end_ms();
            let age = journal.age_of(end_ms);
            let age_at_server = Duration::from_millis((server_ms - end_ms).max(0).cast_unsigned());
            if age.seeming <= self.retain || age_at_server <= self.retain {
                break;
            }
            if age.certain <= self.retain {
                is_waiting = true;
            } else {
                drop_one(client, &existing)?;
                self.unswept = Some(DAYS.start * DAY_MS..end_ms);
            }
        }
        Ok(is_waiting)
    }

    /// A span stays for as long as its row does, which may be in a partition that a person keeps.
    fn sweep(&mut self, client: &mut Client) -> Result<()> {
        let Some(times) = self.unswept.clone() else { return Ok(()) };
        let of_spans = "DELETE FROM callbook_span WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM callbook_span WHERE last_ms >= $1 AND last_ms < $2 AND NOT EXISTS (
                SELECT FROM call WHERE call = name AND start = callbook_time(row_start_ms) AND start < $4 OFFSET 0
            ) LIMIT $3))";
        let of_links = "DELETE FROM callbook_link WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM callbook_link WHERE time_ms >= $1 AND time_ms < $2 LIMIT $3))";
        let mut transaction = client.transaction()?;
        schema::lock(&mut transaction, Lock::Calls)?;
        let spans = transaction
            .execute(of_spans, &[&times.start, &times.end, &SWEPT_AT_ONCE, &Time(times.end)])?;
        let links = transaction.execute(of_links, &[&times.start, &times.end, &SWEPT_AT_ONCE])?;
        transaction.commit()?;
        if spans.max(links).cast_signed() < SWEPT_AT_ONCE {
            self.unswept = None;
        }
        Ok(())
    }
}

fn drop_one(client: &mut Client, existing: &Existing) -> Result<()> {
    let mut transaction = client.transaction()?;
    schema::lock(&mut transaction, Lock::Calls)?;
    schema::lock(&mut transaction, Lock::Tables)?;
    // Another daemon may have been first, or a person may have detached it to keep it.
    let is_it = |other: &Existing| other.quoted_name == existing.quoted_name;
    if !partitions::list(&mut transaction)?.iter().any(is_it) {
        return Ok(());
    }
    // While this waits for a long query, everyone else waits for it.
    transaction.batch_execute("SET LOCAL lock_timeout = '1s'")?;
    transaction.batch_execute(&format!("DROP TABLE {}", existing.quoted_name))?;
    transaction.commit()?;
    tracing::info!("postgres: retention has dropped {}", existing.quoted_name);
    Ok(())
}
