//! The streams that one run has taken. Each costs an open file, so their number has a limit.

use std::collections::BTreeSet;

use foldhash::HashSet;
use parking_lot::RwLock;

pub(crate) const MAX_STREAMS: usize = 256;

pub(crate) struct StreamsInUse {
    names: RwLock<HashSet<String>>,
}

impl StreamsInUse {
    pub(super) fn new(configured: HashSet<String>) -> Self {
        Self { names: RwLock::new(configured) }
    }

    pub fn len(&self) -> usize {
        self.names.read().len()
    }

    pub fn contains(&self, stream: &str) -> bool {
        self.names.read().contains(stream)
    }

    /// Returns false if the stream is new and the limit is reached.
    pub fn try_add(&self, stream: &str) -> bool {
        if self.contains(stream) {
            return true;
        }
        let mut names = self.names.write();
        if names.len() >= MAX_STREAMS && !names.contains(stream) {
            return false;
        }
        names.insert(stream.to_owned());
        true
    }

    /// Whether all of these could be added.
    pub fn has_room_for(&self, streams: &BTreeSet<String>) -> bool {
        let names = self.names.read();
        let new = streams.iter().filter(|stream| !names.contains(*stream)).count();
        new == 0 || names.len() + new <= MAX_STREAMS
    }

    /// Adds streams whose records have been stored. Other senders may have filled the room while
    /// those were synced, so this can pass the limit, once.
    pub(super) fn add_stored(&self, streams: BTreeSet<String>) {
        if !streams.is_empty() {
            self.names.write().extend(streams);
        }
    }
}
