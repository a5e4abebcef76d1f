//! What a read reports and carries on past, and what ends it.

use std::fmt;
use std::io;

use callbook_format::text;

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
    /// What was asked cannot be done.
    #[error("{0}")]
    Refused(String),
    /// The reader was cancelled, or has what it needs.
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

    pub(crate) fn spilling(cause: impl Into<io::Error>) -> Self {
        Self::Write { target: Self::temporary_file(), cause: cause.into() }
    }

    /// What an error calls a temporary file.
    pub fn temporary_file() -> String {
        let folder = std::env::temp_dir();
        format!("a temporary file in {} (TMPDIR names another folder)", folder.display())
    }
}

/// How much a problem matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// Worth knowing, but every record was read.
    Warning,
    /// Something inside a file is wrong.
    Fault,
    /// A path could not be read.
    Unreadable,
}

/// Something that could not be read, and where.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Problem {
    /// How much it matters.
    pub severity: Severity,
    /// The file, as it was named.
    pub file: String,
    /// The line, counted from 1.
    pub line: Option<u64>,
    /// What is wrong.
    pub cause: String,
}

impl Problem {
    pub(crate) fn new(
        severity: Severity,
        file: &str,
        line: Option<u64>,
        cause: impl fmt::Display,
    ) -> Self {
        Self { severity, file: file.to_owned(), line, cause: cause.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", text::printable(&self.file))?;
        if let Some(line) = self.line {
            write!(out, ":{line}")?;
        }
        let label = if self.severity == Severity::Warning { "warning: " } else { "" };
        write!(out, ": {label}{}", text::printable(&self.cause))
    }
}
