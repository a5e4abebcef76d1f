//! `callbook verify`

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use callbook_format::json::Object;
use callbook_query::Error;
use callbook_query::render::count;
use callbook_query::verify::{self, Checked};
use callbook_source::{Problem, Severity};
use parking_lot::Mutex;

use crate::cli::read::{Format, Verify};
use crate::terminal::{self, Colour, Exit, Output, Progress};

pub fn run(args: &Verify, out: &mut Output) -> Result<Exit> {
    let faults = Arc::new(Mutex::new(Faults::new(args.format)?));
    let shared = Arc::clone(&faults);
    let on_problem = move |problem: &Problem| shared.lock().add(problem);
    let mut scope = verify::scope_of(&args.files.paths, args.files.settings(), on_problem);
    let has_manifest = !args.manifest.is_empty();
    if has_manifest {
        scope.make_rereadable()?;
    }
    let progress = Progress::show(&scope.progress, scope.total_bytes());
    let mut totals = Totals::default();
    verify::check_files(&scope, |file| {
        totals.add(&file);
        faults.lock().check_printing()
    })?;
    let mut intact = Ok(0);
    if has_manifest {
        intact = verify::check_manifests(&scope, &args.manifest, &totals.with_edrs);
    }
    drop(progress);
    // The faults that were found are printed even if a manifest could not be read.
    let mut faults = faults.lock();
    faults.out.flush()?;
    faults.check_printing()?;
    let intact = intact?;

    let mut summary = totals.summary();
    if has_manifest {
        summary += &format!("; {intact} as the manifest has them");
    }
    let verdict = Verdict::of(&faults, totals.files > 0 || has_manifest);
    match args.format {
        Format::Text => {
            let words = out.palette.paint(verdict.colour, verdict.words);
            out.line(format_args!("{words}: {summary}"))?;
        }
        Format::Jsonl => terminal::say(format_args!("{}: {summary}", verdict.words)),
    }
    Ok(verdict.exit)
}

/// Prints faults as they are found. They are this command's results.
struct Faults {
    out: Output,
    format: Format,
    count: u64,
    unreadable_paths: u64,
    /// A handler of problems cannot fail, so its first error waits here.
    printing_error: Option<Error>,
}

impl Faults {
    fn new(format: Format) -> Result<Self> {
        Ok(Self {
            out: Output::new()?,
            format,
            count: 0,
            unreadable_paths: 0,
            printing_error: None,
        })
    }

    fn add(&mut self, problem: &Problem) {
        match problem.severity {
            Severity::Note | Severity::Warning => terminal::say(problem),
            Severity::Unreadable => {
                self.unreadable_paths += 1;
                terminal::say(problem);
            }
            Severity::Fault => {
                self.count += 1;
                if let Err(error) = self.print(problem) {
                    self.printing_error.get_or_insert(error);
                }
            }
        }
    }

    fn print(&mut self, fault: &Problem) -> Result<(), Error> {
        if self.format == Format::Text {
            return self.out.line(fault);
        }
        let mut json = Vec::new();
        let mut object = Object::new(&mut json);
        object.string("kind", "fault");
        object.string("file", &fault.file);
        if let Some(line) = fault.line {
            object.number("line", line);
        }
        object.string("cause", &fault.cause);
        object.finish();
        json.push(b'\n');
        self.out.write(&json)
    }

    fn check_printing(&mut self) -> Result<(), Error> {
        match self.printing_error.take() {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }
}

#[derive(Default)]
struct Totals {
    files: u64,
    in_progress: u64,
    edrs: u64,
    traces: u64,
    /// The names of the files that have EDRs.
    with_edrs: BTreeSet<String>,
}

impl Totals {
    fn add(&mut self, file: &Checked<'_>) {
        self.files += 1;
        self.edrs += file.edrs;
        self.traces += file.traces;
        if file.input.is_in_progress() {
            self.in_progress += 1;
        }
        if file.edrs > 0 {
            self.with_edrs.insert(file.input.name.clone());
        }
    }

    fn summary(&self) -> String {
        let files = count(self.files, "file");
        let edrs = count(self.edrs, "EDR");
        let traces = count(self.traces, "trace");
        let mut summary = format!("{files}, {edrs}, {traces}");
        if self.in_progress > 0 {
            summary += &format!("; {} still being written", self.in_progress);
        }
        summary
    }
}

struct Verdict {
    words: String,
    colour: Colour,
    exit: Exit,
}

impl Verdict {
    fn of(faults: &Faults, checked_something: bool) -> Self {
        let found = count(faults.count, "fault");
        if faults.unreadable_paths > 0 {
            let words = format!("{found}, and {} not read", count(faults.unreadable_paths, "path"));
            Self { words, colour: Colour::Red, exit: Exit::Incomplete }
        } else if faults.count > 0 {
            Self { words: found, colour: Colour::Red, exit: Exit::Findings }
        } else if checked_something {
            Self { words: "OK".to_owned(), colour: Colour::Green, exit: Exit::Done }
        } else {
            let words = "No EDR or trace files".to_owned();
            Self { words, colour: Colour::Yellow, exit: Exit::Findings }
        }
    }
}
