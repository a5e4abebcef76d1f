//! What an export is to be.

use std::path::Path;

use callbook_format::Fault;

use super::compression::Compression;

/// A kind of file to export to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A column for each field.
    Csv,
    /// The same, as text cells.
    Xlsx,
    /// The records' JSON, one a line.
    Jsonl,
    /// One fixed schema.
    Parquet,
}

impl std::str::FromStr for Format {
    type Err = Fault;

    fn from_str(name: &str) -> Result<Self, Fault> {
        match name.to_ascii_lowercase().as_str() {
            "csv" => Ok(Self::Csv),
            "xlsx" => Ok(Self::Xlsx),
            "jsonl" | "ndjson" => Ok(Self::Jsonl),
            "parquet" => Ok(Self::Parquet),
            _ => Err(Fault::value("csv, xlsx, jsonl or parquet", name.as_bytes())),
        }
    }
}

impl Format {
    /// The format that a file's ending names. That of a compression may follow it.
    pub fn of_path(mut path: &Path) -> Option<Self> {
        if Compression::of_path(path).is_some() {
            path = Path::new(path.file_stem()?);
        }
        path.extension()?.to_str()?.parse().ok()
    }
}

/// How to export.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Export {
    /// The kind of file.
    pub format: Format,
    /// A row for each call, in place of one for each record.
    pub calls: bool,
    /// In CSV, change nothing to protect a spreadsheet.
    pub exact: bool,
    /// Fields that get a column: in Parquet besides the fixed ones, elsewhere even if no record has them.
    pub columns: Vec<String>,
    /// More rows of CSV or xlsx than this are refused.
    pub max_rows: u64,
}

impl Export {
    /// Every record, safely for a spreadsheet.
    pub fn new(format: Format) -> Self {
        Self { format, calls: false, exact: false, columns: Vec::new(), max_rows: u64::MAX }
    }
}
