//! How a full file gets its final name, such that a crash between any two steps can be decided even
//! if a collector has taken the file since.
//!
//! | Step | After a crash just past it |
//! |---|---|
//! | Sync the file, then its folder | The journal knows nothing, so the file is written again. |
//! | Note `Sealing` in the journal | The open name exists: rename it. It does not: that was done. |
//! | Count it in the folder's label | The same. |
//! | Read it back, rename it, and sync the folder | The same. |
//! | Add the manifest's line, and sync | The note holds the line, which is written once more. |
//! | Note `Sealed` | Nothing is left to do, and the journal may let the records go. |
//!
//! A noted file that cannot be renamed is noted as unpublished at once, so that its being missing
//! later is not taken for its being collected. All the files that are ready take each step
//! together, so they share its sync.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::file::{crc_of, sha256_of};
use super::progress::Progress;
use super::stream::{Sealing, Stage, Stream};
use crate::disk::Store;
use crate::error::{Error, Result, if_found};
use crate::journal::{Journal, Note, Standing};
use crate::manifest::{self, Addition};
use crate::output::Output;

/// Takes every file as far as it will go, and returns those that are now sealed. A stream whose
/// step fails is stalled; only a failure of the journal is an error.
pub(super) fn advance(
    journal: &Journal,
    streams: &mut [Stream],
    progress: &Progress,
    read_through: u64,
) -> Result<Vec<PathBuf>> {
    let store = &journal.store;
    give_up_vanished_files(journal, streams);
    // Each sync has a line of its own, so that the simulation can leave out one at a time.
    sync_folders(journal, streams, Stage::Synced, Stage::Durable, |path| store.sync_folder(path));
    note_sealing(journal, streams)?;
    rename_all(journal, streams);
    note_standings(journal, streams)?;
    sync_folders(journal, streams, Stage::Renamed, Stage::Published, |path| {
        store.sync_folder(path)
    });
    list_all(journal, streams);
    note_sealed(journal, streams, progress, read_through)
}

fn all_sealing(streams: &mut [Stream]) -> impl Iterator<Item = &mut Sealing> {
    streams.iter_mut().flat_map(|stream| &mut stream.sealing)
}

/// A finished file can wait long in a stalled stream. If it was deleted meanwhile and then noted, a
/// crash would make it pass for collected.
fn give_up_vanished_files(journal: &Journal, streams: &mut [Stream]) {
    for stream in streams.iter_mut().filter(|stream| !stream.is_waiting()) {
        let mut vanished = None;
        for sealing in &stream.sealing {
            let path = sealing.seal.open_path();
            let is_new = sealing.stage == Stage::Synced && !sealing.was_noted;
            if is_new && matches!(journal.store.exists(&path), Ok(false)) {
                vanished = Some(path);
            }
        }
        if let Some(path) = vanished {
            stream.fail(journal, &Error::vanished(path));
            stream.give_up_synced_files(journal);
        }
    }
}

/// Syncs each folder that holds a file at stage `from` once, and moves those files to `to`.
fn sync_folders(
    journal: &Journal,
    streams: &mut [Stream],
    from: Stage,
    to: Stage,
    sync: impl Fn(&Path) -> Result<()>,
) {
    let mut failures: BTreeMap<PathBuf, Option<Error>> = BTreeMap::new();
    for stream in streams.iter_mut().filter(|stream| !stream.is_waiting()) {
        let mut failure = None;
        for sealing in stream.sealing.iter_mut().filter(|sealing| sealing.stage == from) {
            let folder = sealing.seal.folder();
            // If the folder is gone then so is the file, and the next step deals with that.
            let try_sync = || if_found(sync(folder)).err();
            failure = failures.entry(folder.to_owned()).or_insert_with(try_sync).clone();
            if failure.is_some() {
                break;
            }
            sealing.stage = to;
        }
        if let Some(error) = failure {
            stream.fail(journal, &error);
        }
    }
    for (folder, failure) in failures {
        if let Some(error) = failure {
            give_up_new_files(journal, streams, &folder, &error);
        }
    }
}

/// A folder whose sync failed may have dropped the names that were new in it, whatever a later sync
/// says, and a noted file without a name would pass for collected.
fn give_up_new_files(journal: &Journal, streams: &mut [Stream], folder: &Path, error: &Error) {
    for stream in streams.iter_mut().filter(|stream| stream.directory == folder) {
        let has_synced = stream.sealing.iter().any(|sealing| sealing.stage == Stage::Synced);
        if stream.folder.is_some() && (has_synced || stream.open_from().is_some()) {
            stream.fail(journal, error);
            stream.give_up_synced_files(journal);
        }
    }
}

fn note_sealing(journal: &Journal, streams: &mut [Stream]) -> Result<()> {
    let mut durable: Vec<&mut Sealing> =
        all_sealing(streams).filter(|sealing| sealing.stage == Stage::Durable).collect();
    if durable.is_empty() {
        return Ok(());
    }
    let notes = durable.iter().map(|sealing| Note::Sealing(Box::new(sealing.seal.clone())));
    journal.note(notes.collect())?;
    for sealing in &mut durable {
        sealing.stage = Stage::Noted;
        sealing.was_noted = true;
    }
    Ok(())
}

fn rename_all(journal: &Journal, streams: &mut [Stream]) {
    let mut labelled = BTreeSet::new();
    for stream in streams.iter_mut().filter(|stream| !stream.is_waiting()) {
        if let Err(error) = rename_in_order(journal, stream, &mut labelled) {
            stream.fail(journal, &error);
        }
    }
    for sealing in all_sealing(streams) {
        if sealing.stage == Stage::Noted {
            sealing.stage = Stage::Learned(Standing::Unpublished);
        }
    }
}

/// `labelled` has the folders whose labels already count the noted files.
fn rename_in_order(
    journal: &Journal,
    stream: &mut Stream,
    labelled: &mut BTreeSet<PathBuf>,
) -> Result<()> {
    let Some(folder) = &stream.folder else { return Ok(()) };
    for sealing in &mut stream.sealing {
        match sealing.stage {
            Stage::Noted => {}
            Stage::Renamed | Stage::Published | Stage::Listed => continue,
            _ => break,
        }
        if !labelled.contains(folder.path()) {
            folder.count_noted_files(journal)?;
            labelled.insert(folder.path().to_owned());
        }
        check_contents(&journal.store, sealing)?;
        rename(&journal.store, sealing)?;
    }
    Ok(())
}

fn check_contents(store: &Store, sealing: &Sealing) -> Result<()> {
    let path = sealing.seal.open_path();
    let is_as_noted = match sealing.crc {
        Some(crc) => crc_of(store, &path)? == crc,
        None => sha256_of(store, &path)? == sealing.seal.sha256,
    };
    if is_as_noted { Ok(()) } else { Err(Error::vanished(path)) }
}

fn rename(store: &Store, sealing: &mut Sealing) -> Result<()> {
    let seal = &sealing.seal;
    let Err(error) = store.rename(&seal.open_path(), &seal.path) else {
        sealing.stage = Stage::Renamed;
        return Ok(());
    };
    // Over a network, a rename that is reported to have failed can have happened all the same.
    let is_sealed = store.exists(&seal.path);
    let is_open = store.exists(&seal.open_path());
    sealing.stage = match (is_sealed, is_open) {
        (Ok(true), _) => Stage::Renamed,
        (_, Ok(true)) => Stage::Learned(Standing::Unpublished),
        (Ok(false), _) if error.is(ErrorKind::NotFound) => Stage::Learned(Standing::Unpublished),
        _ => Stage::Learned(Standing::Doubtful),
    };
    if sealing.stage == Stage::Renamed { Ok(()) } else { Err(error) }
}

fn note_standings(journal: &Journal, streams: &mut [Stream]) -> Result<()> {
    let mut notes = Vec::new();
    for sealing in all_sealing(streams) {
        if let Stage::Learned(standing) = sealing.stage {
            let stream = sealing.seal.stream.clone();
            notes.push(Note::Standing { stream, number: sealing.seal.number, standing });
        }
    }
    if notes.is_empty() {
        return Ok(());
    }
    journal.note(notes)?;
    for sealing in all_sealing(streams) {
        if let Stage::Learned(standing) = sealing.stage {
            sealing.stage = Stage::Interrupted(standing);
        }
    }
    Ok(())
}

/// The places of the published files that no earlier file is still holding up.
fn ready_to_list(stream: &Stream) -> Vec<usize> {
    let mut places = Vec::new();
    for (place, sealing) in stream.sealing.iter().enumerate() {
        match sealing.stage {
            Stage::Listed => {}
            Stage::Published => places.push(place),
            _ => break,
        }
    }
    places
}

fn list_all(journal: &Journal, streams: &mut [Stream]) {
    let mut ready: Vec<&mut Stream> = streams.iter_mut().collect();
    ready.retain(|stream| !stream.is_waiting() && !ready_to_list(stream).is_empty());
    let mut additions = Vec::new();
    for stream in &ready {
        let mut seals = Vec::new();
        for place in ready_to_list(stream) {
            seals.push(&stream.sealing[place].seal);
        }
        seals.retain(|seal| seal.records > 0);
        additions.push(Addition { seals, name: stream.manifest_name });
    }
    let folder = journal.settings().manifest_dir();
    let results = manifest::append_all(&journal.store, &folder, additions);
    for (stream, appended) in ready.into_iter().zip(results) {
        match appended {
            Ok(name) => {
                stream.manifest_name = name;
                for place in ready_to_list(stream) {
                    stream.sealing[place].stage = Stage::Listed;
                }
            }
            Err(error) if error.is_bad_sector() => {
                let replaced = replace_manifest_if_unreadable(journal, &stream.name);
                stream.fail(journal, &replaced.err().unwrap_or(error));
            }
            Err(error) => stream.fail(journal, &error),
        }
    }
}

fn replace_manifest_if_unreadable(journal: &Journal, stream: &str) -> Result<()> {
    let folder = journal.settings().manifest_dir();
    if manifest::ends_in_bad_sector(&journal.store, &folder, stream)? {
        manifest::replace_with_readable_part(&journal.store, &folder, stream)?;
        journal.report_finding(&format!(
            "the manifest of stream {stream} had bad sectors, and has lost the lines in them; `callbook verify --manifest` will call those files extra"
        ));
    }
    Ok(())
}

fn note_sealed(
    journal: &Journal,
    streams: &mut [Stream],
    progress: &Progress,
    read_through: u64,
) -> Result<Vec<PathBuf>> {
    let mut notes = Vec::new();
    for sealing in all_sealing(streams).filter(|sealing| sealing.stage == Stage::Listed) {
        let stream = sealing.seal.stream.clone();
        notes.push(Note::Sealed { stream, number: sealing.seal.number });
    }
    let needs_from = streams.iter().filter_map(Stream::needs_from).fold(read_through, u64::min);
    let position = progress.of_all_with(needs_from);
    if position > journal.progress(Output::EDR) {
        notes.push(Note::Progress { output: Output::EDR.name.to_owned(), position, missed: 0 });
    }
    if !notes.is_empty() {
        journal.note(notes)?;
    }
    progress.publish(needs_from);

    let mut paths = Vec::new();
    for stream in streams {
        while let Some(Sealing { seal, .. }) =
            stream.sealing.pop_front_if(|sealing| sealing.stage == Stage::Listed)
        {
            if seal.records > 0 {
                stream.count_sealed(&seal);
                paths.push(seal.path);
            }
        }
    }
    // Another lane may have moved on while this one was noting, and be at its last step.
    let position = progress.of_all_with(needs_from);
    if position > journal.progress(Output::EDR) {
        journal.note_progress(Output::EDR, position, 0)?;
    }
    Ok(paths)
}
