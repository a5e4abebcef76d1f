//! The lock on the data folder, which also shows whether the folder is still where it was.

use std::path::Path;

use crate::disk::{FileId, GroupRights, Mode, OpenFile, Store};
use crate::error::{Error, Result};

const LOCK_NAME: &str = "lock";
const MAX_HOLDER_BYTES: u64 = 1024;

/// The data folder, for as long as this process has it.
pub(crate) struct Home {
    store: Store,
    lock: OpenFile,
    lock_id: FileId,
    /// No process had locked the folder before.
    is_new: bool,
}

impl Home {
    /// Makes the folder if need be, and locks it. `holder` tells a second process who has it.
    pub fn lock(store: &Store, folder: &Path, holder: &str) -> Result<Self> {
        store.ensure_folder(folder, GroupRights::Read)?;
        let path = folder.join(LOCK_NAME);
        let is_new = !store.exists(&path)?;
        let lock = store.open(&path, Mode::Update)?;
        if !lock.try_lock()? {
            return Err(Error::Locked { folder: folder.to_owned(), holder: read_holder(&lock) });
        }
        // A full disk must not keep us from starting, since that is how a backlog is cleared.
        if let Err(error) = write_holder(&lock, holder) {
            tracing::warn!("{error}; a second process will not be told who has the data folder");
        }
        let lock_id = lock.stat()?.id;
        Ok(Self { store: store.clone(), lock, lock_id, is_new })
    }

    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// The file system that the folder is on.
    pub fn device(&self) -> u64 {
        self.lock_id.device
    }

    pub fn lock_path(&self) -> &Path {
        &self.lock.path
    }

    /// For a start that is refused: a folder that was new must look new to the next start too.
    pub fn leave_as_found(&self) {
        if self.is_new {
            self.store.tidy(&self.lock.path);
        }
    }

    /// Fails unless the folder's path still leads to our lock. If it does not, another process can
    /// take the folder, and the next start would not find what we write.
    pub fn check_in_place(&self) -> Result<()> {
        match self.store.stat(&self.lock.path)? {
            Some(stat) if stat.id == self.lock_id => Ok(()),
            _ => Err(Error::Displaced { path: self.lock.path.clone() }),
        }
    }

    /// Whether some other process has another data folder. One that is closed to us is not in use.
    pub fn is_other_in_use(&self, other_folder: &Path) -> bool {
        let Ok(lock) = self.store.open(&other_folder.join(LOCK_NAME), Mode::Read) else {
            return false;
        };
        let is_other = lock.stat().is_ok_and(|stat| stat.id != self.lock_id);
        is_other && matches!(lock.try_lock(), Ok(false))
    }
}

fn read_holder(lock: &OpenFile) -> String {
    let bytes = lock.read_range(0, MAX_HOLDER_BYTES).unwrap_or_default();
    match String::from_utf8_lossy(&bytes).trim() {
        "" => "another process".to_owned(),
        holder => holder.to_owned(),
    }
}

fn write_holder(lock: &OpenFile, holder: &str) -> Result<()> {
    lock.truncate(0)?;
    lock.write_at(format!("{holder}\n").as_bytes(), 0)
}
