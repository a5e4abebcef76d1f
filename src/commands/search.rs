//! `callbook search`

use anyhow::{Result, ensure};
use callbook_format::json::Object;
use callbook_format::text;
use callbook_format::time::STAMP_BYTES;
use callbook_format::trace::{Level, Shape};
use callbook_query::{Found, Record, Sorter};

use super::reading::Reading;
use crate::cli::read::{Search, SearchFormat, Sort};
use crate::terminal::{Colour, Exit, Output, Palette};

/// One block's records, as they are to be printed.
#[derive(Default)]
struct Printed {
    count: u64,
    bytes: Vec<u8>,
    /// For sorting: each record's key, and where it ends.
    ends: Vec<([u8; 20], usize)>,
}

pub fn run(args: &Search, out: &mut Output) -> Result<Exit> {
    let (mut filter, mut reading) = (args.filters.filter(), Reading::start(&args.files));
    if matches!(args.format, SearchFormat::Blueworx2018 | SearchFormat::Blueworx2019) {
        ensure!(!args.with_source, "the vendor's JSON has no place for --with-source");
        filter.level.get_or_insert(Level::Trace);
    }
    let (mut count, mut sorter) = (0, (args.sort == Sort::Time).then(Sorter::default));
    let terminal = out.is_terminal.then_some(out.palette);
    let visit = |printed: &mut Printed, found: &Found<'_>| {
        printed.count += 1;
        if !args.count {
            print(args, terminal, found, &mut printed.bytes);
            printed
                .ends
                .extend((args.sort == Sort::Time).then(|| (found.time_key(), printed.bytes.len())));
        }
    };
    let is_live =
        args.follow || reading.reader.inputs().iter().any(|input| input.metadata.is_none());
    let merge = |printed: Printed| {
        let was_first = count == 0;
        count += printed.count;
        let Some(sorter) = &mut sorter else {
            // The first records go out at once, so that `| head` need not wait for a full buffer.
            return out
                .write(&printed.bytes)
                .and_then(|()| if is_live || was_first { out.flush() } else { Ok(()) });
        };
        let mut start = 0;
        printed.ends.iter().try_for_each(|(key, end)| {
            sorter.push(key, &printed.bytes[std::mem::replace(&mut start, *end)..*end])
        })
    };
    if args.follow {
        reading.hide_progress();
        ensure!(
            args.files.paths.iter().all(|path| path.exists() || path.as_os_str() == "-"),
            "there is nothing to follow"
        );
        reading.reader.follow(&args.files.paths, &filter, visit, merge)?;
    } else {
        reading.reader.records(&filter, visit, merge)?;
    }
    sorter.map_or(Ok(()), |sorter| sorter.drain(|_, record| out.write(record)))?;
    reading.check_names(&filter, count > 0, false);
    reading.hide_progress();
    if args.count {
        out.line(count)?;
    }
    Ok(reading.finish(count > 0))
}

fn print(args: &Search, terminal: Option<Palette>, found: &Found<'_>, out: &mut Vec<u8>) {
    let shape = match args.format {
        SearchFormat::Text => return print_lines(args.with_source, terminal, found, out),
        SearchFormat::Jsonl => {
            return print_json(
                found.record,
                args.with_source.then(|| (found.file(), found.line())),
                out,
            );
        }
        SearchFormat::Blueworx2018 => Shape::Year2018,
        SearchFormat::Blueworx2019 => Shape::Year2019,
    };
    if let Record::Trace { trace, local_ms, .. } = found.record {
        trace.write_shape(out, shape, *local_ms, Default::default());
        out.push(b'\n');
    }
}

pub fn print_json(record: &Record<'_>, source: Option<(&str, u64)>, out: &mut Vec<u8>) {
    let mut object = Object::new(out);
    record.write_members(&mut object);
    if let Some((file, line)) = source {
        object.string("file", file).number("line", line);
    }
    object.finish();
    out.push(b'\n');
}

/// Piped, the lines are as they were. On a terminal, no byte of them may steer it.
fn print_lines(with_source: bool, terminal: Option<Palette>, found: &Found<'_>, out: &mut Vec<u8>) {
    if with_source {
        let source = format!("{}:{}:", text::printable(found.file()), found.line());
        out.extend(
            terminal
                .map_or_else(|| source.clone(), |palette| palette.paint(Colour::Cyan, &source))
                .bytes(),
        );
    }
    let Some(palette) = terminal else { return found.write_lines(out) };
    let mut lines = Vec::new();
    found.write_lines(&mut lines);
    let (stamp, rest) = lines.split_at(STAMP_BYTES);
    let rest = text::decode(rest)
        .split('\n')
        .map(|line| {
            text::printable(&line.trim_end_matches('\r').replace('\t', "    ")).into_owned()
        })
        .collect::<Vec<_>>()
        .join("\n");
    out.extend(
        palette
            .paint(
                if found.record.is_failure() { Colour::Red } else { Colour::Dim },
                text::decode(stamp),
            )
            .bytes(),
    );
    out.extend(rest.bytes());
}
