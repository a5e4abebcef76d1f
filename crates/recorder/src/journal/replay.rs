//! Rebuilds the state from the segments, and tells damage from a write that a crash cut off.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use super::entry::Entry;
use super::frame::Header;
use super::origins::{Id, Origins};
use super::segment::{self, Segment};
use super::state::State;
use super::{version_1, writer};
use crate::disk::Store;
use crate::error::{Error, Result};
use crate::manifest;
use crate::settings::{Role, Settings};

/// Synced data that does not read back. An empty stretch is the copy of the state there.
pub(super) struct Damage {
    pub stretch: Range<u64>,
    pub remains: Vec<u8>,
}

pub(super) struct Replay {
    pub state: State,
    /// No copy of the state was found: the data folder is new, or has lost them all.
    pub is_stateless: bool,
    pub damage: Vec<Damage>,
    /// The last frames, which are not known to have been synced.
    pub carried: Vec<u8>,
    /// Everything before this position is known to have been synced.
    proven: u64,
}

impl Replay {
    pub fn run(store: &Store, folder: &Path, settings: &Settings) -> Result<Self> {
        let bases = segment::list_bases(store, folder)?;
        let mut found = None;
        let mut damage = Vec::new();
        // The newest copy of the state that is whole is where to start.
        let mut first_index = 0;
        for (index, &base) in bases.iter().enumerate().rev() {
            // The older segments are opened too, for their version.
            let mut segment = Segment::open(store, folder, base)?;
            if found.is_none() {
                first_index = index;
                found = segment.read_state()?;
                if found.is_none() {
                    damage.push(Damage { stretch: base..base, remains: Vec::new() });
                }
            }
        }
        let is_stateless = found.is_none();
        let state = match found {
            Some(state) => state,
            None => blank_state(settings, bases.first().copied().unwrap_or(0))?,
        };
        // A segment is synced before it is named, with the frames that its state includes.
        let newest_base = bases.last().copied().unwrap_or(0);
        let proven = writer::read_hint(store, folder)?.max(state.end).max(newest_base);
        let mut replay = Self { state, is_stateless, damage, carried: Vec::new(), proven };
        for index in first_index..bases.len() {
            if index > first_index {
                // Its state is lost, and a run whose origin we do not know may have begun there.
                replay.state.origins.begin_run(Id::random()?, bases[index]);
            }
            let mut segment = Segment::open(store, folder, bases[index])?;
            replay.read_segment(&mut segment, bases.get(index + 1).copied())?;
        }
        Ok(replay)
    }

    fn read_segment(&mut self, segment: &mut Segment, next_base: Option<u64>) -> Result<()> {
        let limit = match next_base {
            Some(next_base) => next_base,
            None => segment.file_end()?,
        };
        let mut position = segment.base;
        while position < limit {
            if let Some(header) = segment.header_at(position, limit)?
                && segment.check_frame(&header, limit)?
            {
                self.apply(segment, header)?;
                position = header.end();
            } else if self.was_synced(segment, position, limit)? {
                let next = match segment.next_header(position, limit)? {
                    Some(next) => next.position,
                    None => limit.max(self.proven),
                };
                let stretch = position..next.min(next_base.unwrap_or(self.proven));
                position = stretch.end;
                let remains = segment.read(&stretch)?;
                self.lose(stretch, remains);
            } else {
                report_unfinished_write(&segment.read(&(position..limit))?);
                break;
            }
        }
        if next_base.is_some() {
            return Ok(());
        }
        if position < self.proven {
            self.lose(position..self.proven, Vec::new());
        } else {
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
            let applied = match entry {
                Entry::Note(encoded) => {
                    postcard::from_bytes(encoded).map(|note| self.state.apply_note(note))
                }
                Entry::Version1Note(encoded) => version_1::apply_note(&mut self.state, encoded),
                _ => continue,
            };
            if let Err(cause) = applied {
                return Err(Error::Stalled(format!(
                    "the journal's note at position {position} is unreadable: {cause}"
                )));
            }
        }
        Ok(())
    }

    /// Whether a bad frame is damage, as opposed to the start of a write that never finished. Such a
    /// write can leave whole frames behind holes, but none that was written after a later sync.
    fn was_synced(&mut self, segment: &mut Segment, bad: u64, limit: u64) -> Result<bool> {
        let mut from = bad;
        while self.proven <= bad
            && let Some(header) = segment.next_header(from, limit)?
        {
            self.proven = self.proven.max(header.synced);
            from = header.position;
        }
        // A bad sector may hide the frame that would prove it.
        if self.proven <= bad && segment.has_bad_sector(&(bad..limit)) {
            self.proven = limit;
        }
        Ok(self.proven > bad)
    }

    fn lose(&mut self, stretch: Range<u64>, remains: Vec<u8>) {
        self.state.end = self.state.end.max(stretch.end);
        self.damage.retain(|other| other.stretch.start != stretch.start);
        self.damage.push(Damage { stretch, remains });
    }

    /// A manifest that is ahead of the journal shows that the journal has lost its notes.
    pub fn catch_up_with(
        &mut self,
        last_lines: &BTreeMap<String, manifest::Line>,
        settings: &Settings,
    ) {
        for (name, line) in last_lines {
            let stream = self.state.stream(name.clone());
            let unnoted_files = line.number.saturating_sub(stream.last_number());
            if unnoted_files == 0 {
                continue;
            }
            stream.sealing.clear();
            stream.number = line.number;
            // Our records up to there were probably sealed, but another journal may have written
            // that line.
            self.state.doubts.raise(name, line.journal_position);
            self.proven = self.proven.max(line.journal_position);
            let folder = &settings.stream(name).directory;
            if let Some(claim) = self.state.claims.at_mut(Role::Edr, folder) {
                claim.files += unnoted_files;
                claim.through = claim.through.max(line.journal_position);
            }
        }
        if self.state.end < self.proven {
            self.carried.clear();
            self.lose(self.state.end..self.proven, Vec::new());
        }
    }
}

fn blank_state(settings: &Settings, end: u64) -> Result<State> {
    let mut state = State::new(Origins::new(Id::random()?, Id::random()?), end);
    for output in settings.outputs() {
        state.cursors.turn_on(output.output);
    }
    Ok(state)
}

fn report_unfinished_write(tail: &[u8]) {
    if let Some(last) = tail.iter().rposition(|&byte| byte != 0) {
        tracing::info!(
            "the journal ends in {} bytes of a write that was cut off; none of it was acknowledged",
            last + 1
        );
    }
}
