//! Copies entries from the journal to a set of log files, and notes how far it is.

use std::sync::Arc;
use std::time::Duration;

use super::interface::{Failure, Logs};
use crate::error::Result;
use crate::file_output::{Adoption, FileOutput};
use crate::journal::{Follower, Journal};
use crate::output::Output;

/// How much of the journal one step reads, which bounds the lines held in memory.
const STEP_BYTES: u64 = 2 << 20;
/// At most about this much is repeated after a crash.
const CHECKPOINT_BYTES: u64 = 16 << 20;
/// Nor is more repeated than came in this long.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

/// When to sync and note the position.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Checkpoint {
    IfDue,
    /// Also as soon as all is read.
    AtTheEnd,
}

pub(crate) struct LogOutput<L> {
    journal: Arc<Journal>,
    follower: Follower,
    logs: L,
    synced_at: Duration,
}

impl<L: Logs> LogOutput<L> {
    pub fn new(journal: &Arc<Journal>, logs: L) -> Self {
        Self {
            journal: Arc::clone(journal),
            follower: Follower::new(journal, L::OUTPUT),
            logs,
            synced_at: journal.clock.steady(),
        }
    }

    fn copy(&mut self, checkpoint: Checkpoint) -> Result<(), Failure> {
        let journal = &self.journal;
        journal.home.check_in_place()?;
        let has_work = journal.lag_bytes(L::OUTPUT) > 0;
        self.logs.check_folder(journal, has_work)?;
        self.logs.flush(journal)?;
        if !has_work {
            return Ok(());
        }
        let mut read_bytes = 0;
        while read_bytes < STEP_BYTES
            && let Some(frame) = self.follower.next_frame()?
        {
            for (_, entry) in frame.entries() {
                self.logs.add(journal, entry).map_err(Failure::Rewind)?;
            }
            read_bytes += frame.end() - frame.position();
        }
        self.logs.flush(journal)?;

        let position = self.follower.position();
        let now = journal.clock.steady();
        let unnoted_bytes = position.saturating_sub(journal.progress(L::OUTPUT));
        let is_due = (checkpoint == Checkpoint::AtTheEnd && self.follower.unread_bytes() == 0)
            || unnoted_bytes >= CHECKPOINT_BYTES
            || now - self.synced_at >= CHECKPOINT_INTERVAL;
        if unnoted_bytes > 0 && is_due {
            self.logs.sync(journal).map_err(Failure::Rewind)?;
            journal.note_progress(L::OUTPUT, position, 0)?;
            self.synced_at = now;
        }
        Ok(())
    }

    /// Returns whether there is more to read.
    fn copy_or_rewind(&mut self, checkpoint: Checkpoint) -> Result<bool> {
        match self.copy(checkpoint) {
            Ok(()) => Ok(self.follower.unread_bytes() > 0),
            Err(Failure::Retry(error)) => Err(error),
            Err(Failure::Rewind(error)) => {
                self.rewind();
                Err(error)
            }
        }
    }

    fn rewind(&mut self) {
        self.logs.take_back();
        self.follower.seek(0);
    }
}

impl<L: Logs> FileOutput for LogOutput<L> {
    const OUTPUT: Output = L::OUTPUT;

    fn prepare(&mut self) {
        // The first step meets any failure again, and reports it.
        if let Err(Failure::Rewind(_)) = self.logs.check_folder(&self.journal, true) {
            self.rewind();
        }
    }

    fn step(&mut self) -> Result<bool> {
        self.copy_or_rewind(Checkpoint::IfDue)
    }

    fn finish(&mut self) -> Result<()> {
        while self.journal.is_established() && self.journal.lag_bytes(L::OUTPUT) > 0 {
            self.copy_or_rewind(Checkpoint::AtTheEnd)?;
        }
        Ok(())
    }

    fn fault(&self) -> Option<&str> {
        None
    }

    fn adopt(&mut self, adoption: &Adoption, report: &mut Vec<String>) -> Result<()> {
        self.prepare();
        self.logs.adopt(&self.journal, adoption, report)
    }
}
