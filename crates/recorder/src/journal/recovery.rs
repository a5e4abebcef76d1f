//! Rebuilds the state at the start. It only reads: the first commit makes what it found durable.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::Journal;
use super::entry::Entry;
use super::frame::Header;
use super::note::Output;
use super::segment::{self, Segment};
use super::state::State;
use super::writer::{self, Writer};
use crate::disk::Store;
use crate::edr::{leftovers, manifest};
use crate::error::{Error, Result};
use crate::{Clock, Settings};

#[derive(Default)]
struct Replay {
    state: State,
    /// Everything before this position is known to have been synced.
    proven: u64,
    /// Stretches of synced data that do not read back, with what is left of them.
    damage: Vec<(Range<u64>, Vec<u8>)>,
    carried: Vec<u8>,
}

impl Journal {
    pub(crate) fn recover(
        store: Store,
        clock: Arc<dyn Clock>,
        settings: Settings,
    ) -> Result<Arc<Self>> {
        let folder = settings.data_dir.join("journal");
        let bases: Vec<u64> =
            store.list(&folder)?.iter().filter_map(|name| segment::base_of(name)).collect();
        let manifests = manifest::last_lines(&store, &settings.manifest_dir())?;
        let mut replay =
            Replay { proven: writer::read_hint(&store, &folder)?, ..Replay::default() };
        let from = replay.find_state(&store, &folder, &bases)?;
        if from.is_none() {
            replay.state.end = bases.first().copied().unwrap_or(0);
            replay.state.kafka_on = settings.kafka;
        }
        for index in from.unwrap_or(0)..bases.len() {
            replay.segment(
                &mut Segment::open(&store, &folder, bases[index])?,
                bases.get(index + 1).copied(),
            )?;
        }
        replay.catch_up_with(&manifests);
        if replay.skip_lost_tail() || from.is_none() {
            // Positions may come round again, and consumers must not take them for repeats.
            getrandom::fill(&mut replay.state.origin)
                .map_err(|cause| Error::Stalled(format!("no random numbers: {cause}")))?;
        }
        let Replay { mut state, damage, carried, .. } = replay;
        state.expire(clock.wall_secs());
        switch_kafka(&mut state, settings.kafka);
        let journal = Self {
            writer: Mutex::new(Writer::new(store.clone(), folder.clone(), carried)),
            admitted_streams: RwLock::new(settings.streams.keys().cloned().collect()),
            settings: RwLock::new(Arc::new(settings)),
            state: Mutex::new(state),
            is_new: bases.is_empty(),
            store,
            clock,
            folder,
            status: Mutex::default(),
            segments: Mutex::default(),
            health: Mutex::default(),
            queue: Mutex::default(),
            queued: Default::default(),
            damage: Mutex::default(),
            signals: Default::default(),
            on_sync: Default::default(),
        };
        damage.iter().try_for_each(|(stretch, remains)| journal.set_aside(stretch, remains))?;
        leftovers::keep_if_journal_is_lost(&journal);
        Ok(Arc::new(journal))
    }
}

fn switch_kafka(state: &mut State, on: bool) {
    match state.lag_bytes(Output::Kafka) {
        _ if on => state.kafka_on = true,
        0 => state.stop_keeping_for_kafka(),
        bytes => tracing::warn!(
            "Kafka is off, but {bytes} bytes of the journal were not yet published; they are kept for it"
        ),
    }
}

impl Replay {
    /// Loads the newest copy of the state that is whole, and says which segment has it.
    fn find_state(&mut self, store: &Store, folder: &Path, bases: &[u64]) -> Result<Option<usize>> {
        let mut found = None;
        for (index, &base) in bases.iter().enumerate().rev() {
            // The older ones are opened too, for their version.
            let segment = Segment::open(store, folder, base)?;
            if found.is_some() {
                continue;
            }
            match segment.read_state()? {
                Some(state) => (self.state, found) = (state, Some(index)),
                None => self.damage.push((base..base, Vec::new())),
            }
        }
        // A segment is synced before it is named, with the frames that its state includes.
        self.proven = self.proven.max(self.state.end).max(bases.last().copied().unwrap_or(0));
        Ok(found)
    }

    fn segment(&mut self, segment: &mut Segment, next_base: Option<u64>) -> Result<()> {
        let limit = next_base.map_or_else(|| segment.file_end(), Ok)?;
        let mut position = segment.base;
        while position < limit {
            match segment.header_at(position, limit)? {
                Some(header) if segment.check_frame(&header, limit)? => {
                    self.apply(segment, header)?;
                    position = header.end();
                }
                _ if self.was_synced(segment, position, limit)? => {
                    let next = segment
                        .next_header(position, limit)?
                        .map_or(limit.max(self.proven), |next| next.position);
                    let stretch = position..next.min(next_base.unwrap_or(self.proven));
                    position = stretch.end;
                    self.lose(stretch.clone(), segment.read(&stretch)?);
                }
                _ => {
                    let tail = segment.read(&(position..limit))?;
                    if let Some(last) = tail.iter().rposition(|&byte| byte != 0) {
                        tracing::info!(
                            "the journal ends in {} bytes of a write that was cut off; none of it was acknowledged",
                            last + 1
                        );
                    }
                    break;
                }
            }
        }
        if next_base.is_none() && position < self.proven {
            self.lose(position..self.proven, Vec::new());
        } else if next_base.is_none() {
            self.carried = segment.read(&(self.proven..position))?;
        }
        Ok(())
    }

    fn apply(&mut self, segment: &Segment, header: Header) -> Result<()> {
        self.proven = self.proven.max(header.synced);
        if header.position < self.state.end {
            return Ok(());
        }
        self.state.apply_frame(&header);
        for (position, entry) in segment.checked_frame(header).entries() {
            if let Entry::Note(encoded) = entry {
                let unreadable = |cause| {
                    Error::Stalled(format!(
                        "the journal's note at position {position} is unreadable: {cause}"
                    ))
                };
                self.state.apply_note(postcard::from_bytes(encoded).map_err(unreadable)?);
            }
        }
        Ok(())
    }

    /// Whether a bad frame is damage, as opposed to the start of a write that never finished. Such a
    /// write can leave whole frames behind holes, but none that was written after a later sync.
    fn was_synced(&mut self, segment: &Segment, bad: u64, limit: u64) -> Result<bool> {
        let mut from = bad;
        while self.proven <= bad
            && let Some(header) = segment.next_header(from, limit)?
        {
            self.proven = self.proven.max(header.synced);
            from = header.position;
        }
        Ok(self.proven > bad)
    }

    fn lose(&mut self, stretch: Range<u64>, remains: Vec<u8>) {
        self.state.end = self.state.end.max(stretch.end);
        self.damage.retain(|(other, _)| other.start != stretch.start);
        self.damage.push((stretch, remains));
    }

    /// A manifest that is ahead of the journal shows that the journal has lost its notes.
    fn catch_up_with(&mut self, manifests: &BTreeMap<String, manifest::Line>) {
        for (name, line) in manifests {
            let stream = self.state.streams.entry(name.clone()).or_default();
            if line.number > stream.sealing.last().map_or(stream.number, |seal| seal.number) {
                stream.sealing.clear();
                (stream.number, stream.through) = (line.number, line.journal_position);
                self.proven = self.proven.max(line.journal_position);
            }
        }
    }

    /// Moves the end past all that is known to have been written. True if anything was lost.
    fn skip_lost_tail(&mut self) -> bool {
        if self.state.end < self.proven {
            self.carried.clear();
            self.lose(self.state.end..self.proven, Vec::new());
        }
        self.damage.iter().any(|(stretch, _)| stretch.end == self.state.end)
    }
}
