//! `callbook export`

use std::io::{ErrorKind, IsTerminal};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use callbook_query::export::{Destination, Export, Format};
use callbook_query::{Error, Filter};

use super::reading::Reading;
use crate::terminal::{self, Exit};
use crate::{cli, render, signals};

pub fn run(args: &cli::read::Export) -> Result<Exit> {
    let format = args.format.or_else(|| Format::of_path(&args.output));
    let mut export = Export::new(
        format.context("name the output .csv, .xlsx, .jsonl or .parquet, or give --format")?,
    );
    (export.calls, export.exact, export.outcomes) = (args.calls, args.exact, args.outcome.clone());
    for column in &args.columns {
        ensure!(!export.columns.contains(column), "--columns names {column} twice");
        export.columns.push(column.clone());
    }
    if !args.columns.is_empty() && export.format != Format::Parquet {
        terminal::say("--columns is for Parquet; this format has every field without it");
    }
    let to_stdout = args.output == Path::new("-");
    ensure!(
        !to_stdout || !std::io::stdout().is_terminal() || export.format == Format::Jsonl,
        "this format is not for a terminal; give a file, or a pipe"
    );
    let (filter, mut reading) = (args.filters.filter(), Reading::start(&args.files));
    ensure!(
        !reading.reader.inputs().is_empty() || args.files.paths.iter().any(|path| path.is_dir()),
        "nothing could be read, so nothing was written"
    );
    if args.calls {
        reading.reader.make_rereadable()?;
    }
    let mut destination = Destination::create(&args.output, &reading.reader)?;
    if let Some(temporary) = destination.temporary_path().map(Path::to_owned) {
        signals::on_interrupt(move || {
            std::fs::remove_file(&temporary).unwrap_or_else(|error| {
                terminal::say(format_args!("{}: {error}", temporary.display()))
            })
        })?;
    }
    let rows = match reading
        .reader
        .export(&filter, &export, &mut destination)
        .and_then(|rows| destination.finish().map(|()| rows))
    {
        Err(Error::Write { cause, .. }) if cause.kind() == ErrorKind::BrokenPipe => {
            return Ok(Exit::Done);
        }
        other => other?,
    };
    reading.check_names(&filter, rows > 0, args.calls);
    // A pipe cannot be asked again which fields it had.
    if !args.calls && reading.reader.inputs().iter().all(|input| input.metadata.is_some()) {
        let mut columns = Filter::default();
        columns
            .conditions
            .extend(args.columns.iter().filter_map(|name| format!("{name}^=").parse().ok()));
        reading.check_names(&columns, false, false);
    }
    reading.hide_progress();
    if !to_stdout {
        terminal::say(format_args!(
            "wrote {} to {}",
            render::count(rows, if args.calls { "call" } else { "record" }),
            args.output.display()
        ));
    }
    Ok(reading.finish(rows > 0))
}
