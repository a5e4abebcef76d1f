//! The outputs that append to plain logs: traces, and refused messages.
//!
//! Both are at-least-once. They write as records come, and now and then sync and note how far they
//! are; after a crash they go on from that note, so what came after it is repeated.

mod application;
mod rejected;
mod rotating;
mod traces;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use application::{ARCHIVE, LOG_SUFFIX};
pub(crate) use rejected::RejectedLog;
pub(crate) use traces::TraceLogs;

use crate::error::{Error, Result};
use crate::journal::{Entry, Follower, Journal, Note, Output};
use crate::recorder::FileOutput;

/// How much of the journal one step reads, which bounds the lines held in memory.
const STEP_BYTES: u64 = 2 << 20;
/// At most about this much is repeated after a crash,
const CHECKPOINT_BYTES: u64 = 16 << 20;
/// or what came in this long.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

/// A set of log files.
pub(crate) trait Logs {
    const OUTPUT: Output;

    /// Holds an entry's lines in memory, if the entry is for these logs.
    fn add(&mut self, journal: &Journal, entry: Entry<'_>) -> Result<()>;

    /// Writes what is held. After an error, what was not written is still held.
    fn flush(&mut self, journal: &Journal) -> Result<(), Failure>;

    /// Makes what was written durable.
    fn sync(&mut self, journal: &Journal) -> Result<()>;

    /// Drops what is held and, where it can, what was written since the last sync.
    fn take_back(&mut self);
}

pub(crate) enum Failure {
    /// Nothing is lost, and the write can be tried again.
    Write(Error),
    /// The kernel may have dropped what was written since the last sync.
    Sync(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Write(error)
    }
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

    fn copy(&mut self, checkpoint: bool) -> Result<(), Failure> {
        let journal = &*self.journal;
        self.logs.flush(journal)?;
        let mut read_bytes = 0;
        while read_bytes < STEP_BYTES
            && let Some(frame) = self.follower.next_frame()?
        {
            frame
                .entries()
                .try_for_each(|(_, entry)| self.logs.add(journal, entry))
                .map_err(Failure::Sync)?;
            read_bytes += frame.end() - frame.position();
        }
        self.logs.flush(journal)?;
        let (position, now) = (self.follower.position(), journal.clock.steady());
        let unnoted_bytes = position.saturating_sub(journal.state.lock().cursor(L::OUTPUT).done);
        let due = checkpoint
            || unnoted_bytes >= CHECKPOINT_BYTES
            || now - self.synced_at >= CHECKPOINT_INTERVAL;
        if unnoted_bytes > 0 && due {
            self.logs.sync(journal).map_err(Failure::Sync)?;
            journal.note(vec![Note::Progress { output: L::OUTPUT, position }])?;
            self.synced_at = now;
        }
        Ok(())
    }

    /// Returns whether there is more to read.
    fn copy_or_rewind(&mut self, checkpoint: bool) -> Result<bool> {
        match self.copy(checkpoint) {
            Ok(()) => Ok(self.follower.unread_bytes() > 0),
            Err(Failure::Write(error)) => Err(error),
            Err(Failure::Sync(error)) => {
                self.logs.take_back();
                self.follower.seek(0);
                Err(error)
            }
        }
    }
}

impl<L: Logs> FileOutput for LogOutput<L> {
    const OUTPUT: Output = L::OUTPUT;

    fn step(&mut self) -> Result<bool> {
        self.copy_or_rewind(false)
    }

    fn finish(&mut self) -> Result<()> {
        while self.journal.is_established() && self.copy_or_rewind(true)? {}
        Ok(())
    }

    fn stalled(&self) -> Option<&str> {
        None
    }
}
