//! Prints calls, a row each.

use callbook_calls::{Call, Outcome};
use callbook_format::text::printable;
use callbook_query::zone::Zone;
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
    text: fn(&Call, &Zone) -> String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Left,
    Right,
    /// With the zone in its heading.
    Time,
    /// In the colour of the call's outcome.
    Outcome,
    /// Without a heading, if it is known to be empty.
    Optional,
}

const COLUMNS: [Column; 11] = [
    Column {
        heading: "START",
        style: Style::Time,
        text: |call, zone| zone.stamp_to_the_second(call.start_ms),
    },
    Column { heading: "SERVICE", style: Style::Left, text: |call, _| text_or(&call.service, "-") },
    Column { heading: "CALLING", style: Style::Left, text: |call, _| text_or(&call.calling, "-") },
    Column { heading: "CALLED", style: Style::Left, text: |call, _| text_or(&call.called, "-") },
    Column {
        heading: "OUTCOME",
        style: Style::Outcome,
        text: |call, _| call.outcome.as_str().into(),
    },
    Column { heading: "RING", style: Style::Right, text: |call, _| duration(call.ring_ms) },
    Column { heading: "TALK", style: Style::Right, text: |call, _| duration(call.talk_ms) },
    Column {
        heading: "ATTEMPTS",
        style: Style::Right,
        text: |call, _| call.attempts.len().to_string(),
    },
    Column { heading: "RECORDS", style: Style::Right, text: |call, _| call.records.to_string() },
    Column {
        heading: "CALL",
        style: Style::Left,
        text: |call, _| printable(&call.id).into_owned(),
    },
    Column {
        heading: "CAUSE",
        style: Style::Optional,
        text: |call, _| text_or(&render::why(call), ""),
    },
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
    zone: Zone,
    /// Kept so that each line of JSON need not allocate.
    json_line: Vec<u8>,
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
    pub fn new(format: Format, zone: &Zone) -> Self {
        Self {
            format,
            zone: zone.clone(),
            json_line: Vec::new(),
            held: Vec::new(),
            widths: Vec::new(),
        }
    }

    pub fn add(&mut self, call: &Call, out: &mut Output) -> Result<(), Error> {
        if self.format == Format::Jsonl {
            self.json_line.clear();
            call.write_json_line(&mut self.json_line);
            return out.write(&self.json_line);
        }
        let cells = COLUMNS.iter().map(|column| (column.text)(call, &self.zone)).collect();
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
            let mut heading = column.heading.to_owned();
            if column.style == Style::Time {
                heading += &format!(" ({})", self.zone.name());
            }
            self.widths.push(longest.min(MAX_WIDTH).max(heading.len()));
            let is_left_out = column.style == Style::Optional && has_every_row && longest == 0;
            cells.push(if is_left_out { String::new() } else { heading });
        }
        Row { outcome: None, cells }
    }

    fn line(&self, row: &Row, palette: Palette) -> String {
        let mut line = String::new();
        for (index, column) in COLUMNS.iter().enumerate() {
            let cell = &row.cells[index];
            let width = self.widths[index];
            let padding = std::iter::repeat_n(' ', width.saturating_sub(cell.chars().count()));
            if column.style == Style::Right {
                line.extend(padding);
                line += cell;
            } else {
                match row.outcome {
                    Some(outcome) if column.style == Style::Outcome => {
                        line += &palette.paint(outcome_colour(outcome), cell);
                    }
                    _ => line += cell,
                }
                line.extend(padding);
            }
            line += "  ";
        }
        line.trim_end().to_owned()
    }
}
