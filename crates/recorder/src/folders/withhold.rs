//! Keeps out of the sealed files the records that another copy of the data folder may have sealed.
//!
//! A restored journal has records that were not yet sealed when it was copied. Sealing them again
//! would bill them twice, and dropping them could lose them. They go to `damaged/`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::finding::Rival;
use crate::disk::{GroupRights, Mode};
use crate::error::Result;
use crate::journal::{Claim, Entry, Follower, Journal, Note};
use crate::output::Output;
use crate::settings::{OutputFolder, Role};

/// Lines are written out once a stream has this much of them.
const BUFFER_BYTES: usize = 64 << 10;

/// The withheld records of one stream.
struct Kept {
    path: PathBuf,
    lines: Vec<u8>,
    written_bytes: u64,
    records: u64,
    last_position: u64,
}

/// Copies the records durably, and adds the notes that take them from their streams. Returns what
/// to tell a person, once those notes are synced.
pub(super) fn withhold(
    journal: &Arc<Journal>,
    folder: &OutputFolder,
    claim: &Claim,
    rival: Option<&Rival>,
    notes: &mut Vec<Note>,
) -> Result<Vec<String>> {
    let state = journal.state.lock();
    // The records of the runs that wrote to this folder are the same in both copies.
    let last_run = claim.runs.get(&claim.hostname).and_then(|runs| runs.first());
    let same_until = last_run.and_then(|&run| state.origins.end_of_run(run)).unwrap_or(0);
    let has_doubts = state.doubts.end() > state.cursor(Output::EDR).done;
    drop(state);
    let through = rival.map_or(0, |rival| rival.through);
    let sealed_before = rival.map_or(0, |rival| rival.sealed_before.min(same_until));
    if folder.role != Role::Edr || (through == 0 && !has_doubts) {
        return Ok(Vec::new());
    }

    let kept = copy_records(journal, folder, through)?;
    let mut findings = Vec::new();
    for (stream, kept) in kept {
        let is_sealed = kept.last_position < sealed_before;
        let advice = if is_sealed {
            // If we are the original and it is a clone, we may have records that it never had.
            "If this data folder is a restored backup, the later run has sealed them all, and nothing need be done".to_owned()
        } else {
            format!(
                "They may be sealed already: give `callbook send --stream {stream}` only the lines that no sealed file has"
            )
        };
        findings.push(format!(
            "{} EDRs of stream {stream} were not sealed again, and are kept in {}. {advice}.",
            kept.records,
            kept.path.display()
        ));
        notes.push(Note::Withheld { stream, through: kept.last_position + 1 });
    }
    Ok(findings)
}

fn copy_records(
    journal: &Arc<Journal>,
    folder: &OutputFolder,
    through: u64,
) -> Result<BTreeMap<String, Kept>> {
    let settings = journal.settings();
    let streams = journal.state.lock().streams.clone();
    let mut kept: BTreeMap<String, Kept> = BTreeMap::new();
    let mut follower = Follower::new(journal, Output::EDR);
    let doubts = journal.state.lock().doubts.clone();
    let mut until = through.max(doubts.end());
    for pending in streams.values().flat_map(|stream| &stream.sealing) {
        until = until.max(pending.seal.through);
    }
    while follower.position() < until
        && let Some(frame) = follower.next_frame()?
    {
        for (position, entry) in frame.entries() {
            let Entry::Edr { stream: name, line, .. } = entry else { continue };
            let name = String::from_utf8_lossy(name);
            let has_rival = through > 0;
            let through = through.max(doubts.through(&name));
            let unsealed = match streams.get(&*name) {
                // A file that was being sealed goes whole, since the other copy may have used its number.
                Some(stream) if has_rival || through > stream.through => {
                    stream.through..through.max(stream.last_through())
                }
                Some(_) => continue,
                None => 0..through,
            };
            if settings.stream(&name).directory != folder.path || !unsealed.contains(&position) {
                continue;
            }
            let kept = kept.entry(name.to_string()).or_insert_with(|| Kept {
                path: settings.damaged_dir().join(format!("{name}_{position}.withheld.edr.orphan")),
                lines: Vec::new(),
                written_bytes: 0,
                records: 0,
                last_position: 0,
            });
            kept.lines.extend_from_slice(line);
            kept.lines.push(b'\n');
            kept.records += 1;
            kept.last_position = position;
            if kept.lines.len() >= BUFFER_BYTES {
                kept.write_out(journal)?;
            }
        }
    }
    for kept in kept.values_mut() {
        kept.write_out(journal)?;
    }
    if !kept.is_empty() {
        journal.store.sync_file_system(&settings.damaged_dir())?;
    }
    Ok(kept)
}

impl Kept {
    /// A second try writes the same bytes to the same place.
    fn write_out(&mut self, journal: &Journal) -> Result<()> {
        if self.written_bytes == 0 {
            journal.store.ensure_folder(&journal.settings().damaged_dir(), GroupRights::Read)?;
        }
        journal.store.open(&self.path, Mode::Update)?.write_at(&self.lines, self.written_bytes)?;
        self.written_bytes += self.lines.len() as u64;
        self.lines.clear();
        Ok(())
    }
}
