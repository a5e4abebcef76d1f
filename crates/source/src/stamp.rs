//! Knows a file, and a version of it, without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

use serde::{Deserialize, Serialize};

/// What makes two paths the same file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
    /// Its number among the files of an archive, from 1. A file on the disk has 0.
    member: u64,
}

impl FileId {
    pub fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino(), member: 0 }
    }

    pub fn of_member(archive: &Metadata, member: u64) -> Self {
        Self { member, ..Self::of(archive) }
    }
}

/// Changes when a file is written or replaced. The catalogue stores this.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp {
    id: FileId,
    bytes: u64,
    modified_secs: i64,
    modified_nanos: i64,
    changed_secs: i64,
    changed_nanos: i64,
}

impl Stamp {
    /// That of a file as it was when the system described it.
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            id: FileId::of(metadata),
            bytes: metadata.len(),
            modified_secs: metadata.mtime(),
            modified_nanos: metadata.mtime_nsec(),
            changed_secs: metadata.ctime(),
            changed_nanos: metadata.ctime_nsec(),
        }
    }

    /// The same for every version of one file.
    pub fn inode(&self) -> u64 {
        self.id.inode
    }

    /// The file's size.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}
