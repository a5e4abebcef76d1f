//! The watcher's steps: look for changes, read the oldest file, and clear away what is safe.
//!
//! It has no thread and no clock of its own, so the simulation can run it.

mod disposal;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use callbook_format::text::printable;
use callbook_recorder::{Error, Journal};
use callbook_source::Input;

use crate::events::Events;
use crate::files::{Files, Known};
use crate::gaps::Gaps;
use crate::handles::{Handle, Handles, Left};
use crate::memory::{self, CROWDED, Found};
use crate::outbox::Outbox;
use crate::position::{Outlook, TextId};
use crate::problems::Problems;
use crate::reading::{Context, Outcome};
use crate::settings::{After, Settings};
use crate::stamp::{FileId, Stamp};
use crate::status::Status;
use crate::stillness::Stillness;
use crate::tree::{Change, Loss, Tree};
use crate::unsynced::{Read, Unsynced};
use crate::vanished::Vanished;
use crate::visit::{OpenFile, Report, Visit};
use disposal::Disposals;

pub(crate) const LOOK_INTERVAL: Duration = Duration::from_millis(100);
const REVIEW_INTERVAL: Duration = Duration::from_secs(60);
/// The wait after a failure that may pass.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
/// A file that has to be read again at each change waits so long for each byte of that.
const REST_NANOS_PER_BYTE: u64 = 25;
const MAX_REST: Duration = Duration::from_secs(30);
/// With so many new files at once, it pays to look up which of them an earlier run has read.
const MANY_FILES: usize = 1000;

const ONLY_IN_MEMORY: &str = "it has gone while the journal waits. Unless it has another name, only \
    this running daemon has its records, and a stop or a crash may lose them";

/// When the next step is worth taking.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Next {
    AtOnce,
    /// Once the journal has synced a batch.
    WithRoom,
    AtNextLook,
}

pub(crate) struct Watcher {
    settings: Arc<Settings>,
    pub outbox: Outbox,
    tree: Tree,
    files: Files,
    handles: Handles,
    gaps: Gaps,
    problems: Problems,
    unsynced: Unsynced,
    vanished: Vanished,
    disposals: Disposals,
    current: Option<Current>,
    /// The files that have left and are still open, and have not been looked at since the last look.
    left: Vec<FileId>,
    /// For each watch, whether it has had an EDR file or a log.
    has_record_files: Vec<bool>,
    /// For each watch, whether its folder has had a file since it came into reach. One that has
    /// not may be a mount point with nothing mounted.
    has_shown_files: Vec<bool>,
    buffer: Vec<u8>,
    pub look_at: Duration,
    review_at: Duration,
    /// Files have come or gone since the last review.
    needs_review: bool,
    were_roots_in_reach: bool,
    has_looked: bool,
}

struct Current {
    visit: Visit,
    /// Since when the file has had the stamp that it was opened with.
    since: Duration,
}

impl Watcher {
    pub fn new(settings: Settings, journal: &Arc<Journal>, events: Events) -> Self {
        let settings = Arc::new(settings);
        let mut outbox = Outbox::new(journal);
        let has_record_files = memory::recall(&mut outbox, &settings);
        Self {
            outbox,
            tree: Tree::new(Arc::clone(&settings), events),
            files: Files::default(),
            handles: Handles::default(),
            gaps: Gaps::default(),
            problems: Problems::default(),
            unsynced: Unsynced::default(),
            vanished: Vanished::default(),
            disposals: Disposals::default(),
            current: None,
            left: Vec::new(),
            has_record_files,
            has_shown_files: vec![false; settings.watches.len()],
            buffer: Vec::new(),
            look_at: Duration::ZERO,
            review_at: Duration::ZERO,
            needs_review: true,
            were_roots_in_reach: false,
            has_looked: false,
            settings,
        }
    }

    /// Does a small piece of work. An error means that the journal has stopped.
    pub fn step(&mut self, now: Duration) -> Result<Next, Error> {
        self.unsynced.forget_synced(&self.outbox);
        let is_look_due = now >= self.look_at;
        if is_look_due {
            self.look_at = now + LOOK_INTERVAL;
            self.look(now);
        }
        let has_disposed = self.dispose_of_one(now);
        if !self.outbox.wait_for_room(Duration::ZERO)? {
            return Ok(if has_disposed { Next::AtOnce } else { Next::WithRoom });
        }
        if self.is_review_due(now) {
            self.outbox.submit();
            if !self.outbox.is_all_synced() {
                return Ok(Next::AtNextLook);
            }
            self.review(now);
        }
        let has_read = self.read_some(now);
        if !has_read || is_look_due || self.outbox.is_full() {
            self.outbox.submit();
        }
        Ok(if has_read || has_disposed { Next::AtOnce } else { Next::AtNextLook })
    }

    pub fn status(&self) -> Status {
        let current = self.current.as_ref().map(|current| &*current.visit.open.path);
        let mut status = Status {
            error: self.tree.first_error(),
            files: self.files.count(),
            waiting_files: self.files.waiting_files,
            waiting_bytes: self.files.waiting_bytes,
            oldest_waiting_secs: self.files.oldest_waiting_secs(current),
            deleted_files: self.disposals.deleted_files,
            moved_files: self.disposals.moved_files,
            vanished_files: self.vanished.count,
            vanished: self.vanished.names.iter().cloned().collect(),
            faulty_files: self.problems.count(),
            faulty: self.problems.first_few(),
        };
        let is_counted = |path: &Path| self.files.get(path).is_some_and(|it| it.unread_bytes() > 0);
        self.unsynced.add_to(&mut status, is_counted);
        status
    }

    /// Hands over what has been read, and names the files that have gone and were not read to
    /// their end.
    pub fn stop(mut self) {
        self.outbox.submit();
        let mut lost = self.handles.unread_and_deleted();
        if let Some(Current { visit, .. }) = &self.current
            && visit.open.is_deleted()
        {
            lost.push(Arc::clone(&visit.open.path));
        }
        for path in lost {
            let name = path.to_string_lossy();
            tracing::error!("watch: {}: it went before it was read to its end", printable(&name));
        }
    }

    fn look(&mut self, now: Duration) {
        let changes = self.tree.look(now);
        self.apply(changes, now);
        self.files.wake(now);
        self.vanished.judge(now);
        self.problems.find_overdue(now);
        self.handles.close_idle(now);
        self.left = self.handles.that_left();
    }

    fn apply(&mut self, changes: Vec<Change>, now: Duration) {
        let are_in_reach = self.tree.are_roots_in_reach();
        let has_come_back = are_in_reach && !self.were_roots_in_reach;
        let is_first_look = !std::mem::replace(&mut self.has_looked, true);
        self.were_roots_in_reach = are_in_reach;
        let mut settled_files = Default::default();
        if !changes.is_empty() && (has_come_back || is_first_look || changes.len() >= MANY_FILES) {
            settled_files = memory::settled_files(&self.outbox);
        }
        for change in changes {
            let (path, watch, stamp) = match change {
                Change::Seen { path, watch, stamp } => (path, watch, stamp),
                Change::Gone { path, why } => {
                    self.note_gone(path, why, now);
                    continue;
                }
            };
            if !self.see(&path, watch, stamp, now) {
                continue;
            }
            let is_kept = self.settings.watches[watch].after == After::Keep;
            match settled_files.remove(&stamp.digest()) {
                // A file is read again before it is touched.
                Some(settled) if is_kept || settled.outlook != Outlook::Complete => {
                    self.files.set_read(&path, stamp.bytes, settled.texts, now);
                    self.tree.set_outlook(&path, settled.outlook);
                }
                _ => {
                    self.vanished.note_seen(&path, stamp.id, now);
                    self.files.read_at(&path, now, now);
                }
            }
        }
    }

    /// Returns false if the file is known as it is.
    fn see(&mut self, path: &Arc<Path>, watch: usize, stamp: Stamp, now: Duration) -> bool {
        if !self.has_record_files[watch] {
            self.has_record_files[watch] =
                Input::of_name(path.to_path_buf()).is_named_like_records();
        }
        self.has_shown_files[watch] = true;
        self.files.see(path, watch, stamp, now)
    }

    fn note_gone(&mut self, path: Arc<Path>, why: Loss, now: Duration) {
        let Some(known) = self.files.remove(&path) else { return };
        self.problems.clear(&path);
        self.needs_review = true;
        self.has_shown_files[known.watch] &= why != Loss::RootAway;
        let id = known.stamp.id;
        self.gaps.forget(id);
        let is_being_read = self.current.as_ref().is_some_and(|it| it.visit.open.stamp.id == id);
        let is_held = self.handles.note_left(&path, id) || is_being_read;
        let is_unsafe = (is_held && known.unread_bytes() > 0) || self.unsynced.has(&path);
        if is_unsafe && why == Loss::Removed && self.outbox.journal.failure().is_some() {
            self.problems.log(&path, ONLY_IN_MEMORY, now);
        }
        if is_held || why == Loss::RootAway {
            return;
        }
        let input = Input::of_name(path.to_path_buf());
        let may_have_had_records = !known.texts.is_empty() || input.is_named_like_records();
        // Its compressed copy may have been made long before.
        let is_compressed =
            || input.compressed_paths().iter().any(|it| self.files.get(it).is_some());
        if may_have_had_records && known.unread_bytes() > 0 && !is_compressed() {
            self.vanished.note_missing(path, id, known.unread_bytes(), now);
        }
    }

    /// Returns false if there was nothing to read.
    fn read_some(&mut self, now: Duration) -> bool {
        // What has left is older than what is there.
        while self.current.is_none()
            && let Some(id) = self.left.pop()
        {
            let due = self.handles.visit_if_due(id, now);
            self.current = due.map(|(visit, since)| Current { visit, since });
        }
        let Some(mut current) = self.current.take() else {
            let Some(path) = self.files.take_next() else { return false };
            self.open(path, now);
            return true;
        };
        let visit = &mut current.visit;
        let file = Arc::clone(&visit.open.file);
        let watch = visit.open.watch;
        let mut context = Context {
            outbox: &mut self.outbox,
            buffer: &mut self.buffer,
            watch: &self.settings.watches[watch],
            has_record_files: self.has_record_files[watch],
            files_with: &|text| self.files.that_have(text),
            file: &file,
            stamp: visit.open.stamp,
            stillness: visit.stillness,
            lasting_gaps_end: self.gaps.lasting_end(visit.open.stamp.id, now),
        };
        if visit.step(&mut context) {
            self.current = Some(current);
        } else {
            self.conclude(current, now);
        }
        true
    }

    fn open(&mut self, path: Arc<Path>, now: Duration) {
        let Some(known) = self.files.get(&path) else { return };
        let watch = known.watch;
        let expected_id = known.stamp.id;
        match OpenFile::at(Arc::clone(&path), watch) {
            Ok(open) if open.stamp.id == expected_id => {
                self.see(&path, watch, open.stamp, now);
                let since = self.files.get(&path).map_or(now, |known| known.since);
                let earlier = self.handles.take_reading(expected_id);
                let visit = Visit::new(open, Stillness::after(now - since), earlier);
                self.current = Some(Current { visit, since });
            }
            Err(error) if error.kind() != ErrorKind::NotFound => {
                self.problems.set(&path, error.to_string(), now);
                self.files.read_at(&path, now + RETRY_INTERVAL, now);
            }
            _ => {
                let changes = self.tree.look_again(&path, now);
                self.apply(changes, now);
                self.files.read_at(&path, now + LOOK_INTERVAL, now);
            }
        }
    }

    fn conclude(&mut self, current: Current, now: Duration) {
        let Current { visit, since } = current;
        let stillness = visit.stillness;
        let had_left = visit.has_left;
        let (open, Report { outcome, texts, reading }) = visit.into_parts();
        let path = Arc::clone(&open.path);
        self.has_record_files[open.watch] |= outcome.text.is_some() && !outcome.is_own_json;
        self.needs_review = true;
        if let Some(offset) = outcome.gap {
            self.gaps.note(open.stamp, offset, now);
        }
        let is_there = self.files.get(&path).is_some_and(|known| known.stamp.id == open.stamp.id);
        let mut left = None;
        if had_left {
            left = Some(Left::ReadWhen(stillness));
        } else if !is_there {
            left = Some(Left::Unread);
        } else {
            let rest =
                Duration::from_nanos(outcome.reread_bytes.saturating_mul(REST_NANOS_PER_BYTE));
            self.note_read(&open, &outcome, texts, now + rest.min(MAX_REST), now);
            if let Some(stillness) = outcome.again_when {
                let time = (since + stillness.takes()).max(now + LOOK_INTERVAL);
                self.files.read_at(&path, time, now);
            }
        }
        let may_grow = matches!(outcome.outlook, Outlook::MayGrow | Outlook::MayGrowBriefly);
        let has_ended = had_left && stillness == Stillness::Ended;
        let is_log = outcome.text.is_some() || outcome.outlook == Outlook::MayGrow;
        if may_grow && is_log && !has_ended {
            self.handles.put(Handle { open, reading, outlook: outcome.outlook, since, left });
        } else if left.is_some()
            && let Some(problem) = outcome.problem
        {
            self.problems.log(&path, &problem, now);
        }
    }

    fn note_read(
        &mut self,
        open: &OpenFile,
        outcome: &Outcome,
        texts: Vec<TextId>,
        rests_until: Duration,
        now: Duration,
    ) {
        let path = &open.path;
        if outcome.may_pass {
            self.files.read_at(path, now + RETRY_INTERVAL, now);
        } else {
            let unread_before = self.files.get(path).map_or(0, Known::unread_bytes);
            self.files.set_read(path, outcome.gap.unwrap_or(open.stamp.bytes), texts, rests_until);
            let bytes =
                unread_before.saturating_sub(self.files.get(path).map_or(0, Known::unread_bytes));
            if bytes > 0 && outcome.text.is_some() {
                let modified_ns = open.stamp.modified_ns;
                let batch = self.outbox.last_batch();
                self.unsynced.add(Read { path: Arc::clone(path), bytes, modified_ns, batch });
            }
        }
        self.tree.set_outlook(path, outcome.outlook);
        match &outcome.problem {
            Some(problem) => self.problems.set(path, problem.clone(), now),
            None if outcome.awaits_footer => {
                self.problems.set_unclosed(path, open.stamp.modified_ns)
            }
            None => self.problems.clear(path),
        }
        let is_safe = outcome.outlook == Outlook::Complete && outcome.again_when.is_none();
        if is_safe && self.settings.watches[open.watch].after != After::Keep {
            self.disposals.add(open, self.outbox.next_batch(), now);
        }
    }

    fn is_review_due(&self, now: Duration) -> bool {
        if now < self.review_at || self.current.is_some() {
            return false;
        }
        // Until a file has been read, nobody knows which text it has.
        let knows_all = !self.files.has_due() && self.tree.are_roots_in_reach();
        let is_long_overdue = now - self.review_at >= 60 * REVIEW_INTERVAL;
        (knows_all && (self.needs_review || is_long_overdue)) || self.outbox.families() > CROWDED
    }

    fn review(&mut self, now: Duration) {
        // A folder that can never be listed must not fill the memory.
        let is_crowded = self.outbox.families() > CROWDED;
        let sees_all =
            self.tree.first_error().is_none() || (is_crowded && self.tree.are_roots_in_reach());
        let is_sure = self.has_shown_files.iter().map(|&has_shown| has_shown && sees_all).collect();
        let found = Found { keys: self.files.present_keys(), is_sure };
        self.needs_review = memory::review(&mut self.outbox, &found, &self.settings);
        let is_urgent = self.needs_review || self.outbox.families() > CROWDED;
        self.review_at = now + if is_urgent { RETRY_INTERVAL } else { REVIEW_INTERVAL };
    }
}
