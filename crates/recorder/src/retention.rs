//! Deletes finished files by age and size, where that is configured.
//!
//! A file is ours only on evidence: a sealed file is in its stream's manifest with its size, and an
//! application log starts with our banner.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::disk::{Mode, Stat, Store};
use crate::edr::manifest;
use crate::error::{Result, if_found};
use crate::journal::Journal;
use crate::logs::{ARCHIVE, LOG_SUFFIX};
use crate::{Retention, Settings};

pub(crate) fn apply(journal: &Journal) -> Result<()> {
    let (store, settings, now_secs) =
        (&journal.store, journal.settings(), journal.clock.wall_secs());
    for name in store.list(&settings.manifest_dir())? {
        let Some(stream) = name.strip_suffix(".jsonl") else { continue };
        let retention = settings.stream(stream).retention;
        if retention != Retention::default() {
            delete(store, sealed_files(store, &settings, stream)?, retention, now_secs)?;
        }
    }
    if settings.trace.retention != Retention::default() {
        let mut emptied =
            delete(store, archived_logs(store, &settings)?, settings.trace.retention, now_secs)?;
        emptied.retain(|folder| store.list(folder).is_ok_and(|names| names.is_empty()));
        for folder in emptied {
            if let Err(error) = store.0.remove_folder(&folder) {
                tracing::debug!("{} stays: {error}", folder.display());
            }
        }
    }
    Ok(())
}

/// Takes files newest first, and returns the folders that it deleted from.
fn delete(
    store: &Store,
    files: Vec<(PathBuf, Stat)>,
    retention: Retention,
    now_secs: u64,
) -> Result<BTreeSet<PathBuf>> {
    let (mut kept_bytes, mut deleted) = (0, Vec::new());
    for (path, stat) in files {
        kept_bytes += stat.bytes;
        let too_old = retention
            .max_age
            .is_some_and(|age| now_secs.saturating_sub(stat.modified_secs) > age.as_secs());
        if too_old || retention.max_bytes.is_some_and(|max| kept_bytes > max) {
            store.remove(&path)?;
            deleted.push(path);
        }
    }
    match &deleted[..] {
        [] => {}
        [only] => tracing::info!("retention: deleted {}", only.display()),
        [newest, .., oldest] => tracing::info!(
            "retention: deleted {} files, from {} to {}",
            deleted.len(),
            oldest.display(),
            newest.display()
        ),
    }
    Ok(deleted.iter().filter_map(|path| path.parent().map(PathBuf::from)).collect())
}

fn sealed_files(store: &Store, settings: &Settings, stream: &str) -> Result<Vec<(PathBuf, Stat)>> {
    let folder = &settings.stream(stream).directory;
    let prefix = format!("{stream}_");
    let mut present: BTreeSet<String> = store
        .list(folder)?
        .into_iter()
        .filter(|name| name.starts_with(&prefix) && name.ends_with(".edr"))
        .collect();
    let mut listed = Vec::new();
    manifest::newest_first(
        store,
        &settings.manifest_dir().join(format!("{stream}.jsonl")),
        |line| {
            if present.remove(&line.name) {
                listed.push(line);
            }
            !present.is_empty()
        },
    )?;
    let mut files = Vec::new();
    for line in listed {
        let path = folder.join(&line.name);
        files.extend(
            store.stat(&path)?.filter(|stat| stat.bytes == line.bytes).map(|stat| (path, stat)),
        );
    }
    Ok(files)
}

fn archived_logs(store: &Store, settings: &Settings) -> Result<Vec<(PathBuf, Stat)>> {
    let mut files = Vec::new();
    for host in store.list(&settings.trace.directory)? {
        let archive = settings.trace.directory.join(host).join(ARCHIVE);
        for run in store.list(&archive)? {
            for name in
                store.list(&archive.join(&run))?.iter().filter(|name| name.ends_with(LOG_SUFFIX))
            {
                let Some(file) = if_found(store.open(&archive.join(&run).join(name), Mode::Read))?
                else {
                    continue;
                };
                if memchr::memmem::find(&file.read_range(0, 64)?, b"-\nCallbook - LOG FILE\n")
                    .is_some()
                {
                    files.push((file.path.clone(), file.stat()?));
                }
            }
        }
    }
    files.sort_by(|(a_path, a), (b_path, b)| {
        (b.modified_secs, b_path).cmp(&(a.modified_secs, a_path))
    });
    Ok(files)
}
