//! The traits that the real disk and the simulated one implement.

use std::io;
use std::ops::Range;
use std::path::Path;

/// How to open a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// For reading. It must exist.
    Read,
    /// For writing. It must not exist.
    CreateNew,
    /// For both. It is made if it does not exist.
    Update,
}

/// The most that the daemon's group may do in a new folder. The umask can take it all away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupRights {
    /// Look inside.
    Read,
    /// Also take files away, as a collector does.
    Collect,
}

/// Whether a label may replace an earlier one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LabelWrite {
    /// It fails with "already exists" if there is one, so that of two racing writers one wins.
    CreateNew,
    /// It replaces any.
    Replace,
}

/// The same for as long as it is the same file, under any name, while its file system is mounted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileId {
    /// Its file system.
    pub device: u64,
    /// Its number there, which a later file may get again.
    pub inode: u64,
}

/// What is known of a file or a folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stat {
    /// Which file it is.
    pub id: FileId,
    /// Its length.
    pub bytes: u64,
    /// When it was last written, in seconds since 1970.
    pub modified_secs: u64,
    /// When it was made, in nanoseconds since 1970, if its file system keeps that.
    pub created_ns: Option<u64>,
}

/// A file system. The syncs track their caller so that the tests can leave out each in turn.
pub trait Disk: Send + Sync {
    /// How many threads may work on separate files for one caller. With one, calls keep their order.
    fn calls_at_once(&self) -> usize {
        1
    }
    /// Opens a file.
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>>;
    /// Looks at a file or a folder.
    fn stat(&self, path: &Path) -> io::Result<Stat>;
    /// The room that is left on the file system that holds `path`, if it says.
    fn free_bytes(&self, path: &Path) -> Option<u64>;
    /// The names in a folder. Those that are not UTF-8 are not ours, and are left out.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    /// Renames a file, replacing any that has the new name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Removes a large file without holding up the disk. Whoever has it open may see it shrink.
    fn remove_gently(&self, path: &Path) -> io::Result<()> {
        self.remove(path)
    }
    /// Makes one folder.
    fn create_folder(&self, path: &Path, rights: GroupRights) -> io::Result<()>;
    /// Removes a folder that is empty.
    fn remove_folder(&self, path: &Path) -> io::Result<()>;
    /// Reads a label: a short text that is attached to a folder, and is no file in it.
    fn read_label(&self, folder: &Path, key: &str) -> io::Result<Option<String>>;
    /// Writes a label. A sync of the folder makes it durable.
    fn write_label(&self, folder: &Path, key: &str, text: &str, how: LabelWrite) -> io::Result<()>;
    /// Makes a folder's entries durable.
    #[track_caller]
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    /// Makes everything durable on the file system that holds `path`.
    #[track_caller]
    fn sync_file_system(&self, path: &Path) -> io::Result<()>;
}

/// An open file.
pub trait File: Send + Sync {
    /// Reads some bytes; none at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    /// Writes all the bytes. If it fails, some may have been written.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    /// Starts a part on its way to the disk, so that the next sync is short. It makes nothing durable.
    /// If it fails, that is a failed sync, which the next sync may not report again.
    fn start_writing_out(&self, part: Range<u64>) -> io::Result<()>;
    /// Cuts the file to a length.
    fn truncate(&self, bytes: u64) -> io::Result<()>;
    /// Looks at the file.
    fn stat(&self) -> io::Result<Stat>;
    /// Locks the file until it is closed. Returns false if someone else has the lock.
    fn try_lock(&self) -> io::Result<bool>;
    /// Makes the contents durable. If it fails, they may be lost although they still read back.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
}
