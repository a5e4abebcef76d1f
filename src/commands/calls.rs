//! `callbook calls`

use anyhow::Result;
use callbook_format::text::printable;
use callbook_query::Error;
use callbook_query::calls::{Call, Outcome};

use super::reading::Reading;
use crate::cli::read::{Calls, Format};
use crate::render;
use crate::terminal::{self, Colour, Exit, Output};

/// The columns' widths are taken from this many rows, so that the rest need not be held.
const MEASURED_ROWS: usize = 500;
const HEADINGS: [&str; 9] =
    ["START (UTC)", "CALLING", "CALLED", "OUTCOME", "RING", "TALK", "RECORDS", "CALL", "FAILURE"];

pub fn run(args: &Calls, out: &mut Output) -> Result<Exit> {
    let (filter, mut reading, mut table) =
        (args.filters.filter(), Reading::start(&args.files), Table::new(args.format));
    reading.reader.make_rereadable()?;
    let (mut matched, mut listed) = (false, false);
    reading.reader.calls(&filter, |call| {
        matched = true;
        if !args.outcome.is_empty() && !args.outcome.contains(&call.outcome) {
            return Ok(());
        }
        listed = true;
        table.add(&call, out)
    })?;
    table.finish(out)?;
    if !listed {
        explain_nothing(args, matched);
    }
    reading.check_names(&filter, matched, true);
    Ok(reading.finish(listed))
}

fn explain_nothing(args: &Calls, has_other_outcomes: bool) {
    let filters = &args.filters;
    let names_a_kind = !filters.event.is_empty() || filters.level.is_some();
    terminal::say(match () {
        () if has_other_outcomes => "calls match, but none has that outcome",
        () if filters.conditions.is_empty() => "no call matches",
        () if names_a_kind => {
            "no call matches; all filters must hold for one record, so ask for failures with --outcome failed"
        }
        () => {
            "no call matches; `=` tests the whole value, `^=` its start, and `~` a regular expression"
        }
    });
}

pub fn outcome_colour(outcome: Outcome) -> Colour {
    match outcome {
        Outcome::Answered => Colour::Green,
        Outcome::Failed => Colour::Red,
        Outcome::Unknown => Colour::Dim,
        _ => Colour::Yellow,
    }
}

/// Calls, a row each.
pub struct Table {
    format: Format,
    held: Vec<(Outcome, [String; 9])>,
    widths: Option<[usize; 9]>,
}

impl Table {
    pub fn new(format: Format) -> Self {
        Self { format, held: Vec::new(), widths: None }
    }

    pub fn add(&mut self, call: &Call, out: &mut Output) -> Result<(), Error> {
        if self.format == Format::Jsonl {
            let mut line = Vec::new();
            call.write_json_line(&mut line);
            return out.write(&line);
        }
        let text = |text: Option<&str>| printable(text.unwrap_or("-")).into_owned();
        let time = |ms: Option<u64>| ms.map_or("-".to_owned(), render::duration);
        let cells = [
            render::stamp(call.start_ms)[..19].to_owned(),
            text(call.calling.as_deref()),
            text(call.called.as_deref()),
            call.outcome.as_str().to_owned(),
            time(call.ring_ms),
            time(call.talk_ms),
            call.records.to_string(),
            text(Some(&call.id)),
            text(call.failure.as_deref().or(Some(""))),
        ];
        self.held.push((call.outcome, cells));
        if self.held.len() < MEASURED_ROWS { Ok(()) } else { self.finish(out) }
    }

    pub fn finish(&mut self, out: &mut Output) -> Result<(), Error> {
        let (palette, mut text) = (out.palette, String::new());
        let row = |cells: [&str; 9], widths: &[usize; 9], outcome: Option<Outcome>| {
            let cell = |(column, (cell, &width)): (usize, (&&str, &usize))| match (column, outcome)
            {
                (3, Some(outcome)) => {
                    palette.paint(outcome_colour(outcome), format_args!("{cell:width$}"))
                }
                (4..=6, _) => format!("{cell:>width$}"),
                _ => format!("{cell:width$}"),
            };
            cells
                .iter()
                .zip(widths)
                .enumerate()
                .map(cell)
                .collect::<Vec<_>>()
                .join("  ")
                .trim_end()
                .to_owned()
        };
        for (outcome, cells) in &self.held {
            let widths = self.widths.get_or_insert_with(|| {
                let widest = |column: usize| {
                    self.held
                        .iter()
                        .map(|(_, cells)| cells[column].chars().count().min(60))
                        .fold(HEADINGS[column].len(), usize::max)
                };
                let (widths, mut headings) = (std::array::from_fn(widest), HEADINGS);
                headings[8] = if self.held.len() < MEASURED_ROWS
                    && self.held.iter().all(|(_, cells)| cells[8].is_empty())
                {
                    ""
                } else {
                    headings[8]
                };
                text = palette.paint(Colour::Bold, row(headings, &widths, None)) + "\n";
                widths
            });
            text += &(row(cells.each_ref().map(String::as_str), widths, Some(*outcome)) + "\n");
        }
        self.held.clear();
        out.write(text.as_bytes())
    }
}
