//! An output folder that this run has labelled.

use std::io::ErrorKind;
use std::path::Path;

use super::label::{self, Label, OwnLabel};
use crate::disk::{FileId, LabelWrite};
use crate::error::{Error, Result};
use crate::journal::{Claim, Id, Journal};
use crate::settings::OutputFolder;

#[derive(Debug, Clone)]
pub(crate) struct HeldFolder {
    folder: OutputFolder,
    claim: Id,
    /// The folder that was labelled. A copy of it has the same label.
    id: Option<FileId>,
    /// Our files are numbered above this.
    pub used_numbers: u64,
}

/// Who has the files of a host name in a folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tenant {
    /// This run.
    Us,
    /// An earlier run of ours, under a name that we no longer have.
    UsBefore,
    /// Another node.
    Other,
    /// There is no label.
    Unknown,
}

impl HeldFolder {
    pub(super) fn new(folder: OutputFolder, claim: &Claim, id: Option<FileId>) -> Self {
        Self { folder, claim: claim.id, id, used_numbers: claim.used_numbers }
    }

    /// For those who only ask whose the files there are. It fails every [`HeldFolder::check`].
    pub fn as_claimed(journal: &Journal, folder: &OutputFolder) -> Option<Self> {
        let state = journal.state.lock();
        let claim = state.claims.at(folder.role, &folder.path)?;
        Some(Self::new(folder.clone(), claim, None))
    }

    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    /// The host names that we have had there, the present one first.
    pub fn our_names(&self, journal: &Journal) -> Vec<String> {
        let mut names = vec![journal.settings().hostname.clone()];
        if let Some(claim) = journal.state.lock().claims.with_id(self.claim) {
            names.extend(claim.runs.keys().cloned());
        }
        names
    }

    /// Whether another configured path leads to this folder too.
    pub fn is_also_at(&self, journal: &Journal, path: &Path) -> bool {
        let state = journal.state.lock();
        state.claims.with_id(self.claim).is_some_and(|claim| claim.is_at(self.folder.role, path))
    }

    /// Fails unless the path still leads to this run's label.
    pub fn check(&self, journal: &Journal) -> Result<()> {
        if journal.store.stat(self.path())?.map(|stat| stat.id) != self.id {
            return Err(Error::vanished(self.path()));
        }
        match label::read(journal, &self.folder, &journal.settings().hostname)? {
            Some(Label::Own(own)) if own.claim == self.claim && own.run == journal.run.id => Ok(()),
            _ => Err(Error::vanished(self.path())),
        }
    }

    /// Has the label count the files that are noted, before any of them is renamed.
    pub fn count_noted_files(&self, journal: &Journal) -> Result<()> {
        self.check(journal)?;
        let claim = journal.state.lock().claims.with_id(self.claim).cloned();
        let claim = claim.ok_or_else(|| Error::vanished(self.path()))?;
        let label = OwnLabel::of_this_run(journal, &claim);
        let hostname = &journal.settings().hostname;
        label::write_own(journal, &self.folder, hostname, &label, LabelWrite::Replace)
    }

    pub fn tenant(&self, journal: &Journal, host: &str) -> Result<Tenant> {
        match label::read(journal, &self.folder, host)? {
            None => Ok(Tenant::Unknown),
            Some(Label::Own(own)) => Ok(self.tenant_of(journal, host, &own)),
            Some(Label::CollectedBy(name)) if name == journal.settings().hostname => Ok(Tenant::Us),
            Some(Label::CollectedBy(name)) => match label::read(journal, &self.folder, &name)? {
                Some(Label::Own(own)) => Ok(self.tenant_of(journal, &name, &own)),
                _ => Ok(Tenant::Other),
            },
            Some(Label::Unknown) => Ok(Tenant::Other),
        }
    }

    fn tenant_of(&self, journal: &Journal, host: &str, label: &OwnLabel) -> Tenant {
        if label.run == journal.run.id {
            return Tenant::Us;
        }
        let state = journal.state.lock();
        let claim = state.claims.with_id(self.claim);
        let is_known = claim.is_some_and(|claim| label.is_known_to(claim, host));
        if is_known && !journal.run.original_is_in_use { Tenant::UsBefore } else { Tenant::Other }
    }

    /// Takes the place of a host whose traces we collect. Returns false if another node has it.
    pub fn take_collected_host(&self, journal: &Journal, host: &str) -> Result<bool> {
        let how = match self.tenant(journal, host)? {
            Tenant::Us => return Ok(true),
            Tenant::Other => return Ok(false),
            Tenant::UsBefore => LabelWrite::Replace,
            Tenant::Unknown => LabelWrite::CreateNew,
        };
        match label::write_collected(journal, &self.folder, host, how) {
            Ok(()) => Ok(true),
            Err(error) if error.is(ErrorKind::AlreadyExists) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Whether we may archive and delete the application logs of this host.
    pub fn has_logs_of(&self, journal: &Journal, host: &str) -> Result<bool> {
        let settings = journal.settings();
        match self.tenant(journal, host)? {
            Tenant::Us | Tenant::UsBefore => Ok(true),
            Tenant::Other => Ok(false),
            // Version 1 wrote no labels, and a copy of the folder may lack them.
            Tenant::Unknown => {
                let is_inside = self.path().starts_with(&settings.data_dir);
                Ok(host == settings.hostname || settings.collects || is_inside)
            }
        }
    }
}
