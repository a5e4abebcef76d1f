//! A disk that keeps no more than POSIX promises.
//!
//! At a power cut, each unsynced write survives whole, in pieces or not at all, and so does each
//! change to a folder, in any order except that changes to one name stay in order. A failed sync
//! drops its writes but leaves them readable, and the next sync succeeds.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

use crate::disk::{Disk, File, Mode, Stat};

/// A line of source that syncs.
pub type Site = (&'static str, u32);

const SECTOR_BYTES: usize = 96;

#[derive(Clone, Copy, PartialEq)]
enum Node {
    Folder,
    File(usize),
}

#[derive(Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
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

#[derive(Clone, Default)]
pub struct FakeDisk(Arc<Mutex<Machine>>);

struct FakeFile {
    disk: FakeDisk,
    inode: usize,
    path: PathBuf,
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

    /// The files whose paths hold `part`.
    pub fn files(&self, part: &str) -> Vec<(PathBuf, Vec<u8>)> {
        let matching = self.names.iter().filter(|(path, _)| path.to_string_lossy().contains(part));
        let content = |(path, node): (&PathBuf, &Node)| match node {
            Node::File(inode) => Some((path.clone(), self.inodes[*inode].cached.clone())),
            Node::Folder => None,
        };
        matching.filter_map(content).collect()
    }

    /// Changes a file behind the recorder's back, durably. `None` deletes it.
    pub fn tamper(&mut self, path: &Path, content: Option<Vec<u8>>) {
        match (self.names[path], content) {
            (Node::File(inode), Some(bytes)) => {
                self.inodes[inode] =
                    Inode { cached: bytes.clone(), durable: bytes, unsynced: Vec::new() }
            }
            _ => self.rename(vec![(path.to_owned(), None)]),
        }
    }

    pub fn collect(&mut self) {
        for (path, bytes) in
            self.files(".edr").into_iter().filter(|(path, _)| path.extension().unwrap() == "edr")
        {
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
        let capacity = self.capacity_bytes.filter(|_| !path.starts_with("/mnt"))?;
        let files = self.names.iter().filter(|(path, _)| !path.starts_with("/mnt"));
        Some(capacity.saturating_sub(files.map(|(_, node)| self.stat(*node).bytes as usize).sum()))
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
        let root = (path == Path::new("/")).then_some(Node::Folder);
        root.or(self.names.get(path).copied()).ok_or(ErrorKind::NotFound.into())
    }

    fn stat(&self, node: Node) -> Stat {
        match node {
            Node::Folder => Stat { id: 0, bytes: 0, modified_secs: 0 },
            Node::File(inode) => Stat {
                id: inode as u64 + 1,
                bytes: self.inodes[inode].cached.len() as u64,
                modified_secs: 0,
            },
        }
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

    /// Makes the chosen changes durable, with every earlier change to one of their names.
    fn persist_names(&mut self, mut chosen: Vec<bool>) {
        let mut names = BTreeSet::new();
        for (renaming, chosen) in self.unsynced_names.iter().zip(&mut chosen).rev() {
            *chosen |= renaming.iter().any(|(path, _)| names.contains(path));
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
            let inode = machine.inodes.len();
            machine.inodes.push(Inode::default());
            machine.create(path, Node::File(inode))?;
        }
        match machine.node(path)? {
            Node::File(inode) => {
                Ok(Box::new(FakeFile { disk: self.clone(), inode, path: path.to_owned() }))
            }
            Node::Folder => Err(ErrorKind::IsADirectory.into()),
        }
    }

    fn stat(&self, path: &Path) -> io::Result<Stat> {
        let machine = self.call("stat", path)?;
        machine.node(path).map(|node| machine.stat(node))
    }

    fn free_bytes(&self, path: &Path) -> Option<u64> {
        self.machine().free_bytes(path).map(|bytes| bytes as u64)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let machine = self.call("list", folder)?;
        machine.node(folder)?;
        let inside = machine.names.keys().filter(|path| path.parent() == Some(folder));
        Ok(inside.map(|path| path.file_name().unwrap().to_string_lossy().into_owned()).collect())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut machine = self.call("rename", from)?;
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

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        self.call("create_folder", path)?.create(path, Node::Folder)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        self.remove(path)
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
            let all = vec![true; machine.unsynced_names.len()];
            machine.persist_names(all);
            machine.inodes.iter_mut().for_each(Inode::sync);
        }
        Ok(())
    }
}

impl File for FakeFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let machine = self.disk.call("read", &self.path)?;
        let rest = machine.inodes[self.inode].cached.get(offset as usize..).unwrap_or_default();
        let length = rest.len().min(buffer.len());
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

    fn start_writing_out(&self, _: std::ops::Range<u64>) -> io::Result<()> {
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
        Ok(self.disk.call("stat", &self.path)?.stat(Node::File(self.inode)))
    }

    fn sync(&self) -> io::Result<()> {
        let machine = &mut *self.disk.machine();
        let result = machine.begin_call("sync", &self.path);
        if result.is_ok() && !machine.skips(Location::caller()) {
            machine.inodes[self.inode].sync();
        } else if result.is_err() && !machine.is_dead() {
            machine.inodes[self.inode].keep_some(&mut machine.rng);
            if machine.dies_after_failed_sync {
                machine.calls_left = Some(machine.rng.u32(1..4));
            }
        }
        result
    }
}
