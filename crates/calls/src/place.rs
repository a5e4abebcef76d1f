//! Where a record stands.

use serde::{Deserialize, Serialize};

/// Sorts as records stand in the files.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The file's place among those that were read.
    pub file_index: u32,
    /// The record's offset in it.
    pub offset: u64,
}
