//! What the trace files and the files of refused messages have in common.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::file_output::Adoption;
use crate::journal::{Entry, Journal};
use crate::output::Output;

/// A set of log files.
pub(crate) trait Logs: Send + 'static {
    const OUTPUT: Output;

    /// Makes sure that the folder is ours, before anything is added or written.
    fn check_folder(&mut self, journal: &Arc<Journal>, has_work: bool) -> Result<(), Failure>;

    /// Takes the folder, whoever had it.
    fn adopt(
        &mut self,
        journal: &Arc<Journal>,
        adoption: &Adoption,
        report: &mut Vec<String>,
    ) -> Result<()>;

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
    Retry(Error),
    /// What was written since the last sync may be lost, so the output goes back to its last note.
    Rewind(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Retry(error)
    }
}
