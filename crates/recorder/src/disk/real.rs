//! The machine's file system.
//!
//! Every acknowledgement waits for a sync, and a sync waits behind whatever else the disk is doing.
//! So large jobs reach the disk in pieces: whole, each would hold up the senders for 10 ms or more.

use std::fs::{self, DirBuilder, Metadata, OpenOptions, TryLockError};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use super::interface::{Disk, File, FileId, GroupRights, LabelWrite, Mode, Stat};
use super::labels;

/// Freeing blocks takes the disk's time too, where the file system discards them.
const FREE_STEP_BYTES: u64 = 1 << 20;
/// What is left of a file after this long is freed at once.
const FREE_PATIENCE: Duration = Duration::from_millis(200);
/// Each may have a file open.
const CALLS_AT_ONCE: usize = 8;

/// The machine's file system. What it makes is closed to others; the umask decides for the group.
#[derive(Debug, Default)]
pub struct RealDisk;

fn stat(metadata: Metadata) -> Stat {
    Stat {
        id: FileId { device: metadata.dev(), inode: metadata.ino() },
        bytes: metadata.len(),
        modified_secs: metadata.mtime().max(0).unsigned_abs(),
        created_ns: created_ns(&metadata),
    }
}

fn created_ns(metadata: &Metadata) -> Option<u64> {
    let created = metadata.created().ok()?;
    let since_1970 = created.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    // Some file systems that do not know say zero.
    if since_1970.is_zero() {
        return None;
    }
    u64::try_from(since_1970.as_nanos()).ok()
}

/// Frees the blocks of a file that has no name left, and leaves the disk to others half the time.
fn free_in_steps(file: &fs::File) -> io::Result<()> {
    let began = Instant::now();
    let metadata = file.metadata()?;
    // Another name would be someone's backup.
    let mut bytes = if metadata.nlink() == 0 { metadata.len() } else { 0 };
    while bytes > FREE_STEP_BYTES && began.elapsed() < FREE_PATIENCE {
        let step_began = Instant::now();
        bytes = (bytes - 1) / FREE_STEP_BYTES * FREE_STEP_BYTES;
        file.set_len(bytes)?;
        std::thread::sleep(step_began.elapsed());
    }
    Ok(())
}

impl Disk for RealDisk {
    fn calls_at_once(&self) -> usize {
        CALLS_AT_ONCE
    }

    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let mut options = OpenOptions::new();
        options.read(true).write(mode != Mode::Read).mode(0o640);
        options.create_new(mode == Mode::CreateNew).create(mode == Mode::Update);
        Ok(Box::new(options.open(path)?))
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        fs::metadata(path).map(stat)
    }

    fn free_bytes(&self, path: &Path) -> Option<u64> {
        let space = rustix::fs::statvfs(path).ok()?;
        if space.f_blocks == 0 {
            return None;
        }
        Some(space.f_bavail.saturating_mul(space.f_frsize))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(folder)? {
            if let Ok(name) = entry?.file_name().into_string() {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn remove_gently(&self, path: &Path) -> io::Result<()> {
        let opened = OpenOptions::new().write(true).open(path);
        fs::remove_file(path)?;
        if let Err(error) = opened.and_then(|file| free_in_steps(&file)) {
            tracing::debug!("{} was freed all at once: {error}", path.display());
        }
        Ok(())
    }

    fn create_folder(&self, path: &Path, rights: GroupRights) -> io::Result<()> {
        let mode = match rights {
            GroupRights::Read => 0o750,
            GroupRights::Collect => 0o770,
        };
        DirBuilder::new().mode(mode).create(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn read_label(&self, folder: &Path, key: &str) -> io::Result<Option<String>> {
        labels::read(folder, key)
    }

    fn write_label(&self, folder: &Path, key: &str, text: &str, how: LabelWrite) -> io::Result<()> {
        labels::write(folder, key, text, how)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn sync_file_system(&self, path: &Path) -> io::Result<()> {
        Ok(rustix::fs::syncfs(fs::File::open(path)?)?)
    }
}

impl File for fs::File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        FileExt::read_at(self, buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    #[expect(
        unsafe_code,
        reason = "it spares the senders a stall of 10 ms at each seal, and `rustix` lacks the call"
    )]
    fn start_writing_out(&self, range: Range<u64>) -> io::Result<()> {
        let offset = range.start.cast_signed();
        let length = range.end.saturating_sub(range.start).cast_signed();
        // SAFETY: the call takes no pointers, and the descriptor stays open while it is borrowed.
        let status = unsafe {
            libc::sync_file_range(self.as_raw_fd(), offset, length, libc::SYNC_FILE_RANGE_WRITE)
        };
        if status == 0 {
            return Ok(());
        }
        let error = io::Error::last_os_error();
        let is_unsupported =
            [libc::ENOSYS, libc::EOPNOTSUPP, libc::EINVAL, libc::EPERM, libc::ESPIPE]
                .contains(&error.raw_os_error().unwrap_or_default());
        if is_unsupported { Ok(()) } else { Err(error) }
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.set_len(bytes)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.metadata().map(stat)
    }

    fn try_lock(&self) -> io::Result<bool> {
        match fs::File::try_lock(self) {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gentle_removal_frees_a_file_in_steps_but_never_cuts_a_linked_copy() {
        let (folder, content) =
            (tempfile::tempdir().unwrap(), vec![7; 3 * FREE_STEP_BYTES as usize + 5]);
        let (path, copy) = (folder.path().join("segment"), folder.path().join("backup"));
        RealDisk.open(&path, Mode::CreateNew).unwrap().write_at(&content, 0).unwrap();
        fs::hard_link(&path, &copy).unwrap();
        RealDisk.remove_gently(&path).unwrap();
        assert!(!path.exists() && fs::read(&copy).unwrap() == content);

        let held = fs::File::open(&copy).unwrap();
        RealDisk.remove_gently(&copy).unwrap();
        assert!(!copy.exists() && held.metadata().unwrap().len() < content.len() as u64);
        assert_eq!(RealDisk.remove_gently(&copy).unwrap_err().kind(), io::ErrorKind::NotFound);
    }
}
