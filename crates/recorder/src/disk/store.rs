//! A disk whose errors name the action and the path, and the few operations built on it.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use super::interface::{Disk, GroupRights, LabelWrite, Mode, Stat};
use super::open_file::OpenFile;
use super::pulse::Calling;
use super::together;
use crate::error::{Result, if_found};

#[derive(Clone)]
pub(crate) struct Store {
    disk: Arc<dyn Disk>,
}

impl Store {
    pub fn new(disk: impl Disk + 'static) -> Self {
        Self { disk: Arc::new(disk) }
    }

    pub fn open(&self, path: &Path, mode: Mode) -> Result<OpenFile> {
        let action = if mode == Mode::CreateNew { "create" } else { "open" };
        let call = Calling::begin(action, path);
        let file = call.end(self.disk.open(path, mode))?;
        Ok(OpenFile::new(file, path))
    }

    /// `None` if there is no such file.
    pub fn stat(&self, path: &Path) -> Result<Option<Stat>> {
        let call = Calling::begin("look at", path);
        if_found(call.end(self.disk.stat(path)))
    }

    pub fn exists(&self, path: &Path) -> Result<bool> {
        Ok(self.stat(path)?.is_some())
    }

    pub fn free_bytes(&self, path: &Path) -> Option<u64> {
        let _call = Calling::begin("look at", path);
        self.disk.free_bytes(path)
    }

    /// Sorted. A folder that does not exist is empty.
    pub fn list(&self, folder: &Path) -> Result<Vec<String>> {
        let call = Calling::begin("list", folder);
        match call.end(self.disk.list(folder)) {
            Ok(mut names) => {
                names.sort_unstable();
                Ok(names)
            }
            Err(error) if error.is(ErrorKind::NotFound) || error.is(ErrorKind::NotADirectory) => {
                Ok(Vec::new())
            }
            Err(error) => Err(error),
        }
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let call = Calling::begin("rename", from);
        call.end(self.disk.rename(from, to))
    }

    /// A file that is gone already counts as removed.
    pub fn remove(&self, path: &Path) -> Result<()> {
        let call = Calling::begin("remove", path);
        if_found(call.end(self.disk.remove(path)))?;
        Ok(())
    }

    /// The same as [`Store::remove`], for a large file that nobody reads any more.
    pub fn remove_gently(&self, path: &Path) -> Result<()> {
        let call = Calling::begin("remove", path);
        if_found(call.end(self.disk.remove_gently(path)))?;
        Ok(())
    }

    /// Removes a file whose staying does no harm.
    pub fn tidy(&self, path: &Path) {
        if let Err(error) = self.remove(path) {
            tracing::debug!("{error}");
        }
    }

    pub fn remove_folder(&self, path: &Path) -> Result<()> {
        let call = Calling::begin("remove", path);
        call.end(self.disk.remove_folder(path))
    }

    pub fn read_label(&self, folder: &Path, key: &str) -> Result<Option<String>> {
        let call = Calling::begin("read the label of", folder);
        call.end(self.disk.read_label(folder, key))
    }

    pub fn write_label(&self, folder: &Path, key: &str, text: &str, how: LabelWrite) -> Result<()> {
        let call = Calling::begin("write to", folder);
        call.end(self.disk.write_label(folder, key, text, how))
    }

    #[track_caller]
    pub fn sync_folder(&self, path: &Path) -> Result<()> {
        let call = Calling::begin("sync", path);
        call.end(self.disk.sync_folder(path))
    }

    #[track_caller]
    pub fn sync_file_system(&self, path: &Path) -> Result<()> {
        let call = Calling::begin("sync", path);
        call.end(self.disk.sync_file_system(path))
    }

    /// What `work` gives for each of some files that do not depend on each other, in their order.
    /// Their syncs are shared where the disk allows.
    pub fn together<T: Sync, R: Send>(&self, files: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
        together::map(files, self.disk.calls_at_once(), work)
    }

    /// Makes a folder and those above it, durably.
    ///
    /// Folders that exist are synced too: a run that crashed may have made them a moment ago.
    pub fn ensure_folder(&self, path: &Path, rights: GroupRights) -> Result<()> {
        let Some(parent) = path.parent() else { return Ok(()) };
        self.ensure_folder(parent, rights)?;
        let existed = self.exists(path)?;
        if !existed {
            let call = Calling::begin("create", path);
            if let Err(error) = call.end(self.disk.create_folder(path, rights))
                && !error.is(ErrorKind::AlreadyExists)
            {
                return Err(error);
            }
        }
        let Err(error) = self.sync_folder(parent) else { return Ok(()) };
        // We cannot have made anything in a folder that is closed to us.
        let is_closed = error.is(ErrorKind::PermissionDenied)
            || error.is(ErrorKind::ReadOnlyFilesystem)
            || error.is(ErrorKind::InvalidInput);
        if existed && is_closed { Ok(()) } else { Err(error) }
    }
}
