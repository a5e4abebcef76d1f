//! How a full file gets its final name, such that a crash between any two steps can be decided even
//! if a collector has taken the file since.
//!
//! | Step | After a crash just past it |
//! |---|---|
//! | Sync the file, then its folder | The journal knows nothing, so the file is written again. |
//! | Note `Sealing` in the journal | The open name exists: rename it. It does not: that was done. |
//! | Rename, and sync the folder | The same. |
//! | Add the manifest's line, and sync | The note holds the line, which is written once more. |
//! | Note `Sealed` | Nothing is left to do, and the journal may let the records go. |
//!
//! All the files that are ready take each step together, so they share its sync.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::file::open_path;
use super::manifest;
use super::stream::Stream;
use crate::error::{Error, Result, if_found};
use crate::journal::{Journal, Note, Output, Seal};

pub(super) struct Sealing {
    pub seal: Seal,
    pub stage: Stage,
}

/// The last step that a file has taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Synced,
    /// Its folder is synced too. A note that failed may yet turn up, so it must not be removed.
    Durable,
    Noted,
    /// Noted by an earlier run, which may have taken any of the later steps.
    Recovered,
    /// Noted, and then gone before it could be renamed.
    Vanished,
    Renamed,
    /// Its new name is durable.
    Published,
    /// It is in the manifest.
    Listed,
}

impl Stage {
    pub fn awaits_note(self) -> bool {
        matches!(self, Self::Durable | Self::Listed)
    }
}

/// Takes every file as far as it will go, and returns those that are now sealed. A stream whose
/// step fails is stalled; only a failure of the journal is an error.
pub(super) fn advance(
    journal: &Journal,
    streams: &mut [Stream],
    read_through: u64,
) -> Result<Vec<PathBuf>> {
    sync_folders(journal, streams, Stage::Synced, Stage::Durable, |folder| {
        journal.store.sync_folder(folder)
    });
    let notes: Vec<_> = at_stage(streams, Stage::Durable)
        .map(|sealing| Note::Sealing(Box::new(sealing.seal.clone())))
        .collect();
    if !notes.is_empty() {
        journal.note(notes)?;
        at_stage(streams, Stage::Durable).for_each(|sealing| sealing.stage = Stage::Noted);
    }
    streams
        .iter_mut()
        .filter(|stream| !stream.is_stalled())
        .for_each(|stream| rename(journal, stream));
    streams.iter_mut().try_for_each(|stream| unseal_vanished(journal, stream))?;
    sync_folders(journal, streams, Stage::Renamed, Stage::Published, |folder| {
        journal.store.sync_folder(folder)
    });
    streams
        .iter_mut()
        .filter(|stream| !stream.is_stalled())
        .for_each(|stream| list(journal, stream));
    note_sealed(journal, streams, read_through)
}

fn at_stage(streams: &mut [Stream], stage: Stage) -> impl Iterator<Item = &mut Sealing> {
    streams
        .iter_mut()
        .flat_map(|stream| &mut stream.sealing)
        .filter(move |sealing| sealing.stage == stage)
}

/// Syncs each folder that holds a file at stage `from` once, and moves those files to `to`.
fn sync_folders(
    journal: &Journal,
    streams: &mut [Stream],
    from: Stage,
    to: Stage,
    sync: impl Fn(&Path) -> Result<()>,
) {
    let mut synced: BTreeMap<PathBuf, Result<()>> = BTreeMap::new();
    for stream in streams.iter_mut().filter(|stream| !stream.is_stalled()) {
        let result =
            stream.sealing.iter_mut().filter(|sealing| sealing.stage == from).try_for_each(
                |sealing| {
                    let folder = sealing.seal.folder();
                    // If the folder is gone then so is the file, and the next step deals with that.
                    let sync = || if_found(sync(folder)).map(drop);
                    synced.entry(folder.to_owned()).or_insert_with(sync).clone()?;
                    sealing.stage = to;
                    Ok(())
                },
            );
        if let Err(error) = result {
            stream.fail(journal, &error);
        }
    }
    for (folder, result) in synced {
        if let Err(error) = result {
            give_up_new_files(journal, streams, &folder, &error);
        }
    }
}

/// A folder whose sync failed may have dropped the names that were new in it, whatever a later sync
/// says, and a noted file without a name would pass for collected.
fn give_up_new_files(journal: &Journal, streams: &mut [Stream], folder: &Path, error: &Error) {
    let settings = journal.settings();
    for stream in
        streams.iter_mut().filter(|stream| settings.stream(&stream.name).directory == folder)
    {
        let first = stream.sealing.iter().position(|sealing| sealing.stage == Stage::Synced);
        if first.is_some() || stream.open_from().is_some() {
            stream.fail(journal, error);
        }
        if let Some(index) = first {
            give_up_from(journal, stream, index);
        }
    }
}

/// Has a stalled stream write one of the files that it is sealing again, and those after it.
fn give_up_from(journal: &Journal, stream: &mut Stream, index: usize) {
    let files = stream.sealing.split_off(index);
    files.iter().for_each(|sealing| journal.store.tidy(&sealing.seal.open_path()));
    stream.rewind_to(&files[0].seal);
}

fn rename(journal: &Journal, stream: &mut Stream) {
    let settings = journal.settings();
    let directory = &settings.stream(&stream.name).directory;
    let noted = |sealing: &&mut Sealing| {
        matches!(sealing.stage, Stage::Noted | Stage::Recovered | Stage::Vanished)
    };
    let result = stream
        .sealing
        .iter_mut()
        .filter(noted)
        .take_while(|sealing| sealing.stage != Stage::Vanished)
        .try_for_each(|sealing| {
            // The data folder may have been moved or copied since the note was written.
            let here = directory.join(sealing.seal.name());
            if sealing.stage == Stage::Recovered && journal.store.stat(&open_path(&here))?.is_some()
            {
                sealing.seal.path = here.into_os_string().into_vec();
            }
            let seal = &sealing.seal;
            match journal.store.rename(&seal.open_path(), seal.sealed_path()) {
                Err(error) if !error.is(ErrorKind::NotFound) => return Err(error),
                // A rename that was reported to have failed can have happened all the same.
                Err(error)
                    if sealing.stage == Stage::Noted
                        && journal.store.stat(seal.sealed_path())?.is_none() =>
                {
                    sealing.stage = Stage::Vanished;
                    return Err(error);
                }
                _ => sealing.stage = Stage::Renamed,
            }
            Ok(())
        });
    if let Err(error) = result {
        stream.fail(journal, &error);
    }
}

/// Takes back the note of a file that vanished, and of those after it, to keep the stream in order.
fn unseal_vanished(journal: &Journal, stream: &mut Stream) -> Result<()> {
    let Some(index) = stream.sealing.iter().position(|sealing| sealing.stage == Stage::Vanished)
    else {
        return Ok(());
    };
    let seal = stream.sealing[index].seal.clone();
    journal.note(vec![Note::Unsealed { stream: seal.stream.clone(), number: seal.number }])?;
    if !stream.is_stalled() {
        stream.fail(journal, &Error::disk("find", seal.open_path(), ErrorKind::NotFound));
    }
    give_up_from(journal, stream, index);
    Ok(())
}

fn list(journal: &Journal, stream: &mut Stream) {
    let seals: Vec<&Seal> = stream
        .sealing
        .iter()
        .filter(|sealing| sealing.stage == Stage::Published)
        .map(|sealing| &sealing.seal)
        .collect();
    if seals.is_empty() {
        return;
    }
    match manifest::append(
        &journal.store,
        &journal.settings().manifest_dir(),
        &seals,
        stream.manifest_is_durable,
    ) {
        Ok(()) => {
            stream.manifest_is_durable = true;
            at_stage(std::slice::from_mut(stream), Stage::Published)
                .for_each(|sealing| sealing.stage = Stage::Listed);
        }
        Err(error) => stream.fail(journal, &error),
    }
}

fn note_sealed(
    journal: &Journal,
    streams: &mut [Stream],
    read_through: u64,
) -> Result<Vec<PathBuf>> {
    let sealed = |sealing: &mut Sealing| Note::Sealed {
        stream: sealing.seal.stream.clone(),
        number: sealing.seal.number,
    };
    let mut notes: Vec<_> = at_stage(streams, Stage::Listed).map(sealed).collect();
    let position = streams.iter().filter_map(Stream::needs_from).fold(read_through, u64::min);
    if position > journal.state.lock().cursor(Output::Edr).done {
        notes.push(Note::Progress { output: Output::Edr, position });
    }
    if !notes.is_empty() {
        journal.note(notes)?;
    }
    let mut paths = Vec::new();
    for stream in streams {
        while let Some(Sealing { seal, .. }) =
            stream.sealing.pop_front_if(|sealing| sealing.stage == Stage::Listed)
        {
            stream.count_sealed(&seal);
            paths.push(seal.sealed_path().to_owned());
        }
    }
    Ok(paths)
}
