//! A copy is not followed. It takes its original's place when that goes, or when it outgrows it.
//! This remembers how many of its lines have been given by then.

use std::collections::{HashMap, HashSet};

use super::tracked::Tracked;
use crate::listing::Listing;
use crate::stamp::FileId;

#[derive(Default)]
pub(super) struct Twins {
    /// The copies of the last listing.
    pairs: Vec<Pair>,
    seen_lines: HashMap<FileId, u64>,
}

struct Pair {
    copy: FileId,
    original: FileId,
}

impl Twins {
    pub fn update(&mut self, listing: &Listing, files: &HashMap<FileId, Tracked>) {
        // What the last poll read counts for the pairs as they were then.
        self.share_lines(files);
        let mut paired = HashSet::new();
        for pair in self.pairs.drain(..) {
            paired.extend([pair.copy, pair.original]);
        }
        for copied in &listing.copies {
            if let Some(copy) = copied.id
                && let Some(original) = copied.original_id
            {
                self.pairs.push(Pair { copy, original });
                paired.extend([copy, original]);
            }
        }
        self.share_lines(files);
        // The inode of a file that has gone may be used again.
        self.seen_lines.retain(|id, _| paired.contains(id) || listing.lookalikes.contains(id));
    }

    fn share_lines(&mut self, files: &HashMap<FileId, Tracked>) {
        for pair in &self.pairs {
            let mut lines = 0;
            for id in [pair.copy, pair.original] {
                lines = lines.max(files.get(&id).map_or(0, Tracked::lines_read));
                lines = lines.max(self.seen_lines.get(&id).copied().unwrap_or(0));
            }
            self.seen_lines.insert(pair.copy, lines);
            self.seen_lines.insert(pair.original, lines);
        }
    }

    pub fn take_seen_lines(&mut self, id: FileId) -> u64 {
        self.seen_lines.remove(&id).unwrap_or(0)
    }
}
