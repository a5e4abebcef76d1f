//! The application logs that have been written since the last sync. There may be thousands.
//!
//! One sync of the file system would cover them all, but it flushes other programs' data too. So
//! they are synced singly, unless the disk is too slow for that.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::disk::{Mode, Store};
use crate::error::{Result, if_found};
use crate::journal::Journal;

/// Single syncs are not tried for more logs than this,
const MAX_SINGLE_SYNCS: usize = if cfg!(test) { 3 } else { 4096 };
/// are given up after this long,
const PATIENCE: Duration = Duration::from_millis(250);
/// and are then not tried for this long.
const PAUSE: Duration = Duration::from_secs(30);
/// The clock is read after so many.
const SYNCS_AT_A_TIME: usize = if cfg!(test) { 2 } else { 32 };

#[derive(Default)]
pub(super) struct UnsyncedLogs {
    paths: BTreeSet<PathBuf>,
    paused_until: Duration,
}

impl UnsyncedLogs {
    pub fn insert(&mut self, path: PathBuf) {
        self.paths.insert(path);
    }

    pub fn remove(&mut self, path: &Path) {
        self.paths.remove(path);
    }

    /// They are all somewhere under `top`, unless someone has moved them.
    pub fn make_durable(&mut self, journal: &Journal, top: &Path) -> Result<()> {
        let store = &journal.store;
        let paths = Vec::from_iter(std::mem::take(&mut self.paths));
        let mut folders: BTreeSet<&Path> = paths.iter().filter_map(|path| path.parent()).collect();
        if !self.sync_singly(journal, &paths)? {
            folders.insert(top);
            return sync_file_systems(store, folders);
        }
        for folder in folders {
            if_found(store.sync_folder(folder))?;
        }
        Ok(())
    }

    /// Returns whether it synced them all.
    fn sync_singly(&mut self, journal: &Journal, paths: &[PathBuf]) -> Result<bool> {
        let store = &journal.store;
        let sync = |path: &PathBuf| -> Result<bool> {
            let Some(file) = if_found(store.open(path, Mode::Read))? else { return Ok(false) };
            file.sync()?;
            Ok(true)
        };
        if paths.len() > MAX_SINGLE_SYNCS {
            return Ok(false);
        }
        let began = journal.clock.steady();
        if began < self.paused_until && paths.len() > SYNCS_AT_A_TIME {
            return Ok(false);
        }
        for some in paths.chunks(SYNCS_AT_A_TIME) {
            let now = journal.clock.steady();
            if now - began > PATIENCE {
                self.paused_until = now + PAUSE;
                return Ok(false);
            }
            let mut found_all = true;
            for was_found in store.together(some, sync) {
                found_all &= was_found?;
            }
            // One that was moved is still on its file system.
            if !found_all {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Syncs each file system that holds one of the folders, once.
fn sync_file_systems(store: &Store, folders: BTreeSet<&Path>) -> Result<()> {
    let mut synced_devices = BTreeSet::new();
    for folder in folders {
        if let Some(stat) = store.stat(folder)?
            && !synced_devices.contains(&stat.id.device)
            && if_found(store.sync_file_system(folder))?.is_some()
        {
            synced_devices.insert(stat.id.device);
        }
    }
    Ok(())
}
