//! The origin that goes into a message's id.
//!
//! A topic's *layout* decides which records share a partition: the kinds that go to the topic, the
//! partitioner, and the number of partitions. A mark is sound only within one layout. Under another,
//! a record that never arrived can land behind a later one, and be taken for a repeat.
//!
//! So a run's origin is used only with the first layout that the journal has noted for it. Any other
//! layout gets an origin of its own, which is computed, and so is the same after a crash.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use callbook_recorder::journal::InputPosition;
use callbook_recorder::{Batch, Window};
use sha2::{Digest, Sha256};

use crate::Shared;
use crate::lanes::FOR_GOOD;
use crate::native::KeyHash;

/// Apart from the collector's lanes, so that those never crowd a layout out.
const INPUT: &str = "kafka-layout";
const NOTE_PATIENCE: Duration = Duration::from_secs(3);
/// Noted for an origin that is to be used with no layout.
const NO_LAYOUT: &str = "none";
const FOLDER_DIGITS: usize = 16;

pub(super) struct Layouts {
    shared: Arc<Shared>,
    window: Window,
    /// What this run has given the journal for each topic. It may not be stored yet.
    notes: HashMap<String, String>,
}

impl Layouts {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self { shared: Arc::clone(shared), window: Window::default(), notes: HashMap::new() }
    }

    /// The origin under which the records of the run `origin` go to a topic.
    pub fn origin_for(
        &mut self,
        origin: &str,
        topic: &str,
        hash: KeyHash,
        partitions: usize,
    ) -> String {
        let layout = format!("{} {} {partitions}", self.kinds_of(topic), hash.name());
        let is_first = match self.first_layout(origin, topic) {
            Some(first) => first == layout,
            None => self.note_first_layout(origin, topic, &layout),
        };
        if is_first { origin.to_owned() } else { derived_origin(origin, &layout) }
    }

    fn kinds_of(&self, topic: &str) -> String {
        let topics = &self.shared.settings.publish;
        let mut kinds = Vec::new();
        for (kind, its_topic) in [
            ("edr", &topics.edr),
            ("error", &topics.error),
            ("trace", &topics.trace),
            ("application", &topics.application),
        ] {
            if its_topic.as_deref() == Some(topic) {
                kinds.push(kind);
            }
        }
        kinds.join(",")
    }

    /// A note of another origin is out of date, since origins are published one after the other.
    fn first_layout(&self, origin: &str, topic: &str) -> Option<String> {
        let note = match self.notes.get(topic) {
            Some(note) => note.clone(),
            None => String::from_utf8(self.shared.journal.input_position(INPUT, topic)?).ok()?,
        };
        let (noted_origin, layout) = note.split_once(' ')?;
        if noted_origin == origin { Some(layout.to_owned()) } else { None }
    }

    /// Returns whether the note is synced. A full journal takes nothing until we have published, so
    /// we must not wait for it for long. A derived origin needs no note.
    fn note_first_layout(&mut self, origin: &str, topic: &str, layout: &str) -> bool {
        if self.is_synced_within(Duration::ZERO) {
            self.submit(topic, format!("{origin} {layout}"));
            if self.is_synced_within(NOTE_PATIENCE) {
                return true;
            }
        }
        // Then the next run derives the origin too, and its repeats are known as such.
        self.submit(topic, format!("{origin} {NO_LAYOUT}"));
        false
    }

    fn is_synced_within(&self, patience: Duration) -> bool {
        matches!(self.window.wait_until_synced(patience), Ok(true))
    }

    fn submit(&mut self, topic: &str, note: String) {
        if matches!(self.window.wait_for_room(Duration::ZERO), Ok(true)) {
            let value = note.clone().into_bytes();
            let positions =
                vec![InputPosition { key: topic.to_owned(), value, lifetime: FOR_GOOD }];
            let done = self.window.completion();
            self.shared.journal.submit_from_input(INPUT, positions, Batch::default(), done);
        }
        self.notes.insert(topic.to_owned(), note);
    }
}

/// It starts as the origin does, since consumers know a data folder by those digits.
fn derived_origin(origin: &str, layout: &str) -> String {
    let mut derived: String = origin.chars().take(FOLDER_DIGITS).collect();
    let digest = Sha256::digest(format!("{origin} {layout}"));
    derived.push_str(&base16ct::lower::encode_string(&digest[..8]));
    derived
}
