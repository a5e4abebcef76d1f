//! `callbook stats`

use anyhow::Result;
use callbook_format::json::Object;
use callbook_format::text::printable;
use callbook_query::render::{self, count, grouped};
use callbook_query::stats::{self, Stats, ValueCount};
use callbook_query::zone::Zone;
use callbook_query::{Scope, unknown_names};

use super::reading::Reading;
use crate::cli::read::{self, Format};
use crate::terminal::{self, Colour, Exit, Output};

const BAR_CHARS: u64 = 40;

/// The counts of one kind of value.
struct List<'a> {
    kind: &'static str,
    /// Which field, if the kind is `field`.
    field: Option<&'a str>,
    values: &'a [ValueCount],
}

pub fn run(args: &read::Stats, out: &mut Output) -> Result<Exit> {
    let question = &args.filters.question;
    let mut reading = Reading::start(&args.files);
    let stats = stats::count(&reading.scope, question, &args.by)?;
    let matched = stats.records() > 0;
    reading.check_names_in_search(question, matched);
    let mut lists = vec![
        List { kind: "event", field: None, values: &stats.events },
        List { kind: "level", field: None, values: &stats.levels },
        List { kind: "component", field: None, values: &stats.components },
    ];
    for (field, values) in args.by.iter().zip(&stats.by_field) {
        if matched && values.is_empty() {
            terminal::say(why_no_values(&reading.scope, field));
        }
        lists.push(List { kind: "field", field: Some(field), values });
    }
    reading.hide_progress();
    if stats.uncounted_values > 0 {
        terminal::say(format_args!(
            "warning: only the first 500,000 different values are counted; {} are left out",
            count(stats.uncounted_values, "occurrence")
        ));
    }
    match args.format {
        Format::Jsonl => print_json(&stats, &lists, out)?,
        Format::Text => {
            let zone = &reading.scope.settings.shown_zone;
            print_total(&stats, zone, out)?;
            for list in &lists {
                print_list(list, args.top, out)?;
            }
            print_histogram(&stats, zone, out)?;
        }
    }
    Ok(reading.finish(matched))
}

fn why_no_values(scope: &Scope, field: &str) -> String {
    let mut unknown = unknown_names::in_fields(scope, &[field.to_owned()]);
    unknown.pop().unwrap_or_else(|| format!("no matching record has the field {field}"))
}

fn print_json(stats: &Stats, lists: &[List<'_>], out: &mut Output) -> Result<()> {
    print_object("total", out, |object| {
        object.number("count", stats.records());
        object.number("edrs", stats.edrs);
        object.number("traces", stats.traces);
        if let Some(span) = stats.span {
            object.time("first", span.first_ms);
            object.time("last", span.last_ms);
        }
    })?;
    for list in lists {
        for counted in list.values {
            print_object(list.kind, out, |object| {
                object.optional("field", list.field);
                object.string("value", &counted.value);
                object.number("count", counted.count);
            })?;
        }
    }
    for bucket in &stats.buckets {
        print_object("time", out, |object| {
            object.time("start", bucket.start_ms);
            object.time("end", bucket.end_ms);
            object.number("count", bucket.records);
            object.number("failures", bucket.failures);
        })?;
    }
    Ok(())
}

fn print_object(
    kind: &str,
    out: &mut Output,
    add_members: impl FnOnce(&mut Object<'_>),
) -> Result<()> {
    let mut line = Vec::new();
    let mut object = Object::new(&mut line);
    object.string("kind", kind);
    add_members(&mut object);
    object.finish();
    line.push(b'\n');
    Ok(out.write(&line)?)
}

fn print_total(stats: &Stats, zone: &Zone, out: &mut Output) -> Result<()> {
    let mut line = format!("{} and {}", count(stats.edrs, "EDR"), count(stats.traces, "trace"));
    if let Some(span) = stats.span {
        let first = zone.stamp(span.first_ms);
        let last = zone.stamp(span.last_ms);
        line += &format!(", from {first} to {last} {}", zone.name());
    }
    Ok(out.line(line)?)
}

fn print_list(list: &List<'_>, top: usize, out: &mut Output) -> Result<()> {
    let Some(most_common) = list.values.first() else { return Ok(()) };
    let heading = format!("By {}", list.field.unwrap_or(list.kind));
    out.line(format_args!("\n{}", out.palette.paint(Colour::Bold, heading)))?;
    let (listed, rest) = list.values.split_at(top.min(list.values.len()));
    let in_rest: u64 = rest.iter().map(|counted| counted.count).sum();
    let width = grouped(most_common.count.max(in_rest)).len();
    for counted in listed {
        let value = if counted.value.is_empty() { "(empty)" } else { &counted.value };
        out.line(format_args!("  {:>width$}  {}", grouped(counted.count), printable(value)))?;
    }
    if !rest.is_empty() {
        let others = count(rest.len() as u64, "other value");
        out.line(format_args!("  {:>width$}  in {others} (--top lists more)", grouped(in_rest)))?;
    }
    Ok(())
}

fn print_histogram(stats: &Stats, zone: &Zone, out: &mut Output) -> Result<()> {
    let Some(most) = stats.buckets.iter().map(|bucket| bucket.records).max() else { return Ok(()) };
    let palette = out.palette;
    let heading = palette.paint(Colour::Bold, "By time");
    let period = render::period(stats.bucket_ms);
    out.line(format_args!("\n{heading}, per {period} (▒ failures and errors)"))?;
    let stamp_chars = match stats.bucket_ms {
        86_400_000.. => "2026-03-01".len(),
        60_000.. => "2026-03-01 09:15".len(),
        _ => "2026-03-01 09:15:02".len(),
    };
    let width = grouped(most).len();
    let bar_chars = |records: u64| (records * BAR_CHARS).div_ceil(most) as usize;
    for bucket in &stats.buckets {
        let start = zone.stamp_up_to(bucket.start_ms, stamp_chars);
        let failures = palette.paint(Colour::Red, "▒".repeat(bar_chars(bucket.failures)));
        let others = "█".repeat(bar_chars(bucket.records) - bar_chars(bucket.failures));
        let line = format!("  {start}  {:>width$}  {failures}{others}", grouped(bucket.records));
        out.line(line.trim_end())?;
    }
    Ok(())
}
