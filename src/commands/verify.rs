//! `callbook verify` and `callbook repair`

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, ensure};
use callbook_format::json::Object;
use callbook_query::{Error, Problem, Reader, Severity};
use parking_lot::Mutex;

use crate::cli::read::{Format, Repair, Verify};
use crate::render::count;
use crate::terminal::{self, Colour, Exit, Output, Progress};

/// Prints faults as they are found. They are this command's results.
struct Faults {
    out: Output,
    format: Format,
    faults: u64,
    unreadable: u64,
    failure: Option<Error>,
}

impl Faults {
    fn add(&mut self, problem: &Problem) {
        if problem.severity != Severity::Fault {
            self.unreadable += u64::from(problem.severity == Severity::Unreadable);
            return terminal::say(problem);
        }
        self.faults += 1;
        let mut line = problem.to_string().into_bytes();
        if self.format == Format::Jsonl {
            line.clear();
            let mut object = Object::new(&mut line);
            object.string("kind", "fault").string("file", &problem.file);
            problem.line.inspect(|&line| _ = object.number("line", line));
            object.string("cause", &problem.cause);
            object.finish();
        }
        line.push(b'\n');
        self.failure = self.failure.take().or(self.out.write(&line).err());
    }
}

pub fn verify(args: &Verify, out: &mut Output) -> Result<Exit> {
    let found = Arc::new(Mutex::new(Faults {
        out: Output::new()?,
        format: args.format,
        faults: 0,
        unreadable: 0,
        failure: None,
    }));
    let shared = Arc::clone(&found);
    let mut reader = super::reading::reader(&args.files, move |problem| shared.lock().add(problem));
    if !args.manifest.is_empty() {
        reader.make_rereadable()?;
    }
    let progress = Progress::show(&reader.progress, reader.total_bytes());
    let (mut files, mut in_progress, mut edrs, mut traces) = (0, 0, 0, 0);
    let mut with_edrs = BTreeSet::new();
    reader.verify(|file| {
        with_edrs.extend((file.edrs > 0).then(|| file.input.name.clone()));
        (files, edrs, traces) = (files + 1, edrs + file.edrs, traces + file.traces);
        in_progress += u64::from(file.input.is_in_progress());
        found.lock().failure.take().map_or(Ok(()), Err)
    })?;
    let intact = (!args.manifest.is_empty())
        .then(|| reader.check_manifests(&args.manifest, &with_edrs))
        .transpose();
    drop(progress);
    let mut found = found.lock();
    found.out.flush()?;
    let intact = found.failure.take().map_or(intact, Err)?;

    let mut summary =
        format!("{}, {}, {}", count(files, "file"), count(edrs, "EDR"), count(traces, "trace"));
    summary.extend((in_progress > 0).then(|| format!("; {in_progress} still being written")));
    summary.extend(intact.map(|intact| format!("; {intact} as the manifest has them")));
    let (verdict, colour, exit) = match (found.faults, found.unreadable) {
        (0, 0) if files == 0 && intact.is_none() => {
            ("No EDR or trace files".to_owned(), Colour::Yellow, Exit::Findings)
        }
        (0, 0) => ("OK".to_owned(), Colour::Green, Exit::Done),
        (faults, 0) => (count(faults, "fault"), Colour::Red, Exit::Findings),
        (faults, paths) => (
            format!("{}, and {} not read", count(faults, "fault"), count(paths, "path")),
            Colour::Red,
            Exit::Incomplete,
        ),
    };
    match args.format {
        Format::Text => {
            out.line(format_args!("{}: {summary}", out.palette.paint(colour, verdict)))?
        }
        Format::Jsonl => terminal::say(format_args!("{verdict}: {summary}")),
    }
    Ok(exit)
}

pub fn repair(args: &Repair, out: &mut Output) -> Result<Exit> {
    ensure!(!args.file.is_dir(), "{} is a folder; repair takes one file", args.file.display());
    ensure!(args.output.as_os_str() != "-", "repair writes two files, so it needs a name for them");
    let worst = Arc::new(Mutex::new(None));
    let shared = Arc::clone(&worst);
    let reader = Reader::new(std::slice::from_ref(&args.file), move |problem| {
        let mut worst = shared.lock();
        *worst = Some(problem.severity).max(*worst);
        terminal::say(problem);
    });
    let progress = Progress::show(&reader.progress, reader.total_bytes());
    let repaired = callbook_query::repair(
        &reader,
        &args.output,
        (crate::platform::now_ms() / 1000).unsigned_abs(),
    )?;
    drop(progress);
    let mut summary = match repaired.records {
        0 => "No record could be salvaged".to_owned(),
        records => format!("Wrote {} to {}", count(records, "record"), args.output.display()),
    };
    summary.extend(
        (repaired.escaped_anew > 0).then(|| format!(" ({} escaped anew)", repaired.escaped_anew)),
    );
    summary.extend((repaired.set_aside > 0).then(|| {
        format!(
            "; set {} aside in {}",
            count(repaired.set_aside, "line"),
            repaired.rest_path.display()
        )
    }));
    out.line(format_args!("{summary}."))?;
    let worst = *worst.lock();
    Ok(match worst {
        Some(Severity::Unreadable) => Exit::Incomplete,
        _ if repaired.records == 0 => Exit::Incomplete,
        Some(Severity::Fault) => Exit::Findings,
        _ => Exit::Done,
    })
}
