//! How far each output has come, by its name.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::frame::Header;
use crate::output::{Contents, Output};

/// The stretch of the journal that an output still needs. It is empty when `done >= wanted`.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cursor {
    /// `None` while nothing is kept for the output.
    pub takes: Option<Contents>,
    pub done: u64,
    /// The end of the last frame that has something for the output.
    pub wanted: u64,
    /// How many records the output was ever made to miss.
    pub missed: u64,
}

impl Cursor {
    /// `end` is the end of the journal.
    pub fn lag_bytes(&self, end: u64) -> u64 {
        if self.done < self.wanted { end - self.done } else { 0 }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cursors {
    by_name: BTreeMap<String, Cursor>,
}

impl Cursors {
    pub fn get(&self, name: &str) -> Cursor {
        self.by_name.get(name).copied().unwrap_or_default()
    }

    pub fn get_mut(&mut self, name: &str) -> &mut Cursor {
        self.by_name.entry(name.to_owned()).or_default()
    }

    /// The outputs that the journal is kept for.
    pub fn in_use(&self) -> impl Iterator<Item = (&str, &Cursor)> {
        let all = self.by_name.iter().map(|(name, cursor)| (name.as_str(), cursor));
        all.filter(|(_, cursor)| cursor.takes.is_some())
    }

    /// Keeps the journal for an output from now on, and any backlog that it has.
    pub fn turn_on(&mut self, output: Output) {
        self.get_mut(output.name).takes = Some(output.takes);
    }

    /// Gives an output that has no backlog the one of another.
    pub fn inherit(&mut self, heir: &str, from: Cursor) {
        let cursor = self.get_mut(heir);
        cursor.done = from.done;
        cursor.wanted = from.wanted;
    }

    /// Gives up an output's backlog, and keeps nothing more for it.
    pub fn turn_off(&mut self, name: &str) {
        let cursor = self.get_mut(name);
        *cursor = Cursor { missed: cursor.missed, ..Cursor::default() };
    }

    pub(super) fn apply_frame(&mut self, header: &Header) {
        for cursor in self.by_name.values_mut() {
            if !cursor.takes.is_some_and(|takes| takes.overlaps(header.contents)) {
                continue;
            }
            // An idle output is moved along here, so that it never has to write a note.
            if cursor.done >= cursor.wanted {
                cursor.done = header.position;
            }
            cursor.wanted = header.end();
        }
    }
}
