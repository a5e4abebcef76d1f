//! What the commands that read files share: the reader, its problems, and the exit status.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use callbook_query::{Filter, Problem, Reader, Severity};

use crate::cli::read::Files;
use crate::terminal::{self, Exit, Progress};
use crate::{platform, render};

/// Past this many, problems are only counted. `verify` lists them all.
const MAX_PRINTED_PROBLEMS: u64 = 1000;

pub struct Reading {
    pub reader: Reader,
    counts: Arc<Counts>,
    progress: Option<Progress>,
}

#[derive(Default)]
struct Counts {
    problems: AtomicU64,
    errors: AtomicU64,
}

pub fn reader(files: &Files, on_problem: impl Fn(&Problem) + Send + Sync + 'static) -> Reader {
    let mut reader = Reader::new(&files.paths, on_problem);
    reader.zone = files.tz.clone().unwrap_or_else(platform::machine_zone);
    reader.link_field.clone_from(&files.link_field);
    reader.index_dir = files.index.folder();
    reader.may_map = true;
    reader
}

impl Reading {
    pub fn start(files: &Files) -> Self {
        let counts = Arc::new(Counts::default());
        let counted = Arc::clone(&counts);
        let reader = reader(files, move |problem| {
            counted.errors.fetch_add((problem.severity > Severity::Warning).into(), Relaxed);
            if counted.problems.fetch_add(1, Relaxed) < MAX_PRINTED_PROBLEMS {
                terminal::say(problem);
            }
        });
        let is_stray_number = |name: &&str| {
            name.len() > 2 && render::is_phone_number(name) && !Path::new(name).exists()
        };
        if let Some(number) =
            files.paths.iter().filter_map(|path| path.to_str()).find(is_stray_number)
        {
            terminal::say(format_args!(
                "if {number} is a phone number, use `--where CALLING={number}`"
            ));
        }
        Self {
            progress: Some(Progress::show(&reader.progress, reader.total_bytes())),
            reader,
            counts,
        }
    }

    pub fn hide_progress(&mut self) {
        self.progress = None;
    }

    /// Says so if the filter names something that no record has.
    pub fn check_names(&self, filter: &Filter, matched: bool, of_calls: bool) {
        let is_in_doubt = !matched || filter.events.len() > 1 || filter.components.len() > 1;
        if is_in_doubt && self.reader.total_bytes() + self.reader.inputs().len() as u64 > 0 {
            self.reader.unknown_names(filter, of_calls).into_iter().for_each(terminal::say);
        }
    }

    pub fn finish(mut self, matched: bool) -> Exit {
        self.hide_progress();
        let (problems, errors) =
            (self.counts.problems.load(Relaxed), self.counts.errors.load(Relaxed));
        if problems > MAX_PRINTED_PROBLEMS {
            terminal::say(format_args!(
                "and {} more; `callbook verify` lists them all",
                render::count(problems - MAX_PRINTED_PROBLEMS, "problem")
            ));
        } else if self.reader.inputs().is_empty() && errors == 0 {
            terminal::say("there are no files there");
        }
        match () {
            () if errors > 0 => Exit::Incomplete,
            () if matched => Exit::Done,
            () => Exit::Findings,
        }
    }
}
