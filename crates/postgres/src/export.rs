//! Loads the rows of calls that were read from files, with no daemon.

use std::collections::BTreeSet;

use callbook_calls::Call;
use postgres::Client;

use crate::calls::changes::Changes;
use crate::calls::rivals;
use crate::calls::spans::{Kind, Span};
use crate::calls::times::Times;
use crate::error::{Error, Result};
use crate::partitions::{DAY_MS, Partitions};
use crate::schema::{self, Lock};
use crate::settings::Database;
use crate::spelling;

const BATCH_CALLS: usize = 10_000;
const BATCH_DAYS: usize = 16;

/// What an export has done.
#[derive(Debug, Clone, Copy, Default)]
pub struct Exported {
    /// Calls that had no row.
    pub added: u64,
    /// Calls whose row had as many records or fewer.
    pub replaced: u64,
    /// Calls whose row has more records, and stays.
    pub kept: u64,
}

/// Takes calls one by one, and commits them in batches.
pub struct CallExport {
    client: Client,
    batch: Vec<Call>,
    days: BTreeSet<i64>,
    exported: Exported,
}

impl CallExport {
    /// Connects, and makes the tables if they are not there.
    pub fn start(database: &Database) -> Result<Self> {
        let mut client = database.connect()?;
        // A daemon that works off a backlog takes the lock again and again.
        client.batch_execute("SET lock_timeout = '5min'")?;
        Ok(Self { client, batch: Vec::new(), days: BTreeSet::new(), exported: Exported::default() })
    }

    /// Adds a call.
    pub fn add(&mut self, mut call: Call) -> Result<()> {
        call.id = spelling::as_name(&call.id).into_owned();
        self.days.insert(call.start_ms.div_euclid(DAY_MS));
        self.batch.push(call);
        if self.batch.len() >= BATCH_CALLS || self.days.len() >= BATCH_DAYS {
            self.commit()?;
        }
        Ok(())
    }

    /// Commits the rest.
    pub fn finish(mut self) -> Result<Exported> {
        self.commit()?;
        Ok(self.exported)
    }

    fn commit(&mut self) -> Result<()> {
        let calls = std::mem::take(&mut self.batch);
        self.days.clear();
        let mut transaction = self.client.transaction()?;
        schema::lock(&mut transaction, Lock::Calls)?;
        let wanted: Vec<&Call> = calls.iter().collect();
        let all_rivals = rivals::find(&mut transaction, &wanted, &Kind::ALL)?;
        let mut changes = Changes::default();
        for (call, rivals) in calls.iter().zip(all_rivals) {
            if rivals::has_more_records(&rivals, call) {
                self.exported.kept += 1;
                continue;
            }
            if rivals.is_empty() {
                self.exported.added += 1;
            } else {
                self.exported.replaced += 1;
            }
            for rival in rivals {
                changes.remove(&rival);
                // A daemon still has to know where that call's records are.
                if rival.kind != Kind::Exported {
                    changes.add(&Span { row: None, ..rival }, None);
                }
            }
            let times = Times { first_ms: call.start_ms, last_ms: call.end_ms };
            changes.add(&Span::new(&call.id, Kind::Exported, times), Some(call));
        }
        let refusals = changes.apply(&mut transaction, &mut Partitions::default())?;
        if let Some(cause) = refusals.into_iter().next() {
            return Err(Error::Refused(cause));
        }
        Ok(transaction.commit()?)
    }
}
