//! A folder that some streams have left since the last run, while they still had unsealed records.
//!
//! If this data folder is a copy, the original may have sealed those records there: they are then in
//! doubt. Otherwise the folder's label is told that we take them, so that a copy will know.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::finding::{self, Finding};
use super::held::HeldFolder;
use super::label::{self, Label, OwnLabel};
use crate::disk::LabelWrite;
use crate::error::{FolderProblem, Result};
use crate::journal::{Journal, Site};
use crate::settings::{OutputFolder, Role, Settings};

pub(crate) struct Vacated {
    folder: OutputFolder,
    last_user: LastUser,
}

enum LastUser {
    Us,
    /// It may have sealed our records before this position.
    OtherCopy {
        through: u64,
    },
}

pub(crate) fn vacated_folders(journal: &Journal) -> Vec<OutputFolder> {
    let Some(site) = &journal.run.earlier_site else { return Vec::new() };
    if !journal.has_edrs_of_earlier_runs() {
        return Vec::new();
    }
    let settings = journal.settings();
    let mut paths: BTreeSet<PathBuf> = BTreeSet::new();
    if site.edr_folder.0 != settings.edr.directory {
        paths.insert(site.edr_folder.0.clone());
    }
    for stream in named_streams(site, &settings) {
        if site.folder_of(stream) != settings.stream(stream).directory {
            paths.insert(site.folder_of(stream).to_owned());
        }
    }
    paths.into_iter().map(|path| OutputFolder { role: Role::Edr, path }).collect()
}

fn named_streams<'a>(site: &'a Site, settings: &'a Settings) -> Vec<&'a str> {
    site.stream_folders.keys().chain(settings.streams.keys()).map(String::as_str).collect()
}

impl Vacated {
    /// Only reads. `None` if the folder says nothing about our records.
    pub fn look(journal: &Journal, folder: OutputFolder) -> Result<Option<Self>> {
        let Finding::Present(present) = finding::find(journal, &folder)? else { return Ok(None) };
        let last_user = match present.rival {
            None => LastUser::Us,
            // One that has not sealed them yet still has them, and will.
            Some(rival) if matches!(rival.problem, FolderProblem::OtherCopy { .. }) => {
                let through = if rival.is_excused { rival.through } else { u64::MAX };
                LastUser::OtherCopy { through }
            }
            Some(_) => return Ok(None),
        };
        Ok(Some(Self { folder, last_user }))
    }

    /// Must come before the first commit, which makes it durable.
    pub fn tell_journal(&self, journal: &Journal) {
        assert!(!journal.is_established(), "the first segment's state includes this");
        match self.last_user {
            LastUser::OtherCopy { through } => {
                doubt_streams_that_left(journal, &self.folder.path, through.min(journal.run.start));
            }
            LastUser::Us => {
                let mut state = journal.state.lock();
                if let Some(claim) = state.claims.at_mut(Role::Edr, &self.folder.path) {
                    claim.files += 1;
                    claim.through = claim.through.max(journal.run.start);
                    claim.add_run(&claim.hostname.clone(), journal.run.id);
                }
            }
        }
    }

    /// Writes the label, once the journal is established. Returns the folder if it is ours.
    pub fn tell_label(&self, journal: &Journal) -> Result<Option<HeldFolder>> {
        let claim = journal.state.lock().claims.at(Role::Edr, &self.folder.path).cloned();
        let (LastUser::Us, Some(claim)) = (&self.last_user, claim) else { return Ok(None) };
        let how = match label::read(journal, &self.folder, &claim.hostname)? {
            Some(Label::Own(own)) if own.is_known_to(&claim, &claim.hostname) => {
                LabelWrite::Replace
            }
            None if !claim.is_labelled => LabelWrite::CreateNew,
            _ => return Ok(None),
        };
        let label = OwnLabel::of_this_run(journal, &claim);
        label::write_own(journal, &self.folder, &claim.hostname, &label, how)?;
        journal.store.sync_folder(&self.folder.path)?;
        Ok(Some(HeldFolder::new(self.folder.clone(), &claim, None)))
    }
}

fn doubt_streams_that_left(journal: &Journal, folder: &Path, through: u64) {
    let Some(site) = &journal.run.earlier_site else { return };
    let settings = journal.settings();
    let named = named_streams(site, &settings);
    let mut state = journal.state.lock();
    if site.edr_folder.0 == folder && settings.edr.directory != folder {
        state.doubts.raise_all_but(&named, through);
    }
    for stream in named {
        if site.folder_of(stream) == folder && settings.stream(stream).directory != folder {
            state.doubts.raise(stream, through);
        }
    }
}
