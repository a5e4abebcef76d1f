//! Prints one call with its records.

use anyhow::Result;
use callbook_calls::keys::Application;
use callbook_calls::{Attempt, Call, Concern, Member, Outcome, Record, Rules};
use callbook_format::edr::Edr;
use callbook_format::text::printable;
use callbook_format::trace::NO_COMPONENT;
use callbook_query::zone::Zone;
use callbook_query::{Settings, render};

use super::call_table::outcome_colour;
use crate::cli::read::Show;
use crate::terminal::{Colour, Output, Palette};

/// A longer cell pushes its own row out of line, not the whole column.
const MAX_WIDTH: usize = 32;
/// The mark at the start of a row, and the gaps between its columns.
const MARK_AND_GAPS: usize = 8;

pub fn print_json(args: &Show, call: &Call, out: &mut Output) -> Result<()> {
    let mut lines = Vec::new();
    for (member, record) in call.records_from(args.level) {
        if args.with_source {
            record.write_json_line_with_source(&member.file, member.line, &mut lines);
        } else {
            record.write_json_line(&mut lines);
        }
    }
    Ok(out.write(&lines)?)
}

pub fn print_timeline(
    args: &Show,
    call: &Call,
    settings: &Settings,
    out: &mut Output,
) -> Result<()> {
    let palette = out.palette;
    let rules = &settings.rules;
    out.line(heading(call, &settings.shown_zone, palette))?;
    for (place, attempt) in call.attempts.iter().enumerate() {
        out.line(attempt_line(place + 1, attempt, call, palette))?;
    }
    out.line("")?;
    let records = call.records_from(args.level);
    let with_host = spans_hosts(&records);
    let rows: Vec<Row> =
        records.iter().map(|(_, record)| Row::of(record, call, with_host, rules)).collect();
    let elapsed_width = width(&rows, |row| &row.elapsed);
    let who_width = width(&rows, |row| &row.who);
    let what_width = width(&rows, |row| &row.what);
    let indent = " ".repeat(elapsed_width + who_width + what_width + MARK_AND_GAPS);
    for ((member, record), row) in records.iter().zip(&rows) {
        let colour = colour_of(record, rules);
        let mark = palette.paint(colour, mark_of(record, rules));
        let who = palette.paint(Colour::Cyan, format_args!("{:who_width$}", row.who));
        let what = palette.paint(colour, format_args!("{:what_width$}", row.what));
        let detail = row.detail.replace('\n', &format!("\n{indent}"));
        let mut line = format!("{mark} {:>elapsed_width$}  {who}  {what}  {detail}", row.elapsed);
        if args.with_source {
            let source = format!("  ({}:{})", printable(&member.file), member.line);
            line += &palette.paint(Colour::Dim, source);
        }
        out.line(line.trim_end())?;
    }
    Ok(())
}

fn heading(call: &Call, zone: &Zone, palette: Palette) -> String {
    let calling = printable(call.calling.as_deref().unwrap_or("?"));
    let called = printable(call.called.as_deref().unwrap_or("?"));
    let outcome = palette.paint(outcome_colour(call.outcome), call.outcome.as_str());
    let mut line = format!("{calling} -> {called}  {outcome}");
    line += &times(call.ring_ms, call.talk_ms);
    if let Some(why) = render::why(call) {
        line += &format!(": {}", printable(&why));
    }
    let start = zone.stamp(call.start_ms);
    let mut about = format!("{}  {start} {}  ", printable(&call.id), zone.name());
    if let Some(service) = &call.service {
        about += &format!("{service}, ");
    }
    about += &render::count(call.records, "record");
    format!("{line}\n{}", palette.paint(Colour::Dim, about))
}

fn times(ring_ms: Option<u64>, talk_ms: Option<u64>) -> String {
    let mut text = String::new();
    if let Some(ms) = ring_ms {
        text += &format!(", rang {}", render::duration(ms));
    }
    if let Some(ms) = talk_ms {
        text += &format!(", talked {}", render::duration(ms));
    }
    text
}

fn attempt_line(number: usize, attempt: &Attempt, call: &Call, palette: Palette) -> String {
    let elapsed = render::elapsed(attempt.start_ms - call.start_ms);
    let mut line = format!("attempt {number} at {elapsed}");
    if let Some(to) = &attempt.to {
        line += &format!(" to {}", printable(to));
    }
    line += "  ";
    line += &palette.paint(outcome_colour(attempt.outcome), attempt.outcome.as_str());
    line += &times(attempt.ring_ms, attempt.talk_ms);
    if let Some(cause) = &attempt.cause
        && attempt.outcome != Outcome::Answered
    {
        line += &format!(": {}", printable(&cause.to_string()));
    }
    line
}

/// The application that logged an EDR is the last that its keys name.
fn logger_of<'a>(edr: &'a Edr<'_>) -> Application<'a> {
    Application::of_key(edr.keys().last().unwrap_or_default())
}

fn spans_hosts(records: &[(&Member, Record<'_>)]) -> bool {
    let mut first_host = None;
    for (_, record) in records {
        let Record::Edr(edr) = record else { continue };
        let Some(host) = logger_of(edr).host else { continue };
        if host != *first_host.get_or_insert(host) {
            return true;
        }
    }
    false
}

fn mark_of(record: &Record<'_>, rules: &Rules) -> &'static str {
    match rules.concern(record) {
        Concern::Failure => "!",
        Concern::Warning => "?",
        Concern::None => " ",
    }
}

fn colour_of(record: &Record<'_>, rules: &Rules) -> Colour {
    match rules.concern(record) {
        Concern::Failure => Colour::Red,
        Concern::Warning => Colour::Yellow,
        Concern::None if matches!(record, Record::Edr(_)) => Colour::Bold,
        Concern::None => Colour::Dim,
    }
}

struct Row {
    /// The time since the call's start.
    elapsed: String,
    /// The application or the component that logged it.
    who: String,
    /// The event or the level.
    what: String,
    detail: String,
}

impl Row {
    fn of(record: &Record<'_>, call: &Call, with_host: bool, rules: &Rules) -> Self {
        let elapsed = render::elapsed(record.time_ms() - call.start_ms);
        match record {
            Record::Edr(edr) => {
                let application = logger_of(edr);
                let who = match application.host {
                    Some(host) if with_host => format!("{}@{host}", application.name),
                    _ => application.name.to_owned(),
                };
                let detail = printable(&render::fields_and_cause(edr, rules)).into_owned();
                Self { elapsed, who, what: edr.event().to_owned(), detail }
            }
            Record::Trace { trace, .. } => Self {
                elapsed,
                who: printable(trace.component.as_deref().unwrap_or(NO_COMPONENT)).into_owned(),
                what: trace.level.as_str().to_lowercase(),
                detail: render::printable_lines(trace.text.trim_end()),
            },
        }
    }
}

fn width(rows: &[Row], cell: fn(&Row) -> &str) -> usize {
    let longest = rows.iter().map(|row| cell(row).chars().count()).max();
    longest.unwrap_or(0).min(MAX_WIDTH)
}
