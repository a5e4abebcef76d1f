//! A file that appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::Reader;
use crate::problem::{Error, Result};

/// Where an export goes. Unless it is finished, nothing is left and an earlier file is untouched.
pub struct Destination {
    pub(crate) file: BufWriter<File>,
    pub(crate) name: String,
    /// The temporary name and the final one. A pipe or a device has neither.
    renaming: Option<(TempPath, PathBuf)>,
}

impl Destination {
    /// Starts the file under a temporary name. `-` is standard output. It refuses to replace one of
    /// the files that `reader` reads.
    pub fn create(path: &Path, reader: &Reader) -> Result<Self> {
        let name = if path == Path::new("-") {
            "standard output".to_owned()
        } else {
            path.display().to_string()
        };
        let existing = fs::metadata(path).ok();
        let is_it = |file: &fs::Metadata| {
            existing.as_ref().is_some_and(|existing| {
                (existing.dev(), existing.ino()) == (file.dev(), file.ino())
            })
        };
        if reader.inputs().iter().any(|input| {
            (input.named || input.is_named_like_records())
                && input.metadata.as_ref().is_some_and(is_it)
        }) {
            return Err(Error::Refused(format!(
                "{name} is one of the files being read; name another output"
            )));
        }
        let opened = match existing {
            _ if path == Path::new("-") => {
                io::stdout().as_fd().try_clone_to_owned().map(|stdout| (stdout.into(), None))
            }
            Some(existing) if !existing.is_file() => {
                File::options().write(true).open(path).map(|device| (device, None))
            }
            _ => {
                // A link keeps pointing where it did.
                let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
                let folder = folder_of(&path);
                let permissions = existing
                    .map_or(Permissions::from_mode(0o666), |existing| existing.permissions());
                let temporary = fs::metadata(folder).and_then(|_| {
                    tempfile::Builder::new()
                        .prefix(".callbook-")
                        .suffix(".part")
                        .permissions(permissions)
                        .tempfile_in(folder)
                });
                temporary
                    .map(|temporary| temporary.into_parts())
                    .map(|(file, temporary)| (file, Some((temporary, path))))
            }
        };
        let (file, renaming) = opened.map_err(Error::writing(&name))?;
        Ok(Self { file: BufWriter::with_capacity(128 << 10, file), name, renaming })
    }

    /// Writes to a file that the caller has opened.
    pub fn to_file(file: File, name: &str) -> Self {
        Self { file: BufWriter::new(file), name: name.to_owned(), renaming: None }
    }

    /// The name that it has until it is finished.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.renaming.as_ref().map(|(temporary, _)| &**temporary)
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(Error::writing(&self.name))
    }

    /// Gives the file its name. Once this returns, both outlive a power cut.
    pub fn finish(mut self) -> Result<()> {
        self.file.flush().map_err(Error::writing(&self.name))?;
        let Some((temporary, path)) = self.renaming else {
            return Ok(());
        };
        // The bytes go first, or a power cut could leave the name on an empty file.
        let file = self.file.get_ref();
        file.sync_all().map_err(Error::writing(&self.name))?;
        temporary.persist(&path).map_err(Error::writing(&self.name))?;
        let folder = folder_of(&path);
        sync_folder(folder, file).map_err(Error::writing(format!("the folder of {}", self.name)))
    }
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

fn sync_folder(folder: &Path, file_in_it: &File) -> io::Result<()> {
    let folder = match File::open(folder) {
        Ok(folder) => folder,
        // A drop box may be written to but not opened. Its whole file system is synced instead.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            return Ok(rustix::fs::syncfs(file_in_it)?);
        }
        Err(error) => return Err(error),
    };
    match folder.sync_all() {
        // This is how a file system says that it has no way to sync a folder.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        synced => synced,
    }
}
