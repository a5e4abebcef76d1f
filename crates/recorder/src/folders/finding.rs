//! Looks at an output folder and says whose it is. Nothing here changes anything.

use std::collections::BTreeMap;

use super::label::{self, Label};
use crate::disk::Stat;
use crate::error::{Error, FolderProblem, Result};
use crate::journal::{Claim, Fingerprint, Id, Journal, Leniency};
use crate::manifest;
use crate::seal::FileName;
use crate::settings::{OutputFolder, Role};

pub(super) enum Finding {
    /// There is no folder, and none was ever tied to the claim.
    ToBeMade,
    /// A folder inside the data folder has been removed. That is no unmounting, and a collector may
    /// take the whole folder.
    Removed,
    /// The folder that we know is not at its path.
    Elsewhere(FolderProblem),
    Present(Box<Present>),
}

pub(super) struct Present {
    /// The claim to go on with.
    pub claim: Claim,
    pub stat: Stat,
    /// Our host name has a label there, whoever wrote it.
    pub has_label: bool,
    /// Up to this count, the files that were noted provably reached their renaming in this very
    /// folder, and not in one that it is a copy of.
    pub trusted_files: u64,
    pub rival: Option<Rival>,
    /// Our name in the last run, if that was another and left records that we are to seal.
    pub former_host: Option<String>,
}

/// Someone who has used the folder in our place.
pub(super) struct Rival {
    pub problem: FolderProblem,
    /// It may be taken over without asking a person.
    pub is_excused: bool,
    /// It may have used the file numbers up to this one.
    pub used_numbers: u64,
    /// It may have sealed our unsealed records before this position.
    pub through: u64,
    /// It had sealed all the records that we share before this position.
    pub sealed_before: u64,
    pub takeovers: u64,
}

impl Rival {
    /// One that has sealed nothing.
    fn new(problem: FolderProblem, is_excused: bool) -> Self {
        Self { problem, is_excused, used_numbers: 0, through: 0, sealed_before: 0, takeovers: 0 }
    }
}

/// Fails with [`Error::Folder`] if a person has to look at the folder before it is used.
pub(crate) fn inspect(journal: &Journal, folder: &OutputFolder) -> Result<()> {
    match find(journal, folder)?.problem() {
        Some(problem) => Err(Error::Folder { folder: folder.path.clone(), problem }),
        None => Ok(()),
    }
}

/// Whether a folder of an earlier run is still there, and nobody has taken our place in it.
pub(crate) fn is_provably_ours(journal: &Journal, folder: &OutputFolder) -> Result<bool> {
    match find(journal, folder)? {
        Finding::Present(present) => {
            Ok(present.claim.is_labelled && present.trusted_files > 0 && present.rival.is_none())
        }
        _ => Ok(false),
    }
}

impl Finding {
    pub fn problem(&self) -> Option<FolderProblem> {
        match self {
            Self::ToBeMade | Self::Removed => None,
            Self::Elsewhere(problem) => Some(problem.clone()),
            Self::Present(present) => match &present.rival {
                Some(rival) if !rival.is_excused => Some(rival.problem.clone()),
                _ => None,
            },
        }
    }
}

pub(super) fn find(journal: &Journal, folder: &OutputFolder) -> Result<Finding> {
    let settings = journal.settings();
    let expected = journal.state.lock().claims.at(folder.role, &folder.path).cloned();
    let expected = match expected {
        Some(claim) => claim,
        None => Claim::new(Id::random()?, folder, &settings.hostname),
    };
    let Some(stat) = journal.store.stat(&folder.path)? else {
        let is_inside = folder.path.starts_with(&settings.data_dir) && !expected.is_mounted;
        return Ok(match expected.fingerprint {
            None => Finding::ToBeMade,
            Some(_) if is_inside || !expected.is_labelled => Finding::Removed,
            Some(_) => Finding::Elsewhere(FolderProblem::Missing),
        });
    };
    let label = label::read(journal, folder, &settings.hostname)?;
    let fingerprint = Fingerprint::of(&stat);
    let mut claim = match recognise(journal, folder, &expected, fingerprint, label.as_ref())? {
        Some(claim) if claim.id == expected.id || !expected.is_labelled => claim,
        None if !expected.is_labelled => expected.clone(),
        _ => return Ok(Finding::Elsewhere(FolderProblem::Replaced)),
    };
    claim.leniency = claim.leniency.max(expected.leniency);

    let is_that_folder = claim.fingerprint == Some(fingerprint);
    let own_label = match &label {
        Some(Label::Own(own)) if own.claim == claim.id => Some(own),
        _ => None,
    };
    // Such as what a mount point hides, after the folder was copied to a disk of its own.
    let is_older_copy = own_label.is_some_and(|own| own.files < claim.files) && !is_that_folder;
    if is_older_copy && expected.is_labelled {
        return Ok(Finding::Elsewhere(FolderProblem::Replaced));
    }
    // A label that does not count a file shows that its renaming had not begun.
    let trusted_files = match own_label {
        Some(own) if is_that_folder => own.files,
        None if is_that_folder && fingerprint.is_proof() => u64::MAX,
        _ => 0,
    };
    let is_originals = journal.run.original_is_in_use && is_that_folder;
    let rival_under =
        |host: &str, label: &Label| rival_in_label(journal, &claim, host, label, is_originals);
    let mut rival = label.as_ref().and_then(|label| rival_under(&settings.hostname, label));
    if rival.is_none() {
        rival = rival_in_file_names(journal, folder, &claim, label.is_some())?;
    }
    let mut former_host = None;
    if rival.is_none() && has_records_of_former_host(journal, &claim) {
        let label = label::read(journal, folder, &claim.hostname)?;
        match label.and_then(|label| rival_under(&claim.hostname, &label)) {
            None => former_host = Some(claim.hostname.clone()),
            // The original goes on under the old name, and has these records too.
            Some(copy) if matches!(copy.problem, FolderProblem::OtherCopy { .. }) => {
                rival = Some(Rival { used_numbers: 0, through: journal.run.start, ..copy });
            }
            Some(_) => {}
        }
    }
    let has_label = label.is_some();
    Ok(Finding::Present(Box::new(Present {
        claim,
        stat,
        has_label,
        trusted_files,
        rival,
        former_host,
    })))
}

/// Which of our claims the folder belongs to, by a label or by being the very same folder.
fn recognise(
    journal: &Journal,
    folder: &OutputFolder,
    expected: &Claim,
    fingerprint: Fingerprint,
    label: Option<&Label>,
) -> Result<Option<Claim>> {
    let claim_of = |label: Option<&Label>| match label {
        Some(Label::Own(own)) => journal.state.lock().claims.with_id(own.claim).cloned(),
        _ => None,
    };
    if fingerprint.is_proof() && expected.is_labelled && expected.fingerprint == Some(fingerprint) {
        return Ok(Some(expected.clone()));
    }
    if let Some(claim) = claim_of(label) {
        return Ok(Some(claim));
    }
    if expected.hostname != journal.settings().hostname
        && let Some(claim) = claim_of(label::read(journal, folder, &expected.hostname)?.as_ref())
    {
        return Ok(Some(claim));
    }
    let state = journal.state.lock();
    if let Some(claim) = state.claims.of_same_folder(folder.role, fingerprint) {
        return Ok(Some(claim.clone()));
    }
    // A label of our node with a claim that we do not know is a later run's, in whatever folder.
    if matches!(label, Some(Label::Own(own)) if own.node == journal.run.node) {
        return Ok(Some(expected.clone()));
    }
    Ok(None)
}

/// `is_originals` says that we are a copy of a data folder that is in use, and that has this folder.
fn rival_in_label(
    journal: &Journal,
    claim: &Claim,
    host: &str,
    label: &Label,
    is_originals: bool,
) -> Option<Rival> {
    let problem = FolderProblem::OtherDataFolder { host: host.to_owned() };
    let other_data_folder = Rival::new(problem, false);
    let Label::Own(label) = label else { return Some(other_data_folder) };
    if label.node != journal.run.node && claim.leniency != Leniency::Anyone {
        return Some(Rival { used_numbers: label.files, ..other_data_folder });
    }
    let is_in_use = is_originals && label.run != journal.run.id;
    if label.is_known_to(claim, host) && !is_in_use {
        return None;
    }
    let sealed_files = label.files.saturating_sub(claim.files);
    let problem = FolderProblem::OtherCopy { host: host.to_owned(), sealed_files };
    let is_excused = claim.leniency != Leniency::None && !is_in_use;
    let mut rival = Rival { takeovers: label.takeovers, ..Rival::new(problem, is_excused) };
    // Files that we noted after it had taken the folder raise our count too, and can hide its own.
    let may_be_hidden = !is_excused && journal.state.lock().is_sealing_in(claim);
    if sealed_files > 0 || may_be_hidden {
        rival.used_numbers = label.files;
        rival.through = label.through;
    }
    // One that took the folder over from us has other records at the same positions.
    if label.takeovers == claim.takeovers {
        rival.sealed_before = label.sealed_before;
    }
    Some(rival)
}

/// Sealed files that are later than our last show another run, where the label is missing or was
/// restored along with the journal.
fn rival_in_file_names(
    journal: &Journal,
    folder: &OutputFolder,
    claim: &Claim,
    has_label: bool,
) -> Result<Option<Rival>> {
    if folder.role != Role::Edr || journal.run.start == 0 {
        return Ok(None);
    }
    let settings = journal.settings();
    let is_inside = folder.path.starts_with(&settings.data_dir);
    // First, since another lane may be sealing: a file is noted before it gets its name.
    let names = journal.store.list(&folder.path)?;
    let last_lines = manifest::last_lines(&journal.store, &settings.manifest_dir())?;
    let mut last_numbers = BTreeMap::new();
    for (name, stream) in &journal.state.lock().streams {
        last_numbers.insert(name.clone(), stream.last_number());
    }
    let mut sealed_files = 0;
    let mut used_numbers = 0;
    let mut has_next_number = false;
    for name in &names {
        let Some(name) = FileName::parse(name) else { continue };
        let Some(stream) = name.stream_if_host_is(&settings.hostname) else { continue };
        let last_number = last_numbers.get(stream).copied().unwrap_or(0).max(claim.used_numbers);
        // Other programs name their files as we do, so a higher number alone says nothing.
        let is_later = match last_lines.get(stream).and_then(|line| FileName::parse(&line.name)) {
            Some(last) => name.stamp > last.stamp,
            None => is_inside,
        };
        if is_later && name.number > last_number {
            sealed_files += 1;
            used_numbers = name.number.max(used_numbers);
            has_next_number |= name.number == last_number + 1;
        }
    }
    // Against a label that shows nothing, it takes more than another program's files would give.
    if sealed_files == 0 || (has_label && !is_inside && !has_next_number) {
        return Ok(None);
    }
    let problem = FolderProblem::OtherCopy { host: settings.hostname.clone(), sealed_files };
    let rival = Rival::new(problem, claim.leniency != Leniency::None);
    Ok(Some(Rival { used_numbers, through: journal.run.start, ..rival }))
}

fn has_records_of_former_host(journal: &Journal, claim: &Claim) -> bool {
    let was_renamed = claim.hostname != journal.settings().hostname;
    claim.role == Role::Edr && was_renamed && journal.has_edrs_of_earlier_runs()
}
