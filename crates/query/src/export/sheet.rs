//! CSV and xlsx, in which a record's text must stay text.

use std::io;

use rust_xlsxwriter::{Format, Workbook, XlsxError};

use super::Destination;
use super::table::Table;
use crate::problem::{Error, Result};

/// Whether a spreadsheet would run the cell. A signed number, such as `+6421555`, runs nothing.
fn would_run(text: &str) -> bool {
    let trimmed = text.trim_start();
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.starts_with(['\t', '\r'])
        || trimmed.starts_with(['=', '@'])
        || trimmed.strip_prefix(['+', '-']).is_some_and(|rest| !is_number(rest))
}

pub(super) fn write_csv(table: Table, exact: bool, out: &mut Destination) -> Result<u64> {
    if !exact && !table.is_ascii {
        // Without the mark, Excel reads the file in the machine's old code page.
        out.write("\u{FEFF}".as_bytes())?;
    }
    let failed = |cause: csv::Error| match cause.into_kind() {
        csv::ErrorKind::Io(cause) => Error::writing::<io::Error>(&out.name)(cause),
        other => Error::Refused(format!("cannot write {}: {other:?}", out.name)),
    };
    let (mut csv, rows) = (csv::Writer::from_writer(&mut out.file), table.rows);
    csv.write_record(table.headings()).map_err(failed)?;
    table.each_row(|row| {
        for text in row {
            if !exact && would_run(text) {
                csv.write_field(format!("'{text}"))
            } else {
                csv.write_field(text)
            }
            .map_err(failed)?;
        }
        csv.write_record(None::<&[u8]>).map_err(failed)
    })?;
    csv.flush().map_err(Error::writing(&out.name))?;
    Ok(rows)
}

pub(super) fn write_xlsx(table: Table, out: &mut Destination) -> Result<u64> {
    let failed = |cause: XlsxError| match cause {
        XlsxError::IoError(cause) => Error::writing::<io::Error>(&out.name)(cause),
        other => Error::Refused(format!("cannot write {}: {other}", out.name)),
    };
    let (headings, rows, mut workbook) = (table.headings(), table.rows, Workbook::new());
    let (bold, as_text) = (Format::new().set_bold(), Format::new().set_num_format("@"));
    let sheet = workbook.add_worksheet_with_constant_memory().map_err(failed)?;
    sheet.set_name("Callbook").and_then(|sheet| sheet.set_freeze_panes(1, 0)).map_err(failed)?;
    for (column, heading) in (0..).zip(&headings) {
        let width = match heading.as_str() {
            "call" | "keys" | "text" | "failure" => 42,
            "time" | "start" | "end" => 25,
            other => other.len().clamp(14, 40) as u32,
        };
        sheet
            .set_column_width(column, width)
            .and_then(|sheet| sheet.write_string_with_format(0, column, heading, &bold))
            .map_err(failed)?;
    }
    let mut number = 0;
    table.each_row(|row| {
        number += 1;
        for (column, text) in (0..).zip(row).filter(|(_, text)| !text.is_empty()) {
            sheet.write_string_with_format(number, column, *text, &as_text).map_err(|cause| match cause {
                XlsxError::MaxStringLengthExceeded => Error::Refused(format!(
                    "row {number} has more than the 32,767 characters that a cell holds, in {}; export to CSV or Parquet",
                    headings[usize::from(column)],
                )),
                other => failed(other),
            })?;
        }
        Ok(())
    })?;
    sheet.autofilter(0, 0, number, headings.len() as u16 - 1).map_err(failed)?;
    // The workbook is a zip file, whose writer seeks. A pipe cannot.
    let mut zipped = tempfile::tempfile().map_err(Error::spilling)?;
    workbook.save_to_writer(&mut zipped).map_err(failed)?;
    io::Seek::rewind(&mut zipped)
        .and_then(|()| io::copy(&mut zipped, &mut out.file))
        .map_err(Error::writing(&out.name))?;
    Ok(rows)
}
