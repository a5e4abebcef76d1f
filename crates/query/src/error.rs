//! What ends a read.

use std::fmt;
use std::io;

use callbook_source::CopyError;

use crate::panics::Panic;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a read stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The results could not be written.
    #[error("cannot write {target}: {cause}")]
    Write {
        /// What was being written.
        target: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A pipe could not be kept for a second pass.
    #[error(transparent)]
    Copy(#[from] CopyError),
    /// What was asked cannot be done.
    #[error("{0}")]
    Refused(String),
    /// The read was cancelled, or has what it needs.
    #[error("the read was stopped")]
    Stopped,
    /// The reading met a bug.
    #[error(transparent)]
    Panicked(#[from] Panic),
}

impl Error {
    /// For `map_err`: names what was being written.
    pub fn writing<E: Into<io::Error>>(target: impl fmt::Display) -> impl Fn(E) -> Self {
        move |cause| Self::Write { target: target.to_string(), cause: cause.into() }
    }

    /// For `map_err`: a temporary file failed.
    pub fn spilling(cause: impl Into<io::Error>) -> Self {
        Self::Write { target: Self::temporary_file(), cause: cause.into() }
    }

    /// What was put aside in a temporary file cannot be decoded.
    pub(crate) fn spill_damaged() -> Self {
        Self::spilling(io::Error::other("it did not read back as it was written"))
    }

    /// What an error calls a temporary file.
    pub fn temporary_file() -> String {
        let folder = std::env::temp_dir();
        format!("a temporary file in {} (TMPDIR names another folder)", folder.display())
    }
}
