//! Keeps an eye on one output folder: takes it, notices when it is gone, and takes it again.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::held::HeldFolder;
use super::settle::{Authority, settle};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::settings::OutputFolder;

/// How often a folder is looked at while nothing is written to it, or while it is not ours.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct FolderWatch {
    folder: OutputFolder,
    held: Option<HeldFolder>,
    /// Why it is not held, once that is known.
    error: Option<Error>,
    look_at: Duration,
}

impl FolderWatch {
    pub fn new(folder: OutputFolder) -> Self {
        Self { folder, held: None, error: None, look_at: Duration::ZERO }
    }

    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    pub fn held(&self) -> Option<&HeldFolder> {
        self.held.as_ref()
    }

    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    pub fn is_due(&self, now: Duration) -> bool {
        self.look_at <= now
    }

    pub fn look_soon(&mut self) {
        self.look_at = Duration::ZERO;
    }

    /// Whether the folder is held, and still there. If it is not, it is no longer held.
    pub fn confirm(&mut self, journal: &Journal) -> bool {
        self.look_at = journal.clock.steady() + LOOK_INTERVAL;
        // The cause does not matter, since taking the folder again finds it too.
        if self.held.as_ref().is_some_and(|held| held.check(journal).is_err()) {
            self.held = None;
        }
        self.held.is_some()
    }

    /// Takes the folder, if it is provably ours.
    pub fn take(&mut self, journal: &Arc<Journal>) -> Result<HeldFolder> {
        let settled = settle(journal, &self.folder, Authority::Unaided, &mut Vec::new());
        self.keep(settled)
    }

    /// Takes the folder, whoever had it, and adds to `report` what that involved.
    pub fn adopt(
        &mut self,
        journal: &Arc<Journal>,
        report: &mut Vec<String>,
    ) -> Result<HeldFolder> {
        let settled = settle(journal, &self.folder, Authority::Adopt, report);
        self.keep(settled)
    }

    /// For a user of the folder who could not get ready there.
    pub fn give_up(&mut self, error: Error) {
        self.held = None;
        self.error = Some(error);
    }

    fn keep(&mut self, settled: Result<HeldFolder>) -> Result<HeldFolder> {
        self.held = settled.as_ref().ok().cloned();
        self.error = settled.as_ref().err().cloned();
        settled
    }
}
