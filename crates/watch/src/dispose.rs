//! Deletes or moves a file whose records are safe.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, CWD, RenameFlags};
use rustix::io::Errno;

use crate::pattern::resolve;
use crate::settings::{After, Watch};
use crate::stamp::Stamp;

/// A file with such a name is about to be renamed by its writer, who would miss it.
const TEMPORARY_ENDINGS: [&str; 7] =
    [".open", ".tmp", ".temp", ".part", ".partial", ".filepart", "~"];
const MAX_NUMBERED_NAMES: u32 = 1000;
const COMPARED_BYTES: u64 = 256 << 10;

pub(crate) enum Disposed {
    Deleted,
    Moved,
    /// Its copy is in place, but it could not be removed. Another try might deliver it twice.
    OnlyCopied(io::Error),
    /// It is not the file that was read, or not ours to touch.
    Left,
}

pub(crate) fn dispose(path: &Path, as_read: Stamp, watch: &Watch) -> io::Result<Disposed> {
    let metadata = match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Disposed::Left),
        other => other?,
    };
    let root = watch.pattern.root();
    // A link's own stamp is not that of the file, so a link is left too.
    let is_as_read = Stamp::of(&metadata) == as_read;
    let mut below = path.strip_prefix(root).unwrap_or(path);
    if below.as_os_str().is_empty() {
        below = Path::new(path.file_name().unwrap_or_default());
    }
    let is_temporary = below.iter().any(is_temporary_name);
    if !is_as_read || is_temporary || !resolve(path).starts_with(resolve(root)) {
        return Ok(Disposed::Left);
    }
    match &watch.after {
        After::Keep => Ok(Disposed::Left),
        After::Delete => fs::remove_file(path).map(|()| Disposed::Deleted),
        After::MoveTo(folder) => move_file(path, &folder.join(below)),
    }
}

fn is_temporary_name(name: &OsStr) -> bool {
    let name = name.as_bytes();
    name.starts_with(b".") || TEMPORARY_ENDINGS.iter().any(|it| name.ends_with(it.as_bytes()))
}

fn move_file(from: &Path, to: &Path) -> io::Result<Disposed> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    for number in 1..=MAX_NUMBERED_NAMES {
        let target = numbered(to, number);
        match move_if_free(from, &target) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            other => return other,
        }
        // It was delivered twice, or a crash fell between its copy and its removal.
        if has_same_bytes(from, &target)? {
            File::open(&target)?.sync_all()?;
            return Ok(remove_copied(from));
        }
    }
    Err(io::Error::other(format!("{} and all its numbered forms are taken", to.display())))
}

/// `x.edr.gz`, and then `x.2.edr.gz`.
fn numbered(path: &Path, number: u32) -> PathBuf {
    if number == 1 {
        return path.to_owned();
    }
    let name = path.file_name().unwrap_or_default().as_bytes();
    let ending_at = memchr::memmem::rfind(name, b".edr").or(memchr::memrchr(b'.', name));
    let (stem, ending) = name.split_at(ending_at.unwrap_or(name.len()));
    let name = [stem, format!(".{number}").as_bytes(), ending].concat();
    path.with_file_name(OsStr::from_bytes(&name))
}

fn move_if_free(from: &Path, to: &Path) -> io::Result<Disposed> {
    match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Ok(()) => Ok(Disposed::Moved),
        // It is another file system, or one that cannot promise not to replace, as NFS.
        Err(Errno::XDEV | Errno::INVAL | Errno::NOSYS) => copy_and_remove(from, to),
        Err(error) => Err(error.into()),
    }
}

fn copy_and_remove(from: &Path, to: &Path) -> io::Result<Disposed> {
    if fs::symlink_metadata(to).is_ok() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    // Whoever collects the copy would get it again at each try.
    rustix::fs::access(from.parent().unwrap_or(from), Access::WRITE_OK)?;
    let folder = to.parent().unwrap_or(to);
    let mut original = File::open(from)?;
    let metadata = original.metadata()?;
    // The read commands pass over a file of such a name. A try after a crash gets the same one.
    let name = format!(".callbook-{:016x}.part", Stamp::of(&metadata).digest());
    match fs::remove_file(folder.join(&name)) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let mut copy = tempfile::Builder::new().prefix(&name).rand_bytes(0).tempfile_in(folder)?;
    io::copy(&mut original, copy.as_file_mut())?;
    // Only a member can give a file to a group.
    if let Err(error) = fchown(copy.as_file(), None, Some(metadata.gid())) {
        tracing::debug!("watch: a moved file does not keep its group: {error}");
    }
    copy.as_file().set_permissions(metadata.permissions())?;
    copy.as_file().set_modified(metadata.modified()?)?;
    copy.as_file().sync_all()?;
    copy.persist_noclobber(to)?;
    File::open(folder)?.sync_all()?;
    Ok(remove_copied(from))
}

fn remove_copied(path: &Path) -> Disposed {
    match fs::remove_file(path) {
        Ok(()) => Disposed::Moved,
        Err(error) => Disposed::OnlyCopied(error),
    }
}

fn has_same_bytes(path: &Path, other_path: &Path) -> io::Result<bool> {
    let other_metadata = fs::symlink_metadata(other_path)?;
    let file = File::open(path)?;
    if !other_metadata.is_file() || other_metadata.len() != file.metadata()?.len() {
        return Ok(false);
    }
    let other = File::open(other_path)?;
    loop {
        let mut bytes = Vec::new();
        let mut other_bytes = Vec::new();
        (&file).take(COMPARED_BYTES).read_to_end(&mut bytes)?;
        (&other).take(COMPARED_BYTES).read_to_end(&mut other_bytes)?;
        if bytes != other_bytes || bytes.is_empty() {
            return Ok(bytes == other_bytes);
        }
    }
}
