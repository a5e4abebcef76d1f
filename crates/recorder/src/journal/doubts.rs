//! Unsealed EDRs that may have been sealed all the same, by another copy of the data folder or by a
//! run whose notes are lost. Each folder withholds them before it seals anything.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// For each stream, the position before which its unsealed records are in doubt.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Doubts {
    by_stream: BTreeMap<String, u64>,
    other_streams: u64,
}

impl Doubts {
    pub fn through(&self, stream: &str) -> u64 {
        self.by_stream.get(stream).copied().unwrap_or(self.other_streams)
    }

    /// No stream has a doubt at or after this position.
    pub fn end(&self) -> u64 {
        self.by_stream.values().copied().fold(self.other_streams, u64::max)
    }

    pub fn raise(&mut self, stream: &str, through: u64) {
        self.by_stream.insert(stream.to_owned(), through.max(self.through(stream)));
    }

    /// For every stream, known or not, but those that are named.
    pub fn raise_all_but(&mut self, spared: &[&str], through: u64) {
        for stream in spared {
            self.raise(stream, 0);
        }
        for (stream, doubted) in &mut self.by_stream {
            if !spared.contains(&stream.as_str()) {
                *doubted = through.max(*doubted);
            }
        }
        self.other_streams = through.max(self.other_streams);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_doubt_of_all_streams_leaves_the_spared_ones_as_they_were() {
        let mut doubts = Doubts::default();
        doubts.raise("known", 10);
        doubts.raise("spared", 10);
        doubts.raise_all_but(&["spared", "new"], 50);
        let through = ["known", "unknown", "spared", "new"].map(|stream| doubts.through(stream));
        assert_eq!(through, [50, 50, 10, 0]);
    }
}
