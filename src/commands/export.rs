//! `callbook export`

mod database;

use std::io::{ErrorKind, IsTerminal};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use callbook_query::export::{self, Destination, Export, Format};
use callbook_query::{Error, Question, Scope, render};

use super::reading::Reading;
use crate::terminal::{self, Exit};
use crate::{cli, signals};

pub fn run(args: &cli::read::Export) -> Result<Exit> {
    if let Some(url) = database::url_in(&args.output) {
        return database::run(args, url);
    }
    ensure!(args.schema.is_none(), "--schema is for `-o postgresql://…`");
    let export = export_of(args)?;
    let question = &args.filters.question;
    let to_stdout = args.output == Path::new("-");
    let mut reading = Reading::start(&args.files);
    check_output(&args.output, export.format, &reading, &args.files)?;
    if args.calls {
        reading.scope.make_rereadable()?;
    }
    let destination = Destination::create(&args.output, &reading.scope.inputs)?;
    remove_on_interrupt(&destination)?;
    let rows = match write(&reading.scope, question, &export, destination) {
        Ok(rows) => rows,
        // Whoever was reading has all that they want, as with `| head`.
        Err(Error::Write { cause, .. }) if cause.kind() == ErrorKind::BrokenPipe => {
            return Ok(Exit::Done);
        }
        Err(error) => return Err(error.into()),
    };
    if args.calls {
        reading.check_names_in_calls(question, rows > 0);
    } else {
        reading.check_names_in_search(question, rows > 0);
        // A pipe cannot be asked again which fields it had.
        if !reading.scope.has_pipe() {
            reading.check_fields(&args.columns);
        }
    }
    reading.hide_progress();
    if !to_stdout {
        let written = render::count(rows, if args.calls { "call" } else { "record" });
        terminal::say(format_args!("wrote {written} to {}", args.output.display()));
    }
    Ok(reading.finish(rows > 0))
}

fn export_of(args: &cli::read::Export) -> Result<Export> {
    let format = format_of(args.format, &args.output)?;
    let mut export = Export::new(format);
    export.calls = args.calls;
    export.exact = args.exact;
    for column in &args.columns {
        ensure!(!export.columns.contains(column), "--columns names {column} twice");
        export.columns.push(column.clone());
    }
    if !args.columns.is_empty() && format != Format::Parquet {
        terminal::say("--columns is for Parquet; this format has every field without it");
    }
    Ok(export)
}

/// The format that was given, or else the one that the output's ending names.
pub fn format_of(given: Option<Format>, output: &Path) -> Result<Format> {
    ensure!(database::url_in(output).is_none(), "only `export --calls` writes to PostgreSQL");
    let format = given.or_else(|| Format::of_path(output));
    format.context("name the output .csv, .xlsx, .jsonl or .parquet, or give --format")
}

/// Refuses to garble a terminal, or to replace a file when there is nothing to read.
pub fn check_output(
    output: &Path,
    format: Format,
    reading: &Reading,
    files: &cli::read::Files,
) -> Result<()> {
    let to_terminal = output == Path::new("-") && std::io::stdout().is_terminal();
    ensure!(
        !to_terminal || format == Format::Jsonl,
        "this format is not for a terminal; give a file, or a pipe"
    );
    ensure!(
        !reading.scope.inputs.is_empty() || files.paths.iter().any(|path| path.is_dir()),
        "nothing could be read, so nothing was written"
    );
    Ok(())
}

pub fn remove_on_interrupt(destination: &Destination) -> Result<()> {
    let Some(temporary) = destination.temporary_path() else { return Ok(()) };
    let temporary = temporary.to_owned();
    signals::on_interrupt(move || {
        if let Err(error) = std::fs::remove_file(&temporary) {
            terminal::say(format_args!("{}: {error}", temporary.display()));
        }
    })?;
    Ok(())
}

fn write(
    scope: &Scope,
    question: &Question,
    export: &Export,
    mut destination: Destination,
) -> Result<u64, Error> {
    let rows = export::write(scope, question, export, &mut destination)?;
    destination.finish()?;
    Ok(rows)
}
