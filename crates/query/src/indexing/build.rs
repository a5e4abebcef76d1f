//! Decides which files need an index, and which index files are no longer needed.

use std::fs::{self, DirBuilder, File, Metadata};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use callbook_source::{Input, Problem, Severity};

use super::one_file::index_file;
use crate::error::{Error, Result};
use crate::index::file::{IndexFile, VERSION, path_of, version_of};
use crate::scope::{Scope, Settings};

/// A smaller file is read sooner than its index.
const MIN_FILE_BYTES: u64 = 8 << 10;
/// A file's times are this coarse, so a change within it could go unseen.
const TIMESTAMP_TICK: Duration = Duration::from_millis(20);

/// What a run of the indexer did.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Built {
    /// Files that were indexed now.
    pub indexed: u64,
    /// Files whose index was current.
    pub current: u64,
    /// Files that are too small to gain from one, are still changing, or lie in an archive.
    pub passed_over: u64,
    /// The size of the new index files.
    pub index_bytes: u64,
}

/// Indexes the files that have been still for `settled` and lack a current index.
pub fn build(scope: &Scope, settled: Duration) -> Result<Built> {
    let Some(folder) = &scope.settings.index_dir else {
        return Err(Error::Refused("there is no folder for the index".to_owned()));
    };
    let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    created.map_err(Error::writing(folder.display()))?;
    // A person who asks for the index now also wants a damaged one mended.
    let checks_rows = settled.is_zero();
    let mut built = Built::default();
    let mut bytes_before = 0;
    for input in &scope.inputs {
        scope.progress.store(bytes_before, Relaxed);
        bytes_before += input.bytes();
        let Some(metadata) = &input.metadata else { continue };
        if !input.is_on_disk() || scope.settings.choices.encoding.is_some() {
            built.passed_over += 1;
            continue;
        }
        let age = time_since_change(metadata);
        if is_small(input) || age < settled {
            built.passed_over += 1;
            continue;
        }
        if let Some(index) = IndexFile::current(input, &scope.settings)
            && (!checks_rows || index.has_whole_rows())
        {
            built.current += 1;
            continue;
        }
        if let Some(problem) = problem_if_newer(&path_of(folder, metadata)) {
            scope.report(problem);
            continue;
        }
        std::thread::sleep(TIMESTAMP_TICK.saturating_sub(age));
        match index_file(scope, input, metadata, folder)? {
            Some(bytes) => {
                built.indexed += 1;
                built.index_bytes += bytes;
            }
            None => built.passed_over += 1,
        }
    }
    Ok(built)
}

fn is_small(input: &Input) -> bool {
    input.bytes() < MIN_FILE_BYTES && !input.is_named_like_compressed()
}

fn time_since_change(file: &Metadata) -> Duration {
    let since_1970 = Duration::new(file.ctime().max(0).unsigned_abs(), file.ctime_nsec() as u32);
    (SystemTime::UNIX_EPOCH + since_1970).elapsed().unwrap_or_default()
}

/// An index file that a later Callbook wrote is not replaced.
fn problem_if_newer(path: &Path) -> Option<Problem> {
    let version = version_of(&File::open(path).ok()?)?;
    if version <= VERSION {
        return None;
    }
    let cause = format!(
        "this index has format version {version}, and this Callbook reads up to {VERSION}; \
         it was left as it is"
    );
    Some(Problem::new(Severity::Unreadable, &path.to_string_lossy(), None, cause))
}

/// Removes the index files whose files are gone.
pub fn prune(settings: &Settings) -> Result<()> {
    let Some(folder) = &settings.index_dir else { return Ok(()) };
    for entry in fs::read_dir(folder).map_err(Error::writing(folder.display()))? {
        let path = entry.map_err(Error::writing(folder.display()))?.path();
        let Some(index) = IndexFile::open(&path) else { continue };
        let source = fs::metadata(index.table.source_path());
        if source.is_ok_and(|file| path_of(folder, &file) == path) {
            continue;
        }
        // Another process may have removed it first.
        if let Err(error) = fs::remove_file(&path)
            && path.exists()
        {
            return Err(Error::writing(path.display())(error));
        }
    }
    Ok(())
}
