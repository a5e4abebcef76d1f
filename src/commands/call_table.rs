//! Prints calls, a row each.

use callbook_calls::{Call, Outcome};
use callbook_format::text::printable;
use callbook_query::{Error, render};

use crate::cli::read::Format;
use crate::terminal::{Colour, Output, Palette};

/// The columns' widths are taken from this many rows, so that the rest need not be held.
const MEASURED_ROWS: usize = 500;
/// A longer cell pushes its own row out of line, not the whole column.
const MAX_WIDTH: usize = 60;

struct Column {
    heading: &'static str,
    style: Style,
    text: fn(&Call) -> String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Left,
    Right,
    /// In the colour of the call's outcome.
    Outcome,
    /// Without a heading, if it is known to be empty.
    Optional,
}

const COLUMNS: [Column; 9] = [
    Column {
        heading: "START (UTC)",
        style: Style::Left,
        text: |call| render::stamp_to_the_second(call.start_ms),
    },
    Column { heading: "CALLING", style: Style::Left, text: |call| text_or(&call.calling, "-") },
    Column { heading: "CALLED", style: Style::Left, text: |call| text_or(&call.called, "-") },
    Column { heading: "OUTCOME", style: Style::Outcome, text: |call| call.outcome.as_str().into() },
    Column { heading: "RING", style: Style::Right, text: |call| duration(call.ring_ms) },
    Column { heading: "TALK", style: Style::Right, text: |call| duration(call.talk_ms) },
    Column { heading: "RECORDS", style: Style::Right, text: |call| call.records.to_string() },
    Column { heading: "CALL", style: Style::Left, text: |call| printable(&call.id).into_owned() },
    Column { heading: "FAILURE", style: Style::Optional, text: |call| text_or(&call.failure, "") },
];

fn text_or(text: &Option<String>, otherwise: &str) -> String {
    printable(text.as_deref().unwrap_or(otherwise)).into_owned()
}

fn duration(ms: Option<u64>) -> String {
    ms.map_or("-".to_owned(), render::duration)
}

pub fn outcome_colour(outcome: Outcome) -> Colour {
    match outcome {
        Outcome::Answered => Colour::Green,
        Outcome::Failed => Colour::Red,
        Outcome::Unknown => Colour::Dim,
        Outcome::Abandoned | Outcome::Released => Colour::Yellow,
    }
}

pub struct CallTable {
    format: Format,
    held: Vec<Row>,
    /// Empty until the headings have been printed.
    widths: Vec<usize>,
}

struct Row {
    /// The row of headings has none.
    outcome: Option<Outcome>,
    cells: Vec<String>,
}

impl CallTable {
    pub fn new(format: Format) -> Self {
        Self { format, held: Vec::new(), widths: Vec::new() }
    }

    pub fn add(&mut self, call: &Call, out: &mut Output) -> Result<(), Error> {
        if self.format == Format::Jsonl {
            let mut line = Vec::new();
            call.write_json_line(&mut line);
            return out.write(&line);
        }
        let cells = COLUMNS.iter().map(|column| (column.text)(call)).collect();
        self.held.push(Row { outcome: Some(call.outcome), cells });
        if self.held.len() == MEASURED_ROWS {
            self.flush(out)?;
        }
        Ok(())
    }

    /// Prints the rows that are held.
    pub fn flush(&mut self, out: &mut Output) -> Result<(), Error> {
        let mut text = String::new();
        if self.widths.is_empty() && !self.held.is_empty() {
            let headings = self.measure();
            text += &out.palette.paint(Colour::Bold, self.line(&headings, out.palette));
            text.push('\n');
        }
        for row in &self.held {
            text += &self.line(row, out.palette);
            text.push('\n');
        }
        self.held.clear();
        out.write(text.as_bytes())
    }

    /// Sets the widths, and returns the headings.
    fn measure(&mut self) -> Row {
        let has_every_row = self.held.len() < MEASURED_ROWS;
        let mut cells = Vec::new();
        for (index, column) in COLUMNS.iter().enumerate() {
            let lengths = self.held.iter().map(|row| row.cells[index].chars().count());
            let longest = lengths.max().unwrap_or(0);
            self.widths.push(longest.clamp(column.heading.len(), MAX_WIDTH));
            let is_left_out = column.style == Style::Optional && has_every_row && longest == 0;
            cells.push(if is_left_out { String::new() } else { column.heading.to_owned() });
        }
        Row { outcome: None, cells }
    }

    fn line(&self, row: &Row, palette: Palette) -> String {
        let mut line = String::new();
        for (index, column) in COLUMNS.iter().enumerate() {
            let cell = &row.cells[index];
            let width = self.widths[index];
            let mut padded = match column.style {
                Style::Right => format!("{cell:>width$}"),
                _ => format!("{cell:width$}"),
            };
            if column.style == Style::Outcome
                && let Some(outcome) = row.outcome
            {
                padded = palette.paint(outcome_colour(outcome), padded);
            }
            line += &padded;
            line += "  ";
        }
        line.trim_end().to_owned()
    }
}
