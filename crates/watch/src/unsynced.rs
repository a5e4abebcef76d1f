//! The files that have been read, and whose records are still only in memory.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use crate::outbox::{BatchNumber, Outbox};
use crate::stamp::age_secs;
use crate::status::Status;

/// The few batches that may wait for the journal bound it.
#[derive(Default)]
pub(crate) struct Unsynced {
    /// The oldest comes first.
    reads: VecDeque<Read>,
}

pub(crate) struct Read {
    pub path: Arc<Path>,
    pub bytes: u64,
    pub modified_ns: i64,
    /// The one with the last of its records.
    pub batch: BatchNumber,
}

impl Unsynced {
    pub fn add(&mut self, read: Read) {
        self.reads.push_back(read);
    }

    pub fn forget_synced(&mut self, outbox: &Outbox) {
        while self.reads.pop_front_if(|read| outbox.is_synced(read.batch)).is_some() {}
    }

    pub fn has(&self, path: &Path) -> bool {
        self.reads.iter().any(|read| *read.path == *path)
    }

    /// They count as waiting, since their files are all that a crash would leave of them.
    pub fn add_to(&self, status: &mut Status, is_counted: impl Fn(&Path) -> bool) {
        let mut paths: Vec<&Path> = self.reads.iter().map(|read| &*read.path).collect();
        paths.sort_unstable();
        paths.dedup();
        status.waiting_files += paths.into_iter().filter(|path| !is_counted(path)).count() as u64;
        status.waiting_bytes += self.reads.iter().map(|read| read.bytes).sum::<u64>();
        if let Some(oldest) = self.reads.front() {
            status.oldest_waiting_secs =
                status.oldest_waiting_secs.max(age_secs(oldest.modified_ns));
        }
    }
}
