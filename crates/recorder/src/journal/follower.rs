//! Reads the synced part of the journal for one output.

use std::sync::Arc;

use super::Journal;
use super::cursors::Cursor;
use super::entry::Entry;
use super::frame::{Frame, Header};
use super::segment::Segment;
use crate::error::{Error, Result};
use crate::output::Output;

/// One output's place in the journal.
pub struct Follower {
    journal: Arc<Journal>,
    output: Output,
    position: u64,
    segment: Option<Segment>,
}

/// What came of looking for a record.
pub enum Sought<T> {
    /// It is there.
    Found(T),
    /// No record has that number.
    Absent,
    /// It is not there, but a part of the journal could not be read.
    MayBeDamaged,
}

/// What can be read of the segment that holds a position.
struct Reach {
    base: u64,
    limit: u64,
}

impl Follower {
    /// Starts where the output last noted its progress.
    pub fn new(journal: &Arc<Journal>, output: Output) -> Self {
        let position = journal.progress(output);
        Self { journal: Arc::clone(journal), output, position, segment: None }
    }

    /// Everything for the output before this position has been handed out.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Goes to where a frame starts, or to where the output last noted its progress if that is later.
    pub fn seek(&mut self, position: u64) {
        self.position = position.max(self.cursor().done);
    }

    /// How much of the journal is still to be read for the output.
    pub fn unread_bytes(&self) -> u64 {
        let cursor = self.cursor();
        cursor.wanted.saturating_sub(self.position.max(cursor.done))
    }

    /// The next frame that has something for the output, if there is one yet.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>> {
        while let Some(reach) = self.reach() {
            let found = self.read_frame(&reach);
            if found.is_err() {
                // The next try opens the file again: it may have been out of reach.
                self.segment = None;
            }
            if let Some(header) = found? {
                return Ok(self.segment.as_ref().map(|segment| segment.checked_frame(header)));
            }
        }
        // An open file would keep a removed segment's space.
        self.segment = None;
        Ok(None)
    }

    /// Reads on to the record with this number, and gives what `look` makes of it.
    pub fn find_record<T>(
        &mut self,
        number: u64,
        look: impl FnOnce(Entry<'_>) -> T,
    ) -> Result<Sought<T>> {
        while self.position <= number {
            let Some(frame) = self.next_frame()? else { break };
            if let Some((_, record)) = frame.records().find(|(it, _)| *it == number) {
                return Ok(Sought::Found(look(record)));
            }
        }
        if self.position <= number && self.unread_bytes() > 0 {
            return Err(Error::Stalled("the journal is still recovering".to_owned()));
        }
        Ok(if self.journal.damage.lock().is_empty() {
            Sought::Absent
        } else {
            Sought::MayBeDamaged
        })
    }

    fn cursor(&self) -> Cursor {
        self.journal.state.lock().cursor(self.output)
    }

    /// `None` if there is nothing to read.
    fn reach(&mut self) -> Option<Reach> {
        let cursor = self.cursor();
        self.position = self.position.max(cursor.done);
        let segments = self.journal.segments.lock();
        if self.position >= cursor.wanted || segments.is_empty() {
            return None;
        }
        // If no segment holds the position, the one that is named here is missing: all damage.
        let base = segments.range(..=self.position).next_back().copied().unwrap_or(self.position);
        let limit = match segments.range(self.position + 1..).next() {
            Some(&next_base) => next_base.min(cursor.wanted),
            None => cursor.wanted,
        };
        Some(Reach { base, limit })
    }

    /// Moves past one frame, or one damaged stretch. Returns the header of a frame for the output.
    fn read_frame(&mut self, reach: &Reach) -> Result<Option<Header>> {
        let journal = &*self.journal;
        let segment = match &mut self.segment {
            Some(segment) if segment.base == reach.base => segment,
            other => {
                let segment = Segment::open(&journal.store, &journal.folder, reach.base)?;
                // If the data folder was replaced, that is another journal's segment.
                journal.home.check_in_place()?;
                other.insert(segment)
            }
        };
        if let Some(header) = segment.header_at(self.position, reach.limit)? {
            if !header.contents.overlaps(self.output.takes) {
                self.position = header.end();
                return Ok(None);
            }
            if segment.check_frame(&header, reach.limit)? {
                self.position = header.end();
                return Ok(Some(header));
            }
        }
        // If the output has given up this part meanwhile, its segment may be going.
        if journal.progress(self.output) <= self.position {
            let end = match segment.next_header(self.position, reach.limit)? {
                Some(next) => next.position,
                None => reach.limit,
            };
            let stretch = self.position..end;
            journal.set_aside(&stretch, &segment.read(&stretch)?)?;
            self.position = end;
        }
        Ok(None)
    }
}
