//! Prints a report as a table, with a small bar for each row.

use callbook_calls::Outcome;
use callbook_calls::measures::Counts;
use callbook_format::text::printable;
use callbook_query::report::{Report, Row, Split};
use callbook_query::zone::Zone;
use callbook_query::{Error, render};

use crate::terminal::{Colour, Output, Palette};

const BAR_CHARS: u64 = 16;
/// A longer label pushes its own row out of line, not the whole column.
const MAX_LABEL_CHARS: usize = 48;
/// `100.0%`, `59m59s`
const MEASURE_CHARS: usize = 6;
const NO_VALUE: &str = "(none)";
const TOTAL: &str = "total";

/// The columns' widths come from what the report knows of its rows, so that none need be held.
struct Table<'a> {
    split: &'a Split,
    zone: &'a Zone,
    palette: Palette,
    label_widths: Vec<usize>,
    figure_widths: Vec<usize>,
    most_calls: u64,
}

pub fn print(report: Report, split: &Split, zone: &Zone, out: &mut Output) -> Result<(), Error> {
    let total = figures(&report.total, report.peak.calls);
    let has_several_rows = report.row_count > 1;
    let mut table = Table {
        split,
        zone,
        palette: out.palette,
        label_widths: Vec::new(),
        figure_widths: Vec::new(),
        most_calls: report.most_calls,
    };
    out.line(table.measure(&report, &total))?;
    let mut last_end_ms = None;
    report.each_row(|row| {
        if let Some(bucket) = row.bucket {
            if let Some(gap_ms) = last_end_ms
                && gap_ms < bucket.start_ms
            {
                out.line(table.gap(gap_ms))?;
            }
            last_end_ms = Some(bucket.end_ms);
        }
        out.line(table.row(row))
    })?;
    if has_several_rows {
        out.line(table.palette.paint(Colour::Bold, table.line(&[TOTAL.to_owned()], &total)))?;
    }
    Ok(())
}

fn figure_headings() -> Vec<String> {
    let mut headings = vec!["CALLS".to_owned()];
    headings.extend(Outcome::ALL.map(|outcome| outcome.as_str().to_uppercase()));
    headings.extend(["ASR", "ACD", "TALK", "PEAK"].map(str::to_owned));
    headings
}

fn figures(counts: &Counts, peak: u64) -> Vec<String> {
    let mut figures = vec![render::grouped(counts.calls())];
    figures.extend(Outcome::ALL.map(|outcome| render::grouped(counts.with(outcome))));
    figures.push(counts.asr().map_or("-".to_owned(), render::percentage));
    match counts.acd_ms() {
        Some(acd_ms) => figures.extend([acd_ms, counts.talk_ms].map(render::duration)),
        None => figures.extend(["-", "-"].map(str::to_owned)),
    }
    figures.push(render::grouped(peak));
    figures
}

impl Table<'_> {
    /// Sets the widths, and returns the line of headings. No row has a larger count than the total.
    fn measure(&mut self, report: &Report, total: &[String]) -> String {
        let mut labels = Vec::new();
        if let Some(period) = self.split.every {
            let heading = format!("FROM ({})", self.zone.name());
            self.label_widths.push(period.stamp_chars(self.zone).max(heading.len()));
            labels.push(heading);
        }
        if let Some(by) = &self.split.by {
            let mut heading = by.to_string();
            if by.field().is_none() {
                heading.make_ascii_uppercase();
            }
            let longest = report.longest_label_chars.clamp(NO_VALUE.len(), MAX_LABEL_CHARS);
            self.label_widths.push(longest.max(heading.len()));
            labels.push(heading);
        }
        let headings = figure_headings();
        for (heading, figure) in headings.iter().zip(total) {
            let is_measure = ["ASR", "ACD", "TALK"].contains(&heading.as_str());
            let least = if is_measure { MEASURE_CHARS } else { heading.len() };
            self.figure_widths.push(figure.len().max(least));
        }
        let line = self.palette.paint(Colour::Bold, self.line(&labels, &headings));
        format!("{line}  {}", self.palette.paint(Colour::Dim, "█ connected"))
    }

    fn row(&self, row: &Row) -> String {
        let mut labels = Vec::new();
        if let (Some(period), Some(bucket)) = (self.split.every, row.bucket) {
            labels.push(period.stamp(bucket.start_ms, self.zone));
        }
        if self.split.by.is_some() {
            labels.push(printable(row.label().as_deref().unwrap_or(NO_VALUE)).into_owned());
        }
        let bar_chars = |calls: u64| (calls * BAR_CHARS).div_ceil(self.most_calls) as usize;
        let connected = bar_chars(row.counts.connected);
        let others = "░".repeat(bar_chars(row.counts.calls()) - connected);
        let connected = self.palette.paint(Colour::Green, "█".repeat(connected));
        format!("{}  {connected}{others}", self.line(&labels, &figures(&row.counts, row.peak)))
    }

    /// One line stands for any number of buckets that have no call.
    fn gap(&self, start_ms: i64) -> String {
        let stamp = self.split.every.map(|period| period.stamp(start_ms, self.zone));
        let line = self.line(stamp.as_slice(), &["0".to_owned()]);
        self.palette.paint(Colour::Dim, format_args!("{line}  no calls until the next row"))
    }

    fn line(&self, labels: &[String], figures: &[String]) -> String {
        let mut cells = Vec::new();
        for (place, &width) in self.label_widths.iter().enumerate() {
            cells.push(format!("{:width$}", labels.get(place).map_or("", String::as_str)));
        }
        for (figure, &width) in figures.iter().zip(&self.figure_widths) {
            cells.push(format!("{figure:>width$}"));
        }
        cells.join("  ")
    }
}
