//! `callbook show`

use anyhow::Result;
use callbook_format::text::printable;
use callbook_format::trace::{Level, NO_COMPONENT};
use callbook_query::Record;
use callbook_query::calls::{Call, Member};

use super::calls::{Table, outcome_colour};
use super::reading::Reading;
use crate::cli::read::{Format, Show};
use crate::render;
use crate::terminal::{self, Colour, Exit, Output, Palette};

pub fn run(args: &Show, out: &mut Output) -> Result<Exit> {
    let mut reading = Reading::start(&args.files);
    reading.reader.make_rereadable()?;
    let calls = reading.reader.find_calls(&args.key, &args.period.filter())?;
    reading.hide_progress();
    match &calls[..] {
        [] => {
            terminal::say(format_args!("no call has the key, idx or call index {}", args.key));
            if render::is_phone_number(&args.key) {
                terminal::say(format_args!(
                    "for a phone number, use `callbook calls --where CALLING={}`",
                    args.key
                ));
            }
        }
        [call] => print_call(args, call, out)?,
        several => {
            terminal::say(format_args!(
                "{} names {} calls; choose one by its whole key, or with --since and --until",
                args.key,
                several.len()
            ));
            let mut table = Table::new(args.format);
            several.iter().try_for_each(|call| table.add(call, out))?;
            table.finish(out)?;
        }
    }
    Ok(reading.finish(!calls.is_empty()))
}

fn print_call(args: &Show, call: &Call, out: &mut Output) -> Result<()> {
    let is_wanted = |record: &Record<'_>| !matches!(record, Record::Trace { trace, .. } if trace.level > args.level.unwrap_or(Level::Trace));
    let records: Vec<(&Member, Record<'_>)> = call
        .members
        .iter()
        .filter_map(|member| Some((member, member.record().filter(is_wanted)?)))
        .collect();
    if args.format == Format::Jsonl {
        let mut lines = Vec::new();
        for (member, record) in &records {
            super::search::print_json(
                record,
                args.with_source.then_some((&member.file, member.line)),
                &mut lines,
            );
        }
        return Ok(out.write(&lines)?);
    }
    let palette = out.palette;
    out.line(summary(call, palette))?;
    let mut hosts = records.iter().filter_map(|(_, record)| match record {
        Record::Edr(edr) => render::party(edr.keys().last()?).1,
        Record::Trace { .. } => None,
    });
    let spans_hosts = hosts.next().is_some_and(|first| hosts.any(|host| host != first));
    let rows: Vec<[String; 4]> =
        records.iter().map(|(_, record)| row(record, call, spans_hosts)).collect();
    let [elapsed, who, what] = [0, 1, 2].map(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(32)
    });
    for ((member, record), [time, application, event, detail]) in records.iter().zip(&rows) {
        let (mark, colour) = match record {
            _ if record.is_failure() => ("!", Colour::Red),
            Record::Edr(edr) if edr.event() == "PROBLEM" => ("?", Colour::Yellow),
            Record::Trace { trace, .. } if trace.level == Level::Warning => ("?", Colour::Yellow),
            Record::Edr(_) => (" ", Colour::Bold),
            Record::Trace { .. } => (" ", Colour::Dim),
        };
        let detail = detail.replace('\n', &format!("\n{:1$}", "", elapsed + who + what + 8));
        let source = args.with_source.then(|| {
            palette
                .paint(Colour::Dim, format_args!("  ({}:{})", printable(&member.file), member.line))
        });
        let line = format!(
            "{} {time:>elapsed$}  {}  {}  {detail}{}",
            palette.paint(colour, mark),
            palette.paint(Colour::Cyan, format_args!("{application:who$}")),
            palette.paint(colour, format_args!("{event:what$}")),
            source.unwrap_or_default(),
        );
        out.line(line.trim_end())?;
    }
    Ok(())
}

fn summary(call: &Call, palette: Palette) -> String {
    let party = |party: &Option<String>| printable(party.as_deref().unwrap_or("?")).into_owned();
    let mut line = format!(
        "{} -> {}  {}",
        party(&call.calling),
        party(&call.called),
        palette.paint(outcome_colour(call.outcome), call.outcome.as_str())
    );
    line.extend(call.ring_ms.map(|ms| format!(", rang {}", render::duration(ms))));
    line.extend(call.talk_ms.map(|ms| format!(", talked {}", render::duration(ms))));
    line.extend(call.failure.as_ref().map(|failure| format!(": {}", printable(failure))));
    let about = format!(
        "{}  {} UTC  {}",
        printable(&call.id),
        render::stamp(call.start_ms),
        render::count(call.records, "record")
    );
    format!("{line}\n{}\n", palette.paint(Colour::Dim, about))
}

/// The time since the start, who logged it, the event or level, and the rest.
fn row(record: &Record<'_>, call: &Call, with_host: bool) -> [String; 4] {
    let elapsed = render::elapsed(record.time_ms() - call.start_ms);
    match record {
        Record::Edr(edr) => {
            let who = match render::party(edr.keys().last().unwrap_or_default()) {
                (application, Some(host)) if with_host => format!("{application}@{host}"),
                (application, _) => application.to_owned(),
            };
            [elapsed, who, edr.event().to_owned(), printable(&render::fields(edr)).into_owned()]
        }
        Record::Trace { trace, .. } => {
            let lines = trace.text.trim_end().split('\n').map(|line| {
                printable(&line.trim_end_matches('\r').replace('\t', "    ")).into_owned()
            });
            let component =
                printable(trace.component.as_deref().unwrap_or(NO_COMPONENT)).into_owned();
            [
                elapsed,
                component,
                trace.level.as_str().to_lowercase(),
                lines.collect::<Vec<_>>().join("\n"),
            ]
        }
    }
}
