//! A disk that keeps no more than POSIX promises.
//!
//! At a power cut, each unsynced write survives whole, in pieces or not at all, and so does each
//! change to a folder, in any order except that changes to one name stay in order, and a label
//! stays before the later changes in its folder, as on a journalling file system. A failed sync
//! drops its writes but leaves them readable, and the next sync succeeds.

mod operator;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

pub use operator::Labels;

use crate::disk::{Disk, File, FileId, GroupRights, LabelWrite, Mode, Stat};

/// A line of source that syncs.
pub type Site = (&'static str, u32);

const SECTOR_BYTES: usize = 96;
/// A label is kept as an entry of its folder, under a name that starts so and is never listed.
const LABEL_PREFIX: &str = "\u{1}";
/// What is under this folder is on another file system.
pub const MOUNT: &str = "/mnt";
/// What is under this folder is out of everyone's reach: backups, and what is not mounted.
pub const OFFLINE: &str = "/offline";

#[derive(Clone, Copy, PartialEq)]
enum Node {
    /// Each holds the number of its inode.
    Folder(usize),
    File(usize),
    Label(usize),
}

#[derive(Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// Alive while some open file has the lock.
    lock: Weak<()>,
    bad_bytes: Range<usize>,
}

enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

/// Names that change together.
type Renaming = Vec<(PathBuf, Option<Node>)>;

#[derive(Default)]
pub struct Machine {
    pub rng: Rng,
    inodes: Vec<Inode>,
    names: BTreeMap<PathBuf, Node>,
    durable_names: BTreeMap<PathBuf, Node>,
    unsynced_names: Vec<Renaming>,
    /// The process dies at this many more calls. A dead process's calls do nothing.
    pub calls_left: Option<u32>,
    /// One call in this many fails.
    pub failure_odds: Option<u32>,
    /// Every call whose name or path holds this fails.
    pub broken: Option<&'static str>,
    /// The process dies soon after a failed sync, which is when that is most dangerous.
    pub dies_after_failed_sync: bool,
    /// The next sync of this folder fails, and no later one makes up for it.
    pub forgetful_folder: Option<PathBuf>,
    /// What the files outside `/mnt` may take together.
    pub capacity_bytes: Option<usize>,
    /// The file systems do not say when a folder was made, as over NFS.
    pub lacks_creation_times: bool,
    /// Reads and syncs of files fail, as on a disk that is away for a moment.
    pub is_disk_away: bool,
    pub skipped_sync: Option<Site>,
    pub sync_sites: BTreeSet<Site>,
    pub failed_calls: u64,
    /// Before one call in this many, the collector takes the sealed files.
    pub collector_odds: Option<u32>,
    /// Before one call in this many, someone deletes the files in progress.
    pub vandal_odds: Option<u32>,
    /// Each file that the collector took, each time that it did.
    pub collected: Vec<(PathBuf, Vec<u8>)>,
}

/// What [`Machine::pause_faults`] has turned off.
pub struct Faults {
    calls_left: Option<u32>,
    failure_odds: Option<u32>,
    broken: Option<&'static str>,
    vandal_odds: Option<u32>,
}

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

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Truncate(length) => bytes.resize(*length, 0),
            Self::Write(offset, written) => {
                bytes.resize(bytes.len().max(offset + written.len()), 0);
                bytes[*offset..][..written.len()].copy_from_slice(written);
            }
        }
    }
}

impl Inode {
    fn holding(bytes: Vec<u8>) -> Self {
        Self { cached: bytes.clone(), durable: bytes, ..Self::default() }
    }

    fn change(&mut self, change: Change) {
        change.apply(&mut self.cached);
        self.unsynced.push(change);
    }

    fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| change.apply(&mut self.durable));
        self.durable.resize(self.cached.len(), 0);
    }

    fn keep_some(&mut self, rng: &mut Rng) {
        let keep_percent = [0, 50, 90, 100][rng.usize(..4)];
        for change in self.unsynced.drain(..) {
            let pieces = match change {
                Change::Write(offset, bytes) if rng.bool() => {
                    let sectors = bytes.chunks(SECTOR_BYTES).enumerate();
                    sectors
                        .map(|(index, sector)| {
                            Change::Write(offset + index * SECTOR_BYTES, sector.to_vec())
                        })
                        .collect()
                }
                whole => vec![whole],
            };
            pieces
                .iter()
                .filter(|_| rng.u32(..100) < keep_percent)
                .for_each(|piece| piece.apply(&mut self.durable));
        }
    }
}

impl Machine {
    pub fn is_dead(&self) -> bool {
        self.calls_left == Some(0)
    }

    pub fn pause_faults(&mut self) -> Faults {
        Faults {
            calls_left: self.calls_left.take(),
            failure_odds: self.failure_odds.take(),
            broken: self.broken.take(),
            vandal_odds: self.vandal_odds.take(),
        }
    }

    pub fn resume_faults(&mut self, faults: Faults) {
        self.calls_left = faults.calls_left;
        self.failure_odds = faults.failure_odds;
        self.broken = faults.broken;
        self.vandal_odds = faults.vandal_odds;
    }

    pub fn sync_everything(&mut self) {
        self.persist_names(vec![true; self.unsynced_names.len()]);
        for inode in &mut self.inodes {
            inode.sync();
        }
    }

    pub fn cut_power(&mut self) {
        let chosen = (0..self.unsynced_names.len()).map(|_| self.rng.u32(..3) == 0).collect();
        self.persist_names(chosen);
        self.unsynced_names.clear();
        self.names.clear();
        for (path, node) in &self.durable_names {
            if path
                .parent()
                .is_some_and(|parent| parent == Path::new("/") || self.names.contains_key(parent))
            {
                self.names.insert(path.clone(), *node);
            }
        }
        self.durable_names = self.names.clone();
        for inode in &mut self.inodes {
            inode.keep_some(&mut self.rng);
            inode.cached = inode.durable.clone();
        }
    }

    /// The files within reach whose paths hold `part`.
    pub fn files(&self, part: &str) -> Vec<(PathBuf, Vec<u8>)> {
        self.files_where(|path| memchr::memmem::find(path, part.as_bytes()).is_some())
    }

    fn files_where(&self, is_chosen: impl Fn(&[u8]) -> bool) -> Vec<(PathBuf, Vec<u8>)> {
        let mut files = Vec::new();
        for (path, node) in &self.names {
            if let Node::File(inode) = node
                && is_chosen(path.as_os_str().as_encoded_bytes())
                && !path.starts_with(OFFLINE)
            {
                files.push((path.clone(), self.inodes[*inode].cached.clone()));
            }
        }
        files
    }

    /// Makes a part of a file unreadable.
    pub fn spoil(&mut self, path: &Path, bytes: Range<usize>) {
        let Node::File(inode) = self.names[path] else { panic!("it is no file") };
        self.inodes[inode].bad_bytes = bytes;
    }

    /// Changes a file behind the recorder's back, durably. `None` deletes it.
    pub fn tamper(&mut self, path: &Path, content: Option<Vec<u8>>) {
        match (self.names[path], content) {
            (Node::File(inode), Some(bytes)) => self.inodes[inode] = Inode::holding(bytes),
            _ => self.rename(vec![(path.to_owned(), None)]),
        }
    }

    pub fn collect(&mut self) {
        for (path, bytes) in self.files_where(|path| path.ends_with(b".edr")) {
            self.tamper(&path, None);
            self.collected.push((path, bytes));
        }
    }

    /// With `even_finished`, this can hit the one moment that a crash would make undecidable.
    pub fn delete_open_files(&mut self, even_finished: bool) {
        for (path, bytes) in self.files(".edr.open") {
            if even_finished || memchr::memmem::find(&bytes, b"#FOOTER").is_none() {
                self.tamper(&path, None);
            }
        }
    }

    fn free_bytes(&self, path: &Path) -> Option<usize> {
        let capacity = self.capacity_bytes.filter(|_| !path.starts_with(MOUNT))?;
        let files = self.names.iter().filter(|(path, _)| !path.starts_with(MOUNT));
        Some(
            capacity.saturating_sub(
                files.map(|(path, node)| self.stat(*node, path).bytes as usize).sum(),
            ),
        )
    }

    fn happens(&mut self, odds: Option<u32>) -> bool {
        odds.is_some_and(|odds| self.rng.u32(..odds) == 0)
    }

    fn begin_call(&mut self, name: &str, path: &Path) -> io::Result<()> {
        self.calls_left = self.calls_left.map(|left| left.saturating_sub(1));
        if self.is_dead() {
            return Err(io::Error::other("the process is dead"));
        }
        if self.happens(self.collector_odds) {
            self.collect();
        }
        if self.happens(self.vandal_odds) {
            self.delete_open_files(true);
        }
        let broken =
            self.broken.is_some_and(|part| name == part || path.to_string_lossy().contains(part));
        // Syncs fail more often than other calls, since they are the ones that matter.
        if broken
            || self
                .happens(self.failure_odds.map(|odds| if name == "sync" { odds / 4 } else { odds }))
        {
            self.failed_calls += 1;
            return Err(io::Error::from_raw_os_error(if self.rng.bool() { 5 } else { 28 }));
        }
        Ok(())
    }

    fn skips(&mut self, location: &'static Location<'static>) -> bool {
        let site = (location.file(), location.line());
        self.sync_sites.insert(site);
        self.skipped_sync == Some(site)
    }

    fn node(&self, path: &Path) -> io::Result<Node> {
        if path == Path::new("/") {
            return Ok(Node::Folder(usize::MAX));
        }
        self.names.get(path).copied().ok_or(ErrorKind::NotFound.into())
    }

    fn stat(&self, node: Node, path: &Path) -> Stat {
        let (Node::Folder(inode) | Node::File(inode) | Node::Label(inode)) = node;
        let bytes = if node == Node::File(inode) { self.inodes[inode].cached.len() } else { 0 };
        Stat {
            id: FileId { device: path.starts_with(MOUNT).into(), inode: inode as u64 },
            bytes: bytes as u64,
            modified_secs: super::clock::START_SECS,
            created_ns: if self.lacks_creation_times { None } else { Some(inode as u64) },
        }
    }

    fn new_inode(&mut self, content: Vec<u8>) -> usize {
        self.inodes.push(Inode::holding(content));
        self.inodes.len() - 1
    }

    /// A folder, and all that is in it.
    fn tree<'a>(&'a self, root: &'a Path) -> impl Iterator<Item = (&'a PathBuf, &'a Node)> {
        self.names.range(root.to_owned()..).take_while(move |(path, _)| path.starts_with(root))
    }

    fn create(&mut self, path: &Path, node: Node) -> io::Result<()> {
        self.node(path.parent().unwrap())?;
        if self.node(path).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.rename(vec![(path.to_owned(), Some(node))]);
        Ok(())
    }

    fn rename(&mut self, renaming: Renaming) {
        apply_renaming(&mut self.names, &renaming);
        self.unsynced_names.push(renaming);
    }

    /// Makes the chosen changes durable, with every earlier change to one of their names or to a
    /// label of their folder.
    fn persist_names(&mut self, mut chosen: Vec<bool>) {
        let mut names = BTreeSet::new();
        for (renaming, chosen) in self.unsynced_names.iter().zip(&mut chosen).rev() {
            *chosen |= renaming.iter().any(|(path, _)| names.contains(path));
            if let [(label, Some(Node::Label(_)))] = &renaming[..] {
                *chosen |= names.iter().any(|name: &&PathBuf| name.parent() == label.parent());
            }
            names.extend(renaming.iter().filter(|_| *chosen).map(|(path, _)| path));
        }
        let mut chosen = chosen.into_iter();
        for renaming in self.unsynced_names.extract_if(.., |_| chosen.next().unwrap()) {
            apply_renaming(&mut self.durable_names, &renaming);
        }
    }
}

fn apply_renaming(names: &mut BTreeMap<PathBuf, Node>, renaming: &Renaming) {
    for (path, node) in renaming {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

impl Disk for FakeDisk {
    fn open(&self, path: &Path, mode: Mode) -> io::Result<Box<dyn File>> {
        let mut machine = self.call("open", path)?;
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
        let mut machine = self.call("rename", from)?;
        if from.starts_with(MOUNT) != to.starts_with(MOUNT) {
            return Err(ErrorKind::CrossesDevices.into());
        }
        let node = machine.node(to.parent().unwrap()).and(machine.node(from))?;
        machine.rename(vec![(from.to_owned(), None), (to.to_owned(), Some(node))]);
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
