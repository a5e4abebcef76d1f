//! Removes the segments that every output has passed.

use super::commit::SegmentChoice;
use super::state::State;
use super::switching::switch_of;
use super::{Journal, segment};
use crate::error::{Error, Result};
use crate::output::Output;

/// A journal that every output has passed is cleared away once it is this large.
const IDLE_SEGMENT_BYTES: u64 = 1 << 20;
/// An output that is turned off keeps its earlier backlog, and adds to it, up to this size.
const ABANDONED_BACKLOG_BYTES: u64 = if cfg!(test) { 64 << 10 } else { 1 << 30 };

impl Journal {
    /// Makes an output's backlog start as early as it still can, for good. Returns that position.
    pub fn go_back(&self, output: Output) -> Result<u64> {
        let _trimming = self.trimming.lock();
        let mut writer = self.writer.lock();
        let mut state = self.state.lock();
        let Some(&first_base) = self.segments.lock().first() else {
            return Err(Error::Stalled("the journal is still recovering".to_owned()));
        };
        let turned_on_at = switch_of(&state, output.name).position;
        let from = first_base.max(state.origins.start()).max(turned_on_at);
        let cursor = state.cursors.get_mut(output.name);
        cursor.done = cursor.done.min(from);
        let from = cursor.done;
        drop(state);
        // A note can only move a position forward, but each segment starts with the whole state.
        self.commit(&mut writer, &mut [], SegmentChoice::New)?;
        Ok(from)
    }

    /// Removes what is worth removing, without holding up the senders.
    pub(crate) fn trim(&self) -> Result<()> {
        let _trimming = self.trimming.lock();
        // On a full disk, removing the others is what makes room for a new segment.
        let retired = self.retire_segment(IDLE_SEGMENT_BYTES);
        let passed = self.passed_segments()?;
        for &base in &passed {
            let path = segment::path(&self.folder, base);
            // With more than one to remove, keeping up matters more than sparing the senders.
            if passed.len() > 1 {
                self.store.remove(&path)?;
            } else {
                self.store.remove_gently(&path)?;
            }
            self.segments.lock().remove(&base);
        }
        retired
    }

    /// Removes all that can go, as at a stop.
    pub(crate) fn trim_wholly(&self) -> Result<()> {
        let _trimming = self.trimming.lock();
        let retired = self.retire_segment(0);
        for base in self.passed_segments()? {
            self.store.remove(&segment::path(&self.folder, base))?;
            self.segments.lock().remove(&base);
        }
        retired
    }

    fn passed_segments(&self) -> Result<Vec<u64>> {
        // Another journal may have taken our path, and its segments have the same names.
        self.home.check_in_place()?;
        let needed_from = self.state.lock().needed_from();
        let mut bases: Vec<u64> = self.segments.lock().range(..=needed_from).copied().collect();
        // The last of these holds that position.
        bases.pop();
        Ok(bases)
    }

    /// Starts a segment, if that lets the one in use go and that one has `min_bytes` of frames.
    fn retire_segment(&self, min_bytes: u64) -> Result<()> {
        let mut writer = self.writer.lock();
        let mut state = self.state.lock();
        let has_given_up = self.give_up_abandoned_backlogs(&mut state);
        let is_passed = state.needed_from() == state.end;
        drop(state);
        let is_worth_it = min_bytes == 0 || writer.has_written(min_bytes);
        if has_given_up || (is_passed && is_worth_it) {
            self.commit(&mut writer, &mut [], SegmentChoice::New)?;
        }
        Ok(())
    }

    /// Returns whether there were any.
    fn give_up_abandoned_backlogs(&self, state: &mut State) -> bool {
        let settings = self.settings();
        let mut abandoned = Vec::new();
        for (name, cursor) in state.cursors.in_use() {
            if !settings.has_output(name) && cursor.lag_bytes(state.end) > ABANDONED_BACKLOG_BYTES {
                abandoned.push(name.to_owned());
            }
        }
        for name in &abandoned {
            self.report_finding(&format!(
                "the {name} output is off, and its backlog has passed 1 GiB; it will not get those records"
            ));
            state.cursors.turn_off(name);
        }
        !abandoned.is_empty()
    }
}
