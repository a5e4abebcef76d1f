//! Tells that a file has changed without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::time::UNIX_EPOCH;

use xxhash_rust::xxh3::xxh3_64;

const NANOS_PER_SEC: i64 = 1_000_000_000;

/// The same under any name. Where the time of a file's making is not kept, a later file may get it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    pub device: u64,
    inode: u64,
    created_ns: u64,
}

/// Changes when a file is written, renamed or replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub id: FileId,
    pub bytes: u64,
    /// Since 1970.
    pub modified_ns: i64,
    changed_ns: i64,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        let nanos = |secs: i64, nanos| secs.saturating_mul(NANOS_PER_SEC).saturating_add(nanos);
        let created = metadata.created().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        let created_ns = created.unwrap_or_default().as_nanos() as u64;
        Self {
            id: FileId { device: metadata.dev(), inode: metadata.ino(), created_ns },
            bytes: metadata.len(),
            modified_ns: nanos(metadata.mtime(), metadata.mtime_nsec()),
            changed_ns: nanos(metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// The form that is stored. It leaves out the device, whose number can change at each mount.
    pub fn digest(&self) -> u64 {
        let mut bytes = Vec::with_capacity(32);
        bytes.extend_from_slice(&self.id.inode.to_le_bytes());
        bytes.extend_from_slice(&self.bytes.to_le_bytes());
        bytes.extend_from_slice(&self.modified_ns.to_le_bytes());
        bytes.extend_from_slice(&self.changed_ns.to_le_bytes());
        xxh3_64(&bytes)
    }

    /// How long ago the file was written, by the wall clock.
    pub fn age_secs(&self) -> u64 {
        age_secs(self.modified_ns)
    }
}

pub(crate) fn age_secs(time_ns: i64) -> u64 {
    let now = UNIX_EPOCH.elapsed().unwrap_or_default();
    now.as_secs().saturating_sub((time_ns / NANOS_PER_SEC).max(0).unsigned_abs())
}
