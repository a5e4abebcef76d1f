//! Removes what the folder of the index no longer needs.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use callbook_source::Stamp;
use foldhash::HashSet;

use crate::catalogue::file::{UNFINISHED, VERSION, is_whole, version_of};
use crate::catalogue::segment::{DAMAGE_MARK, Segment};
use crate::catalogue::shelf::segment_names;
use crate::coverage::Coverage;
use crate::error::{Error, Result};
use crate::scope::Scope;

/// Removes the segments whose files are all gone, and the index files of earlier versions.
pub fn prune(scope: &Scope) -> Result<()> {
    let Some(index_dir) = &scope.settings.index_dir else { return Ok(()) };
    // A folder that was moved keeps its segments, though their paths lead nowhere.
    let in_use = segments_in_use(scope);
    for name in segment_names(index_dir) {
        let path = index_dir.join(&name);
        if in_use.contains(&path) {
            continue;
        }
        let Some(version) = File::open(&path).ok().and_then(|file| version_of(&file)) else {
            continue;
        };
        let is_old = version < VERSION;
        if is_old || Segment::open(path.clone()).is_some_and(|segment| !has_any_file(&segment)) {
            remove(&path)?;
        }
    }
    Ok(())
}

fn segments_in_use(scope: &Scope) -> HashSet<PathBuf> {
    let Some(coverage) = Coverage::of(&scope.inputs, &scope.settings) else {
        return HashSet::default();
    };
    let places: HashSet<usize> =
        coverage.entries.iter().flatten().map(|entry| entry.segment).collect();
    places.into_iter().map(|place| coverage.catalogue.segments[place].path.clone()).collect()
}

fn has_any_file(segment: &Segment) -> bool {
    segment
        .paths()
        .iter()
        .zip(&segment.head.files)
        .any(|(path, known)| fs::metadata(path).is_ok_and(|now| Stamp::of(&now) == known.key.stamp))
}

/// If a reader has met damage, removes each segment that has any. A power cut may tear many.
pub(super) fn remove_damaged(index_dir: &Path) -> Result<()> {
    let mark = index_dir.join(DAMAGE_MARK);
    if !mark.exists() {
        return Ok(());
    }
    for name in segment_names(index_dir) {
        let path = index_dir.join(name);
        let Ok(file) = File::open(&path) else { continue };
        if version_of(&file) == Some(VERSION) && !is_whole(&file) {
            remove(&path)?;
        }
    }
    remove(&mark)
}

/// Removes what a writer that was killed left. Call it only while no other writer has its turn.
pub(super) fn remove_leftovers(index_dir: &Path) -> Result<()> {
    for entry in fs::read_dir(index_dir).map_err(Error::writing(index_dir.display()))? {
        let entry = entry.map_err(Error::writing(index_dir.display()))?;
        if entry.file_name().as_bytes().starts_with(UNFINISHED.as_bytes()) {
            remove(&entry.path())?;
        }
    }
    Ok(())
}

pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        // Another process may have removed it first.
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(Error::writing(path.display())(error))
        }
        _ => Ok(()),
    }
}
