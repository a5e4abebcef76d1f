//! Decides when to tell someone that their folder could have a catalogue.

use std::fs::{DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::time::Duration;

use crate::catalogue::shelf::folder_ids;
use crate::scope::Scope;

const SLOW: Duration = Duration::from_secs(1);
/// With less than both of these, it was not the reading that took the time.
const MANY_BYTES: u64 = 200 << 20;
const MANY_FILES: usize = 2000;

/// Whether a question that took so long would have been quicker with a catalogue that its files
/// lack. It is true once for a folder: an empty file among the segments remembers that.
pub fn is_worth_mentioning(scope: &Scope, took: Duration) -> bool {
    let is_large = scope.total_bytes() >= MANY_BYTES || scope.inputs.len() >= MANY_FILES;
    if took < SLOW || !is_large || !scope.has_missed_catalogue() {
        return false;
    }
    let Some(index_dir) = &scope.settings.index_dir else { return false };
    let Some(folder) = folder_ids(&scope.inputs).pop_first() else { return false };
    let created = DirBuilder::new().recursive(true).mode(0o700).create(index_dir);
    let marker = index_dir.join(format!("{folder}.mentioned"));
    match created.and_then(|()| File::create_new(marker)) {
        Ok(_) => true,
        // If it cannot be written, `callbook index` could not write there either.
        Err(error) => {
            if error.kind() != ErrorKind::AlreadyExists {
                tracing::debug!("{}: {error}", index_dir.display());
            }
            false
        }
    }
}
