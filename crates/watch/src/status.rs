//! What the watcher can say about itself. Counts are since it started.

use serde::Serialize;

/// A view of all the watches at one moment.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Why a folder cannot be watched, while that is so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The files that are there.
    pub files: u64,
    /// Those with bytes that have not been read.
    pub waiting_files: u64,
    /// Those bytes.
    pub waiting_bytes: u64,
    /// How long ago the oldest of those files was written.
    pub oldest_waiting_secs: u64,
    /// Files that were deleted once their records were safe.
    pub deleted_files: u64,
    /// The same, for those that were moved.
    pub moved_files: u64,
    /// Files that went before they were read.
    pub vanished_files: u64,
    /// The names of the latest of those.
    pub vanished: Vec<String>,
    /// Files that a person should look at.
    pub faulty_files: u64,
    /// The first few of those.
    pub faulty: Vec<FileProblem>,
}

/// What is wrong with a file.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FileProblem {
    /// Its path.
    pub file: String,
    /// In words for a person.
    pub cause: String,
}
