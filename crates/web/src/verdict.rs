//! What verifying one file found.

use std::collections::HashMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use callbook_source::Problem;

/// These are kept, so that a file is checked again only when it has changed.
pub type Verdicts = HashMap<FileVersion, Arc<Verdict>>;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct FileVersion {
    path: PathBuf,
    inode: u64,
    bytes: u64,
    changed_secs: i64,
    changed_nanos: i64,
}

impl FileVersion {
    pub fn of(path: &Path, file: &Metadata) -> Self {
        Self {
            path: path.to_owned(),
            inode: file.ino(),
            bytes: file.len(),
            changed_secs: file.ctime(),
            changed_nanos: file.ctime_nsec(),
        }
    }
}

#[derive(Default)]
pub struct Verdict {
    /// Its EDRs and traces, if it is a file of records.
    pub records: Option<u64>,
    pub faults: u64,
    pub first_faults: Vec<Problem>,
}
