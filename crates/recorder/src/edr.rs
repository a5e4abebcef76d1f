//! The EDR output: follows the journal, and turns each stream's records into sealed files.
//!
//! Invariants:
//! - A file in progress is never trusted after a failure or a restart. It is written again from
//!   the journal, which keeps its records until it is sealed.
//! - A stream takes its records strictly in the journal's order, so one position says which of them
//!   are in sealed files.
//! - A stream that fails stalls alone. When it is tried again the follower goes back for it, and
//!   the other streams pass over what they have.
//!
//! [`sealing`] has the steps by which a file gets its final name.

mod file;
pub(crate) mod leftovers;
pub(crate) mod manifest;
mod sealing;
mod stream;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::journal::{Entry, Follower, Journal, Output, Reason};
use crate::recorder::FileOutput;
use stream::{Place, Stream};

/// How much of the journal one step reads, which bounds the lines held in memory.
/// In tests it is small, so that failures come in the middle of catching up.
const STEP_BYTES: u64 = if cfg!(test) { 1 << 10 } else { 4 << 20 };
/// A quiet stream's file is sealed early rather than keep more of the journal than this.
const MAX_PINNED_BYTES: u64 = 1 << 30;
const SEAL_TRIES: usize = 3;

pub(crate) struct EdrOutput {
    journal: Arc<Journal>,
    follower: Follower,
    streams: Vec<Stream>,
    by_name: HashMap<Vec<u8>, usize>,
    /// The furthest that the follower has been.
    high_water: u64,
    /// Where the last run's records end, until they have all been read.
    recovering_until: Option<u64>,
    leftovers: Option<Vec<PathBuf>>,
}

impl EdrOutput {
    pub fn new(journal: &Arc<Journal>) -> Self {
        let follower = Follower::new(journal, Output::Edr);
        let state = journal.state.lock();
        let streams: Vec<_> =
            state.streams.iter().map(|(name, stored)| Stream::new(name, stored.clone())).collect();
        Self {
            journal: Arc::clone(journal),
            by_name: streams
                .iter()
                .enumerate()
                .map(|(index, stream)| (stream.name.clone().into_bytes(), index))
                .collect(),
            streams,
            high_water: follower.position(),
            follower,
            recovering_until: Some(state.cursor(Output::Edr).wanted),
            leftovers: None,
        }
    }

    /// Seals the files in progress of one stream or of all, once they hold everything that is
    /// synced. Returns the paths of the files that were sealed on the way.
    pub fn seal_now(&mut self, only: Option<&str>, reason: Reason) -> Result<Vec<PathBuf>> {
        if !self.journal.is_established() {
            return self.journal.failure().map_or(Ok(Vec::new()), Err);
        }
        let chosen = |stream: &&mut Stream| only.is_none_or(|name| name == stream.name);
        let wanted = self.journal.state.lock().cursor(Output::Edr).wanted;
        let mut sealed = Vec::new();
        // One try may only find that a file has vanished, and the next write it again.
        for _ in 0..SEAL_TRIES {
            self.streams.iter_mut().filter(chosen).for_each(Stream::retry_now);
            self.read()?;
            while self.follower.position() < wanted {
                sealed.extend(self.finish_step()?);
                self.read()?;
            }
            self.streams
                .iter_mut()
                .filter(chosen)
                .for_each(|stream| stream.close(&self.journal, reason));
            sealed.extend(self.finish_step()?);
            if !self.streams.iter_mut().filter(chosen).any(|stream| stream.is_stalled()) {
                return Ok(sealed);
            }
        }
        let stalled = self.streams.iter_mut().filter(chosen).find(|stream| stream.is_stalled());
        let cause = stalled.map(|stream| {
            format!(
                "stream {}: {}",
                stream.name,
                stream.error().unwrap_or("its file keeps vanishing")
            )
        });
        Err(Error::Stalled(cause.unwrap_or_default()))
    }

    /// Gives the streams their records from one step's worth of the journal.
    fn read(&mut self) -> Result<()> {
        if self.leftovers.is_none() {
            let leftovers = self.leftovers.insert(leftovers::find(&self.journal));
            if !leftovers.is_empty() {
                tracing::info!(
                    "the last run left files open; writing their records again from the journal"
                );
            }
        }
        let (journal, settings, now) =
            (&*self.journal, self.journal.settings(), self.journal.clock.steady());
        if let Some(from) =
            self.streams.iter_mut().filter_map(|stream| stream.resume_if_due(now)).min()
        {
            self.follower.seek(from.min(self.follower.position()));
        }
        let (mut read_bytes, mut last) = (0, 0);
        while read_bytes < STEP_BYTES
            && let Some(frame) = self.follower.next_frame()?
        {
            for (record, entry) in frame.entries() {
                let Entry::Edr { stream: name, line, .. } = entry else { continue };
                if self.streams.get(last).is_none_or(|stream| stream.name.as_bytes() != name) {
                    last = self.by_name.get(name).copied().unwrap_or_else(|| {
                        self.by_name.insert(name.to_vec(), self.streams.len());
                        self.streams
                            .push(Stream::new(&String::from_utf8_lossy(name), Default::default()));
                        self.streams.len() - 1
                    });
                }
                self.streams[last].take(
                    journal,
                    &settings,
                    Place { frame: frame.position(), record },
                    line,
                );
            }
            read_bytes += frame.end() - frame.position();
        }
        if self.follower.position() >= self.high_water
            || !self.streams.iter().any(Stream::is_catching_up)
        {
            self.high_water = self.high_water.max(self.follower.position());
            self.follower.seek(self.high_water);
            self.streams.iter_mut().for_each(Stream::caught_up);
        }
        Ok(())
    }

    /// Applies the limits that depend on time, seals what is full, and publishes the status.
    fn finish_step(&mut self) -> Result<Vec<PathBuf>> {
        let (journal, settings) = (&*self.journal, self.journal.settings());
        let idle = self.follower.unread_bytes() == 0;
        let recovered =
            self.recovering_until.take_if(|&mut until| self.follower.position() >= until);
        let max_pinned_bytes = match journal.failure() {
            Some(Error::NearlyFull { .. }) => settings.segment_bytes,
            _ => MAX_PINNED_BYTES.min(settings.max_backlog_bytes / 2),
        };
        let end = if idle { journal.state.lock().end } else { self.follower.position() };
        let buffered_bytes: usize = self.streams.iter().map(Stream::buffered_bytes).sum();
        for stream in &mut self.streams {
            match stream.open_from() {
                Some(from) if recovered.is_some_and(|until| from < until) => {
                    stream.close(journal, Reason::Recovery)
                }
                Some(from) if end.saturating_sub(from) > max_pinned_bytes => {
                    stream.close(journal, Reason::Journal)
                }
                _ => stream.tend(journal, &settings, idle || buffered_bytes as u64 > STEP_BYTES),
            }
        }
        // Once progress is noted past damage, the next run will not know of it.
        let is_decided = self.recovering_until.is_none() || journal.is_damaged();
        if let Some(paths) = self.leftovers.as_mut().filter(|_| is_decided) {
            leftovers::clear(journal, std::mem::take(paths));
        }
        let sealed = sealing::advance(journal, &mut self.streams, self.follower.position());
        let mut status = journal.status.lock();
        self.streams.iter().for_each(|stream| stream.describe(&settings, &mut status.streams));
        sealed
    }
}

impl FileOutput for EdrOutput {
    const OUTPUT: Output = Output::Edr;

    fn step(&mut self) -> Result<bool> {
        // While the journal takes no notes, more files would only pile up.
        if !self.streams.iter().any(Stream::awaits_note) {
            self.read()?;
        }
        self.finish_step()?;
        Ok(self.follower.unread_bytes() > 0
            || self.streams.iter().any(|stream| stream.is_due(self.journal.clock.steady())))
    }

    fn finish(&mut self) -> Result<()> {
        self.seal_now(None, Reason::Shutdown).map(drop)
    }

    fn stalled(&self) -> Option<&str> {
        self.streams.iter().find_map(Stream::error)
    }
}
