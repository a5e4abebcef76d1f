//! `callbook report`

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Result, bail};
use callbook_query::export::{self, Destination, Export};
use callbook_query::report::{self, Report, Split};
use callbook_query::{Error, render};

use super::export::{check_output, format_of, remove_on_interrupt};
use super::reading::Reading;
use super::report_table;
use crate::cli::read;
use crate::terminal::{self, Exit, Output};

pub fn run(args: &read::Report, out: &mut Output) -> Result<Exit> {
    let question = &args.filters.question;
    let split = Split { by: args.by.clone(), every: args.every };
    let export = export_of(args)?;
    let mut reading = Reading::start(&args.files);
    // A path that cannot be written is better known before the files are read.
    let mut destination = None;
    if let Some(export) = &export {
        let path = args.output.as_deref().unwrap_or(Path::new("-"));
        check_output(path, export.format, &reading, &args.files)?;
        let created = Destination::create(path, &reading.scope.inputs)?;
        remove_on_interrupt(&created)?;
        destination = Some(created);
    }
    reading.scope.make_rereadable()?;
    let report = report::count(&reading.scope, question, &split)?;

    let has_calls = report.total.calls() > 0;
    if !has_calls {
        terminal::say("no call matches");
    }
    reading.check_names_in_calls(question, has_calls);
    let has_no_values = has_calls && report.longest_label_chars == 0;
    if has_no_values && let Some(field) = split.by.as_ref().and_then(|by| by.field()) {
        terminal::say(format_args!("no call that is counted has a value of the field {field}"));
        reading.check_fields(&[field.to_owned()]);
    }
    reading.hide_progress();
    if let Some(note) = report.left_out.note() {
        terminal::say(note);
    }

    if let (Some(export), Some(destination)) = (export, destination) {
        match write(report, &export, destination, args.output.as_deref()) {
            // Whoever was reading has all that they want, as with `| head`.
            Err(Error::Write { cause, .. }) if cause.kind() == ErrorKind::BrokenPipe => {
                return Ok(Exit::Done);
            }
            written => written?,
        }
    } else if has_calls {
        report_table::print(report, &split, &reading.scope.settings.shown_zone, out)?;
    }
    Ok(reading.finish(has_calls))
}

/// `None` for the table that people read.
fn export_of(args: &read::Report) -> Result<Option<Export>> {
    let format = match args.format {
        None => None,
        Some(read::ReportFormat::Text) if args.output.is_some() => {
            bail!("-o writes csv, xlsx, jsonl or parquet; to keep the table, use `> FILE`")
        }
        Some(read::ReportFormat::Text) => None,
        Some(read::ReportFormat::Jsonl) => Some(export::Format::Jsonl),
        Some(read::ReportFormat::Csv) => Some(export::Format::Csv),
        Some(read::ReportFormat::Xlsx) => Some(export::Format::Xlsx),
        Some(read::ReportFormat::Parquet) => Some(export::Format::Parquet),
    };
    let format = match &args.output {
        Some(path) => Some(format_of(format, path)?),
        None => format,
    };
    let Some(format) = format else { return Ok(None) };
    let mut export = Export::new(format);
    export.exact = args.exact;
    Ok(Some(export))
}

fn write(
    report: Report,
    export: &Export,
    mut destination: Destination,
    path: Option<&Path>,
) -> Result<(), Error> {
    let rows = export::write_report(report, export, &mut destination)?;
    destination.finish()?;
    if let Some(path) = path
        && path != Path::new("-")
    {
        terminal::say(format_args!("wrote {} to {}", render::count(rows, "row"), path.display()));
    }
    Ok(())
}
