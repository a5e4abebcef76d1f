//! `callbook search`

use std::sync::Arc;

use anyhow::{Result, ensure};
use callbook_calls::{Record, Rules};
use callbook_format::text;
use callbook_format::time::STAMP_BYTES;
use callbook_format::trace::{Level, Shape};
use callbook_query::{Found, Sorter, follow, render, search};

use super::reading::Reading;
use crate::cli::read::{Search, SearchFormat, Sort};
use crate::terminal::{Colour, Exit, Output, Palette};

/// One block's records, as they are to be printed.
#[derive(Default)]
struct Printed {
    count: u64,
    bytes: Vec<u8>,
    /// Filled only if the records are to be sorted.
    entries: Vec<SortEntry>,
}

struct SortEntry {
    key: [u8; 20],
    /// Where the record is among the printed bytes.
    range: std::ops::Range<usize>,
}

pub fn run(args: &Search, out: &mut Output) -> Result<Exit> {
    let mut question = args.filters.question.clone();
    let mut reading = Reading::start(&args.files);
    if matches!(args.format, SearchFormat::Blueworx2018 | SearchFormat::Blueworx2019) {
        ensure!(!args.with_source, "the vendor's JSON has no place for --with-source");
        // Every trace has this level or a more severe one, and no EDR does.
        question.level.get_or_insert(Level::Trace);
    }
    let rules = Arc::clone(&reading.scope.settings.rules);
    let sorts = args.sort == Sort::Time;
    let is_live = args.follow || reading.scope.has_pipe();
    let terminal = if out.is_terminal { Some(out.palette) } else { None };
    let visit = |printed: &mut Printed, found: &Found<'_>| {
        printed.count += 1;
        if args.count {
            return;
        }
        let start = printed.bytes.len();
        print(args, terminal, found, &rules, &mut printed.bytes);
        if sorts {
            printed
                .entries
                .push(SortEntry { key: found.time_key(), range: start..printed.bytes.len() });
        }
    };
    let mut count = 0;
    let mut sorter = Sorter::default();
    let merge = |printed: Printed| {
        let is_first = count == 0;
        count += printed.count;
        if sorts {
            for entry in printed.entries {
                sorter.push(&entry.key, &printed.bytes[entry.range])?;
            }
            return Ok(());
        }
        out.write(&printed.bytes)?;
        // The first records go out at once, so that `| head` need not wait for a full buffer.
        if is_live || is_first {
            out.flush()?;
        }
        Ok(())
    };
    if args.follow {
        reading.hide_progress();
        let paths = &args.files.paths;
        let all_exist = paths.iter().all(|path| path.exists() || path.as_os_str() == "-");
        ensure!(all_exist, "there is nothing to follow");
        follow::records(&reading.scope, paths, &question, visit, merge)?;
    } else {
        search::records(&reading.scope, &question, visit, merge)?;
    }
    sorter.drain(|_, record| out.write(record))?;
    reading.check_names_in_search(&question, count > 0);
    reading.hide_progress();
    if args.count {
        out.line(count)?;
    }
    Ok(reading.finish(count > 0))
}

fn print(
    args: &Search,
    terminal: Option<Palette>,
    found: &Found<'_>,
    rules: &Rules,
    out: &mut Vec<u8>,
) {
    match args.format {
        SearchFormat::Text => match terminal {
            Some(palette) => print_for_terminal(found, args.with_source, palette, rules, out),
            None => print_as_it_is(found, args.with_source, out),
        },
        SearchFormat::Jsonl if args.with_source => {
            found.record.write_json_line_with_source(found.file(), found.line(), out);
        }
        SearchFormat::Jsonl => found.record.write_json_line(out),
        SearchFormat::Blueworx2018 => print_shape(found.record, Shape::Year2018, out),
        SearchFormat::Blueworx2019 => print_shape(found.record, Shape::Year2019, out),
    }
}

fn print_shape(record: &Record<'_>, shape: Shape, out: &mut Vec<u8>) {
    if let Record::Trace { trace, local_ms, .. } = record {
        trace.write_shape(out, shape, *local_ms, Default::default());
        out.push(b'\n');
    }
}

fn source_of(found: &Found<'_>) -> String {
    format!("{}:{}:", text::printable(found.file()), found.line())
}

fn print_as_it_is(found: &Found<'_>, with_source: bool, out: &mut Vec<u8>) {
    if with_source {
        out.extend_from_slice(source_of(found).as_bytes());
    }
    found.write_lines(out);
}

/// No byte of a record may steer the terminal.
fn print_for_terminal(
    found: &Found<'_>,
    with_source: bool,
    palette: Palette,
    rules: &Rules,
    out: &mut Vec<u8>,
) {
    if with_source {
        out.extend_from_slice(palette.paint(Colour::Cyan, source_of(found)).as_bytes());
    }
    let mut lines = Vec::new();
    found.write_lines(&mut lines);
    let (stamp, rest) = lines.split_at(STAMP_BYTES);
    let colour = if rules.is_failure(found.record) { Colour::Red } else { Colour::Dim };
    out.extend_from_slice(palette.paint(colour, text::decode(stamp)).as_bytes());
    out.extend_from_slice(render::printable_lines(&text::decode(rest)).as_bytes());
}
