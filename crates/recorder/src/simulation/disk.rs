//! A disk that keeps no more than POSIX promises.
//!
//! At a power cut, each unsynced write survives whole, in pieces or not at all, and so does each
//! change to a folder, in any order except that changes to one name stay in order, and a label
//! stays before the later changes in its folder, as on a journalling file system. A failed sync
//! drops its writes but leaves them readable, and the next sync succeeds.

mod calls;
mod faults;
mod inode;
mod operator;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

pub use calls::FakeDisk;
pub use operator::Labels;

use self::inode::Inode;
use super::clock::FakeClock;
use crate::disk::{FileId, Stat};

/// A line of source that syncs.
pub type Site = (&'static str, u32);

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
    /// The same for a file whose path holds this.
    pub forgetful_file: Option<&'static str>,
    /// Files whose paths hold this are another user's, and cannot be opened.
    pub forbidden: Option<&'static str>,
    /// Someone acts just before the next rename.
    pub before_rename: Option<fn(&mut Machine)>,
    /// The next rename happens, but is reported to have failed, as over a network.
    pub loses_rename_reply: bool,
    /// What the files outside `/mnt` may take together.
    pub capacity_bytes: Option<usize>,
    /// The file systems do not say when a folder was made, as over NFS.
    pub lacks_creation_times: bool,
    /// Reads and syncs of files fail, as on a disk that is away for a moment.
    pub is_disk_away: bool,
    /// So many threads may work on files for one caller. Above one, no seed repeats itself.
    pub calls_at_once: usize,
    /// Each sync of a file moves this clock on by a second.
    pub slow_clock: Option<Arc<FakeClock>>,
    pub file_system_syncs: u64,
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

impl Machine {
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
