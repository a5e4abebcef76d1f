//! Reads the synced part of the journal for one output.

use std::sync::Arc;

use super::Journal;
use super::frame::Frame;
use super::note::Output;
use super::segment::Segment;
use crate::error::Result;

/// One output's place in the journal.
pub struct Follower {
    journal: Arc<Journal>,
    output: Output,
    position: u64,
    segment: Option<Segment>,
}

impl Follower {
    /// Starts where the output last noted its progress.
    pub fn new(journal: &Arc<Journal>, output: Output) -> Self {
        let position = journal.state.lock().cursor(output).done;
        Self { journal: Arc::clone(journal), output, position, segment: None }
    }

    /// Everything for the output before this position has been handed out.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Goes to where a frame starts, or to where the output last noted its progress if that is later.
    pub fn seek(&mut self, position: u64) {
        self.position = position.max(self.journal.state.lock().cursor(self.output).done);
    }

    /// How much of the journal is still to be read for the output.
    pub fn unread_bytes(&self) -> u64 {
        let cursor = self.journal.state.lock().cursor(self.output);
        cursor.wanted.saturating_sub(self.position.max(cursor.done))
    }

    /// The next frame that has something for the output, if there is one yet.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>> {
        let header = loop {
            let cursor = self.journal.state.lock().cursor(self.output);
            self.position = self.position.max(cursor.done);
            let (base, next_base) = {
                let segments = self.journal.segments.lock();
                (
                    segments.range(..=self.position).next_back().copied(),
                    segments.range(self.position + 1..).next().copied(),
                )
            };
            if self.position >= cursor.wanted || base.or(next_base).is_none() {
                // An open file would keep a removed segment's space.
                self.segment = None;
                return Ok(None);
            }
            let limit = next_base.map_or(cursor.wanted, |next| next.min(cursor.wanted));
            let base = base.unwrap_or(self.position);
            let segment = match self.segment.take().filter(|segment| segment.base == base) {
                Some(segment) => segment,
                None => Segment::open(&self.journal.store, &self.journal.folder, base)?,
            };
            let segment = self.segment.insert(segment);
            match segment.header_at(self.position, limit)? {
                Some(header) if header.outputs & self.output.bit() == 0 => {
                    self.position = header.end()
                }
                Some(header) if segment.check_frame(&header, limit)? => break header,
                // The output has given up this part meanwhile, so its segment may be going.
                _ if self.journal.state.lock().cursor(self.output).done > self.position => {}
                _ => {
                    let stretch = self.position
                        ..segment
                            .next_header(self.position, limit)?
                            .map_or(limit, |next| next.position);
                    self.journal.set_aside(&stretch, &segment.read(&stretch)?)?;
                    self.position = stretch.end;
                }
            }
        };
        self.position = header.end();
        Ok(self.segment.as_ref().map(|segment| segment.checked_frame(header)))
    }
}
