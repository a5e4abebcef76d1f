//! What an index says about a file and its blocks. The order of the fields is the stored format.

use std::ffi::OsStr;
use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use callbook_source::{Cut, Sniff};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::span::TimeSpan;

#[derive(Serialize, Deserialize)]
pub(crate) struct Table {
    pub path: Vec<u8>,
    pub stamp: Stamp,
    /// Stands for the zone in which its traces were read, if it has any.
    pub zone_hash: Option<u64>,
    pub sniff: Sniff,
    /// Nothing but compression has to be undone to read it.
    pub is_clean: bool,
    /// How many rows each group has.
    pub rows: Vec<u32>,
    /// Empty, if the file has to be read whole.
    pub blocks: Vec<KnownBlock>,
}

/// Changes whenever a file's content can have. The change time cannot be set back.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    device: i64,
    inode: i64,
    bytes: i64,
    modified_secs: i64,
    modified_nanos: i64,
    changed_secs: i64,
    changed_nanos: i64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct KnownBlock {
    pub offset: u64,
    pub length: u32,
    pub first_line: u64,
    /// The times of its records, if it has any.
    pub span: Option<TimeSpan>,
    /// It has a problem, which a read must not hide.
    pub always_read: bool,
    pub is_last: bool,
}

impl Stamp {
    pub fn of(file: &Metadata) -> Self {
        Self {
            device: file.dev().cast_signed(),
            inode: file.ino().cast_signed(),
            bytes: file.len().cast_signed(),
            modified_secs: file.mtime(),
            modified_nanos: file.mtime_nsec(),
            changed_secs: file.ctime(),
            changed_nanos: file.ctime_nsec(),
        }
    }
}

impl KnownBlock {
    pub fn cut(&self) -> Cut {
        let length = self.length as usize;
        Cut { offset: self.offset, length, is_last: self.is_last, ..Cut::default() }
    }
}

impl Table {
    /// Whether this is the table of the file as it is now, read in this zone.
    pub fn is_current(&self, file: &Metadata, zone: &TimeZone) -> bool {
        self.stamp == Stamp::of(file)
            && self.zone_hash.is_none_or(|hash| hash == self.hash_of(zone))
    }

    /// Stands for a zone's rules at the times of these blocks.
    pub fn hash_of(&self, zone: &TimeZone) -> u64 {
        let mut bytes = Vec::new();
        for block in &self.blocks {
            let Some(span) = block.span else { continue };
            for ms in [span.first_ms, span.last_ms] {
                let offset_secs = match Timestamp::from_millisecond(ms) {
                    Ok(time) => zone.to_offset(time).seconds(),
                    Err(_) => 0,
                };
                bytes.extend_from_slice(&offset_secs.to_le_bytes());
            }
        }
        bytes.extend_from_slice(zone.iana_name().unwrap_or_default().as_bytes());
        xxhash_rust::xxh3::xxh3_64(&bytes)
    }

    /// Where the indexed file was.
    pub fn source_path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.path))
    }
}
