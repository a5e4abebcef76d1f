//! Writes records, calls or a report as CSV, xlsx, JSON Lines or Parquet.

mod columns;
mod compression;
mod csv;
mod destination;
mod jsonl;
mod leaf;
mod options;
mod parquet;
mod report;
mod rows;
mod spelling;
mod table;
mod xlsx;

pub use destination::Destination;
pub use options::{Export, Format};

use crate::error::Result;
use crate::question::Question;
use crate::report::Report;
use crate::scope::Scope;
use table::Table;

/// Writes the matching records or calls, and returns how many. The caller finishes `out`.
pub fn write(
    scope: &Scope,
    question: &Question,
    export: &Export,
    out: &mut Destination,
) -> Result<u64> {
    match export.format {
        Format::Jsonl if export.calls => jsonl::write_calls(scope, question, out),
        Format::Jsonl => jsonl::write_records(scope, question, out),
        Format::Parquet => parquet::write(scope, question, export, out),
        Format::Csv => csv::write(Table::gather(scope, question, export)?, out),
        Format::Xlsx => xlsx::write(Table::gather(scope, question, export)?, out),
    }
}

/// Writes the rows of a report, and returns how many. The caller finishes `out`.
pub fn write_report(report: Report, export: &Export, out: &mut Destination) -> Result<u64> {
    match export.format {
        Format::Jsonl => jsonl::write_report(report, out),
        Format::Parquet => parquet::write_report(report, out),
        Format::Csv => csv::write(Table::of_report(report, export)?, out),
        Format::Xlsx => xlsx::write(Table::of_report(report, export)?, out),
    }
}
