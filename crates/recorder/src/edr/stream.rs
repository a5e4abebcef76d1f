//! One stream: its file in progress, the files that it is sealing, and what it does on a failure.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::file::{EdrFile, Finished, Place};
use super::leftovers;
use crate::error::{Error, Result};
use crate::folders::HeldFolder;
use crate::journal::{Journal, PendingSeal, Standing, StreamState};
use crate::lasting_fault::LastingFault;
use crate::manifest::NameIs;
use crate::seal::{Reason, Seal};
use crate::settings::{Settings, StreamSettings};
use crate::status::StreamStatus;

/// How often a file that is not being written is looked for.
const WATCH_INTERVAL: Duration = Duration::from_millis(500);

/// A full file on its way to its final name.
pub(super) struct Sealing {
    pub seal: Seal,
    pub stage: Stage,
    /// `None` for a file that an earlier run wrote.
    pub crc: Option<u32>,
    /// The journal has a note of a file with this number.
    pub was_noted: bool,
}

/// The last step that a file has taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Synced,
    /// Its folder is synced too. A note that failed may yet turn up, so it must not be removed.
    Durable,
    Noted,
    Renamed,
    /// Its new name is durable.
    Published,
    /// It is in the manifest.
    Listed,
    /// Its sealing was cut off, and the journal is yet to be told what is known about it.
    Learned(Standing),
    /// Its sealing was cut off, and the journal knows this much about it.
    Interrupted(Standing),
}

impl Stage {
    pub fn awaits_note(self) -> bool {
        matches!(self, Self::Durable | Self::Listed | Self::Learned(_))
    }
}

pub(super) struct Stream {
    pub name: String,
    pub directory: PathBuf,
    /// `None` while the folder is not ours to write to.
    pub folder: Option<HeldFolder>,
    /// The number of the file in progress, or of the next.
    number: u64,
    /// The stream's records before this position are in one of its files.
    taken: u64,
    open: Option<OpenEdrFile>,
    /// They come after the files in `sealing`, and before the one in progress.
    unsynced: VecDeque<UnsyncedFile>,
    pub sealing: VecDeque<Sealing>,
    /// Files that were given up. They are cleared away before their records are written again.
    abandoned: Vec<PathBuf>,
    stall: Option<Stall>,
    /// The follower has gone back for this stream.
    catching_up: bool,
    pub manifest_name: NameIs,
    watched_at: Duration,
    vanished_at: Option<Duration>,
    lasting_fault: LastingFault,
    sealed_files: u64,
    sealed_records: u64,
    last_sealed: Option<String>,
}

struct OpenEdrFile {
    file: EdrFile,
    limits: StreamSettings,
}

/// A finished file that waits for [`sync_finished_files`].
struct UnsyncedFile {
    file: EdrFile,
    finished: Finished,
}

/// A stalled stream takes no records. When its time is up it first finishes the files that it was
/// sealing, so that a lasting fault piles up no more of them.
struct Stall {
    /// `None` once the time is up.
    retry_at: Option<Duration>,
    /// The frame of the first record that is in no file.
    from_frame: Option<u64>,
}

/// Syncs the files that have been finished, and lines them up for sealing. This must follow
/// [`Stream::take`], [`Stream::tend`] and [`Stream::close`], before a stream is asked anything else.
pub(super) fn sync_finished_files(journal: &Journal, streams: &mut [Stream]) {
    let mut files = Vec::new();
    for stream in streams.iter() {
        files.extend(stream.unsynced.iter().map(|unsynced| &unsynced.file));
    }
    let mut syncs = journal.store.together(&files, |file| file.make_durable()).into_iter();
    for stream in streams {
        let own_syncs = syncs.by_ref().take(stream.unsynced.len()).collect();
        stream.take_syncs(journal, own_syncs);
    }
}

impl Stream {
    /// It is stalled until it is given its folder.
    pub fn new(name: &str, directory: PathBuf, stored: StreamState) -> Self {
        let mut stream = Self {
            name: name.to_owned(),
            directory,
            folder: None,
            number: 0,
            taken: 0,
            open: None,
            unsynced: VecDeque::new(),
            sealing: VecDeque::new(),
            abandoned: Vec::new(),
            stall: Some(Stall { retry_at: Some(Duration::MAX), from_frame: None }),
            catching_up: false,
            manifest_name: NameIs::MaybeNew,
            watched_at: Duration::ZERO,
            vanished_at: None,
            lasting_fault: LastingFault::default(),
            sealed_files: 0,
            sealed_records: 0,
            last_sealed: None,
        };
        stream.load(stored);
        stream
    }

    fn load(&mut self, stored: StreamState) {
        self.number = stored.last_number() + 1;
        self.taken = stored.last_through();
        self.sealing.clear();
        for PendingSeal { seal, standing, .. } in stored.sealing {
            let stage = Stage::Interrupted(standing);
            self.sealing.push_back(Sealing { seal, stage, crc: None, was_noted: true });
        }
    }

    /// Starts again from what the journal knows, in a folder that has been cleared of leftovers.
    pub fn take_folder(&mut self, folder: HeldFolder, stored: StreamState) {
        assert!(self.folder.is_none() && self.open.is_none(), "the last folder was let go");
        let from_frame = self.needs_from();
        self.load(stored);
        self.number = self.number.max(folder.used_numbers + 1);
        self.folder = Some(folder);
        self.abandoned.clear();
        self.stall = Some(Stall { retry_at: None, from_frame });
        if from_frame.is_none() && self.sealing.is_empty() {
            self.stall = None;
        }
    }

    /// Stalls until it is given a folder again. Its file stays where it is, as a leftover.
    pub fn lose_folder(&mut self, journal: &Journal) {
        let mut from_frame = self.stall.take().and_then(|stall| stall.from_frame);
        if let Some(OpenEdrFile { file, .. }) = self.open.take() {
            if let Err(error) = file.check_in_place(&journal.store) {
                self.log_vanished(&error);
            }
            from_frame = Some(file.first().frame);
        }
        self.stall = Some(Stall { retry_at: Some(Duration::MAX), from_frame });
        self.folder = None;
    }

    #[inline]
    pub fn take(&mut self, journal: &Journal, settings: &Settings, place: Place, line: &[u8]) {
        if place.record < self.taken {
            return;
        }
        if self.stall.is_none()
            && let Err(error) = self.push(journal, settings, place, line)
        {
            self.fail(journal, &error);
        }
        if let Some(stall) = &mut self.stall
            && place.record >= self.taken
        {
            stall.from_frame.get_or_insert(place.frame);
        }
    }

    #[inline]
    fn push(
        &mut self,
        journal: &Journal,
        settings: &Settings,
        place: Place,
        line: &[u8],
    ) -> Result<()> {
        if let Some(OpenEdrFile { file, limits }) = &self.open
            && file.bytes_with(line) > limits.max_file_bytes
        {
            self.try_close(journal, Reason::Bytes)?;
        }
        let OpenEdrFile { file, limits } = match &mut self.open {
            Some(open) => open,
            None => {
                let file = self.create(journal, place)?;
                self.open.insert(OpenEdrFile { file, limits: settings.stream(&self.name).clone() })
            }
        };
        file.push(line);
        self.taken = place.record + 1;
        if file.records >= limits.max_file_edrs {
            self.try_close(journal, Reason::Count)
        } else if file.buffered_records >= limits.max_flush_edrs {
            file.flush(journal)
        } else {
            Ok(())
        }
    }

    fn create(&self, journal: &Journal, place: Place) -> Result<EdrFile> {
        let folder = self.folder.as_ref().expect("a stream without its folder is stalled");
        folder.check(journal)?;
        EdrFile::create(journal, folder.path(), &self.name, self.number, place)
    }

    /// Finishes the file in progress, if there is one.
    pub fn close(&mut self, journal: &Journal, reason: Reason) {
        if let Err(error) = self.try_close(journal, reason) {
            self.fail(journal, &error);
        }
    }

    fn try_close(&mut self, journal: &Journal, reason: Reason) -> Result<()> {
        let Some(open) = &mut self.open else { return Ok(()) };
        let now_ms = journal.clock.wall_ms();
        let finished = open.file.finish(journal, self.taken, reason, now_ms)?;
        let OpenEdrFile { mut file, .. } = self.open.take().expect("it was just finished");
        file.release_buffer();
        self.unsynced.push_back(UnsyncedFile { file, finished });
        self.number += 1;
        Ok(())
    }

    #[inline]
    pub fn unsynced_files(&self) -> usize {
        self.unsynced.len()
    }

    /// Lines the finished files up for sealing, given what came of each one's sync. It is done for a
    /// stalled stream too, so that a full disk does not undo the files that fitted.
    fn take_syncs(&mut self, journal: &Journal, syncs: Vec<Result<()>>) {
        assert_eq!(syncs.len(), self.unsynced.len(), "each finished file has had its sync");
        for synced in syncs {
            if let Err(error) = synced {
                self.fail(journal, &error);
                self.give_up_unsynced_files(journal);
                return;
            }
            let first = self.unsynced.pop_front().expect("it was just synced");
            let Finished { seal, crc } = first.finished;
            let sealing = Sealing { seal, stage: Stage::Synced, crc: Some(crc), was_noted: false };
            self.sealing.push_back(sealing);
        }
    }

    fn give_up_unsynced_files(&mut self, journal: &Journal) {
        while let Some(UnsyncedFile { file, finished }) = self.unsynced.pop_back() {
            self.abandoned.push(file.abandon(&journal.store));
            self.go_back_to(&finished.seal);
        }
    }

    /// Has a stalled stream start again with the first record of a file that was given up.
    fn go_back_to(&mut self, seal: &Seal) {
        let stall = self.stall.as_mut().expect("the stream has failed");
        stall.from_frame = Some(seal.first_frame);
        self.number = seal.number;
        self.taken = seal.first_record;
    }

    /// Applies the current limits to the file in progress, and makes sure that it is still there.
    pub fn tend(&mut self, journal: &Journal, settings: &Settings, must_flush: bool) {
        if self.open.is_none() {
            return;
        }
        match self.try_tend(journal, settings, must_flush) {
            Ok(()) if self.catching_up => {}
            Ok(()) => self.note_working(),
            Err(error) => self.fail(journal, &error),
        }
    }

    fn try_tend(&mut self, journal: &Journal, settings: &Settings, must_flush: bool) -> Result<()> {
        let Some(OpenEdrFile { file, limits }) = &mut self.open else { return Ok(()) };
        if limits != settings.stream(&self.name) {
            *limits = settings.stream(&self.name).clone();
        }
        let now = journal.clock.steady();
        let is_flush_due = must_flush || now - file.flushed_at >= limits.max_flush_age;
        if file.records >= limits.max_file_edrs {
            self.try_close(journal, Reason::Count)?;
        } else if now - file.opened_at >= limits.max_file_age {
            self.try_close(journal, Reason::Age)?;
        } else if file.buffered_records > 0 && is_flush_due {
            self.watched_at = now;
            file.flush(journal)?;
            file.shrink_buffer();
        } else if now - self.watched_at >= WATCH_INTERVAL {
            self.watched_at = now;
            file.release_buffer();
            file.check_in_place(&journal.store)?;
        }
        Ok(())
    }

    /// Gives up the file in progress, and waits before the next try.
    pub fn fail(&mut self, journal: &Journal, error: &Error) {
        let now = journal.clock.steady();
        let mut retry_at = now + journal.settings().stream(&self.name).retry_interval;
        // A file that was taken away is written again at once, unless that keeps happening.
        let has_vanished = error.is(ErrorKind::NotFound);
        if has_vanished && self.vanished_at.is_none_or(|at| now - at >= WATCH_INTERVAL) {
            self.log_vanished(error);
            retry_at = now;
        } else {
            self.lasting_fault.report(&format!("stream {}", self.name), error, now);
        }
        if has_vanished {
            self.vanished_at = Some(now);
        }
        let mut from_frame = self.stall.take().and_then(|stall| stall.from_frame);
        if let Some(OpenEdrFile { file, .. }) = self.open.take() {
            self.taken = file.first().record;
            from_frame = Some(file.first().frame);
            self.abandoned.push(file.abandon(&journal.store));
        }
        self.stall = Some(Stall { retry_at: Some(retry_at), from_frame });
        self.manifest_name = NameIs::MaybeNew;
    }

    fn log_vanished(&self, error: &Error) {
        let name = &self.name;
        tracing::warn!("stream {name}: {error}; its records are written again from the journal");
    }

    /// Has a stalled stream write again the files whose names are not yet durable.
    pub fn give_up_synced_files(&mut self, journal: &Journal) {
        while let Some(sealing) =
            self.sealing.pop_back_if(|sealing| !sealing.was_noted && sealing.stage == Stage::Synced)
        {
            journal.store.tidy(&sealing.seal.open_path());
            self.abandoned.push(sealing.seal.open_path());
            self.go_back_to(&sealing.seal);
        }
        for sealing in &mut self.sealing {
            if sealing.stage == Stage::Synced {
                sealing.stage = Stage::Interrupted(Standing::Unpublished);
            }
        }
    }

    pub fn retry_now(&mut self) {
        if let Some(stall) = &mut self.stall
            && self.folder.is_some()
        {
            stall.retry_at = None;
        }
    }

    /// Whether it is stalled, and its time is up.
    pub fn is_due(&self, now: Duration) -> bool {
        self.stall.as_ref().is_some_and(|stall| stall.retry_at.is_none_or(|at| at <= now))
    }

    /// Ends a stall whose time is up, and says from where the journal must be read again. The
    /// folder must have been checked since the stream failed.
    pub fn resume_if_due(&mut self, journal: &Arc<Journal>, now: Duration) -> Option<u64> {
        if !self.is_due(now) {
            return None;
        }
        self.retry_now();
        if !self.sealing.is_empty() {
            return None;
        }
        if let Err(error) = leftovers::clear_files(journal, &self.name, &self.abandoned) {
            self.fail(journal, &error);
            return None;
        }
        self.abandoned.clear();
        let from_frame = self.stall.take()?.from_frame;
        if from_frame.is_some() {
            self.catching_up = true;
        } else {
            self.note_working();
        }
        from_frame
    }

    /// Whether it must leave the disk alone for now.
    pub fn is_waiting(&self) -> bool {
        self.stall.as_ref().is_some_and(|stall| stall.retry_at.is_some())
    }

    /// Whether a stall keeps records of it from their sealed files.
    pub fn is_held_up(&self) -> bool {
        self.stall.is_some() && (self.needs_from().is_some() || !self.sealing.is_empty())
    }

    /// Whether the follower must not skip ahead. A stalled stream lets it only once it knows where
    /// to come back to.
    pub fn is_catching_up(&self) -> bool {
        self.catching_up && self.stall.as_ref().is_none_or(|stall| stall.from_frame.is_none())
    }

    pub fn caught_up(&mut self) {
        self.catching_up = false;
    }

    pub fn awaits_note(&self) -> bool {
        self.sealing.iter().any(|sealing| sealing.stage.awaits_note())
    }

    /// The frame of the first record of the file in progress.
    pub fn open_from(&self) -> Option<u64> {
        self.open.as_ref().map(|open| open.file.first().frame)
    }

    /// The first frame that the stream still needs, once the files in the manifest are noted.
    pub fn needs_from(&self) -> Option<u64> {
        assert!(self.unsynced.is_empty(), "the records of an unsynced file would be let go");
        if let Some(unfinished) = self.sealing.iter().find(|sealing| sealing.stage != Stage::Listed)
        {
            return Some(unfinished.seal.first_frame);
        }
        self.open_from().or(self.stall.as_ref().and_then(|stall| stall.from_frame))
    }

    pub fn buffered_bytes(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.file.buffered_bytes())
    }

    pub fn error(&self) -> Option<&str> {
        self.lasting_fault.current()
    }

    pub fn count_sealed(&mut self, seal: &Seal) {
        self.sealed_files += 1;
        self.sealed_records += seal.records;
        self.last_sealed = Some(seal.name());
        self.note_working();
    }

    fn note_working(&mut self) {
        if self.stall.is_none() && self.lasting_fault.current().is_some() {
            self.lasting_fault.clear(&format!("stream {}", self.name));
        }
    }

    /// `folder_error` is why its folder is not ours, while that is so.
    pub fn describe(&self, folder_error: Option<&str>, all: &mut BTreeMap<String, StreamStatus>) {
        let file = self.open.as_ref().map(|open| &open.file);
        let open_file = file.and_then(|file| file.path().file_name()?.to_str());
        let open_records = file.map_or(0, |file| file.records);
        let error = folder_error.or(self.error());
        // This runs for every stream at every step, and most have not changed.
        if let Some(shown) = all.get(&self.name)
            && shown.open_records == open_records
            && shown.sealed_files == self.sealed_files
            && shown.open_file.as_deref() == open_file
            && shown.error.as_deref() == error
        {
            return;
        }
        let status = StreamStatus {
            directory: self.directory.clone(),
            open_file: open_file.map(str::to_owned),
            open_records,
            sealed_files: self.sealed_files,
            sealed_records: self.sealed_records,
            last_sealed: self.last_sealed.clone(),
            error: error.map(str::to_owned),
        };
        all.insert(self.name.clone(), status);
    }
}
