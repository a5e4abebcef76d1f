//! What the recorder can say about itself. Counts are since it started.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;

use serde::Serialize;

pub(crate) const RECENT_REJECTIONS: usize = 20;

/// How many messages there were, by what became of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// Stored as EDRs.
    pub edrs: u64,
    /// Stored as traces.
    pub traces: u64,
    /// Traces below their component's level.
    pub filtered: u64,
    /// Refused, and kept in `rejected/`.
    pub rejected: u64,
}

impl Tally {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.edrs + self.traces + self.filtered + self.rejected
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.edrs += other.edrs;
        self.traces += other.traces;
        self.filtered += other.filtered;
        self.rejected += other.rejected;
    }
}

/// How much of a limit is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Usage {
    /// How many there are.
    pub used: usize,
    /// How many there may be.
    pub limit: usize,
}

/// A view of the whole recorder at one moment.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Why nothing can be stored, while that is so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The messages that have been synced, by what became of them.
    pub messages: Tally,
    /// The size of the journal.
    pub journal_bytes: u64,
    /// Stretches of the journal that were damaged or missing, and are described in `damaged/`.
    pub damaged: u64,
    /// Files in `damaged/` with EDRs that may be in no sealed file, until a person removes them.
    pub orphans: u64,
    /// How many of those this run has made.
    #[serde(skip)]
    pub new_orphans: u64,
    /// What a person should look at, although recording goes on.
    pub warnings: Vec<String>,
    /// The producer ids that have a count.
    pub producers: usize,
    /// By stream.
    pub streams: BTreeMap<String, StreamStatus>,
    /// By the output's name.
    pub outputs: BTreeMap<String, OutputStatus>,
    /// The latest refusals, oldest first.
    pub recent_rejections: VecDeque<RejectedMessage>,
}

impl Status {
    pub(crate) fn add_rejections(&mut self, rejections: Vec<RejectedMessage>) {
        self.recent_rejections.extend(rejections);
        let excess = self.recent_rejections.len().saturating_sub(RECENT_REJECTIONS);
        self.recent_rejections.drain(..excess);
    }
}

/// One stream of EDRs.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct StreamStatus {
    /// Where its files go.
    pub directory: PathBuf,
    /// The name of the file in progress.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub open_file: Option<String>,
    /// The records in that file.
    pub open_records: u64,
    /// How many files were sealed.
    pub sealed_files: u64,
    /// The records in those files.
    pub sealed_records: u64,
    /// The name of the latest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_sealed: Option<String>,
    /// Why it cannot be written, while that is so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// One follower of the journal.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct OutputStatus {
    /// How much of the journal is kept for it. For EDRs that includes the files in progress.
    pub lag_bytes: u64,
    /// Why it is stalled, while it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// A message that was refused.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct RejectedMessage {
    /// When.
    pub time: String,
    /// Where it came from.
    pub source: String,
    /// Why.
    pub error: String,
}
