//! What the watcher is told.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::tz::TimeZone;
use xxhash_rust::xxh3::xxh3_64;

use crate::pattern::{Pattern, resolve};

/// All that is watched.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Settings {
    /// A file that several reach belongs to the one with the deepest root, and then to the first.
    pub watches: Vec<Watch>,
    /// The folders that this daemon writes to. Nothing in them is read, wherever a link leads.
    pub own_folders: Vec<PathBuf>,
}

/// One `[[watch]]`.
#[derive(Debug, Clone, PartialEq)]
pub struct Watch {
    /// Which files.
    pub pattern: Pattern,
    /// What becomes of a complete EDR file.
    pub after: After,
    /// The stream of the EDRs, if their files' names are not to say.
    pub stream: Option<String>,
    /// The host of the traces, if their folders are not to say.
    pub host: Option<String>,
    /// The zone of the traces' times.
    pub zone: TimeZone,
    /// How long a text is remembered after its last file has gone.
    pub remember: Duration,
}

/// What becomes of a complete EDR file once its records are safe.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum After {
    /// It stays.
    Keep,
    /// It is deleted.
    Delete,
    /// It is moved into this folder.
    MoveTo(PathBuf),
}

impl Watch {
    /// Stands for its folder. Its place among the watches may change from run to run.
    pub(crate) fn hash(&self) -> u32 {
        xxh3_64(self.pattern.root().as_os_str().as_bytes()) as u32
    }
}

impl Settings {
    pub(crate) fn place_of(&self, watch_hash: u32) -> Option<usize> {
        self.watches.iter().position(|watch| watch.hash() == watch_hash)
    }

    /// The place among the watches of the one that a file belongs to.
    pub(crate) fn watch_of(&self, file: &Path) -> Option<usize> {
        let mut chosen: Option<usize> = None;
        let depth = |place: usize| self.watches[place].pattern.root().components().count();
        for (place, watch) in self.watches.iter().enumerate() {
            if watch.pattern.takes(file) && chosen.is_none_or(|other| depth(place) > depth(other)) {
                chosen = Some(place);
            }
        }
        chosen
    }

    pub(crate) fn may_have_files_in(&self, folder: &Path) -> bool {
        self.watches.iter().any(|watch| watch.pattern.may_take_from(folder))
    }

    /// Whether a path leads to where this daemon writes or moves files.
    pub(crate) fn is_own(&self, path: &Path) -> bool {
        let path = resolve(path);
        let mut folders: Vec<&PathBuf> = self.own_folders.iter().collect();
        for watch in &self.watches {
            if let After::MoveTo(folder) = &watch.after {
                folders.push(folder);
            }
        }
        folders.iter().any(|folder| path.starts_with(resolve(folder)))
    }
}
