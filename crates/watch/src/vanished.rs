//! Counts the files that went before they were read, and did not turn up under another name.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use callbook_format::text::printable;
use callbook_source::Input;
use foldhash::HashMap;

use crate::stamp::FileId;

/// A file has this long to turn up again.
const GRACE: Duration = Duration::from_secs(3);
const SIGHTINGS_KEPT: Duration = Duration::from_secs(15);
const NAMED_FILES: usize = 10;
/// After so many in one run they are only counted.
const LOGGED_FILES: u64 = 1000;

#[derive(Default)]
pub(crate) struct Vanished {
    pub count: u64,
    /// The latest, oldest first.
    pub names: VecDeque<String>,
    missing: VecDeque<Missing>,
    lately_seen: HashMap<FileId, Sighting>,
    /// When a compressed file was last seen, by the path that it had before.
    lately_compressed: HashMap<PathBuf, Duration>,
    prune_at: Duration,
}

struct Missing {
    path: Arc<Path>,
    id: FileId,
    unread_bytes: u64,
    since: Duration,
}

struct Sighting {
    path: Arc<Path>,
    at: Duration,
}

impl Vanished {
    pub fn note_seen(&mut self, path: &Arc<Path>, id: FileId, now: Duration) {
        self.lately_seen.insert(id, Sighting { path: Arc::clone(path), at: now });
        if Input::of_name(path.to_path_buf()).is_named_like_compressed() {
            self.lately_compressed.insert(path.with_extension(""), now);
        }
    }

    pub fn note_missing(&mut self, path: Arc<Path>, id: FileId, unread_bytes: u64, now: Duration) {
        self.missing.push_back(Missing { path, id, unread_bytes, since: now });
    }

    pub fn judge(&mut self, now: Duration) {
        while let Some(missing) = self.missing.pop_front_if(|missing| now - missing.since >= GRACE)
        {
            let was_renamed =
                self.lately_seen.get(&missing.id).is_some_and(|seen| seen.path != missing.path);
            if !was_renamed && !self.lately_compressed.contains_key(&*missing.path) {
                self.count_one(&missing);
            }
        }
        if now >= self.prune_at {
            self.prune_at = now + GRACE;
            self.lately_seen.retain(|_, seen| now - seen.at < SIGHTINGS_KEPT);
            self.lately_compressed.retain(|_, at| now - *at < SIGHTINGS_KEPT);
            self.lately_seen.shrink_to_fit();
            self.lately_compressed.shrink_to_fit();
        }
    }

    fn count_one(&mut self, missing: &Missing) {
        let name = missing.path.to_string_lossy().into_owned();
        self.count += 1;
        if self.count <= LOGGED_FILES {
            let bytes = missing.unread_bytes;
            tracing::error!("watch: {}: it went with {bytes} bytes unread", printable(&name));
        }
        if self.names.len() == NAMED_FILES {
            self.names.pop_front();
        }
        self.names.push_back(name);
    }
}
