//! Writes xlsx, in which a record's text must stay text.

use std::fs::File;
use std::io::{self, Seek};

use rust_xlsxwriter::{Format, Workbook, XlsxError};

use super::destination::Destination;
use super::table::Table;
use crate::error::{Error, Result};
use crate::panics::{self, Panic};

pub(super) fn write(table: Table, out: &mut Destination) -> Result<u64> {
    let rows = table.rows;
    // The library keeps the cells in a temporary file, and panics if it cannot write to that.
    let mut workbook = match panics::contain(|| make_workbook(table, &out.name)) {
        Ok(made) => made?,
        Err(panic) => return Err(error_behind(panic)),
    };
    workbook.rewind().map_err(Error::spilling)?;
    io::copy(&mut workbook, &mut out.file).map_err(Error::writing(&out.name))?;
    Ok(rows)
}

/// The system's error survives only as text in the library's panic: `…: Os { code: 28, kind: …`.
fn error_behind(panic: Panic) -> Error {
    if let Some((_, rest)) = panic.message.split_once("Os { code: ")
        && let Some((code, _)) = rest.split_once(',')
        && let Ok(code) = code.parse()
    {
        return Error::spilling(io::Error::from_raw_os_error(code));
    }
    Error::Panicked(panic)
}

/// Returns a temporary file. The workbook is a zip file, whose writer seeks, and a pipe cannot.
fn make_workbook(table: Table, name: &str) -> Result<File> {
    let failed = |cause: XlsxError| match cause {
        XlsxError::IoError(cause) | XlsxError::TempFileError(_, cause) => Error::spilling(cause),
        XlsxError::ZipError(cause) => Error::spilling(cause),
        other => Error::Refused(format!("cannot write {name}: {other}")),
    };
    let headings = table.headings();
    let first_figure = table.first_figure;
    let bold = Format::new().set_bold();
    let as_text = Format::new().set_num_format("@");
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet_with_constant_memory().map_err(failed)?;
    sheet.set_name("Callbook").map_err(failed)?;
    sheet.set_freeze_panes(1, 0).map_err(failed)?;
    for (column, heading) in (0..).zip(&headings) {
        let width = match heading.as_str() {
            "call" | "keys" | "text" | "failure" => 42,
            "time" | "from" | "start" | "end" => 25,
            other => other.len().clamp(14, 40) as u32,
        };
        sheet.set_column_width(column, width).map_err(failed)?;
        sheet.write_string_with_format(0, column, heading, &bold).map_err(failed)?;
    }
    let mut number = 0;
    table.each_row(|row| {
        number += 1;
        for (column, &text) in (0..).zip(row) {
            if text.is_empty() {
                continue;
            }
            let text = str::from_utf8(text).map_err(|_| Error::spill_damaged())?;
            if usize::from(column) >= first_figure
                && let Ok(figure) = text.parse::<f64>()
            {
                sheet.write_number(number, column, figure).map_err(failed)?;
                continue;
            }
            match sheet.write_string_with_format(number, column, text, &as_text) {
                Ok(_) => {}
                Err(XlsxError::MaxStringLengthExceeded) => {
                    return Err(cell_too_long(number, &headings[usize::from(column)]));
                }
                Err(other) => return Err(failed(other)),
            }
        }
        Ok(())
    })?;
    sheet.autofilter(0, 0, number, headings.len() as u16 - 1).map_err(failed)?;
    let mut zipped = tempfile::tempfile().map_err(Error::spilling)?;
    workbook.save_to_writer(&mut zipped).map_err(failed)?;
    Ok(zipped)
}

fn cell_too_long(row: u32, heading: &str) -> Error {
    Error::Refused(format!(
        "row {row} has more than the 32,767 characters that a cell holds, in {heading}; \
         export to CSV or Parquet"
    ))
}
