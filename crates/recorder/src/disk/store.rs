//! A disk whose errors name the action and the path, and the few operations built on it.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Disk, File, Mode, Stat};
use crate::error::{Error, Result, if_found};

/// A large file goes to the disk in pieces of this size while it is written.
const WRITE_BEHIND_BYTES: u64 = if cfg!(test) { 256 } else { 512 << 10 };

#[derive(Clone)]
pub(crate) struct Store(pub Arc<dyn Disk>);

pub(crate) struct OpenFile {
    file: Box<dyn File>,
    pub path: PathBuf,
}

impl Store {
    pub fn open(&self, path: &Path, mode: Mode) -> Result<OpenFile> {
        let action = if mode == Mode::CreateNew { "create" } else { "open" };
        let file = self.0.open(path, mode).map_err(|cause| Error::disk(action, path, cause))?;
        Ok(OpenFile { file, path: path.to_owned() })
    }

    /// `None` if there is no such file.
    pub fn stat(&self, path: &Path) -> Result<Option<Stat>> {
        if_found(self.0.stat(path).map_err(|cause| Error::disk("look at", path, cause)))
    }

    /// Sorted. A folder that does not exist is empty.
    pub fn list(&self, folder: &Path) -> Result<Vec<String>> {
        let mut names = match self.0.list(folder) {
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Vec::new()
            }
            other => other.map_err(|cause| Error::disk("list", folder, cause))?,
        };
        names.sort_unstable();
        Ok(names)
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.0.rename(from, to).map_err(|cause| Error::disk("rename", from, cause))
    }

    /// A file that is gone already counts as removed.
    pub fn remove(&self, path: &Path) -> Result<()> {
        if_found(self.0.remove(path).map_err(|cause| Error::disk("remove", path, cause))).map(drop)
    }

    /// The same as [`Store::remove`], for a large file that nobody reads any more.
    pub fn remove_gently(&self, path: &Path) -> Result<()> {
        if_found(self.0.remove_gently(path).map_err(|cause| Error::disk("remove", path, cause)))
            .map(drop)
    }

    /// Removes a file whose staying does no harm.
    pub fn tidy(&self, path: &Path) {
        if let Err(error) = self.remove(path) {
            tracing::debug!("{error}");
        }
    }

    #[track_caller]
    pub fn sync_folder(&self, path: &Path) -> Result<()> {
        self.0.sync_folder(path).map_err(|cause| Error::disk("sync", path, cause))
    }

    #[track_caller]
    pub fn sync_file_system(&self, path: &Path) -> Result<()> {
        self.0.sync_file_system(path).map_err(|cause| Error::disk("sync", path, cause))
    }

    /// Makes a folder and those above it, durably.
    ///
    /// Folders that exist are synced too: a run that crashed may have made them a moment ago.
    pub fn ensure_folder(&self, path: &Path) -> Result<()> {
        let Some(parent) = path.parent() else { return Ok(()) };
        self.ensure_folder(parent)?;
        let existed = self.stat(path)?.is_some();
        match if existed { Ok(()) } else { self.0.create_folder(path) } {
            Err(cause) if cause.kind() != ErrorKind::AlreadyExists => {
                Err(Error::disk("create", path, cause))
            }
            _ => self.sync_folder(parent).or_else(|error| {
                // We cannot have made anything in a folder that is closed to us.
                let closed = [
                    ErrorKind::PermissionDenied,
                    ErrorKind::ReadOnlyFilesystem,
                    ErrorKind::InvalidInput,
                ];
                if existed && closed.iter().any(|&kind| error.is(kind)) {
                    Ok(())
                } else {
                    Err(error)
                }
            }),
        }
    }
}

impl OpenFile {
    /// Fills `buffer` as far as the file goes, and says how far that is.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.file.read_at(&mut buffer[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(bytes) => filled += bytes,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(Error::disk("read", &self.path, cause)),
            }
        }
        Ok(filled)
    }

    /// Up to `length` bytes from `offset`.
    pub fn read_range(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(self.stat()?.bytes.saturating_sub(offset)) as usize];
        let filled = self.read_at(&mut bytes, offset)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file.write_at(bytes, offset).map_err(|cause| Error::disk("write", &self.path, cause))
    }

    /// Sends off the pieces that a write has completed. An error counts as that of a sync.
    pub fn write_behind(&self, written: Range<u64>) -> Result<()> {
        let [start, end] = [written.start, written.end].map(|at| at - at % WRITE_BEHIND_BYTES);
        if start == end {
            return Ok(());
        }
        self.file
            .start_writing_out(start..end)
            .map_err(|cause| Error::disk("write", &self.path, cause))
    }

    /// Writes at the file's end. If that fails, it takes back the part that was written.
    pub fn append_whole(&self, bytes: &[u8], end: u64) -> Result<()> {
        self.write_at(bytes, end).inspect_err(|_| self.take_back(end))
    }

    /// Cuts off what a failed call left. If this fails too, the next opening deals with it.
    pub fn take_back(&self, end: u64) {
        if let Err(error) = self.truncate(end) {
            tracing::debug!("{error}");
        }
    }

    pub fn truncate(&self, bytes: u64) -> Result<()> {
        self.file.truncate(bytes).map_err(|cause| Error::disk("shorten", &self.path, cause))
    }

    pub fn stat(&self) -> Result<Stat> {
        self.file.stat().map_err(|cause| Error::disk("look at", &self.path, cause))
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.file.sync().map_err(|cause| Error::disk("sync", &self.path, cause))
    }

    /// The offset just past the last line break before `end`, or 0.
    pub fn line_start_before(&self, mut end: u64) -> Result<u64> {
        let mut step = 256;
        while end > 0 {
            let start = end.saturating_sub(step);
            if let Some(at) = memchr::memrchr(b'\n', &self.read_range(start, end - start)?) {
                return Ok(start + at as u64 + 1);
            }
            (end, step) = (start, (step * 4).min(1 << 20));
        }
        Ok(0)
    }

    /// Cuts off a last line that has no line break, and returns the length that is left.
    pub fn cut_unfinished_line(&self) -> Result<u64> {
        let length = self.stat()?.bytes;
        let whole = self.line_start_before(length)?;
        if whole < length {
            tracing::info!(
                "{}: removed {} bytes of an unfinished line",
                self.path.display(),
                length - whole
            );
            self.truncate(whole)?;
        }
        Ok(whole)
    }
}
