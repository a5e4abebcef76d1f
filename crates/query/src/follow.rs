//! Keeps reading files as they grow, rotate, are sealed and appear, and gives each record once.
//!
//! A file is known by its inode and its first bytes, never by its name. The newest are kept open,
//! so that their last lines are read even if a collector takes them between two looks.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use callbook_format::trace::LocalClock;

use crate::filter::Prefilter;
use crate::problem::{Problem, Result, Severity};
use crate::reader::read_block;
use crate::scan::{self, Block, Source};
use crate::source::{self, Blocks, Cut, Decoded, Input, sniff};
use crate::{Filter, Found, Reader};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A trace is taken to be whole once its file has been still for this long.
const SETTLE_TIME: Duration = Duration::from_millis(250);
/// A file that a listing missed in the middle of a rename is not forgotten.
const FORGET_AFTER: Duration = Duration::from_secs(600);
const MAX_OPEN_FILES: usize = 32;
const HEAD_BYTES: usize = 200;

struct Tracked {
    source: Source,
    file: Option<File>,
    head: Vec<u8>,
    /// Its size and time when it was last read.
    stamp: (u64, Option<SystemTime>),
    changed_at: Instant,
    listed_at: Instant,
    offset: u64,
    line: u64,
    has_more: bool,
    clock: LocalClock,
}

struct Follow<'a, T> {
    reader: &'a Reader,
    filter: &'a Filter,
    prefilter: Option<Prefilter>,
    visit: &'a dyn Fn(&mut T, &Found<'_>),
    merge: &'a mut dyn FnMut(T) -> Result<()>,
    files: HashMap<(u64, u64), Tracked>,
    /// How far each stream's file in progress was read. After a crash it comes again under another name.
    in_progress: HashMap<(PathBuf, String), (u64, u64)>,
    buffer: Vec<u8>,
}

impl Reader {
    /// Like [`Reader::records`], and then goes on with whatever comes to `paths`, until cancelled.
    pub fn follow<T: Default + Send>(
        &self,
        paths: &[PathBuf],
        filter: &Filter,
        visit: impl Fn(&mut T, &Found<'_>) + Sync,
        mut merge: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        if self.inputs.iter().any(|input| input.metadata.is_none()) {
            return self.records(filter, visit, merge);
        }
        let (files, in_progress, buffer) = Default::default();
        let mut follow = Follow {
            reader: self,
            filter,
            prefilter: Prefilter::of(filter),
            visit: &visit,
            merge: &mut merge,
            files,
            in_progress,
            buffer,
        };
        while !self.cancelled.load(Relaxed) {
            let began = Instant::now();
            // What was wrong with the paths has been reported, and in a rotation they come and go.
            let inputs = source::expand(paths, true, &|_| {});
            let listing_took = began.elapsed();
            follow.look(inputs)?;
            std::thread::sleep(POLL_INTERVAL.max(listing_took * 5));
        }
        Ok(())
    }
}

fn identity(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

fn stamp(metadata: &Metadata) -> (u64, Option<SystemTime>) {
    (metadata.len(), metadata.modified().ok())
}

impl<T: Default> Follow<'_, T> {
    fn look(&mut self, inputs: Vec<Input>) -> Result<()> {
        let now = Instant::now();
        let mut changed = Vec::new();
        for input in inputs {
            let Some(metadata) = &input.metadata else { continue };
            let tracked = self.files.get_mut(&identity(metadata));
            if tracked
                .map(|tracked| (tracked.listed_at = now, tracked.stamp, tracked.has_more))
                .is_none_or(|(_, was, more)| more || was != stamp(metadata))
            {
                changed.push(input);
            }
        }
        // What was taken away is older than what is there.
        let mut gone: Vec<_> = self
            .files
            .values_mut()
            .filter(|tracked| tracked.listed_at < now && tracked.file.is_some())
            .collect();
        gone.sort_by_key(|tracked| tracked.changed_at);
        let gone: Vec<_> = gone
            .into_iter()
            .filter_map(|tracked| Some((tracked.source.input.clone(), tracked.file.take()?)))
            .collect();
        for (input, file) in gone {
            self.read(input, File::open(format!("/proc/self/fd/{}", file.as_raw_fd())), true)?;
        }
        for input in changed {
            let file = input.open();
            self.read(input, file, false)?;
        }
        self.files.retain(|_, tracked| now - tracked.listed_at < FORGET_AFTER);
        Ok(())
    }

    fn read(&mut self, input: Input, file: io::Result<File>, is_gone: bool) -> Result<()> {
        let opened =
            file.and_then(|file| Ok((file.metadata()?, file.try_clone()?, Decoded::open(file)?)));
        let (metadata, file, decoded) = match opened {
            Ok(opened) => opened,
            Err(error)
                if error.kind() == io::ErrorKind::NotFound
                    || !(input.named || input.is_named_like_records()) =>
            {
                return Ok(());
            }
            Err(error) => {
                self.reader.report(scan::read_problem(&input, None, &error));
                return Ok(());
            }
        };
        let mut blocks = Blocks::new(decoded).growing();
        let first = blocks.read(&mut self.buffer);
        let head: Vec<u8> =
            self.buffer[..first.length].iter().chain(blocks.held_back()).copied().collect();
        let mut tracked = self.track(input, &metadata, &head, blocks.decoded().plain.is_none());
        let is_settled = is_gone
            || tracked.changed_at.elapsed() >= SETTLE_TIME
            || metadata.modified().is_ok_and(|at| at.elapsed().is_ok_and(|age| age >= SETTLE_TIME));
        match sniff(&tracked.source.input, &head, false) {
            Ok(sniff) => {
                tracked.source.sniff = sniff;
                self.read_new(&mut tracked, blocks, first, is_settled)?;
            }
            Err(cause) if tracked.source.input.named => self.reader.report(Problem::new(
                Severity::Fault,
                &tracked.source.input.name,
                None,
                cause,
            )),
            Err(_) => {}
        }
        tracked.file =
            Some(file).filter(|_| !is_gone && tracked.source.sniff.first_record.is_some());
        self.files.insert(identity(&metadata), tracked);
        let mut open: Vec<&mut Tracked> =
            self.files.values_mut().filter(|tracked| tracked.file.is_some()).collect();
        if open.len() > MAX_OPEN_FILES {
            open.sort_by_key(|tracked| (tracked.source.input.is_in_progress(), tracked.stamp.1));
            open[0].file = None;
        }
        Ok(())
    }

    /// Finds how far these bytes have been read already, under whatever name.
    fn track(
        &mut self,
        input: Input,
        metadata: &Metadata,
        head: &[u8],
        is_compressed: bool,
    ) -> Tracked {
        let now = Instant::now();
        let known = self.files.remove(&identity(metadata));
        // An inode is used again once its file is deleted, and a file can be emptied in place.
        let same = |tracked: &Tracked| {
            head.starts_with(&tracked.head) && (is_compressed || metadata.len() >= tracked.offset)
        };
        let mut tracked = known.filter(same).unwrap_or_else(|| {
            let original = self
                .files
                .values()
                .find(|tracked| is_compressed && tracked.head.len() == HEAD_BYTES && same(tracked));
            let earlier = self
                .files
                .values()
                .filter(|tracked| input.continues(&tracked.source.input))
                .max_by_key(|tracked| tracked.changed_at);
            Tracked {
                source: Source {
                    index: 0,
                    input: input.clone(),
                    sniff: Default::default(),
                    saved_as: None,
                },
                file: None,
                head: Vec::new(),
                stamp: (0, None),
                changed_at: now,
                listed_at: now,
                offset: original.map_or(0, |original| original.offset),
                line: original.map_or(1, |original| original.line),
                has_more: false,
                clock: earlier.map_or_else(
                    || LocalClock::new(self.reader.zone.clone()),
                    |earlier| earlier.clock.clone(),
                ),
            }
        });
        if tracked.stamp != stamp(metadata) {
            (tracked.stamp, tracked.changed_at) = (stamp(metadata), now);
        }
        (tracked.source.input, tracked.head) = (input, head[..head.len().min(HEAD_BYTES)].to_vec());
        tracked
    }

    fn read_new(
        &mut self,
        tracked: &mut Tracked,
        mut blocks: Blocks,
        mut cut: Cut,
        is_settled: bool,
    ) -> Result<()> {
        loop {
            if cut.offset + cut.length as u64 > tracked.offset {
                self.deliver(tracked, &cut)?;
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
        tracked.has_more = (held.ends_with(b"\n") || held.ends_with(b"}"))
            && last.offset + last.length as u64 > tracked.offset;
        if tracked.has_more && is_settled {
            self.buffer[..held.len()].copy_from_slice(held);
            self.deliver(tracked, &last)?;
            (tracked.offset, tracked.has_more) = (last.offset + last.length as u64, false);
        }
        // A file that is still being compressed is cut short, and is read again as it grows.
        if let Some(error) = cut.error.filter(|_| is_settled) {
            self.reader.report(scan::read_problem(
                &tracked.source.input,
                Some(tracked.line),
                &error,
            ));
        }
        Ok(())
    }

    /// Hands over the records of the block in the buffer, from where the file was left.
    fn deliver(&mut self, tracked: &mut Tracked, cut: &Cut) -> Result<()> {
        let bytes = &self.buffer[tracked.offset.saturating_sub(cut.offset) as usize..cut.length];
        let cut = Cut {
            offset: cut.offset.max(tracked.offset),
            too_long: cut.too_long,
            skipped_lines: cut.skipped_lines,
            ..Cut::default()
        };
        let (input, clock, first_line) =
            (&tracked.source.input, tracked.clock.clone(), OnceLock::from(tracked.line));
        let needs_context =
            scan::advance_clock(&mut tracked.clock, bytes, tracked.source.sniff.is_json);
        let block = Block {
            source: &tracked.source,
            bytes,
            cut: &cut,
            clock: &clock,
            needs_context,
            first_line: &first_line,
            counted: Cell::default(),
        };
        let stream = input
            .stream_file()
            .map(|(stream, number)| ((input.path.with_file_name(""), stream.to_owned()), number));
        let earlier = stream.as_ref().and_then(|(stream, number)| {
            self.in_progress.get(stream).filter(|(read, _)| read == number)
        });
        let seen_lines = earlier.map_or(0, |&(_, lines)| lines);
        let mut value = T::default();
        let findings = read_block(&block, self.prefilter.as_ref(), |found| {
            if self.filter.matches(found.record)
                && (seen_lines < tracked.line || found.line() > seen_lines)
            {
                (self.visit)(&mut value, found);
            }
        });
        for (lines, severity, cause) in findings.problems {
            self.reader.report(Problem::new(
                severity,
                &input.name,
                Some(tracked.line + lines),
                cause,
            ));
        }
        tracked.line += block.lines_before(bytes.len()) + cut.skipped_lines;
        if let Some((stream, number)) = stream.filter(|_| input.is_in_progress()) {
            self.in_progress.insert(stream, (number, seen_lines.max(tracked.line - 1)));
        }
        (self.merge)(value)
    }
}
