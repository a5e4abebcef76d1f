//! The highest number of each origin in one partition, and which of them a commit has room for.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::bookmark::Mark;

/// The runs of a data folder, and those of its clones, have origins that start alike.
const FOLDER_DIGITS: usize = 16;

struct Entry {
    number: u64,
    node: Option<u32>,
    /// Higher for an origin that was seen later.
    recency: u64,
    /// The journal has this number.
    is_noted: bool,
}

#[derive(Default)]
pub(super) struct Marks {
    by_origin: HashMap<String, Entry>,
    clock: u64,
}

impl Marks {
    pub fn knows(&self, origin: &str) -> bool {
        self.by_origin.contains_key(origin)
    }

    pub fn origins(&self) -> Vec<String> {
        self.by_origin.keys().cloned().collect()
    }

    /// Brings an origin's mark up to `number`. Returns false if it was there already.
    pub fn raise(&mut self, origin: &str, number: u64, node: Option<u32>) -> bool {
        self.clock += 1;
        let Some(entry) = self.by_origin.get_mut(origin) else {
            let entry = Entry { number, node, recency: self.clock, is_noted: false };
            self.by_origin.insert(origin.to_owned(), entry);
            return true;
        };
        let is_higher = number > entry.number;
        entry.number = entry.number.max(number);
        entry.node = node.or(entry.node);
        entry.recency = self.clock;
        entry.is_noted = false;
        is_higher
    }

    /// The marks that have changed since the last call, for the journal.
    pub fn take_changes(&mut self) -> Vec<Mark> {
        let mut changes = Vec::new();
        for (origin, entry) in &mut self.by_origin {
            if !entry.is_noted {
                entry.is_noted = true;
                changes.push(entry.to_mark(origin));
            }
        }
        changes
    }

    /// Forgets marks until the rest fit in `room_bytes`, and returns the rest, the latest first.
    /// The journal must have them all by now, since a forgotten one is looked up there.
    pub fn keep_within(&mut self, room_bytes: usize) -> Vec<Mark> {
        let mut entries: Vec<_> = self.by_origin.iter().collect();
        entries.sort_by_key(|(_, entry)| Reverse(entry.recency));
        let mut marks = Vec::new();
        for (origin, entry) in entries {
            assert!(entry.is_noted, "a mark is in the journal before it can be forgotten");
            marks.push(entry.to_mark(origin));
        }

        let mut bytes: usize = marks.iter().map(Mark::text_bytes).sum();
        if bytes <= room_bytes {
            return marks;
        }
        for index in least_needed_first(&marks, room_bytes) {
            if bytes <= room_bytes {
                break;
            }
            bytes -= marks[index].text_bytes();
            self.by_origin.remove(&marks[index].origin);
        }
        marks.retain(|mark| self.by_origin.contains_key(&mark.origin));
        marks
    }
}

impl Entry {
    fn to_mark(&self, origin: &str) -> Mark {
        Mark { origin: origin.to_owned(), number: self.number, node: self.node }
    }
}

/// How much a mark is worth keeping, from the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    /// Its node has published under a later origin, so no crash can repeat this one.
    Finished,
    /// Its data folder has half of the room already. That happens when each run has another host
    /// name, as in containers, and so looks like a clone.
    Crowding,
    Live,
}

/// The indexes of `marks`, which are the latest first, in the order in which to give them up.
fn least_needed_first(marks: &[Mark], room_bytes: usize) -> Vec<usize> {
    let mut nodes = HashSet::new();
    let mut bytes_by_folder: HashMap<&str, usize> = HashMap::new();
    let mut needs = Vec::new();
    for mark in marks {
        let folder = mark.origin.get(..FOLDER_DIGITS).unwrap_or(&mark.origin);
        let is_latest_of_node = nodes.insert((folder, mark.node));
        if !is_latest_of_node {
            needs.push(Need::Finished);
            continue;
        }
        let folder_bytes = bytes_by_folder.entry(folder).or_default();
        *folder_bytes += mark.text_bytes();
        needs.push(if *folder_bytes > room_bytes / 2 { Need::Crowding } else { Need::Live });
    }
    let mut indexes: Vec<usize> = (0..marks.len()).collect();
    indexes.sort_by_key(|&index| (needs[index], Reverse(index)));
    indexes
}
