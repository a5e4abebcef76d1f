//! Everything that the recorder asks of a file system, so that a simulated one can stand in.

mod real;
mod store;

use std::io;
use std::ops::Range;
use std::path::Path;

pub use real::RealDisk;
pub(crate) use store::{OpenFile, Store};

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

/// What is known of a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stat {
    /// The same for as long as it is the same file, under any name.
    pub id: u64,
    /// Its length.
    pub bytes: u64,
    /// When it was last written, in seconds since 1970.
    pub modified_secs: u64,
}

/// A file system. The syncs track their caller so that the tests can leave out each in turn.
pub trait Disk: Send + Sync {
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
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    /// Removes a folder that is empty.
    fn remove_folder(&self, path: &Path) -> io::Result<()>;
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
    fn start_writing_out(&self, _part: Range<u64>) -> io::Result<()> {
        Ok(())
    }
    /// Cuts the file to a length.
    fn truncate(&self, bytes: u64) -> io::Result<()>;
    /// Looks at the file.
    fn stat(&self) -> io::Result<Stat>;
    /// Makes the contents durable. If it fails, they may be lost although they still read back.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
}
