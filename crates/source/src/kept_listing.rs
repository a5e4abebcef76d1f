//! Keeps a listing for as long as the system reports no change in what was listed.
//!
//! Linux queues an inotify event before the call that made the change returns. So if the queue is
//! empty, a new listing would be the same as the last. Where that may not hold, as on a network
//! file system, an overlay or one that is not known here, nothing is kept.

use std::cell::Cell;
use std::fs;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use parking_lot::Mutex;
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use crate::input::Input;
use crate::listing::{Lister, Listing};
use crate::problem::Problem;
use crate::stamp::Stamp;
use crate::walk::Tree;

/// The user's other programs draw on the same allowance of watches, so only this share is taken.
const SHARE_OF_ALLOWANCE: usize = 2;
const ALLOWANCE: &str = "/proc/sys/fs/inotify/max_user_watches";
/// A write through a memory map has no event until its file is closed.
const MAX_AGE: Duration = Duration::from_secs(10);
/// How often a wait for another thread's listing looks whether it is still wanted.
const CANCEL_INTERVAL: Duration = Duration::from_millis(50);
/// ext4, XFS, Btrfs, tmpfs, ZFS and F2FS, which change only through this kernel.
const LOCAL_FILE_SYSTEMS: [u32; 6] =
    [0xEF53, 0x5846_5342, 0x9123_683E, 0x0102_1994, 0x2FC1_2FC1, 0xF2F5_2010];
/// The queue has a bound, but a busy writer could keep filling it.
const MAX_EVENTS: usize = 100_000;
const CHANGES: WatchFlags = WatchFlags::MODIFY
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::CLOSE_WRITE)
    .union(WatchFlags::CREATE)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::DELETE_SELF)
    .union(WatchFlags::MOVE_SELF)
    .union(WatchFlags::MOVED_FROM)
    .union(WatchFlags::MOVED_TO);

/// Lists the same paths with the same lister again and again. Start with the default.
#[derive(Default)]
pub struct KeptListing(Mutex<State>);

impl std::fmt::Debug for KeptListing {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("KeptListing")
    }
}

#[derive(Default)]
struct State {
    queue: Option<OwnedFd>,
    /// Each file is watched too, since it may be written under a name in another folder.
    watched: HashSet<Stamp>,
    /// The system's number for each watch. That of a file that has left the folders still counts.
    watches: HashSet<i32>,
    /// The system refused a watch, so none are tried again.
    is_given_up: bool,
    kept: Option<Kept>,
}

struct Kept {
    paths: Vec<PathBuf>,
    /// A mount, or a change above the paths, has no event. It shows in these.
    landmarks: Vec<(PathBuf, Stamp)>,
    listing: Listing,
    made: Instant,
}

impl KeptListing {
    /// What [`Lister::list`] would give now.
    pub fn list(&self, lister: &Lister, paths: &[PathBuf], report: &dyn Fn(Problem)) -> Listing {
        let mut state = loop {
            match self.0.try_lock_for(CANCEL_INTERVAL) {
                Some(state) => break state,
                None if lister.is_cancelled() => return Listing::default(),
                None => {}
            }
        };
        let has_changed = state.take_events();
        if let Some(kept) = &state.kept
            && !has_changed
            && kept.is_of(paths)
        {
            return kept.listing.clone();
        }
        state.kept = None;

        let made = Instant::now();
        let has_problems = Cell::new(false);
        let note_and_report = |problem| {
            has_problems.set(true);
            report(problem);
        };
        let tree = lister.walk(paths, &note_and_report);
        let was_watched = state.watch_all(&tree, allowed_watches);
        let landmarks = landmarks_of(&tree);
        let listing = lister.list_found(tree.files, paths, &note_and_report);
        if was_watched && !has_problems.get() && !listing.is_in_doubt {
            let paths = paths.to_vec();
            state.kept = Some(Kept { paths, landmarks, listing: listing.clone(), made });
        }
        listing
    }
}

impl Kept {
    fn is_of(&self, paths: &[PathBuf]) -> bool {
        if self.paths != paths || self.made.elapsed() > MAX_AGE {
            return false;
        }
        let mut landmarks = self.landmarks.iter();
        landmarks.all(|(path, stamp)| fs::metadata(path).is_ok_and(|now| Stamp::of(&now) == *stamp))
    }
}

fn landmarks_of(tree: &Tree) -> Vec<(PathBuf, Stamp)> {
    let mut landmarks = Vec::new();
    for input in tree.folders.iter().chain(tree.files.iter().filter(|file| file.named)) {
        if let Some(metadata) = &input.metadata {
            landmarks.push((input.path.clone(), Stamp::of(metadata)));
        }
    }
    landmarks
}

impl State {
    /// Empties the queue. Returns whether anything may have changed.
    fn take_events(&mut self) -> bool {
        let Some(queue) = &self.queue else { return true };
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut events = inotify::Reader::new(queue, &mut buffer);
        for count in 0..MAX_EVENTS {
            match events.next() {
                Err(Errno::AGAIN) => return count > 0,
                Ok(event)
                    if !event
                        .events()
                        .intersects(ReadFlags::UNMOUNT | ReadFlags::QUEUE_OVERFLOW) => {}
                _ => break,
            }
        }
        // An unmount ends the watches, though the same files may come back. It may have been missed.
        *self = Self::default();
        true
    }

    /// Returns whether all of it was being watched before the walk began.
    fn watch_all(&mut self, tree: &Tree, allowed: fn() -> usize) -> bool {
        if tree.has_links || self.is_given_up {
            return false;
        }
        let count = tree.folders.len() + tree.files.len();
        if self.watched.len() > 2 * count + 1000 {
            // Most of the watches are of files that have changed or left.
            *self = Self::default();
        }
        let mut was_watched = true;
        let mut allowance = None;
        for input in tree.folders.iter().chain(&tree.files) {
            let Some(metadata) = &input.metadata else { return false };
            if self.watched.contains(&Stamp::of(metadata)) {
                continue;
            }
            was_watched = false;
            let allowance = *allowance.get_or_insert_with(allowed);
            if count <= allowance && self.watches.len() >= allowance {
                // Closing the queue frees them all, and the next listing watches what is left.
                *self = Self::default();
                return false;
            }
            if count > allowance || !is_local(input) || !self.watch(input, Stamp::of(metadata)) {
                return false;
            }
        }
        was_watched
    }

    fn watch(&mut self, input: &Input, stamp: Stamp) -> bool {
        if self.queue.is_none() {
            self.queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
        }
        let Some(queue) = &self.queue else { return false };
        match inotify::add_watch(queue, &input.path, CHANGES) {
            Ok(watch) => self.watches.insert(watch),
            Err(Errno::NOSPC) => {
                *self = Self { is_given_up: true, ..Self::default() };
                return false;
            }
            Err(_) => return false,
        };
        // The path may have come to lead to another file since the walk.
        if fs::metadata(&input.path).is_ok_and(|now| Stamp::of(&now) == stamp) {
            self.watched.insert(stamp);
        }
        true
    }
}

fn allowed_watches() -> usize {
    let text = fs::read_to_string(ALLOWANCE).unwrap_or_default();
    text.trim().parse().unwrap_or(0) / SHARE_OF_ALLOWANCE
}

fn is_local(input: &Input) -> bool {
    let Ok(file_system) = rustix::fs::statfs(&input.path) else { return false };
    LOCAL_FILE_SYSTEMS.contains(&(file_system.f_type as u32))
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    use super::*;
    use crate::listing::Choices;

    #[test]
    fn files_that_move_away_do_not_take_watches_past_the_allowance() {
        let scratch = tempfile::tempdir().unwrap();
        let paths = [scratch.path().join("in")];
        fs::create_dir(&paths[0]).unwrap();
        let lister = Lister::new(Choices::default());
        let mut state = State::default();
        let mut most_watches = 0;
        for number in 0..30 {
            let name = format!("{number}.edr");
            fs::write(paths[0].join(&name), "").unwrap();
            state.watch_all(&lister.walk(&paths, &|_| {}), || 10);
            if let Some(queue) = &state.queue {
                let listed = fs::read_to_string(format!("/proc/self/fdinfo/{}", queue.as_raw_fd()));
                most_watches = most_watches.max(listed.unwrap().matches("inotify wd:").count());
            }
            fs::rename(paths[0].join(&name), scratch.path().join(&name)).unwrap();
        }
        let can_watch = is_local(&Input::new(paths[0].clone(), true));
        assert_eq!(most_watches, if can_watch { 10 } else { 0 });
    }

    #[test]
    fn every_change_shows_in_the_next_listing() {
        let scratch = tempfile::tempdir().unwrap();
        let path = |name: &str| scratch.path().join(name);
        let append = |name: &str| {
            let mut file = fs::File::options().create(true).append(true).open(path(name)).unwrap();
            writeln!(file, "2026-03-01 09:15:02.118<0>E|NAME={name}").unwrap();
        };
        fs::create_dir_all(path("top/in/deep")).unwrap();
        append("top/in/a.edr");
        let paths = [path("top/in")];
        let lister = Lister::new(Choices::default());
        let describe = |listing: Listing| -> Vec<(String, u64)> {
            listing.inputs.iter().map(|input| (input.name.clone(), input.bytes())).collect()
        };
        let kept = KeptListing::default();
        let changes: [&dyn Fn(); 7] = [
            &|| append("top/in/a.edr"),
            &|| append("top/in/deep/b.edr"),
            &|| fs::rename(path("top/in/deep/b.edr"), path("top/in/deep/c.edr")).unwrap(),
            &|| {
                fs::hard_link(path("top/in/a.edr"), path("elsewhere")).unwrap();
                append("elsewhere");
            },
            &|| fs::remove_file(path("top/in/deep/c.edr")).unwrap(),
            &|| {
                fs::rename(path("top"), path("was")).unwrap();
                fs::create_dir_all(path("top/in")).unwrap();
                append("top/in/d.edr");
            },
            &|| std::os::unix::fs::symlink(path("elsewhere"), path("top/in/e.edr")).unwrap(),
        ];
        let can_watch = is_local(&Input::new(path("top"), true)) && allowed_watches() > 10;
        for change in changes {
            kept.list(&lister, &paths, &|_| {});
            let before = describe(kept.list(&lister, &paths, &|_| {}));
            assert_eq!(kept.0.lock().kept.is_some(), can_watch);
            change();
            let after = describe(kept.list(&lister, &paths, &|_| {}));
            assert_eq!(after, describe(lister.list(&paths, &|_| {})));
            assert_ne!(after, before);
        }
    }
}
