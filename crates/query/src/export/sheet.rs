//! CSV and xlsx, in which a record's text must stay text.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Seek};

use rust_xlsxwriter::{Format, Workbook, XlsxError};

use super::destination::Destination;
use super::table::Table;
use crate::error::{Error, Result};
use crate::panics::{self, Panic};

/// Whether a spreadsheet would run the cell. A signed number, such as `+6421555`, runs nothing.
fn would_run(text: &str) -> bool {
    let trimmed = text.trim_start();
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.starts_with(['\t', '\r'])
        || trimmed.starts_with(['=', '@'])
        || trimmed.strip_prefix(['+', '-']).is_some_and(|rest| !is_number(rest))
}

/// The text with a `'` before each part that a spreadsheet would run.
///
/// Many spreadsheets split a line at `;`. They then take no notice of the quotes around a cell, so a
/// new cell starts after each `;` and each line break in it.
fn guarded(text: &str) -> Cow<'_, str> {
    let mut guarded = String::new();
    if would_run(text) {
        guarded.push('\'');
    }
    let mut copied = 0;
    for at in memchr::memchr3_iter(b';', b'\n', b'\r', text.as_bytes()) {
        // Such a cell runs on into the next columns, so not even a signed number is harmless.
        let cell = text[at + 1..].trim_start_matches([' ', '\t', '"']);
        if cell.starts_with(['=', '@', '+', '-']) {
            guarded.push_str(&text[copied..=at]);
            guarded.push('\'');
            copied = at + 1;
        }
    }
    if guarded.is_empty() {
        return Cow::Borrowed(text);
    }
    guarded.push_str(&text[copied..]);
    Cow::Owned(guarded)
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
    let rows = table.rows;
    let mut csv = csv::Writer::from_writer(&mut out.file);
    csv.write_record(table.headings()).map_err(failed)?;
    table.each_row(|row| {
        for &text in row {
            let cell = if exact { Cow::Borrowed(text) } else { guarded(text) };
            csv.write_field(cell.as_bytes()).map_err(failed)?;
        }
        // This ends the row.
        csv.write_record(None::<&[u8]>).map_err(failed)
    })?;
    csv.flush().map_err(Error::writing(&out.name))?;
    Ok(rows)
}

pub(super) fn write_xlsx(table: Table, out: &mut Destination) -> Result<u64> {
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
