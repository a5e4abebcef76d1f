//! Hands records to the journal, each batch together with the positions that it leads to.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use callbook_recorder::journal::InputPosition;
use callbook_recorder::{Batch, Error, Intake, Journal, Window};
use foldhash::{HashMap, HashSet};

use crate::position::{Family, Key, Unreadable};

/// The positions are stored under this name, which must never change.
pub(crate) const INPUT: &str = "watch";
const BATCH_BYTES: usize = 512 << 10;
const BATCH_POSITIONS: usize = 2000;
/// Those that wait for their sync are open.
const BATCH_FILES: usize = 32;

pub(crate) struct Outbox {
    pub journal: Arc<Journal>,
    pub intake: Intake,
    /// What has changed since the journal's state last did.
    newer: HashMap<Key, Change>,
    /// The keys that change with the batch that is being filled.
    in_batch: Vec<Key>,
    /// The places of the texts that needed mending, and are remembered.
    pub faulty_places: HashSet<u64>,
    files_to_sync: Vec<Arc<File>>,
    window: Window,
    submitted_batches: u64,
    synced_batches: Arc<AtomicU64>,
    #[cfg(test)]
    pub mistake: Option<crate::simulation::Mistake>,
}

struct Change {
    family: Family,
    lifetime: Duration,
    batch: BatchNumber,
}

/// Counts this run's batches from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BatchNumber(u64);

impl Outbox {
    pub fn new(journal: &Arc<Journal>) -> Self {
        Self {
            journal: Arc::clone(journal),
            intake: Intake::new(journal),
            newer: HashMap::default(),
            in_batch: Vec::new(),
            faulty_places: HashSet::default(),
            files_to_sync: Vec::new(),
            window: Window::default(),
            submitted_batches: 0,
            synced_batches: Arc::default(),
            #[cfg(test)]
            mistake: None,
        }
    }

    /// The family as it will be once all batches are stored. An unknown key has no branches.
    pub fn family(&self, key: Key) -> Result<Family, Unreadable> {
        if let Some(change) = self.newer.get(&key) {
            return Ok(change.family.clone());
        }
        match self.journal.input_position(INPUT, &key.to_text()) {
            Some(bytes) => Family::decode(&bytes),
            None => Ok(Family::default()),
        }
    }

    /// Stores a family with the batch that is being filled.
    pub fn put(&mut self, key: Key, family: Family, lifetime: Duration) {
        self.note_faulty_places(&family);
        let batch = self.next_batch();
        let earlier = self.newer.insert(key, Change { family, lifetime, batch });
        if earlier.is_none_or(|earlier| earlier.batch != batch) {
            self.in_batch.push(key);
        }
    }

    pub fn note_faulty_places(&mut self, family: &Family) {
        for position in &family.branches {
            if position.needed_mending() {
                self.faulty_places.insert(position.place_hash);
            }
        }
    }

    pub fn forget(&mut self, key: Key) {
        if !self.faulty_places.is_empty() {
            for position in self.family(key).unwrap_or_default().branches {
                self.faulty_places.remove(&position.place_hash);
            }
        }
        self.put(key, Family::default(), Duration::ZERO);
    }

    /// About how many families there are.
    pub fn families(&self) -> usize {
        self.journal.count_input_positions(INPUT) + self.newer.len()
    }

    /// Has a watched file synced before the batch is.
    pub fn sync_first(&mut self, file: &Arc<File>) {
        if !self.files_to_sync.last().is_some_and(|last| Arc::ptr_eq(last, file)) {
            self.files_to_sync.push(Arc::clone(file));
        }
    }

    pub fn is_full(&self) -> bool {
        self.intake.batch().bytes() >= BATCH_BYTES
            || self.in_batch.len() >= BATCH_POSITIONS
            || self.files_to_sync.len() >= BATCH_FILES
    }

    /// That of the batch that is being filled.
    pub fn next_batch(&self) -> BatchNumber {
        BatchNumber(self.submitted_batches + 1)
    }

    /// That of the latest batch that has anything in it.
    pub fn last_batch(&self) -> BatchNumber {
        if self.in_batch.is_empty() {
            BatchNumber(self.submitted_batches)
        } else {
            self.next_batch()
        }
    }

    pub fn is_synced(&self, batch: BatchNumber) -> bool {
        #[cfg(test)]
        if self.mistake == Some(crate::simulation::Mistake::DeletesEarly) {
            return true;
        }
        self.synced_batches.load(Ordering::Acquire) >= batch.0
    }

    pub fn is_all_synced(&self) -> bool {
        self.in_batch.is_empty() && self.is_synced(BatchNumber(self.submitted_batches))
    }

    /// Whether another batch may be filled. An error means that the journal has stopped.
    pub fn wait_for_room(&self, timeout: Duration) -> Result<bool, Error> {
        self.window.wait_for_room(timeout)
    }

    pub fn submit(&mut self) {
        if self.in_batch.is_empty() {
            assert_eq!(self.intake.batch().tally().total(), 0, "records move a position");
            return;
        }
        for file in self.files_to_sync.drain(..) {
            // Some file systems cannot. There a power cut may have a log's lines taken twice.
            if let Err(error) = file.sync_data() {
                tracing::debug!("watch: cannot sync a file: {error}");
            }
        }
        let mut positions = Vec::with_capacity(self.in_batch.len());
        for key in self.in_batch.drain(..) {
            let Change { family, lifetime, .. } = &self.newer[&key];
            let value = family.encode();
            positions.push(InputPosition { key: key.to_text(), value, lifetime: *lifetime });
        }
        let batch = self.intake.take();
        #[cfg(test)]
        let (positions, batch) = crate::simulation::make(self.mistake, self, positions, batch);
        self.submit_frame(positions, batch);

        let synced = self.synced_batches.load(Ordering::Acquire);
        self.newer.retain(|_, change| change.batch.0 > synced);
    }

    fn submit_frame(&mut self, positions: Vec<InputPosition>, batch: Batch) {
        self.submitted_batches += 1;
        let synced_batches = Arc::clone(&self.synced_batches);
        let free_room = self.window.completion();
        let number = self.submitted_batches;
        let done = move |result: Result<u64, Error>| {
            if result.is_ok() {
                synced_batches.fetch_max(number, Ordering::Release);
            }
            free_room(result);
        };
        self.journal.submit_from_input(INPUT, positions, batch, Box::new(done));
    }
}
