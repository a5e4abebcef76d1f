//! Notices a database that was restored or replaced, and a node that was cloned.

use std::time::Instant;

use callbook_recorder::journal::{Follower, Origin, Sought};

use super::batch::checksum_of;
use super::counts::{self, Count};
use super::memo::{Confirmed, Fork};
use super::{Connection, Loading};
use crate::error::Result;
use crate::settings::OUTPUT;

const GAP_SUBJECT: &str = "postgres gaps";

impl Loading {
    /// If the database lacks what it had confirmed, goes back as far as the journal reaches.
    pub(super) fn check_for_restore(&mut self, connection: &mut Connection) -> Result<()> {
        connection.checked_at = Instant::now();
        if let Some(last) = self.memo.last.clone() {
            let count = counts::read(&mut connection.client, &last.origin)?;
            if count.count < last.count {
                connection.count = None;
                connection.partitions.forget();
                self.go_back(connection, &last, &count)?;
            }
        }
        self.show_gaps(connection)
    }

    /// Until the memo is stored, a crash only has this done again.
    fn go_back(
        &mut self,
        connection: &mut Connection,
        last: &Confirmed,
        count: &Count,
    ) -> Result<()> {
        let journal = &self.shared.journal;
        let from = journal.go_back(OUTPUT)?;
        self.through = from;
        let first_origin = journal.origin_at(from);
        let first_name = self.memo.name_of(&first_origin.id);
        let first_count = counts::read(&mut connection.client, first_name)?.count;
        // A count is just past the start of its last frame, so it may seem short of a later one.
        let has_all_before =
            self.memo.first_position.is_some_and(|first| from <= first) || first_count > from;
        if has_all_before {
            journal.report_finding(
                "postgres: the database lacks records that it had confirmed, so it was restored or replaced. The journal still has them all, and they are loaded again",
            );
        } else {
            let sql = "INSERT INTO callbook_gap (node, origin, count, loaded_after, loaded_before)
                       SELECT $1, $2, $3, max(loaded), callbook_time($4) FROM callbook_origin
                       WHERE node = $1 ON CONFLICT DO NOTHING";
            let number = count.count.cast_signed();
            connection
                .client
                .execute(sql, &[&journal.name(), &last.origin, &number, &last.at_ms])?;
        }
        self.memo.last = None;
        self.note()
    }

    fn show_gaps(&self, connection: &mut Connection) -> Result<()> {
        let journal = &self.shared.journal;
        let sql = "SELECT count(*) FROM callbook_gap WHERE node = $1";
        let gaps: i64 = connection.client.query_one(sql, &[&journal.name()])?.try_get(0)?;
        let gaps = gaps.cast_unsigned();
        self.shared.state.lock().status.gaps = gaps;
        let warning = "postgres: the database was restored or replaced, and may lack records that the journal no longer has. The table callbook_gap says when they were loaded. Refill them from the files, and then delete that row";
        journal.set_warning(GAP_SUBJECT, if gaps > 0 { Some(warning) } else { None });
        Ok(())
    }

    pub(super) fn tell_if_copied(&mut self) -> Result<()> {
        let home = self.shared.journal.home_mark();
        if self.memo.home.replace(home.clone()).is_some_and(|earlier| earlier != home) {
            self.shared.journal.report_finding(
                "postgres: this data folder is a copy, or its host name has changed. If it is a clone, a backlog that both copies have is loaded once, but input that each reads for itself is loaded twice",
            );
        }
        self.note()
    }

    /// The database's count of an origin, once it is known to be of our own records. `None` means
    /// that the question must be put again, since the place in the journal may have changed.
    pub(super) fn own_count(
        &mut self,
        connection: &mut Connection,
        origin: &Origin,
        from: u64,
    ) -> Result<Option<Count>> {
        let name = self.memo.name_of(&origin.id).to_owned();
        counts::add(&mut connection.client, &name, &self.shared.journal.name())?;
        let count = counts::read(&mut connection.client, &name)?;
        // In this order, no restore can fall between the check and the count that is relied on.
        let through = self.through;
        self.check_for_restore(connection)?;
        if self.through != through {
            return Ok(None);
        }
        if self.is_ours(&count, origin, from)? {
            if count.count > from {
                self.memo.last = Some(Confirmed::now(&count));
                self.memo.first_position.get_or_insert(from);
                self.await_pending(connection)?;
            }
            return Ok(Some(count));
        }
        let journal = &self.shared.journal;
        self.memo.fork = Some(Fork { origin: origin.id.clone(), alias: journal.random_id()? });
        journal.report_finding(
            "postgres: a copy of this running daemon has loaded other records in the place of its own: the machine was cloned or reverted with its memory. It goes on as a node of its own, and what was in the backlog when the copy was made may be loaded twice",
        );
        self.note()?;
        Ok(None)
    }

    fn is_ours(&self, count: &Count, origin: &Origin, from: u64) -> Result<bool> {
        if count.count <= from {
            return Ok(true);
        }
        let last_number = count.count - 1;
        // A backup has the first part of the run in which it was made.
        if last_number >= origin.positions.end {
            return Ok(true);
        }
        let mut follower = Follower::new(&self.shared.journal, OUTPUT);
        follower.seek(from);
        Ok(match follower.find_record(last_number, checksum_of)? {
            Sought::Found(checksum) => checksum == count.checksum,
            Sought::Absent => false,
            Sought::MayBeDamaged => true,
        })
    }
}
