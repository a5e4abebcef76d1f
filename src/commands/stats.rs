//! `callbook stats`

use anyhow::Result;
use callbook_format::json::Object;
use callbook_format::text::printable;
use callbook_query::Filter;

use super::reading::Reading;
use crate::cli::read::{Format, Stats};
use crate::render::{self, count, grouped};
use crate::terminal::{self, Colour, Exit, Output};

const BAR_CHARS: u64 = 40;

pub fn run(args: &Stats, out: &mut Output) -> Result<Exit> {
    let (filter, mut reading) = (args.filters.filter(), Reading::start(&args.files));
    let stats = reading.reader.stats(&filter, &args.by)?;
    let matched = stats.edrs + stats.traces > 0;
    reading.check_names(&filter, matched, false);
    for (field, _) in
        args.by.iter().zip(&stats.by).filter(|(_, values)| values.is_empty() && matched)
    {
        let mut about_field = Filter::default();
        about_field.conditions.push(format!("{field}=").parse()?);
        let unknown = reading.reader.unknown_names(&about_field, false);
        terminal::say(
            unknown
                .first()
                .cloned()
                .unwrap_or_else(|| format!("no matching record has the field {field}")),
        );
    }
    reading.hide_progress();
    if stats.uncounted_values > 0 {
        terminal::say(format_args!(
            "warning: only the first 500,000 different values are counted; {} are left out",
            count(stats.uncounted_values, "occurrence")
        ));
    }
    let fixed =
        [("event", &stats.events), ("level", &stats.levels), ("component", &stats.components)]
            .map(|(kind, values)| (kind, None, values));
    let lists = fixed.into_iter().chain(
        args.by
            .iter()
            .zip(&stats.by)
            .map(|(field, values)| ("field", Some(field.as_str()), values)),
    );
    match args.format {
        Format::Jsonl => print_json(&stats, lists, out)?,
        Format::Text => {
            let span = stats.span_ms.map(|(first, last)| {
                format!(", from {} to {} UTC", render::stamp(first), render::stamp(last))
            });
            out.line(format_args!(
                "{} and {}{}",
                count(stats.edrs, "EDR"),
                count(stats.traces, "trace"),
                span.unwrap_or_default()
            ))?;
            for (kind, field, values) in lists.filter(|(.., values)| !values.is_empty()) {
                print_list(field.unwrap_or(kind), values, args.top, out)?;
            }
            print_histogram(&stats, out)?;
        }
    }
    Ok(reading.finish(matched))
}

type List<'a> = (&'a str, Option<&'a str>, &'a Vec<(String, u64)>);

fn print_json<'a>(
    stats: &callbook_query::Stats,
    lists: impl Iterator<Item = List<'a>>,
    out: &mut Output,
) -> Result<()> {
    let mut print = |kind: &str, members: &dyn Fn(&mut Object<'_>)| {
        let mut line = Vec::new();
        let mut object = Object::new(&mut line);
        members(object.string("kind", kind));
        object.finish();
        line.push(b'\n');
        out.write(&line)
    };
    print("total", &|object| {
        object
            .number("count", stats.edrs + stats.traces)
            .number("edrs", stats.edrs)
            .number("traces", stats.traces);
        stats.span_ms.inspect(|&(first, last)| _ = object.time("first", first).time("last", last));
    })?;
    for (kind, field, values) in lists {
        for (value, count) in values {
            print(kind, &|object| {
                _ = object.optional("field", field).string("value", value).number("count", *count)
            })?;
        }
    }
    for bucket in &stats.buckets {
        print("time", &|object| {
            object.time("start", bucket.start_ms).time("end", bucket.start_ms + stats.bucket_ms);
            object.number("count", bucket.records).number("failures", bucket.failures);
        })?;
    }
    Ok(())
}

fn print_list(heading: &str, values: &[(String, u64)], top: usize, out: &mut Output) -> Result<()> {
    out.line(format_args!("\n{}", out.palette.paint(Colour::Bold, format_args!("By {heading}"))))?;
    let (listed, rest) = values.split_at(top.min(values.len()));
    let others: u64 = rest.iter().map(|(_, count)| count).sum();
    let width = grouped(values[0].1.max(others)).len();
    for (value, count) in listed {
        out.line(format_args!(
            "  {:>width$}  {}",
            grouped(*count),
            if value.is_empty() { "(empty)".into() } else { printable(value) }
        ))?;
    }
    if !rest.is_empty() {
        out.line(format_args!(
            "  {:>width$}  in {} (--top lists more)",
            grouped(others),
            count(rest.len() as u64, "other value")
        ))?;
    }
    Ok(())
}

fn print_histogram(stats: &callbook_query::Stats, out: &mut Output) -> Result<()> {
    let Some(most) = stats.buckets.iter().map(|bucket| bucket.records).max() else { return Ok(()) };
    let palette = out.palette;
    out.line(format_args!(
        "\n{}, per {} (▒ failures and errors)",
        palette.paint(Colour::Bold, "By time"),
        render::period(stats.bucket_ms)
    ))?;
    let stamp_chars = [(86_400_000, 10), (60_000, 16)]
        .into_iter()
        .find(|&(ms, _)| stats.bucket_ms >= ms)
        .map_or(19, |(_, chars)| chars);
    for bucket in &stats.buckets {
        let chars = |records: u64| (records * BAR_CHARS).div_ceil(most) as usize;
        let bar = palette.paint(Colour::Red, "▒".repeat(chars(bucket.failures)))
            + &"█".repeat(chars(bucket.records) - chars(bucket.failures));
        let line = format!(
            "  {}  {:>2$}  {bar}",
            &render::stamp(bucket.start_ms)[..stamp_chars],
            grouped(bucket.records),
            grouped(most).len()
        );
        out.line(line.trim_end())?;
    }
    Ok(())
}
