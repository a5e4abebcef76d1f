//! Keeps the files that are being written open, so that their last lines are read even if they
//! are moved away or deleted between two looks.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::position::Outlook;
use crate::reading::Reading;
use crate::stamp::FileId;
use crate::stillness::Stillness;
use crate::visit::{OpenFile, Visit};

const MAX_HANDLES: usize = 128;
/// Each takes up to about a megabyte.
const MAX_READINGS: usize = 32;
/// An open file keeps its file system from being unmounted.
const MAX_IDLE: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(crate) struct Handles {
    by_id: HashMap<FileId, Handle>,
}

pub(crate) struct Handle {
    pub open: OpenFile,
    pub reading: Option<Box<Reading>>,
    pub outlook: Outlook,
    /// Since when the file has had its stamp.
    pub since: Duration,
    /// If it is no longer at its path: how still it was when it was last read.
    pub left: Option<Left>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Left {
    Unread,
    ReadWhen(Stillness),
}

impl Handles {
    pub fn put(&mut self, handle: Handle) {
        self.by_id.insert(handle.open.stamp.id, handle);
        if self.by_id.len() > MAX_HANDLES {
            let rank = |it: &&Handle| (it.left.is_some(), it.outlook == Outlook::MayGrow, it.since);
            if let Some(id) = self.by_id.values().min_by_key(rank).map(|it| it.open.stamp.id) {
                self.by_id.remove(&id);
            }
        }
        let mut reading: Vec<&mut Handle> =
            self.by_id.values_mut().filter(|handle| handle.reading.is_some()).collect();
        if reading.len() > MAX_READINGS {
            reading.sort_by_key(|handle| handle.since);
            reading[0].reading = None;
        }
    }

    /// Closes a file that is about to be read under some name, and gives its reading.
    pub fn take_reading(&mut self, id: FileId) -> Option<Box<Reading>> {
        self.by_id.remove(&id)?.reading
    }

    /// Notes that a path no longer leads to a file. Returns whether that will still be read.
    pub fn note_left(&mut self, path: &Path, id: FileId) -> bool {
        let Some(handle) = self.by_id.get_mut(&id) else { return false };
        if *handle.open.path == *path {
            handle.left.get_or_insert(Left::Unread);
        }
        true
    }

    pub fn close_idle(&mut self, now: Duration) {
        self.by_id.retain(|_, handle| handle.left.is_some() || now - handle.since < MAX_IDLE);
    }

    pub fn unread_and_deleted(&self) -> Vec<Arc<Path>> {
        let mut paths = Vec::new();
        for Handle { open, .. } in self.by_id.values() {
            let has_grown = open.file.metadata().is_ok_and(|now| now.len() > open.stamp.bytes);
            if has_grown && open.is_deleted() {
                paths.push(Arc::clone(&open.path));
            }
        }
        paths
    }

    /// The files that have left, which may be due for a visit.
    pub fn that_left(&self) -> Vec<FileId> {
        let left = self.by_id.iter().filter(|(_, handle)| handle.left.is_some());
        left.map(|(id, _)| *id).collect()
    }

    /// Starts a visit to a file that has left, if it has changed or grown stiller since the last.
    /// With it comes the time since which it has been still.
    pub fn visit_if_due(&mut self, id: FileId, now: Duration) -> Option<(Visit, Duration)> {
        let mut handle = self.by_id.remove(&id)?;
        let OpenFile { path, watch, file, .. } = &handle.open;
        let open = match OpenFile::of(Arc::clone(path), *watch, Arc::clone(file)) {
            Ok(open) => open,
            Err(error) => {
                tracing::warn!("watch: {}: cannot read its last lines: {error}", path.display());
                return None;
            }
        };
        let has_changed = open.stamp != handle.open.stamp;
        if has_changed {
            handle.since = now;
        }
        let stillness = Stillness::after(now - handle.since);
        if handle.left.is_none() || (!has_changed && handle.left == Some(Left::ReadWhen(stillness)))
        {
            self.by_id.insert(id, handle);
            return None;
        }
        let mut visit = Visit::new(open, stillness, handle.reading);
        visit.has_left = true;
        Some((visit, handle.since))
    }
}
