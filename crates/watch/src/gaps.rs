//! Tells the runs of NULs that a crash left in a file from those that are about to be filled in.

use std::time::Duration;

use foldhash::HashMap;

use crate::stamp::{FileId, Stamp};
use crate::stillness::Stillness;

#[derive(Default)]
pub(crate) struct Gaps {
    by_file: HashMap<FileId, Gap>,
}

/// The last one that a file's reading stopped at.
struct Gap {
    offset: u64,
    seen_at: Duration,
    /// The file's size at that time.
    file_bytes: u64,
}

impl Gaps {
    pub fn note(&mut self, file: Stamp, offset: u64, now: Duration) {
        if self.by_file.get(&file.id).is_none_or(|gap| gap.offset != offset) {
            self.by_file.insert(file.id, Gap { offset, seen_at: now, file_bytes: file.bytes });
        }
    }

    pub fn forget(&mut self, file: FileId) {
        self.by_file.remove(&file);
    }

    /// The gaps that start before this offset have stayed for long enough, even in a busy log.
    pub fn lasting_end(&self, file: FileId, now: Duration) -> u64 {
        match self.by_file.get(&file) {
            Some(gap) if now - gap.seen_at >= Stillness::Ended.takes() => gap.file_bytes,
            Some(gap) => gap.offset,
            None => 0,
        }
    }
}
