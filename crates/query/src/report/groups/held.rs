//! The groups that are measured in memory.

use std::hash::BuildHasher;

use callbook_calls::measures::{Measures, Sample};
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::report::row::Row;

/// About what a group takes besides its value, with the slack of the table.
pub(super) const GROUP_OVERHEAD_BYTES: usize = 400;
/// More would not stay in the processor's cache, and are sooner measured a heap at a time.
const MAX_GROUPS: usize = 1 << 14;
/// A longer value's memory is not kept for the next group.
const KEPT_VALUE_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Group {
    /// It is empty for the calls that lack the value.
    value: String,
    name: Option<String>,
    measures: Measures,
}

impl Group {
    pub fn has_calls(&self) -> bool {
        self.measures.peak.calls > 0
    }

    #[inline]
    pub fn add(&mut self, sample: Sample, name: Option<&str>) {
        if !self.has_calls() {
            self.name = name.map(str::to_owned);
        } else if self.name.as_deref() != name {
            // One code may mean different things in different protocols.
            self.name = None;
        }
        self.measures.add(sample);
    }

    /// Overwrites a row, which spares an allocation for each of millions.
    pub fn fill(&self, row: &mut Row) {
        if self.value.is_empty() {
            row.group = None;
        } else {
            row.group.get_or_insert_default().clone_from(&self.value);
        }
        row.name.clone_from(&self.name);
        row.counts = self.measures.counts;
        row.peak = self.measures.peak.calls;
    }
}

/// Where a value's group is among the slots.
struct Place {
    mark: Mark,
    slot: u32,
}

/// Stands for a value. A short one is all in it, so that finding it fetches nothing else.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Mark {
    first: u64,
    second: u64,
}

impl Mark {
    const MAX_SHORT_BYTES: usize = 14;

    #[inline]
    fn of(value: &str, hasher: &RandomState) -> Self {
        if value.len() > Self::MAX_SHORT_BYTES {
            // That of a short value never starts with 0.
            return Self { first: 0, second: hasher.hash_one(value) };
        }
        let (first, second) = value.as_bytes().split_at(value.len().min(Self::MAX_SHORT_BYTES / 2));
        Self { first: word_of(first), second: word_of(second) }
    }
}

/// Up to seven bytes, after a bit that tells how many they are.
#[inline]
fn word_of(bytes: &[u8]) -> u64 {
    let mut word = 1;
    for &byte in bytes {
        word = word << 8 | u64::from(byte);
    }
    word
}

pub(super) struct Held {
    memory_bytes: usize,
    used_bytes: usize,
    hasher: RandomState,
    places: HashTable<Place>,
    /// The first have the groups. The rest keep their memory for later ones.
    slots: Vec<Group>,
}

impl Held {
    pub fn new(memory_bytes: usize) -> Self {
        Self {
            memory_bytes,
            used_bytes: 0,
            hasher: RandomState::default(),
            places: HashTable::new(),
            slots: Vec::new(),
        }
    }

    /// `None` if it is new and there is no room. There is always room for one.
    #[inline]
    pub fn group_of(&mut self, value: &str) -> Option<&mut Group> {
        let mark = Mark::of(value, &self.hasher);
        let is_short = value.len() <= Mark::MAX_SHORT_BYTES;
        let is_same = |place: &Place| {
            place.mark == mark && (is_short || self.slots[place.slot as usize].value == value)
        };
        if let Some(place) = self.places.find(self.hasher.hash_one(mark), is_same) {
            return self.slots.get_mut(place.slot as usize);
        }
        if self.used_bytes > self.memory_bytes || self.places.len() == MAX_GROUPS {
            return None;
        }
        Some(self.start(mark, value))
    }

    fn start(&mut self, mark: Mark, value: &str) -> &mut Group {
        self.used_bytes += value.len() + GROUP_OVERHEAD_BYTES;
        let place = self.places.len();
        if place == self.slots.len() {
            self.slots.push(Group::default());
        }
        let hash_of = |place: &Place| self.hasher.hash_one(place.mark);
        let new = Place { mark, slot: place as u32 };
        self.places.insert_unique(hash_of(&new), new, hash_of);
        let group = &mut self.slots[place];
        group.value.clear();
        group.value.shrink_to(KEPT_VALUE_BYTES);
        group.value.push_str(value);
        group.measures.clear();
        group
    }

    pub fn groups(&self) -> &[Group] {
        &self.slots[..self.places.len()]
    }

    pub fn clear(&mut self) {
        let count = self.places.len();
        self.places.clear();
        // Clearing takes time for all of its room, and a report may have a million buckets.
        if count < self.places.capacity() / 64 {
            self.places = HashTable::new();
        }
        self.used_bytes = 0;
    }
}
