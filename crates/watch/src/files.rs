//! What is known of each watched file, and whose turn it is: the oldest first.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use crate::position::{Key, TextId};
use crate::stamp::{Stamp, age_secs};

#[derive(Default)]
pub(crate) struct Files {
    by_path: HashMap<Arc<Path>, Known>,
    /// By the time of their last write.
    due: BTreeSet<(i64, Arc<Path>)>,
    /// By the time at which they become due.
    later: BTreeSet<(Duration, Arc<Path>)>,
    pub waiting_files: u64,
    pub waiting_bytes: u64,
}

pub(crate) struct Known {
    pub watch: usize,
    pub stamp: Stamp,
    /// Since when it has had that stamp.
    pub since: Duration,
    /// Its size when it was last read to its end.
    read_bytes: u64,
    pub texts: Box<[TextId]>,
    /// It is not read before this time, since its last reading cost much for little.
    rests_until: Duration,
    turn: Turn,
}

#[derive(Clone, Copy)]
enum Turn {
    None,
    Due { modified_ns: i64 },
    Later(Duration),
}

impl Known {
    pub fn unread_bytes(&self) -> u64 {
        // A file that is shorter than it was has been emptied since.
        self.stamp.bytes.checked_sub(self.read_bytes).unwrap_or(self.stamp.bytes)
    }
}

impl Files {
    pub fn get(&self, path: &Path) -> Option<&Known> {
        self.by_path.get(path)
    }

    pub fn count(&self) -> u64 {
        self.by_path.len() as u64
    }

    /// Notes a new file, or a change of one. Returns false if there is nothing new in that.
    pub fn see(&mut self, path: &Arc<Path>, watch: usize, stamp: Stamp, now: Duration) -> bool {
        if let Some(known) = self.by_path.get(path) {
            let has_changed = known.stamp != stamp;
            if has_changed {
                self.change(path, |known| {
                    known.stamp = stamp;
                    known.since = now;
                });
            }
            return has_changed;
        }
        let known = Known {
            watch,
            stamp,
            since: now,
            read_bytes: 0,
            texts: Box::default(),
            rests_until: Duration::ZERO,
            turn: Turn::None,
        };
        self.count_in(stamp.bytes);
        self.by_path.insert(Arc::clone(path), known);
        true
    }

    /// Notes how far a file has been read.
    pub fn set_read(
        &mut self,
        path: &Path,
        read_bytes: u64,
        texts: Vec<TextId>,
        rests_until: Duration,
    ) {
        self.change(path, |known| {
            known.read_bytes = read_bytes;
            known.texts = texts.into();
            known.rests_until = rests_until;
        });
    }

    fn change(&mut self, path: &Path, change: impl FnOnce(&mut Known)) {
        let Some(known) = self.by_path.get_mut(path) else { return };
        let before = known.unread_bytes();
        change(known);
        let after = known.unread_bytes();
        self.count_out(before);
        self.count_in(after);
    }

    fn count_in(&mut self, unread_bytes: u64) {
        self.waiting_files += u64::from(unread_bytes > 0);
        self.waiting_bytes = self.waiting_bytes.wrapping_add(unread_bytes);
    }

    fn count_out(&mut self, unread_bytes: u64) {
        self.waiting_files -= u64::from(unread_bytes > 0);
        self.waiting_bytes = self.waiting_bytes.wrapping_sub(unread_bytes);
    }

    pub fn remove(&mut self, path: &Arc<Path>) -> Option<Known> {
        self.set_turn(path, Turn::None);
        let known = self.by_path.remove(path)?;
        self.count_out(known.unread_bytes());
        Some(known)
    }

    /// Has a file read at some time, unless its turn comes sooner anyway.
    pub fn read_at(&mut self, path: &Arc<Path>, time: Duration, now: Duration) {
        let Some(known) = self.by_path.get(path) else { return };
        let time = time.max(known.rests_until);
        match known.turn {
            Turn::Due { .. } => {}
            Turn::Later(planned) if planned <= time => {}
            _ if time > now => self.set_turn(path, Turn::Later(time)),
            _ => self.set_turn(path, Turn::Due { modified_ns: known.stamp.modified_ns }),
        }
    }

    fn set_turn(&mut self, path: &Arc<Path>, turn: Turn) {
        let Some(known) = self.by_path.get_mut(path) else { return };
        match std::mem::replace(&mut known.turn, turn) {
            Turn::None => false,
            Turn::Due { modified_ns } => self.due.remove(&(modified_ns, Arc::clone(path))),
            Turn::Later(time) => self.later.remove(&(time, Arc::clone(path))),
        };
        match turn {
            Turn::None => false,
            Turn::Due { modified_ns } => self.due.insert((modified_ns, Arc::clone(path))),
            Turn::Later(time) => self.later.insert((time, Arc::clone(path))),
        };
    }

    /// Makes due the files whose time has come.
    pub fn wake(&mut self, now: Duration) {
        while let Some((time, path)) = self.later.first()
            && *time <= now
        {
            let path = Arc::clone(path);
            let modified_ns = self.by_path[&path].stamp.modified_ns;
            self.set_turn(&path, Turn::Due { modified_ns });
        }
    }

    pub fn take_next(&mut self) -> Option<Arc<Path>> {
        let path = Arc::clone(&self.due.first()?.1);
        self.set_turn(&path, Turn::None);
        Some(path)
    }

    pub fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// `current` is the file that is being read.
    pub fn oldest_waiting_secs(&self, current: Option<&Path>) -> u64 {
        let due = self.due.iter().map(|(_, path)| &**path);
        for path in current.into_iter().chain(due) {
            if let Some(known) = self.by_path.get(path)
                && known.unread_bytes() > 0
            {
                return age_secs(known.stamp.modified_ns);
            }
        }
        0
    }

    /// The paths of the files that had a text when they were last read, the largest first.
    pub fn that_have(&self, text: TextId) -> Vec<PathBuf> {
        let mut having: Vec<(&Arc<Path>, &Known)> = self.by_path.iter().collect();
        having.retain(|(_, known)| *known.texts == [text]);
        having.sort_by_key(|(_, known)| std::cmp::Reverse(known.stamp.bytes));
        having.into_iter().map(|(path, _)| path.to_path_buf()).collect()
    }

    pub fn present_keys(&self) -> HashSet<Key> {
        self.by_path.values().flat_map(|known| &known.texts).map(|text| text.key).collect()
    }
}
