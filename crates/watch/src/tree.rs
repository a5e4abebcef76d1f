//! Finds the watched files, and notices when they come, change and go. It opens no file.
//!
//! A look costs about the same however many files there are. A folder is listed only when it has
//! changed, and now and then. Files take turns, and those that are likely to change get more.

mod rota;

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirEntryExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use crate::events::Events;
use crate::memory::FULL;
use crate::position::Outlook;
use crate::settings::Settings;
use crate::stamp::Stamp;
use rota::Rota;

/// A folder's times can be as coarse as two seconds, so one that changed is listed once more.
const CONFIRM_AFTER: Duration = Duration::from_millis(2500);
/// The wait between two listings of a folder that keeps changing, for each name in it. Listing a
/// name takes about a thirtieth of that.
const WAIT_PER_NAME: Duration = Duration::from_micros(20);
/// A folder that brings its events, or that seems unchanged, waits so many times as long.
const WITH_EVENTS: u32 = 10;
const WHEN_UNCHANGED: u32 = 100;
/// On some file systems a folder's times never change.
const MIN_WAIT_WHEN_UNCHANGED: Duration = Duration::from_secs(10);

pub(crate) enum Change {
    Seen { path: Arc<Path>, watch: usize, stamp: Stamp },
    Gone { path: Arc<Path>, why: Loss },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loss {
    Removed,
    /// The watch's whole folder is missing, or is another one now. It may well come back.
    RootAway,
}

pub(crate) struct Tree {
    settings: Arc<Settings>,
    files: HashMap<Arc<Path>, FoundFile>,
    folders: HashMap<Arc<Path>, Folder>,
    rota: Rota,
    events: Events,
    /// Why a path cannot be looked at.
    errors: BTreeMap<Arc<Path>, String>,
    /// The watches' folders that have turned into one of another file system.
    remounted: Vec<Arc<Path>>,
    changes: Vec<Change>,
    now: Duration,
}

struct FoundFile {
    watch: usize,
    stamp: Stamp,
}

struct Folder {
    /// As it was before its last listing.
    stamp: Stamp,
    listed_at: Duration,
    is_confirmed: bool,
    has_had_events: bool,
    /// Each name's path, whether or not it is watched.
    inside: HashMap<Arc<Path>, Name>,
}

#[derive(Clone, Copy)]
struct Name {
    /// As the listing gave it.
    inode: Option<u64>,
    is_listed: bool,
}

impl Tree {
    pub fn new(settings: Arc<Settings>, events: Events) -> Self {
        Self {
            settings,
            files: HashMap::default(),
            folders: HashMap::default(),
            rota: Rota::default(),
            events,
            errors: BTreeMap::new(),
            remounted: Vec::new(),
            changes: Vec::new(),
            now: Duration::ZERO,
        }
    }

    /// What has changed since the last look.
    pub fn look(&mut self, now: Duration) -> Vec<Change> {
        self.now = now;
        for watch in &Arc::clone(&self.settings).watches {
            self.look_at(watch.pattern.root());
        }
        for path in self.events.take() {
            if let Some(folder) = path.parent().and_then(|parent| self.folders.get_mut(parent)) {
                folder.has_had_events = true;
                self.look_at(&path);
            }
        }
        for path in self.rota.next_turns(now, || self.files.keys().cloned().collect()) {
            if self.files.contains_key(&path) || self.folders.contains_key(&path) {
                self.look_at(&path);
            }
        }
        self.remounted.retain(|root| self.folders.get(root).is_some_and(|it| it.inside.is_empty()));
        std::mem::take(&mut self.changes)
    }

    /// What has become of one file.
    pub fn look_again(&mut self, path: &Path, now: Duration) -> Vec<Change> {
        self.now = now;
        // If its whole folder is away, that must not pass for the loss of one file.
        for watch in &Arc::clone(&self.settings).watches {
            if path.starts_with(watch.pattern.root()) {
                self.look_at(watch.pattern.root());
            }
        }
        self.look_at_file(path, now)
    }

    /// The same, for a file whose folder is known to be there.
    pub fn look_at_file(&mut self, path: &Path, now: Duration) -> Vec<Change> {
        self.now = now;
        if self.files.contains_key(path) {
            self.look_at(path);
        }
        std::mem::take(&mut self.changes)
    }

    pub fn set_outlook(&mut self, path: &Arc<Path>, outlook: Outlook) {
        if self.files.contains_key(path) {
            self.rota.set_outlook(path, outlook);
        }
    }

    pub fn are_roots_in_reach(&self) -> bool {
        self.settings.watches.iter().all(|watch| !self.errors.contains_key(watch.pattern.root()))
    }

    pub fn first_error(&self) -> Option<String> {
        if let Some(root) = self.remounted.first() {
            return Some(format!("{}: it is empty now, and may not be mounted", root.display()));
        }
        let (path, cause) = self.errors.first_key_value()?;
        Some(match self.errors.len() - 1 {
            0 => format!("{}: {cause}", path.display()),
            others => format!("{}: {cause} (and {others} more)", path.display()),
        })
    }

    fn is_root(&self, path: &Path) -> bool {
        self.settings.watches.iter().any(|watch| watch.pattern.root() == path)
    }

    /// The path as it is kept, so that it is kept once.
    fn shared(&self, path: &Path) -> Arc<Path> {
        let folder = path.parent().and_then(|parent| self.folders.get(parent));
        match folder.and_then(|folder| folder.inside.get_key_value(path)) {
            Some((shared, _)) => Arc::clone(shared),
            None => path.into(),
        }
    }

    fn look_at(&mut self, path: &Path) {
        let path = self.shared(path);
        match self.describe(&path) {
            Ok(Some(metadata)) if metadata.is_dir() => self.see_folder(&path, Stamp::of(&metadata)),
            Ok(Some(metadata)) if metadata.is_file() => self.see_file(&path, Stamp::of(&metadata)),
            Ok(_) => self.remove(&path, Loss::Removed),
            Err(error) if self.is_root(&path) => {
                if is_missing(&error) {
                    let is_one_file = self.files.contains_key(&path);
                    self.remove(&path, if is_one_file { Loss::Removed } else { Loss::RootAway });
                }
                self.errors.insert(path, error.to_string());
            }
            Err(error) if is_missing(&error) => self.remove(&path, Loss::Removed),
            Err(error) => {
                self.enter_name(&path);
                self.errors.insert(path, error.to_string());
            }
        }
    }

    /// `None` for a link to where this daemon writes.
    fn describe(&self, path: &Path) -> io::Result<Option<Metadata>> {
        let metadata = fs::symlink_metadata(path)?;
        if !metadata.is_symlink() {
            return Ok(Some(metadata));
        }
        if self.settings.is_own(path) { Ok(None) } else { fs::metadata(path).map(Some) }
    }

    fn enter_name(&mut self, path: &Arc<Path>) {
        if let Some(folder) = path.parent().and_then(|parent| self.folders.get_mut(parent)) {
            folder.inside.entry(Arc::clone(path)).or_insert(Name { inode: None, is_listed: true });
        }
    }

    fn see_file(&mut self, path: &Arc<Path>, stamp: Stamp) {
        if self.folders.contains_key(path) {
            self.remove(path, Loss::Removed);
        }
        self.errors.remove(path);
        self.enter_name(path);
        let watch = match self.files.get(path) {
            Some(known) if known.stamp == stamp => return,
            Some(known) if known.stamp.id == stamp.id => known.watch,
            Some(known) => {
                self.changes.push(Change::Gone { path: Arc::clone(path), why: Loss::Removed });
                known.watch
            }
            None if self.files.len() >= FULL => {
                let cause = format!("more than {FULL} files are there, and the rest have to wait");
                self.errors.insert(path.parent().unwrap_or(path).into(), cause);
                return;
            }
            None => match self.settings.watch_of(path) {
                Some(watch) => watch,
                None => return,
            },
        };
        let is_new = self.files.insert(Arc::clone(path), FoundFile { watch, stamp }).is_none();
        self.rota.note_change(path, stamp, is_new, self.now);
        self.changes.push(Change::Seen { path: Arc::clone(path), watch, stamp });
    }

    fn see_folder(&mut self, path: &Arc<Path>, stamp: Stamp) {
        let is_replaced = self.folders.get(path).is_some_and(|known| known.stamp.id != stamp.id);
        if let Some(known) = self.folders.get(path)
            && known.stamp.id.device != stamp.id.device
            && self.is_root(path)
        {
            let has_come_back = self.remounted.contains(path);
            self.remounted.retain(|root| root != path);
            if !has_come_back && !known.inside.is_empty() {
                self.remounted.push(Arc::clone(path));
            }
        }
        if is_replaced || self.files.contains_key(path) {
            self.remove(path, if self.is_root(path) { Loss::RootAway } else { Loss::Removed });
        }
        self.enter_name(path);
        let Some(known) = self.folders.get_mut(path) else { return self.add_folder(path, stamp) };
        let has_changed = known.stamp != stamp;
        let mut wait = WAIT_PER_NAME * known.inside.len() as u32;
        if !has_changed && known.is_confirmed {
            wait = MIN_WAIT_WHEN_UNCHANGED.max(wait * WHEN_UNCHANGED);
        } else if known.has_had_events {
            wait *= WITH_EVENTS;
        }
        if has_changed {
            self.rota.note_change(path, stamp, false, self.now);
        } else {
            wait = wait.max(CONFIRM_AFTER);
        }
        if self.now - known.listed_at >= wait {
            known.is_confirmed = !has_changed;
            known.stamp = stamp;
            self.list(path);
        }
    }

    fn add_folder(&mut self, path: &Arc<Path>, stamp: Stamp) {
        let leads_back =
            |above: &Path| self.folders.get(above).is_some_and(|it| it.stamp.id == stamp.id);
        let is_watched = self.settings.may_have_files_in(path)
            && path.file_name().is_none_or(|name| name != "lost+found")
            && !path.ancestors().any(leads_back)
            && !self.settings.is_own(path);
        if !is_watched {
            self.errors.remove(path);
            return;
        }
        if self.folders.len() >= FULL {
            let cause = format!("more than {FULL} folders are there, and the rest have to wait");
            self.errors.insert(path.parent().unwrap_or(path).into(), cause);
            return;
        }
        let folder = Folder {
            stamp,
            listed_at: self.now,
            is_confirmed: false,
            has_had_events: false,
            inside: HashMap::default(),
        };
        self.folders.insert(Arc::clone(path), folder);
        self.rota.note_change(path, stamp, true, self.now);
        self.rota.set_outlook(path, Outlook::MayGrow);
        self.events.add(path);
        self.list(path);
    }

    fn list(&mut self, path: &Arc<Path>) {
        let had_error = self.errors.remove(path).is_some();
        let Some(folder) = self.folders.get_mut(path) else { return };
        folder.listed_at = self.now;
        folder.has_had_events = false;
        let mut changed = Vec::new();
        let listed = folder.read_names(path, &mut changed);
        for (inside, name) in &folder.inside {
            let needs_a_look = had_error || self.errors.contains_key(inside);
            if needs_a_look || (listed.is_ok() && !name.is_listed) {
                changed.push(Arc::clone(inside));
            }
        }
        if let Err(error) = listed
            && !is_missing(&error)
        {
            self.errors.insert(Arc::clone(path), error.to_string());
        }
        for inside in changed {
            self.look_at(&inside);
        }
    }

    fn remove(&mut self, path: &Arc<Path>, why: Loss) {
        self.errors.remove(path);
        self.rota.remove(path);
        if let Some(parent) = path.parent().and_then(|parent| self.folders.get_mut(parent)) {
            parent.inside.remove(path);
        }
        if self.files.remove(path).is_some() {
            self.changes.push(Change::Gone { path: Arc::clone(path), why });
        }
        if let Some(folder) = self.folders.remove(path) {
            self.events.remove(path);
            for inside in folder.inside.keys() {
                self.remove(inside, why);
            }
        }
    }
}

impl Folder {
    /// Adds to `changed` the names that are new, or lead to another file.
    fn read_names(&mut self, path: &Path, changed: &mut Vec<Arc<Path>>) -> io::Result<()> {
        for name in self.inside.values_mut() {
            name.is_listed = false;
        }
        for entry in fs::read_dir(path)? {
            let entry = entry?;
            let inside = entry.path();
            let listed = Name { inode: Some(entry.ino()), is_listed: true };
            if let Some(name) = self.inside.get_mut(inside.as_path()) {
                if std::mem::replace(name, listed).inode != listed.inode {
                    changed.push(inside.into());
                }
            } else if self.inside.len() < 2 * FULL {
                let inside: Arc<Path> = inside.into();
                self.inside.insert(Arc::clone(&inside), listed);
                changed.push(inside);
            }
        }
        Ok(())
    }
}

fn is_missing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}
