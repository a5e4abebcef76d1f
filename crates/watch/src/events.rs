//! Asks the system to say which files change. That only makes the watcher quicker: it finds every
//! change by itself too, since a network file system says nothing and the queue can overflow.

use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, Reader, WatchFlags};

/// The user's other programs draw on the same allowance.
const MAX_FOLDERS: usize = 2048;
const MAX_EVENTS_AT_ONCE: usize = 20_000;
const CHANGES: WatchFlags = WatchFlags::MODIFY
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::CREATE)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::MOVED_FROM)
    .union(WatchFlags::MOVED_TO)
    .union(WatchFlags::ONLYDIR);

/// The default gets no events.
#[derive(Default)]
pub(crate) struct Events {
    queue: Option<OwnedFd>,
    folders: HashMap<i32, Arc<Path>>,
}

impl Events {
    pub fn new() -> Self {
        match inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK) {
            Ok(queue) => Self { queue: Some(queue), ..Self::default() },
            Err(error) => {
                tracing::debug!("watch: no change events: {error}");
                Self::default()
            }
        }
    }

    pub fn add(&mut self, folder: &Arc<Path>) {
        let Some(queue) = &self.queue else { return };
        if self.folders.len() >= MAX_FOLDERS {
            return;
        }
        match inotify::add_watch(queue, &**folder, CHANGES) {
            Ok(number) => drop(self.folders.insert(number, Arc::clone(folder))),
            Err(error) => {
                tracing::debug!("watch: no change events of {}: {error}", folder.display())
            }
        }
    }

    pub fn remove(&mut self, folder: &Path) {
        let Some(queue) = &self.queue else { return };
        for (number, _) in self.folders.extract_if(|_, path| **path == *folder) {
            // The system has dropped the watch of a folder that was deleted.
            inotify::remove_watch(queue, number).ok();
        }
    }

    /// The paths at which something has happened since the last call.
    pub fn take(&mut self) -> HashSet<PathBuf> {
        let mut paths = HashSet::default();
        let Some(queue) = &self.queue else { return paths };
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut reader = Reader::new(queue, &mut buffer);
        for _ in 0..MAX_EVENTS_AT_ONCE {
            let Ok(event) = reader.next() else { break };
            if event.events().contains(ReadFlags::IGNORED) {
                self.folders.remove(&event.wd());
            } else if let Some(folder) = self.folders.get(&event.wd())
                && let Some(name) = event.file_name()
            {
                paths.insert(folder.join(OsStr::from_bytes(name.to_bytes())));
            }
        }
        paths
    }
}
