//! Writes records, calls or a report as CSV, xlsx, JSON Lines or Parquet.

mod columns;
mod compression;
mod destination;
mod jsonl;
mod leaf;
mod options;
mod parquet;
mod report;
mod rows;
mod sheet;
mod table;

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
        Format::Csv => sheet::write_csv(Table::gather(scope, question, export)?, export.exact, out),
        Format::Xlsx => sheet::write_xlsx(Table::gather(scope, question, export)?, out),
    }
}

/// Writes the rows of a report, and returns how many. The caller finishes `out`.
pub fn write_report(report: Report, export: &Export, out: &mut Destination) -> Result<u64> {
    match export.format {
        Format::Jsonl => jsonl::write_report(report, out),
        Format::Parquet => parquet::write_report(report, out),
        Format::Csv => sheet::write_csv(Table::of_report(report, export)?, export.exact, out),
        Format::Xlsx => sheet::write_xlsx(Table::of_report(report, export)?, out),
    }
}
