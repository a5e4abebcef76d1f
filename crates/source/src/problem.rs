//! What a read reports, and then carries on past.

use std::fmt;
use std::io::{self, ErrorKind};

use callbook_format::text;

/// How much a problem matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// Says how a file was read. Nothing is wrong with it.
    Note,
    /// Worth knowing, but every record was read.
    Warning,
    /// Something inside a file is wrong.
    Fault,
    /// A path could not be read.
    Unreadable,
}

/// Something that could not be read, and where.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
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
    /// A problem of a whole file, or of one of its lines.
    pub fn new(
        severity: Severity,
        file: &str,
        line: Option<u64>,
        cause: impl fmt::Display,
    ) -> Self {
        Self { severity, file: file.to_owned(), line, cause: cause.to_string() }
    }

    /// The problem of a read that failed.
    pub fn of_read(file: &str, line: Option<u64>, error: &io::Error) -> Self {
        let severity = match error.kind() {
            ErrorKind::InvalidData => Severity::Fault,
            _ => Severity::Unreadable,
        };
        Self::new(severity, file, line, error)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", text::printable(&self.file))?;
        if let Some(line) = self.line {
            write!(out, ":{line}")?;
        }
        let label = match self.severity {
            Severity::Note => "note: ",
            Severity::Warning => "warning: ",
            Severity::Fault | Severity::Unreadable => "",
        };
        write!(out, ": {label}{}", text::printable(&self.cause))
    }
}
