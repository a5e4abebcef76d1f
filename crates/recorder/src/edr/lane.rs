//! One lane: some EDR folders, the streams that go to them, and a follower of the journal.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use super::file::Place;
use super::progress::Progress;
use super::stream::{Stream, sync_finished_files};
use super::{leftovers, resume, sealing};
use crate::error::{Error, Result};
use crate::file_output::{Adoption, FileOutput};
use crate::folders::{FolderWatch, HeldFolder};
use crate::journal::{Entry, Follower, Journal, StreamState};
use crate::lasting_fault::LastingFault;
use crate::output::Output;
use crate::seal::Reason;
use crate::settings::{OutputFolder, Role};

/// How much of the journal one step reads. The files of a step share the syncs of their sealing.
/// In tests it is small, so that failures come in the middle of catching up.
const STEP_BYTES: u64 = if cfg!(test) { 1 << 10 } else { 16 << 20 };
/// A step also ends with the frame that brings it to so many files, since senders wait for its notes.
const STEP_FILES: usize = if cfg!(test) { 5 } else { 256 };
/// After a step, the streams may keep so many bytes of lines in memory.
const MAX_BUFFERED_BYTES: u64 = if cfg!(test) { 1 << 10 } else { 4 << 20 };
/// Files that fill up are synced this many at a time. The disk then writes one while the next is
/// made, and stores the blocks that their names and inodes share only once. Each stays open.
const MAX_UNSYNCED_FILES: usize = if cfg!(test) { 3 } else { 16 };
/// A quiet stream's file is sealed early rather than keep more of the journal than this.
const MAX_PINNED_BYTES: u64 = 1 << 30;
/// A try may only find that a file is gone, the next note that, and the next write it again.
const SEAL_TRIES: usize = 6;

pub(crate) struct Lane {
    journal: Arc<Journal>,
    follower: Follower,
    progress: Progress,
    folders: Vec<Folder>,
    streams: Streams,
    /// The furthest that the follower has been.
    high_water: u64,
}

struct Folder {
    watch: FolderWatch,
    lasting_fault: LastingFault,
    /// This run has had it, so its leftovers may hold this run's records.
    was_held: bool,
}

#[derive(Default)]
struct Streams {
    list: Vec<Stream>,
    /// `None` for a stream of another lane.
    index_by_name: HashMap<Vec<u8>, Option<usize>>,
}

impl Lane {
    /// One lane for each group. Every configured folder must be in one of them.
    pub fn for_groups(journal: &Arc<Journal>, groups: Vec<Vec<PathBuf>>) -> Vec<Self> {
        let shares = Progress::for_lanes(groups.len(), journal.progress(Output::EDR));
        let mut lanes = Vec::new();
        for (paths, progress) in groups.into_iter().zip(shares) {
            lanes.push(Self::new(journal, paths, progress));
        }
        lanes
    }

    fn new(journal: &Arc<Journal>, paths: Vec<PathBuf>, progress: Progress) -> Self {
        let mut folders = Vec::new();
        for path in paths {
            let watch = FolderWatch::new(OutputFolder { role: Role::Edr, path });
            folders.push(Folder { watch, lasting_fault: LastingFault::default(), was_held: false });
        }
        let mut streams = Streams::default();
        let known: Vec<String> = journal.state.lock().streams.keys().cloned().collect();
        for name in known {
            streams.index_of(journal, &folders, name.as_bytes());
        }
        let follower = Follower::new(journal, Output::EDR);
        let high_water = follower.position();
        Self { journal: Arc::clone(journal), follower, progress, folders, streams, high_water }
    }

    pub fn folder_paths(&self) -> Vec<PathBuf> {
        self.folders.iter().map(|folder| folder.watch.path().to_owned()).collect()
    }

    /// Seals the files in progress of one stream or of all, once they hold everything that is
    /// synced. Returns the paths of the files that were sealed on the way.
    pub fn seal_now(&mut self, only: Option<&str>, reason: Reason) -> Result<Vec<PathBuf>> {
        if !self.journal.is_established() {
            return self.journal.failure().map_or(Ok(Vec::new()), Err);
        }
        let is_chosen = |stream: &Stream| only.is_none_or(|name| name == stream.name);
        let wanted = self.journal.state.lock().cursor(Output::EDR).wanted;
        let mut sealed = Vec::new();
        for _ in 0..SEAL_TRIES {
            self.journal.home.check_in_place()?;
            for folder in &mut self.folders {
                folder.watch.look_soon();
            }
            for stream in self.streams.list.iter_mut().filter(|stream| is_chosen(stream)) {
                stream.retry_now();
            }
            self.read()?;
            while self.follower.position() < wanted {
                sealed.extend(self.finish_step()?);
                self.read()?;
            }
            for stream in self.streams.list.iter_mut().filter(|stream| is_chosen(stream)) {
                stream.close(&self.journal, reason);
            }
            sync_finished_files(&self.journal, &mut self.streams.list);
            sealed.extend(self.finish_step()?);
            if !self.streams.list.iter().any(|stream| is_chosen(stream) && stream.is_held_up()) {
                return Ok(sealed);
            }
        }
        let held_up = self.streams.list.iter().find(|it| is_chosen(it) && it.is_held_up());
        let stream = held_up.expect("the last try left one");
        let cause = folder_error(&self.folders, stream).or(stream.error());
        let cause = cause.unwrap_or("its file keeps vanishing");
        Err(Error::Stalled(format!("stream {}: {cause}", stream.name)))
    }

    /// Looks at the folders whose time has come, and at those of the streams that are to resume.
    fn watch_folders(&mut self) {
        let now = self.journal.clock.steady();
        for index in 0..self.folders.len() {
            let watch = &mut self.folders[index].watch;
            let is_resuming =
                |stream: &Stream| stream.is_due(now) && stream.directory == watch.path();
            if !watch.is_due(now) && !self.streams.list.iter().any(is_resuming) {
                continue;
            }
            if !watch.confirm(&self.journal) {
                self.take_folder(index, None);
            }
        }
    }

    /// With a report to add to, the folder is adopted if need be.
    fn take_folder(&mut self, index: usize, report: Option<&mut Vec<String>>) {
        let journal = &self.journal;
        let folder = &mut self.folders[index];
        let path = folder.watch.path().to_owned();
        let mut streams: Vec<&mut Stream> =
            self.streams.list.iter_mut().filter(|stream| stream.directory == path).collect();
        for stream in &mut streams {
            stream.lose_folder(journal);
        }
        // The streams start again from the journal, so it must first hear all that they know.
        if streams.iter().any(|stream| stream.awaits_note()) {
            folder.watch.look_soon();
            return;
        }
        match folder.take(journal, report) {
            Ok(held) => {
                folder.lasting_fault.clear("edr output");
                for stream in streams {
                    stream.take_folder(held.clone(), stored_stream(journal, &stream.name));
                }
            }
            Err(error) => {
                folder.lasting_fault.report("edr output", &error, journal.clock.steady());
                folder.watch.give_up(error);
            }
        }
    }

    /// Gives the streams their records from one step's worth of the journal.
    fn read(&mut self) -> Result<()> {
        self.watch_folders();
        let journal = &self.journal;
        let now = journal.clock.steady();
        for stream in &mut self.streams.list {
            if let Some(from) = stream.resume_if_due(journal, now) {
                self.follower.seek(from.min(self.follower.position()));
            }
        }
        let handed_out = self.hand_out_records();
        sync_finished_files(&self.journal, &mut self.streams.list);
        handed_out?;

        let is_behind = self.follower.position() < self.high_water;
        if !is_behind || !self.streams.list.iter().any(Stream::is_catching_up) {
            self.high_water = self.high_water.max(self.follower.position());
            self.follower.seek(self.high_water);
            for stream in &mut self.streams.list {
                stream.caught_up();
            }
        }
        Ok(())
    }

    /// It leaves the last files that filled up unsynced, even when it fails.
    fn hand_out_records(&mut self) -> Result<()> {
        let journal = &self.journal;
        let settings = journal.settings();
        let mut read_bytes = 0;
        let mut finished_files = 0;
        let mut unsynced_files = 0;
        // Most records are of the same stream as the one before.
        let mut last_name = Vec::new();
        let mut last_index = None;
        while read_bytes < STEP_BYTES
            && finished_files < STEP_FILES
            && let Some(frame) = self.follower.next_frame()?
        {
            for (record, entry) in frame.entries() {
                let Entry::Edr { stream: name, line, .. } = entry else { continue };
                if name != last_name {
                    last_index = self.streams.index_of(journal, &self.folders, name);
                    name.clone_into(&mut last_name);
                }
                let Some(index) = last_index else { continue };
                let stream = &mut self.streams.list[index];
                let unsynced_before = stream.unsynced_files();
                stream.take(journal, &settings, Place { frame: frame.position(), record }, line);
                let more_files = stream.unsynced_files() - unsynced_before;
                finished_files += more_files;
                unsynced_files += more_files;
                if unsynced_files >= MAX_UNSYNCED_FILES {
                    sync_finished_files(journal, &mut self.streams.list);
                    unsynced_files = 0;
                }
            }
            read_bytes += frame.end() - frame.position();
        }
        Ok(())
    }

    /// Applies the limits that depend on time, seals what is full, and publishes the status.
    fn finish_step(&mut self) -> Result<Vec<PathBuf>> {
        self.tend_open_files();
        self.resume_interrupted_files();
        let journal = &*self.journal;
        let read_through = self.follower.position();
        let sealed =
            sealing::advance(journal, &mut self.streams.list, &self.progress, read_through);
        let mut board = journal.board.lock();
        for stream in &self.streams.list {
            stream.describe(folder_error(&self.folders, stream), &mut board.status.streams);
        }
        sealed
    }

    fn tend_open_files(&mut self) {
        let journal = &*self.journal;
        let settings = journal.settings();
        let is_idle = self.follower.unread_bytes() == 0;
        let read_through =
            if is_idle { journal.state.lock().end } else { self.follower.position() };
        let has_read_earlier_runs = read_through >= journal.run.start;
        let max_pinned_bytes = match journal.failure() {
            Some(Error::NearlyFull { .. }) => settings.segment_bytes,
            _ => MAX_PINNED_BYTES.min(settings.max_backlog_bytes / 2),
        };
        let buffered_bytes: usize = self.streams.list.iter().map(Stream::buffered_bytes).sum();
        let must_flush = is_idle || buffered_bytes as u64 > MAX_BUFFERED_BYTES;
        for stream in &mut self.streams.list {
            let Some(from) = stream.open_from() else { continue };
            if has_read_earlier_runs && from < journal.run.start {
                stream.close(journal, Reason::Recovery);
            } else if read_through.saturating_sub(from) > max_pinned_bytes {
                stream.close(journal, Reason::Journal);
            } else {
                stream.tend(journal, &settings, must_flush);
            }
        }
        sync_finished_files(journal, &mut self.streams.list);
    }

    fn resume_interrupted_files(&mut self) {
        for stream in self.streams.list.iter_mut().filter(|stream| !stream.is_waiting()) {
            if let Err(error) = resume::resume_interrupted(&self.journal, stream) {
                stream.fail(&self.journal, &error);
            }
        }
    }

    /// Goes on with the interrupted files, or says which of them are still undecided.
    fn decide_interrupted_files(
        &mut self,
        adoption: &Adoption,
        report: &mut Vec<String>,
    ) -> Result<()> {
        let mut result = Ok(());
        for stream in self.streams.list.iter_mut().filter(|it| adoption.covers(&it.directory)) {
            stream.retry_now();
            let mut resumed = resume::resume_interrupted(&self.journal, stream);
            if let Err(Error::Undecided { .. }) = resumed {
                resume::decide(stream, adoption, report);
                resumed = resume::resume_interrupted(&self.journal, stream);
            }
            if let Err(error) = resumed {
                stream.fail(&self.journal, &error);
                result = result.and(Err(error));
            }
        }
        result
    }
}

impl Folder {
    fn take(
        &mut self,
        journal: &Arc<Journal>,
        report: Option<&mut Vec<String>>,
    ) -> Result<HeldFolder> {
        let held = match report {
            Some(report) => self.watch.adopt(journal, report)?,
            None => self.watch.take(journal)?,
        };
        let until = if self.was_held { u64::MAX } else { journal.run.start };
        leftovers::clear_folder(journal, &held, until)?;
        self.was_held = true;
        Ok(held)
    }
}

impl Streams {
    /// Adds the stream if it is new. `None` if it is another lane's.
    fn index_of(&mut self, journal: &Journal, folders: &[Folder], name: &[u8]) -> Option<usize> {
        if let Some(&index) = self.index_by_name.get(name) {
            return index;
        }
        let text = String::from_utf8_lossy(name);
        let directory = journal.settings().stream(&text).directory.clone();
        let mut index = None;
        if let Some(folder) = folders.iter().find(|folder| folder.watch.path() == directory) {
            let stored = stored_stream(journal, &text);
            let mut stream = Stream::new(&text, directory, stored.clone());
            if let Some(held) = folder.watch.held() {
                stream.take_folder(held.clone(), stored);
            }
            index = Some(self.list.len());
            self.list.push(stream);
        }
        self.index_by_name.insert(name.to_vec(), index);
        index
    }
}

fn stored_stream(journal: &Journal, name: &str) -> StreamState {
    journal.state.lock().streams.get(name).cloned().unwrap_or_default()
}

fn folder_error<'a>(folders: &'a [Folder], stream: &Stream) -> Option<&'a str> {
    if stream.folder.is_some() {
        return None;
    }
    folders.iter().find(|folder| folder.watch.path() == stream.directory)?.lasting_fault.current()
}

impl FileOutput for Lane {
    const OUTPUT: Output = Output::EDR;

    fn prepare(&mut self) {
        self.watch_folders();
    }

    fn step(&mut self) -> Result<bool> {
        self.journal.home.check_in_place()?;
        // While the journal takes no notes, more files would only pile up.
        if !self.streams.list.iter().any(Stream::awaits_note) {
            self.read()?;
        }
        self.finish_step()?;
        let now = self.journal.clock.steady();
        let is_any_due = self.streams.list.iter().any(|stream| stream.is_due(now));
        Ok(self.follower.unread_bytes() > 0 || is_any_due)
    }

    fn finish(&mut self) -> Result<()> {
        self.seal_now(None, Reason::Shutdown)?;
        Ok(())
    }

    fn fault(&self) -> Option<&str> {
        let of_folder = self.folders.iter().find_map(|folder| folder.lasting_fault.current());
        of_folder.or_else(|| self.streams.list.iter().find_map(Stream::error))
    }

    fn adopt(&mut self, adoption: &Adoption, report: &mut Vec<String>) -> Result<()> {
        self.journal.home.check_in_place()?;
        self.finish_step()?;
        for index in 0..self.folders.len() {
            let watch = &mut self.folders[index].watch;
            if adoption.covers(watch.path()) && !watch.confirm(&self.journal) {
                self.take_folder(index, Some(report));
                if let Some(error) = self.folders[index].watch.error() {
                    return Err(error.clone());
                }
            }
        }
        let decided = self.decide_interrupted_files(adoption, report);
        self.finish_step()?;
        decided
    }
}
