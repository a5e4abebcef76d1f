//! Writes records or calls as CSV, xlsx, JSON Lines or Parquet.

mod columns;
mod destination;
mod leaf;
mod parquet;
mod sheet;
mod table;

use std::path::Path;

use callbook_format::Fault;

pub use destination::Destination;

use crate::calls::Outcome;
use crate::problem::Result;
use crate::{Filter, Found, Reader};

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
    /// The format that a file's ending names.
    pub fn of_path(path: &Path) -> Option<Self> {
        path.extension()?.to_str()?.parse().ok()
    }
}

/// What to export, and how.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Export {
    /// The kind of file.
    pub format: Format,
    /// A row for each call, in place of one for each record.
    pub calls: bool,
    /// Only calls with one of these outcomes, unless there are none.
    pub outcomes: Vec<Outcome>,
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
        Self {
            format,
            calls: false,
            outcomes: Vec::new(),
            exact: false,
            columns: Vec::new(),
            max_rows: u64::MAX,
        }
    }

    fn each_call(
        &self,
        reader: &Reader,
        filter: &Filter,
        mut take: impl FnMut(&crate::calls::Call) -> Result<()>,
    ) -> Result<()> {
        reader.calls(filter, |call| {
            if self.outcomes.is_empty() || self.outcomes.contains(&call.outcome) {
                take(&call)
            } else {
                Ok(())
            }
        })
    }
}

impl Reader {
    /// Writes the matching records or calls, and returns how many. The caller finishes `out`.
    pub fn export(&self, filter: &Filter, export: &Export, out: &mut Destination) -> Result<u64> {
        match export.format {
            Format::Jsonl => self.export_jsonl(filter, export, out),
            Format::Parquet => parquet::write(self, filter, export, out),
            Format::Csv => {
                sheet::write_csv(table::Table::gather(self, filter, export)?, export.exact, out)
            }
            Format::Xlsx => sheet::write_xlsx(table::Table::gather(self, filter, export)?, out),
        }
    }

    fn export_jsonl(&self, filter: &Filter, export: &Export, out: &mut Destination) -> Result<u64> {
        let mut rows = 0;
        if export.calls {
            let mut line = Vec::new();
            export.each_call(self, filter, |call| {
                line.clear();
                call.write_json_line(&mut line);
                rows += 1;
                out.write(&line)
            })?;
            return Ok(rows);
        }
        let visit = |(count, lines): &mut (u64, Vec<u8>), found: &Found<'_>| {
            if lines.is_empty() && filter.wants_all() {
                lines.reserve(found.block.bytes.len() * 2);
            }
            *count += 1;
            found.record.write_json_line(lines);
        };
        self.records(filter, visit, |(count, lines)| {
            rows += count;
            out.write(&lines)
        })?;
        Ok(rows)
    }
}
