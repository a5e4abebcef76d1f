//! What can go wrong in the recorder.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the recorder could not do something.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A call to the disk failed.
    #[error("cannot {action} {}: {cause}", path.display())]
    Disk {
        /// What was being done.
        action: &'static str,
        /// To what.
        path: PathBuf,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// Another process has the data folder.
    #[error("the data folder {} is in use by {holder}", folder.display())]
    Locked {
        /// The folder.
        folder: PathBuf,
        /// What the holder wrote about itself.
        holder: String,
    },
    /// A later Callbook wrote this.
    #[error("{} has format version {found}, and this Callbook reads up to {known}; nothing was changed", path.display())]
    NewerVersion {
        /// The file.
        path: PathBuf,
        /// Its version.
        found: u64,
        /// The latest version that this build reads.
        known: u64,
    },
    /// An output is too far behind for more to be taken.
    #[error(
        "the {output} output is {lag_bytes} bytes behind, past max_backlog_bytes ({limit_bytes})"
    )]
    Backlog {
        /// Which output.
        output: &'static str,
        /// How far behind it is.
        lag_bytes: u64,
        /// How far it may be.
        limit_bytes: u64,
    },
    /// The last of the disk is kept for the outputs, which need some to clear their backlog.
    #[error("the disk of {} has {free_bytes} bytes free, which are kept for writing out the backlog", folder.display())]
    NearlyFull {
        /// The journal's folder.
        folder: PathBuf,
        /// What is left.
        free_bytes: u64,
    },
    /// A newer connection has taken over the producer's id.
    #[error("another connection has taken over this producer id")]
    Superseded,
    /// The producer's id was first used on other input.
    #[error("this producer id was used for other input; give new input a new id")]
    OtherInput,
    /// The producer has seen more acknowledged than the journal knows of.
    #[error(
        "the sender saw {acked} messages acknowledged, but the count here is {count}: the id expired, or the journal was lost"
    )]
    CountBehind {
        /// What the sender saw.
        acked: u64,
        /// What the journal has.
        count: u64,
    },
    /// No more producer ids can be kept.
    #[error("the limit of {0} producer ids is reached; send {{\"done\":true}} to free an id")]
    TooManyProducers(usize),
    /// The idempotency key was first used with another body.
    #[error("this Idempotency-Key was used with another body")]
    OtherBody,
    /// An output has a fault that it is waiting out.
    #[error("{0}")]
    Stalled(String),
    /// The recorder has stopped.
    #[error("the recorder is stopping")]
    Stopped,
}

impl Error {
    pub(crate) fn disk(
        action: &'static str,
        path: impl Into<PathBuf>,
        cause: impl Into<io::Error>,
    ) -> Self {
        Self::Disk { action, path: path.into(), cause: Arc::new(cause.into()) }
    }

    pub(crate) fn is(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Disk { cause, .. } if cause.kind() == kind)
    }
}

/// Turns "no such file" into `None`.
pub(crate) fn if_found<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is(io::ErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}
