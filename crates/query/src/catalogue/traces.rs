//! Where a part's traces are, by their call indexes and by their parties.
//!
//! Which call a trace belongs to depends on records elsewhere, so traces are in no stored call.
//! These tables let a question read only the blocks that have the traces of its calls.

use std::io;

use serde::{Deserialize, Serialize};

use super::file::Writer;
use super::pages::{self, Page, Posting};

/// The rows of its postings are places among the segment's blocks.
#[derive(Serialize, Deserialize)]
pub(crate) struct TraceTable {
    /// By the [`super::calls::name_key`] of a call index.
    pub indexes: Vec<Page>,
    /// By the sort keys of numbers.
    pub numbers: Vec<Page>,
}

/// The keys of the traces in one block.
#[derive(Default)]
pub(crate) struct TraceKeys {
    pub indexes: Vec<u64>,
    pub numbers: Vec<u64>,
}

/// A table that is not yet written.
#[derive(Default)]
pub(crate) struct TraceDraft {
    indexes: Vec<Posting>,
    numbers: Vec<Posting>,
}

impl TraceDraft {
    pub fn add(&mut self, block: usize, keys: TraceKeys) {
        let row = block as u32;
        self.indexes.extend(keys.indexes.into_iter().map(|key| Posting { key, row }));
        self.numbers.extend(keys.numbers.into_iter().map(|key| Posting { key, row }));
    }

    pub fn write(self, out: &mut Writer) -> io::Result<TraceTable> {
        let indexes = pages::write_names(self.indexes, out)?;
        Ok(TraceTable { indexes, numbers: pages::write_numbers(self.numbers, out)? })
    }
}
