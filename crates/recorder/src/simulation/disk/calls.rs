//! The calls that the recorder makes, answered by the machine.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::inode::Change;
use super::{MOUNT, Machine, Node, Renaming};
use crate::disk::{Disk, File, GroupRights, LabelWrite, Mode, Stat};

/// A label is kept as an entry of its folder, under a name that starts so and is never listed.
const LABEL_PREFIX: &str = "\u{1}";

#[derive(Clone, Default)]
pub struct FakeDisk(Arc<Mutex<Machine>>);

struct FakeFile {
    disk: FakeDisk,
    inode: usize,
    path: PathBuf,
    /// Dropping it lets go of the lock.
    alive: Arc<()>,
}

impl FakeDisk {
    pub fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock()
    }

    fn call(&self, name: &str, path: &Path) -> io::Result<MutexGuard<'_, Machine>> {
        let mut machine = self.machine();
        machine.begin_call(name, path)?;
        Ok(machine)
    }
}

impl Disk for FakeDisk {
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let mut machine = self.call("open", path)?;
        if machine.forbidden.is_some_and(|part| path.to_string_lossy().contains(part)) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        if mode == Mode::CreateNew || (mode == Mode::Update && machine.node(path).is_err()) {
            let inode = machine.new_inode(Vec::new());
            machine.create(path, Node::File(inode))?;
        }
        match machine.node(path)? {
            Node::File(inode) => {
                let path = path.to_owned();
                Ok(Box::new(FakeFile { disk: self.clone(), inode, path, alive: Arc::default() }))
            }
            _ => Err(ErrorKind::IsADirectory.into()),
        }
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        let machine = self.call("stat", path)?;
        machine.node(path).map(|node| machine.stat(node, path))
    }

    fn calls_at_once(&self) -> usize {
        self.machine().calls_at_once.max(1)
    }

    fn free_bytes(&self, path: &Path) -> Option<u64> {
        self.machine().free_bytes(path).map(|bytes| bytes as u64)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let machine = self.call("list", folder)?;
        machine.node(folder)?;
        let mut names = Vec::new();
        for (path, node) in machine.tree(folder) {
            if path.parent() == Some(folder) && !matches!(node, Node::Label(_)) {
                names.push(path.file_name().unwrap().to_string_lossy().into_owned());
            }
        }
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut machine = self.machine();
        if let Some(act) = machine.before_rename.take() {
            act(&mut machine);
        }
        machine.begin_call("rename", from)?;
        if from.starts_with(MOUNT) != to.starts_with(MOUNT) {
            return Err(ErrorKind::CrossesDevices.into());
        }
        let node = machine.node(to.parent().unwrap()).and(machine.node(from))?;
        machine.rename(vec![(from.to_owned(), None), (to.to_owned(), Some(node))]);
        if std::mem::take(&mut machine.loses_rename_reply) {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.call("remove", path)?;
        machine.node(path)?;
        machine.rename(vec![(path.to_owned(), None)]);
        Ok(())
    }

    fn create_folder(&self, path: &Path, _: GroupRights) -> io::Result<()> {
        let mut machine = self.call("create_folder", path)?;
        let inode = machine.new_inode(Vec::new());
        machine.create(path, Node::Folder(inode))
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        if self.machine().tree(path).count() > 1 {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.remove(path)
    }

    fn read_label(&self, folder: &Path, key: &str) -> io::Result<Option<String>> {
        let machine = self.call("read_label", folder)?;
        machine.node(folder)?;
        match machine.node(&folder.join(format!("{LABEL_PREFIX}{key}"))) {
            Ok(Node::Label(inode)) => {
                Ok(String::from_utf8(machine.inodes[inode].cached.clone()).ok())
            }
            _ => Ok(None),
        }
    }

    fn write_label(&self, folder: &Path, key: &str, text: &str, how: LabelWrite) -> io::Result<()> {
        let mut machine = self.call("write_label", folder)?;
        machine.node(folder)?;
        let path = folder.join(format!("{LABEL_PREFIX}{key}"));
        if how == LabelWrite::CreateNew && machine.node(&path).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let inode = machine.new_inode(text.into());
        machine.rename(vec![(path, Some(Node::Label(inode)))]);
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.call("sync", path)?;
        machine.node(path)?;
        let inside =
            |renaming: &Renaming| renaming.iter().any(|(name, _)| name.parent() == Some(path));
        if machine.forgetful_folder.take_if(|folder| folder == path).is_some() {
            machine.unsynced_names.retain(|renaming| !inside(renaming));
            return Err(io::Error::from_raw_os_error(5));
        }
        if !machine.skips(Location::caller()) {
            let chosen = machine.unsynced_names.iter().map(inside).collect();
            machine.persist_names(chosen);
        }
        Ok(())
    }

    fn sync_file_system(&self, path: &Path) -> io::Result<()> {
        let mut machine = self.call("sync", path)?;
        if !machine.skips(Location::caller()) {
            machine.file_system_syncs += 1;
            machine.sync_everything();
        }
        Ok(())
    }
}

impl File for FakeFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let machine = self.disk.call("read", &self.path)?;
        let inode = &machine.inodes[self.inode];
        let start = offset as usize;
        let rest = inode.cached.get(start..).unwrap_or_default();
        let length = rest.len().min(buffer.len());
        let is_bad = inode.bad_bytes.start.max(start) < inode.bad_bytes.end.min(start + length);
        if is_bad || machine.is_disk_away {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        buffer[..length].copy_from_slice(&rest[..length]);
        Ok(length)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut machine = self.disk.machine();
        let growth =
            (offset as usize + bytes.len()).saturating_sub(machine.inodes[self.inode].cached.len());
        if machine.free_bytes(&self.path).is_some_and(|free| growth > free) {
            return Err(ErrorKind::StorageFull.into());
        }
        let was_dead = machine.is_dead();
        let result = machine.begin_call("write", &self.path);
        let length = if result.is_ok() { bytes.len() } else { machine.rng.usize(..=bytes.len()) };
        if !was_dead && length > 0 {
            machine.inodes[self.inode]
                .change(Change::Write(offset as usize, bytes[..length].to_vec()));
        }
        result
    }

    fn start_writing_out(&self, _: Range<u64>) -> io::Result<()> {
        let machine = &mut *self.disk.machine();
        let result = machine.begin_call("write out", &self.path);
        if result.is_err() && !machine.is_dead() {
            machine.inodes[self.inode].keep_some(&mut machine.rng);
        }
        result
    }

    fn truncate(&self, bytes: u64) -> io::Result<()> {
        self.disk.call("truncate", &self.path)?.inodes[self.inode]
            .change(Change::Truncate(bytes as usize));
        Ok(())
    }

    fn stat(&self) -> io::Result<Stat> {
        Ok(self.disk.call("stat", &self.path)?.stat(Node::File(self.inode), &self.path))
    }

    fn try_lock(&self) -> io::Result<bool> {
        let lock = &mut self.disk.call("lock", &self.path)?.inodes[self.inode].lock;
        let is_free = lock.strong_count() == 0;
        if is_free {
            *lock = Arc::downgrade(&self.alive);
        }
        Ok(is_free)
    }

    fn sync(&self) -> io::Result<()> {
        let machine = &mut *self.disk.machine();
        if machine.skips(Location::caller()) {
            return Ok(());
        }
        if machine.is_disk_away {
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        if let Some(clock) = &machine.slow_clock {
            clock.advance(1000);
        }
        let path = self.path.to_string_lossy();
        if machine.forgetful_file.take_if(|part| path.contains(*part)).is_some() {
            machine.inodes[self.inode].drop_unsynced();
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        let result = machine.begin_call("sync", &self.path);
        if result.is_ok() {
            machine.inodes[self.inode].sync();
        } else if !machine.is_dead() {
            machine.inodes[self.inode].keep_some(&mut machine.rng);
            if machine.dies_after_failed_sync {
                machine.calls_left = Some(machine.rng.u32(1..4));
            }
        }
        result
    }
}
