//! Goes on with a file whose sealing was cut off, by a crash or by a failure.
//!
//! | Found | So |
//! |---|---|
//! | The journal says that it was never renamed | It is written again |
//! | Its sealed name, or its line in the manifest | It was renamed |
//! | Its open name | It is renamed, if its hash is the noted one. Otherwise it is written again. |
//! | Nothing, in provably the same folder, with no failure noted | It was renamed and collected |
//! | Nothing, otherwise | The stream stalls until a person says which |

use std::path::Path;
use std::sync::Arc;

use super::file::{EdrFile, Finished};
use super::leftovers;
use super::stream::{Sealing, Stage, Stream};
use crate::error::{Error, Result};
use crate::file_output::Adoption;
use crate::folders::{self, HeldFolder};
use crate::journal::{Entry, Follower, Journal, Standing};
use crate::manifest;
use crate::output::Output;
use crate::seal::{Seal, open_path};
use crate::settings::{OutputFolder, Role};

/// A file that is written again is flushed whenever this much of it is waiting.
const FLUSH_BYTES: usize = 256 << 10;

pub(super) fn resume_interrupted(journal: &Arc<Journal>, stream: &mut Stream) -> Result<()> {
    let Some(folder) = &stream.folder else { return Ok(()) };
    let mut undecided = Vec::new();
    for sealing in &mut stream.sealing {
        if let Stage::Interrupted(standing) = sealing.stage
            && standing != Standing::Unpublished
        {
            match look_for(journal, folder, &mut sealing.seal, standing)? {
                Some(stage) => sealing.stage = stage,
                None => undecided.push(&sealing.seal),
            }
        }
    }
    if let Some(first) = undecided.first() {
        let names = undecided.iter().map(|seal| seal.name()).collect();
        return Err(Error::Undecided { folder: first.folder().to_owned(), names });
    }
    for sealing in &mut stream.sealing {
        if sealing.stage == Stage::Interrupted(Standing::Unpublished) {
            write_again(journal, folder, sealing)?;
        }
    }
    Ok(())
}

/// Takes a person's word on the files that [`resume_interrupted`] has found undecided.
pub(super) fn decide(stream: &mut Stream, adoption: &Adoption, report: &mut Vec<String>) {
    for sealing in &mut stream.sealing {
        let Stage::Interrupted(Standing::Trusted | Standing::Doubtful) = sealing.stage else {
            continue;
        };
        let name = sealing.seal.name();
        if adoption.write_again.contains(&name) {
            sealing.stage = Stage::Learned(Standing::Unpublished);
            report.push(format!("{name} is written again."));
        } else if adoption.collected.contains(&name) {
            sealing.stage = Stage::Learned(Standing::Collected);
            report.push(format!("{name} counts as collected."));
        }
    }
}

/// The stage that a file is found to be at. `None` if only a person can say.
fn look_for(
    journal: &Journal,
    folder: &HeldFolder,
    seal: &mut Seal,
    standing: Standing,
) -> Result<Option<Stage>> {
    if standing == Standing::Collected {
        return Ok(Some(Stage::Renamed));
    }
    let store = &journal.store;
    // The folder may have been moved, or another configured, since the note was written.
    let here = folder.path().join(seal.name());
    let is_sealed_here = store.exists(&here)?;
    let is_open_here = store.exists(&open_path(&here))?;
    // What was seen above counts only if the folder was in its place.
    folder.check(journal)?;
    if is_sealed_here || is_open_here {
        seal.path = here;
        return Ok(Some(if is_sealed_here { Stage::Renamed } else { Stage::Durable }));
    }
    let manifests = journal.settings().manifest_dir();
    let listed = manifest::find(store, &manifests, &seal.stream, seal.number, &seal.name())?;
    if listed.is_some() || store.exists(&seal.path)? {
        return Ok(Some(Stage::Renamed));
    }
    if store.exists(&seal.open_path())? {
        return Ok(Some(Stage::Learned(Standing::Unpublished)));
    }
    if standing == Standing::Trusted && (seal.path == here || is_ours(journal, seal.folder())?) {
        return Ok(Some(Stage::Renamed));
    }
    Ok(None)
}

/// For a folder that the stream no longer writes to.
fn is_ours(journal: &Journal, folder: &Path) -> Result<bool> {
    folders::is_provably_ours(journal, &OutputFolder { role: Role::Edr, path: folder.to_owned() })
}

fn write_again(journal: &Arc<Journal>, folder: &HeldFolder, sealing: &mut Sealing) -> Result<()> {
    let seal = &sealing.seal;
    folder.check(journal)?;
    if seal.folder() != folder.path()
        && let Err(error) = clear_from_former_folder(journal, seal)
    {
        tracing::warn!("{error}; its records are written again, so remove it by hand");
    }
    let here = open_path(&folder.path().join(seal.name()));
    leftovers::clear_files(journal, &seal.stream, &[here])?;
    let mut file = EdrFile::create_again(journal, folder.path(), seal)?;
    match fill(journal, &mut file, seal) {
        Ok(Some(Finished { seal, crc })) => {
            sealing.seal = seal;
            sealing.crc = Some(crc);
            sealing.stage = Stage::Synced;
            Ok(())
        }
        // The journal has lost them all, and has reported that. There will be no file.
        Ok(None) => {
            file.abandon(&journal.store);
            sealing.seal.records = 0;
            sealing.stage = Stage::Published;
            Ok(())
        }
        Err(error) => {
            file.abandon(&journal.store);
            Err(error)
        }
    }
}

fn clear_from_former_folder(journal: &Arc<Journal>, seal: &Seal) -> Result<()> {
    if is_ours(journal, seal.folder())? {
        leftovers::clear_files(journal, &seal.stream, &[seal.open_path()])?;
    }
    Ok(())
}

/// Gives the file the records that were noted for it. `None` if there are none.
fn fill(journal: &Arc<Journal>, file: &mut EdrFile, seal: &Seal) -> Result<Option<Finished>> {
    let mut follower = Follower::new(journal, Output::EDR);
    follower.seek(seal.first_frame);
    while follower.position() < seal.through
        && let Some(frame) = follower.next_frame()?
    {
        for (position, entry) in frame.entries() {
            if let Entry::Edr { stream, line, .. } = entry
                && stream == seal.stream.as_bytes()
                && (seal.first_record..seal.through).contains(&position)
            {
                file.push(line);
            }
        }
        if file.buffered_bytes() >= FLUSH_BYTES {
            file.flush(journal)?;
        }
    }
    if file.records == 0 {
        return Ok(None);
    }
    let finished = file.finish(journal, seal.through, seal.reason, seal.sealed_ms)?;
    file.make_durable()?;
    Ok(Some(finished))
}
