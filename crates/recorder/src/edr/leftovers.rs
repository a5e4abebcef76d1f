//! The files that an earlier run left in progress.
//!
//! Their records are written again from the journal, and then they are removed. If the journal is
//! damaged or gone they may hold the only copy, so they are set aside instead. One that is in the
//! manifest was taken for collected while its folder was not mounted, and only lacks its name.

use std::path::{Path, PathBuf};

use callbook_format::edr::Header;

use super::file::OPEN_SUFFIX;
use super::manifest;
use crate::disk::Mode;
use crate::error::Result;
use crate::journal::Journal;

/// Must be called before the first commit, after which the journal looks whole to the next run.
pub(crate) fn keep_if_journal_is_lost(journal: &Journal) {
    if may_be_only_copies(journal) {
        clear(journal, find(journal));
    }
}

fn may_be_only_copies(journal: &Journal) -> bool {
    journal.is_new || journal.is_damaged()
}

/// Must be called before this run opens a file.
pub(super) fn find(journal: &Journal) -> Vec<PathBuf> {
    let settings = journal.settings();
    let state = journal.state.lock();
    let noted: Vec<PathBuf> = state
        .streams
        .values()
        .flat_map(|stream| &stream.sealing)
        .map(|seal| seal.open_path())
        .collect();
    drop(state);
    let mut found = Vec::new();
    for folder in settings.edr_dirs() {
        match journal.store.list(&folder) {
            Ok(names) => found.extend(
                names
                    .iter()
                    .filter(|name| is_ours(journal, &folder, name))
                    .map(|name| folder.join(name)),
            ),
            Err(error) => {
                tracing::warn!("{error}; files that an earlier run left open there will stay")
            }
        }
    }
    // By name, since a folder can be reached by another path than in the run before.
    found.retain(|path| !noted.iter().any(|noted| noted.file_name() == path.file_name()));
    found.retain(|path| match rename_if_listed(journal, path) {
        Ok(renamed) => !renamed,
        Err(error) => {
            tracing::warn!("{error}; {} stays until the next start", path.display());
            false
        }
    });
    found
}

/// The rename needs no sync: if it is undone, the next start does it again.
fn rename_if_listed(journal: &Journal, open: &Path) -> Result<bool> {
    let (store, sealed) = (&journal.store, open.with_extension(""));
    let name = sealed.file_name().unwrap_or_default().to_string_lossy();
    let bytes = store.stat(open)?.map(|stat| stat.bytes);
    let listed = manifest::find(store, &journal.settings().manifest_dir(), &name)?
        .is_some_and(|line| Some(line.bytes) == bytes);
    if listed {
        store.rename(open, &sealed)?;
        tracing::warn!("{} was out of reach when it was sealed; it is named now", sealed.display());
    }
    Ok(listed)
}

/// Hosts may share a folder outside the data folder. Inside it, our own name may have changed.
fn is_ours(journal: &Journal, folder: &Path, name: &str) -> bool {
    let Some(stem) = name.strip_suffix(OPEN_SUFFIX).and_then(|name| name.strip_suffix(".edr"))
    else {
        return false;
    };
    let (settings, stream_and_host) =
        (journal.settings(), stem.rsplitn(3, '_').nth(2).unwrap_or_default());
    // Streams and hosts may both have `_` in their names, so the header settles whose it is.
    let names_another_host = || {
        let start = journal
            .store
            .open(&folder.join(name), Mode::Read)
            .and_then(|file| file.read_range(0, 16 << 10));
        let header = start
            .ok()
            .and_then(|start| Header::parse(&start[..memchr::memchr(b'\n', &start)?]).ok());
        header.is_some_and(|header| header.hostname != settings.hostname)
    };
    folder.starts_with(&settings.data_dir)
        || (stream_and_host.ends_with(&format!("_{}", settings.hostname)) && !names_another_host())
}

pub(super) fn clear(journal: &Journal, paths: Vec<PathBuf>) {
    for path in paths {
        if !may_be_only_copies(journal) {
            journal.store.tidy(&path);
            continue;
        }
        let beside = path.with_extension("orphan");
        let aside = journal.damaged_dir().join(beside.file_name().unwrap_or_default());
        let moved = journal
            .store
            .ensure_folder(&journal.damaged_dir())
            .and_then(|()| journal.store.rename(&path, &aside));
        match moved
            .map(|()| aside)
            .or_else(|_| journal.store.rename(&path, &beside).map(|()| beside))
            .and_then(|kept| journal.store.sync_file_system(&kept).map(|()| kept))
        {
            Ok(kept) => tracing::error!(
                "a file was left open and the journal may lack its records; it is kept as {}",
                kept.display()
            ),
            Err(error) => tracing::error!(
                "{error}; the journal may lack this file's records, so copy it before the next start"
            ),
        }
    }
}
