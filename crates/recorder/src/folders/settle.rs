//! Takes an output folder for this run: notes the claim, writes the label, and notes that it did.

use std::sync::Arc;

use super::finding::{Finding, Present, Rival, find};
use super::held::HeldFolder;
use super::label::{self, OwnLabel};
use super::withhold::withhold;
use crate::disk::{GroupRights, LabelWrite};
use crate::error::{Error, FolderProblem, Result};
use crate::journal::{Claim, Fingerprint, Id, Journal, Leniency, Note};
use crate::settings::OutputFolder;
use crate::stored_path::StoredPath;

/// Whether a person has said that the folder at the path is the one to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Authority {
    Unaided,
    Adopt,
}

/// Adds to `report` what a person would want to know about it.
pub(super) fn settle(
    journal: &Arc<Journal>,
    folder: &OutputFolder,
    authority: Authority,
    report: &mut Vec<String>,
) -> Result<HeldFolder> {
    let mut finding = find(journal, folder)?;
    if let Some(problem) = finding.problem()
        && authority == Authority::Unaided
    {
        return Err(Error::Folder { folder: folder.path.clone(), problem });
    }
    let must_start_afresh = matches!(finding, Finding::Removed | Finding::Elsewhere(_));
    if must_start_afresh {
        start_fresh_claim(journal, folder)?;
    }
    if let Finding::Elsewhere(_) = finding {
        report.push(format!("Adopted {} in place of the earlier folder.", folder.path.display()));
    }
    // This also makes durable a folder that a run made just before it crashed.
    if !matches!(&finding, Finding::Present(present) if present.claim.is_labelled) {
        journal.store.ensure_folder(&folder.path, GroupRights::Collect)?;
        finding = find(journal, folder)?;
    }
    let problem = finding.problem();
    match finding {
        Finding::Present(present) if problem.is_none() || authority == Authority::Adopt => {
            take(journal, folder, *present)
        }
        _ => {
            let problem = problem.unwrap_or(FolderProblem::Missing);
            Err(Error::Folder { folder: folder.path.clone(), problem })
        }
    }
}

/// Unties the path from the folder that was there. That claim stays, in case the folder comes back.
fn start_fresh_claim(journal: &Journal, folder: &OutputFolder) -> Result<()> {
    let mut claim = Box::new(Claim::new(Id::random()?, folder, &journal.settings().hostname));
    journal.note_with(|state| {
        if let Some(earlier) = state.claims.at(folder.role, &folder.path) {
            claim.hostname = earlier.hostname.clone();
            claim.files = earlier.files;
            claim.through = earlier.through;
            claim.used_numbers = earlier.used_numbers;
            claim.takeovers = earlier.takeovers;
        }
        vec![Note::Claimed { claim, trusted_files: 0 }]
    })
}

fn take(journal: &Arc<Journal>, folder: &OutputFolder, present: Present) -> Result<HeldFolder> {
    let settings = journal.settings();
    let mut hosts = vec![settings.hostname.clone()];
    hosts.extend(present.former_host.clone());
    let mut notes = Vec::new();
    let rival = present.rival.as_ref();
    let withheld = withhold(journal, folder, &present.claim, rival, &mut notes)?;
    let claim = note_claim(journal, folder, &present, &hosts, notes)?;
    if let Some(takeover) = rival.and_then(|rival| describe(folder, rival)) {
        journal.report_finding(&takeover);
    }
    for finding in withheld {
        journal.report_orphan(&finding);
    }

    let label = OwnLabel::of_this_run(journal, &claim);
    if let Some(former_host) = &present.former_host {
        // This tells the original, if we are a clone, that we have taken its records.
        let label = OwnLabel { through: label.through.max(journal.run.start), ..label };
        label::write_own(journal, folder, former_host, &label, LabelWrite::Replace)?;
    }
    let how = if present.has_label { LabelWrite::Replace } else { LabelWrite::CreateNew };
    label::write_own(journal, folder, &settings.hostname, &label, how)?;
    journal.store.sync_folder(&folder.path)?;

    journal.note_with(|state| {
        let mut claim = Box::new(state.claims.with_id(claim.id).unwrap_or(&claim).clone());
        claim.is_labelled = true;
        claim.leniency = Leniency::None;
        claim.hostname = settings.hostname.clone();
        for host in hosts {
            claim.runs.insert(host, vec![journal.run.id]);
        }
        vec![Note::Claimed { claim, trusted_files: u64::MAX }]
    })?;
    Ok(HeldFolder::new(folder.clone(), &claim, Some(present.stat.id)))
}

/// Notes that the labels of `hosts` may show this run, together with `notes`.
fn note_claim(
    journal: &Journal,
    folder: &OutputFolder,
    present: &Present,
    hosts: &[String],
    mut notes: Vec<Note>,
) -> Result<Claim> {
    let configured = journal.settings().output_folders();
    let is_mounted = present.stat.id.device != journal.home.device();
    let mut claim = present.claim.clone();
    journal.note_with(|state| {
        // Another thread may have reached the same folder by another path.
        let earlier = state.claims.with_id(claim.id);
        if let Some(earlier) = earlier {
            claim = Claim { leniency: claim.leniency, ..earlier.clone() };
        }
        if !claim.is_at(folder.role, &folder.path) {
            claim.paths.retain(|path| configured.iter().any(|other| other.path == path.0));
            claim.paths.push(StoredPath(folder.path.clone()));
        }
        let fingerprint = Fingerprint::of(&present.stat);
        // This leaves the label of the folder that it was copied from behind for good.
        if claim.is_labelled && claim.fingerprint != Some(fingerprint) {
            claim.files += 1;
        }
        claim.fingerprint = Some(fingerprint);
        claim.is_mounted = is_mounted;
        if let Some(rival) = &present.rival {
            claim.files = claim.files.max(rival.used_numbers);
            claim.used_numbers = claim.used_numbers.max(rival.used_numbers);
            claim.takeovers = claim.takeovers.max(rival.takeovers + 1);
        }
        if let Some(former_host) = &present.former_host
            && !claim.has_run(former_host, journal.run.id)
        {
            claim.files += 1;
        }
        for host in hosts {
            claim.add_run(host, journal.run.id);
        }
        // A folder that cannot be labelled is tried every second, and must not fill the journal.
        if earlier != Some(&claim) {
            let trusted_files = present.trusted_files;
            notes.push(Note::Claimed { claim: Box::new(claim.clone()), trusted_files });
        }
        notes
    })?;
    Ok(claim)
}

fn describe(folder: &OutputFolder, rival: &Rival) -> Option<String> {
    if rival.is_excused && rival.used_numbers == 0 {
        return None;
    }
    let who = match rival.problem {
        FolderProblem::OtherDataFolder { .. } => "another data folder",
        _ => "another copy of this data folder",
    };
    let mut text = format!("Took over {} from {who}.", folder.path.display());
    if rival.used_numbers > 0 {
        text += &format!(
            " Its files have numbers up to {}, and are not in our manifests; ours go on after that.",
            rival.used_numbers
        );
    }
    Some(text)
}
