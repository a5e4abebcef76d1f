//! Keeps reading files as they grow, rotate, are sealed and appear, and gives each line once.
//!
//! A file is known by its inode and its first bytes, never by its name. The newest are kept open,
//! so that their last lines are read even if a collector takes them between two polls.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant, SystemTime};

use callbook_format::trace::LocalClock;
use jiff::tz::TimeZone;

use crate::block::{Block, OpenedFile};
use crate::blocks::Blocks;
use crate::clock::advance_clock;
use crate::cut::Cut;
use crate::decode::Decoded;
use crate::input::{Input, reopen};
use crate::problem::{Problem, Severity};
use crate::sniff::{Sniff, sniff};
use crate::walk::FileId;

/// A trace is taken to be whole once its file has been still for this long.
const SETTLE_TIME: Duration = Duration::from_millis(250);
/// A file that a listing missed in the middle of a rename is not forgotten.
const FORGET_AFTER: Duration = Duration::from_secs(600);
const MAX_OPEN_FILES: usize = 32;
const HEAD_BYTES: usize = 200;

/// Takes what a [`Follower`] finds.
pub trait Listener {
    /// Why the following must end.
    type Error;

    /// Takes new lines. The file's first `seen_lines` lines came before, under another name.
    fn block(&mut self, block: &Block<'_>, seen_lines: u64) -> Result<(), Self::Error>;

    /// Takes a problem. The following goes on.
    fn problem(&mut self, problem: Problem);
}

/// Remembers how far each file has been read.
pub struct Follower {
    zone: TimeZone,
    files: HashMap<FileId, Tracked>,
    /// After a crash, a stream's file in progress comes again under another name.
    in_progress: HashMap<Stream, StreamPosition>,
    buffer: Vec<u8>,
}

#[derive(PartialEq, Eq, Hash)]
struct Stream {
    folder: PathBuf,
    name: String,
}

struct StreamPosition {
    file_number: u64,
    lines_read: u64,
}

/// Changes when a file is written.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
}

impl Stamp {
    fn of(metadata: &Metadata) -> Self {
        Self { bytes: metadata.len(), modified: metadata.modified().ok() }
    }

    fn is_settled(self) -> bool {
        let Some(modified) = self.modified else { return false };
        modified.elapsed().is_ok_and(|age| age >= SETTLE_TIME)
    }
}

struct Tracked {
    file: OpenedFile,
    kept_open: Option<File>,
    head: Vec<u8>,
    /// As it was when it was last read.
    stamp: Stamp,
    changed_at: Instant,
    listed_at: Instant,
    offset: u64,
    line: u64,
    /// Its last record is held back until the file has settled.
    has_more: bool,
    clock: LocalClock,
}

/// A file that has just been opened, and whose first block is in the buffer.
struct Start {
    handle: File,
    metadata: Metadata,
    blocks: Blocks,
    first: Cut,
    head: Vec<u8>,
}

impl Tracked {
    /// An inode is used again once its file is deleted, and a file can be emptied in place.
    fn has_same_content(&self, start: &Start) -> bool {
        let is_compressed = start.blocks.plain_file().is_none();
        start.head.starts_with(&self.head) && (is_compressed || start.metadata.len() >= self.offset)
    }
}

impl Follower {
    /// `zone` is that of the times in trace files.
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, files: HashMap::new(), in_progress: HashMap::new(), buffer: Vec::new() }
    }

    /// Gives `listener` what is new since the last poll. `inputs` is a fresh listing.
    pub fn poll<L: Listener>(
        &mut self,
        inputs: Vec<Input>,
        listener: &mut L,
    ) -> Result<(), L::Error> {
        let now = Instant::now();
        let mut changed = Vec::new();
        for input in inputs {
            let Some(metadata) = &input.metadata else { continue };
            if let Some(tracked) = self.files.get_mut(&FileId::of(metadata)) {
                tracked.listed_at = now;
                if !tracked.has_more && tracked.stamp == Stamp::of(metadata) {
                    continue;
                }
            }
            changed.push(input);
        }
        // What was taken away is older than what is there.
        for (input, handle) in self.take_unlisted(now) {
            self.read(input, reopen(&handle), true, listener)?;
        }
        for input in changed {
            let handle = input.open();
            self.read(input, handle, false, listener)?;
        }
        self.files.retain(|_, tracked| now - tracked.listed_at < FORGET_AFTER);
        Ok(())
    }

    /// The open files that the listing at `now` lacks, oldest first.
    fn take_unlisted(&mut self, now: Instant) -> Vec<(Input, File)> {
        let mut unlisted: Vec<&mut Tracked> =
            self.files.values_mut().filter(|tracked| tracked.listed_at < now).collect();
        unlisted.sort_by_key(|tracked| tracked.changed_at);
        let mut open = Vec::new();
        for tracked in unlisted {
            if let Some(handle) = tracked.kept_open.take() {
                open.push((tracked.file.input.clone(), handle));
            }
        }
        open
    }

    fn start(&mut self, handle: io::Result<File>) -> io::Result<Start> {
        let handle = handle?;
        let metadata = handle.metadata()?;
        let mut blocks = Blocks::growing(Decoded::open(handle.try_clone()?)?);
        let first = blocks.read(&mut self.buffer);
        let head = [&self.buffer[..first.length], blocks.held_back()].concat();
        Ok(Start { handle, metadata, blocks, first, head })
    }

    fn read<L: Listener>(
        &mut self,
        input: Input,
        handle: io::Result<File>,
        is_gone: bool,
        listener: &mut L,
    ) -> Result<(), L::Error> {
        let start = match self.start(handle) {
            Ok(start) => start,
            Err(error) => {
                if error.kind() != ErrorKind::NotFound && input.should_hold_records() {
                    listener.problem(Problem::of_read(&input.name, None, &error));
                }
                return Ok(());
            }
        };
        let mut tracked = self.track(input, &start);
        let is_settled =
            is_gone || tracked.changed_at.elapsed() >= SETTLE_TIME || tracked.stamp.is_settled();
        let input = &tracked.file.input;
        match sniff(input, &start.head, false) {
            Ok(sniff) => {
                tracked.file.sniff = sniff;
                self.read_new(&mut tracked, start.blocks, start.first, is_settled, listener)?;
            }
            Err(cause) if input.named => {
                listener.problem(Problem::new(Severity::Fault, &input.name, None, cause));
            }
            Err(_) => {}
        }
        let is_worth_keeping = !is_gone && tracked.file.sniff.first_record.is_some();
        tracked.kept_open = if is_worth_keeping { Some(start.handle) } else { None };
        self.files.insert(FileId::of(&start.metadata), tracked);
        self.close_one_if_too_many();
        Ok(())
    }

    /// Sealed files go first, and of those the oldest.
    fn close_one_if_too_many(&mut self) {
        let mut open: Vec<&mut Tracked> =
            self.files.values_mut().filter(|tracked| tracked.kept_open.is_some()).collect();
        if open.len() > MAX_OPEN_FILES {
            open.sort_by_key(|tracked| {
                (tracked.file.input.is_in_progress(), tracked.stamp.modified)
            });
            open[0].kept_open = None;
        }
    }

    /// Finds how far these bytes have been read already, under whatever name.
    fn track(&mut self, input: Input, start: &Start) -> Tracked {
        let mut tracked = match self.files.remove(&FileId::of(&start.metadata)) {
            Some(known) if known.has_same_content(start) => known,
            _ => self.track_new(&input, start),
        };
        let stamp = Stamp::of(&start.metadata);
        if tracked.stamp != stamp {
            tracked.stamp = stamp;
            tracked.changed_at = Instant::now();
        }
        tracked.file.input = input;
        tracked.head = start.head[..start.head.len().min(HEAD_BYTES)].to_vec();
        tracked
    }

    fn track_new(&self, input: &Input, start: &Start) -> Tracked {
        let now = Instant::now();
        let file =
            OpenedFile { index: 0, input: input.clone(), sniff: Sniff::default(), saved_as: None };
        let mut tracked = Tracked {
            file,
            kept_open: None,
            head: Vec::new(),
            stamp: Stamp::default(),
            changed_at: now,
            listed_at: now,
            offset: 0,
            line: 1,
            has_more: false,
            clock: LocalClock::new(self.zone.clone()),
        };
        // A compressed copy goes on from where its original was left.
        let is_original =
            |old: &&Tracked| old.head.len() == HEAD_BYTES && old.has_same_content(start);
        if start.blocks.plain_file().is_none()
            && let Some(original) = self.files.values().find(is_original)
        {
            tracked.offset = original.offset;
            tracked.line = original.line;
        }
        let same_log = self.files.values().filter(|old| input.continues(&old.file.input));
        if let Some(latest) = same_log.max_by_key(|old| old.changed_at) {
            tracked.clock = latest.clock.clone();
        }
        tracked
    }

    fn read_new<L: Listener>(
        &mut self,
        tracked: &mut Tracked,
        mut blocks: Blocks,
        mut cut: Cut,
        is_settled: bool,
        listener: &mut L,
    ) -> Result<(), L::Error> {
        loop {
            if cut.end() > tracked.offset {
                self.deliver(tracked, &cut, listener)?;
                tracked.offset = blocks.offset();
            }
            if cut.is_last {
                break;
            }
            cut = match blocks.skip_to(tracked.offset) {
                Ok(()) => blocks.read(&mut self.buffer),
                Err(error) => Cut { error: Some(error), is_last: true, ..Cut::default() },
            };
        }
        let held = blocks.held_back();
        let last = Cut { offset: blocks.offset(), length: held.len(), ..Cut::default() };
        let may_be_whole = held.ends_with(b"\n") || held.ends_with(b"}");
        tracked.has_more = may_be_whole && last.end() > tracked.offset;
        if !is_settled {
            // A file that is still being compressed seems cut short, so errors wait too.
            return Ok(());
        }
        if tracked.has_more {
            self.buffer[..held.len()].copy_from_slice(held);
            self.deliver(tracked, &last, listener)?;
            tracked.offset = last.end();
            tracked.has_more = false;
        }
        if let Some(error) = &cut.error {
            listener.problem(Problem::of_read(&tracked.file.input.name, Some(tracked.line), error));
        }
        Ok(())
    }

    /// Hands over the block in the buffer, from where the file was left.
    fn deliver<L: Listener>(
        &mut self,
        tracked: &mut Tracked,
        whole: &Cut,
        listener: &mut L,
    ) -> Result<(), L::Error> {
        let already_read = tracked.offset.saturating_sub(whole.offset);
        let bytes = &self.buffer[already_read as usize..whole.length];
        let cut = Cut {
            offset: whole.offset + already_read,
            length: bytes.len(),
            too_long: whole.too_long,
            skipped_lines: whole.skipped_lines,
            ..Cut::default()
        };
        let clock_before = tracked.clock.clone();
        let needs_context = advance_clock(&mut tracked.clock, bytes, tracked.file.sniff.is_json);
        let block = Block {
            file: &tracked.file,
            bytes,
            cut: &cut,
            clock: &clock_before,
            needs_context,
            first_line: &OnceLock::from(tracked.line),
            counted: Cell::default(),
        };
        let input = &tracked.file.input;
        let seen_lines = self.lines_seen_of(input);
        listener.block(&block, seen_lines)?;
        tracked.line += block.lines_before(bytes.len()) + cut.skipped_lines;
        if input.is_in_progress()
            && let Some((stream, file_number)) = stream_of(input)
        {
            let lines_read = seen_lines.max(tracked.line - 1);
            self.in_progress.insert(stream, StreamPosition { file_number, lines_read });
        }
        Ok(())
    }

    fn lines_seen_of(&self, input: &Input) -> u64 {
        let Some((stream, file_number)) = stream_of(input) else { return 0 };
        match self.in_progress.get(&stream) {
            Some(position) if position.file_number == file_number => position.lines_read,
            _ => 0,
        }
    }
}

/// The stream that a file belongs to, and its number there.
fn stream_of(input: &Input) -> Option<(Stream, u64)> {
    let (name, number) = input.stream_file()?;
    Some((Stream { folder: input.path.with_file_name(""), name: name.to_owned() }, number))
}
