//! Writes CSV, from cells that are already spelled for it.

use super::destination::Destination;
use super::spelling::Spelling;
use super::table::Table;
use crate::error::Result;
use crate::workers;

const WRITE_BYTES: usize = 256 << 10;

pub(super) fn write(table: Table, out: &mut Destination) -> Result<u64> {
    if table.spelling == Spelling::GuardedCsv && !table.is_ascii {
        // Without the mark, Excel reads the file in the machine's old code page.
        out.write("\u{FEFF}".as_bytes())?;
    }
    let rows = table.rows;
    let mut line = Vec::new();
    for heading in table.headings() {
        Spelling::ExactCsv.push(&heading, &mut line);
        line.push(b',');
    }
    end_line(&mut line);
    out.write(&line)?;
    let max_threads = table.max_threads;
    workers::pipe(max_threads, 1, |give| spell_rows(table, give), |lines| out.write(&lines))?;
    Ok(rows)
}

fn spell_rows(table: Table, give: &mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
    let mut lines = Vec::new();
    table.each_row(|row| {
        for cell in row {
            // Most are empty, and a copy of nothing is not free.
            if !cell.is_empty() {
                lines.extend_from_slice(cell);
            }
            lines.push(b',');
        }
        end_line(&mut lines);
        if lines.len() < WRITE_BYTES {
            return Ok(());
        }
        give(std::mem::replace(&mut lines, Vec::with_capacity(2 * WRITE_BYTES)))
    })?;
    give(lines)
}

/// The line has a comma after each cell.
fn end_line(lines: &mut Vec<u8>) {
    lines.pop();
    lines.push(b'\n');
}
