//! One stream: its file in progress, the files that it is sealing, and what it does on a failure.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::time::Duration;

use super::file::EdrFile;
use super::sealing::{Sealing, Stage};
use crate::error::{Error, Result};
use crate::journal::{Journal, Reason, Seal, StreamState};
use crate::{Settings, StreamSettings, StreamStatus, Trouble};

/// How often a file that is not being written is looked for.
const WATCH_INTERVAL: Duration = Duration::from_millis(500);

/// Where a record is in the journal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    pub frame: u64,
    pub record: u64,
}

pub(super) struct Stream {
    pub name: String,
    /// The number of the file in progress, or of the next.
    number: u64,
    /// The stream's records before this position are in one of its files.
    taken: u64,
    open: Option<(EdrFile, StreamSettings)>,
    pub sealing: VecDeque<Sealing>,
    stall: Option<Stall>,
    /// The follower has gone back for this stream.
    catching_up: bool,
    folder_is_durable: bool,
    pub manifest_is_durable: bool,
    watched_at: Duration,
    vanished_at: Option<Duration>,
    trouble: Trouble,
    sealed: StreamStatus,
}

struct Stall {
    retry_at: Duration,
    /// The frame of the first record that is in no file.
    from_frame: Option<u64>,
}

impl Stream {
    pub fn new(name: &str, stored: StreamState) -> Self {
        let (number, taken) = stored
            .sealing
            .last()
            .map_or((stored.number, stored.through), |seal| (seal.number, seal.through));
        Self {
            name: name.to_owned(),
            number: number + 1,
            taken,
            open: None,
            sealing: stored
                .sealing
                .into_iter()
                .map(|seal| Sealing { seal, stage: Stage::Recovered })
                .collect(),
            stall: None,
            catching_up: false,
            folder_is_durable: false,
            manifest_is_durable: false,
            watched_at: Duration::ZERO,
            vanished_at: None,
            trouble: Trouble::default(),
            sealed: StreamStatus::default(),
        }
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
        if let Some(stall) = self.stall.as_mut().filter(|_| place.record >= self.taken) {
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
        if self
            .open
            .as_ref()
            .is_some_and(|(file, limits)| file.bytes_with(line) > limits.max_file_bytes)
        {
            self.try_close(journal, Reason::Bytes)?;
        }
        let (file, limits) = match &mut self.open {
            Some(open) => open,
            None => {
                let limits = settings.stream(&self.name).clone();
                let file = self.create(journal, &limits, place)?;
                self.open.insert((file, limits))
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

    fn create(
        &mut self,
        journal: &Journal,
        limits: &StreamSettings,
        place: Place,
    ) -> Result<EdrFile> {
        // A collector may take the whole folder.
        if !self.folder_is_durable || journal.store.stat(&limits.directory)?.is_none() {
            journal.store.ensure_folder(&limits.directory)?;
            self.folder_is_durable = true;
        }
        EdrFile::create(journal, &limits.directory, &self.name, self.number, place)
    }

    /// Finishes the file in progress, if there is one, and lines it up for sealing.
    pub fn close(&mut self, journal: &Journal, reason: Reason) {
        if let Err(error) = self.try_close(journal, reason) {
            self.fail(journal, &error);
        }
    }

    fn try_close(&mut self, journal: &Journal, reason: Reason) -> Result<()> {
        let Some((file, _)) = &mut self.open else { return Ok(()) };
        let seal = file.finish(journal, &self.name, self.number, self.taken, reason)?;
        self.sealing.push_back(Sealing { seal, stage: Stage::Synced });
        self.number += 1;
        self.open = None;
        Ok(())
    }

    /// Applies the current limits to the file in progress, and makes sure that it is still there.
    pub fn tend(&mut self, journal: &Journal, settings: &Settings, flush: bool) {
        let Some((file, limits)) = &mut self.open else { return };
        if limits != settings.stream(&self.name) {
            *limits = settings.stream(&self.name).clone();
        }
        let now = journal.clock.steady();
        let result = if file.records >= limits.max_file_edrs {
            self.try_close(journal, Reason::Count)
        } else if now - file.opened_at >= limits.max_file_age {
            self.try_close(journal, Reason::Age)
        } else if file.buffered_records > 0
            && (flush || now - file.flushed_at >= limits.max_flush_age)
        {
            file.flush(journal).map(|()| file.release_buffer())
        } else if now - self.watched_at >= WATCH_INTERVAL {
            self.watched_at = now;
            file.release_buffer();
            file.check_in_place(journal)
        } else {
            Ok(())
        };
        match result {
            Ok(()) if self.catching_up => {}
            Ok(()) => self.note_working(),
            Err(error) => self.fail(journal, &error),
        }
    }

    /// Gives up the file in progress, and waits before the next try.
    pub fn fail(&mut self, journal: &Journal, error: &Error) {
        let now = journal.clock.steady();
        let retry_interval = journal.settings().stream(&self.name).retry_interval;
        // A file that was taken away is written again at once, unless that keeps happening.
        let vanished = error.is(ErrorKind::NotFound)
            && self.vanished_at.replace(now).is_none_or(|at| now - at >= WATCH_INTERVAL);
        if vanished {
            tracing::warn!(
                "stream {}: {error}; its records are written again from the journal",
                self.name
            );
        } else {
            self.trouble.report(&format!("stream {}", self.name), error, now);
        }
        let mut from_frame = self.stall.take().and_then(|stall| stall.from_frame);
        if let Some((file, _)) = self.open.take() {
            journal.store.tidy(file.path());
            (self.taken, from_frame) = (file.first.record, Some(file.first.frame));
        }
        self.stall =
            Some(Stall { retry_at: if vanished { now } else { now + retry_interval }, from_frame });
        (self.folder_is_durable, self.manifest_is_durable) = (false, false);
    }

    /// Goes back to the start of a file that will never be sealed. The stream must be stalled.
    pub fn rewind_to(&mut self, seal: &Seal) {
        (self.number, self.taken) = (seal.number, seal.first_record);
        if let Some(stall) = &mut self.stall {
            stall.from_frame = Some(seal.first_frame);
        }
    }

    pub fn retry_now(&mut self) {
        if let Some(stall) = &mut self.stall {
            stall.retry_at = Duration::ZERO;
        }
    }

    pub fn is_due(&self, now: Duration) -> bool {
        self.stall.as_ref().is_some_and(|stall| stall.retry_at <= now)
    }

    /// Ends a stall whose time is up, and says from where the journal must be read again.
    pub fn resume_if_due(&mut self, now: Duration) -> Option<u64> {
        let from_frame = self.stall.take_if(|stall| stall.retry_at <= now)?.from_frame;
        self.catching_up |= from_frame.is_some();
        from_frame
    }

    pub fn is_stalled(&self) -> bool {
        self.stall.is_some()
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
        !self.is_stalled()
            && !self.sealing.is_empty()
            && self.sealing.iter().any(|sealing| sealing.stage.awaits_note())
    }

    /// The frame of the first record of the file in progress.
    pub fn open_from(&self) -> Option<u64> {
        self.open.as_ref().map(|(file, _)| file.first.frame)
    }

    /// The first frame that the stream still needs, once the files in the manifest are noted.
    pub fn needs_from(&self) -> Option<u64> {
        let unfinished = self.sealing.iter().find(|sealing| sealing.stage != Stage::Listed);
        let stalled = self.stall.as_ref().and_then(|stall| stall.from_frame);
        unfinished.map(|sealing| sealing.seal.first_frame).or(self.open_from()).or(stalled)
    }

    pub fn buffered_bytes(&self) -> usize {
        self.open.as_ref().map_or(0, |(file, _)| file.buffered_bytes())
    }

    pub fn error(&self) -> Option<&str> {
        self.trouble.current()
    }

    pub fn count_sealed(&mut self, seal: &Seal) {
        self.sealed.sealed_files += 1;
        self.sealed.sealed_records += seal.records;
        self.sealed.last_sealed = Some(seal.name());
        self.note_working();
    }

    fn note_working(&mut self) {
        if self.stall.is_none() && self.trouble.current().is_some() {
            self.trouble.clear(&format!("stream {}", self.name));
        }
    }

    pub fn describe(&self, settings: &Settings, streams: &mut BTreeMap<String, StreamStatus>) {
        let file = self.open.as_ref().map(|(file, _)| file);
        let shown = streams
            .get(&self.name)
            .map(|shown| (shown.open_records, shown.sealed_files, shown.error.as_deref()));
        let open_records = file.map_or(0, |file| file.records);
        if shown == Some((open_records, self.sealed.sealed_files, self.error()))
            && self.vanished_at.is_none()
        {
            return;
        }
        let status = StreamStatus {
            directory: settings.stream(&self.name).directory.clone(),
            open_file: file
                .and_then(|file| Some(file.path().file_name()?.to_string_lossy().into_owned())),
            open_records,
            error: self.error().map(str::to_owned),
            ..self.sealed.clone()
        };
        streams.insert(self.name.clone(), status);
    }
}
