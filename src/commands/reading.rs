//! What the commands that read files share: their problems, their progress, and the exit status.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use callbook_calls::number::WantedNumber;
use callbook_query::{Question, Scope, Settings, indexing, render, unknown_names};
use callbook_source::{Problem, Severity};

use crate::cli::read::Files;
use crate::terminal::{self, Exit, Progress};

/// Past this many, problems are only counted. `verify` lists them all.
const MAX_PRINTED_PROBLEMS: u64 = 1000;
const MAX_PRINTED_NOTES: u64 = 10;

pub struct Reading {
    pub scope: Scope,
    counts: Arc<Counts>,
    progress: Option<Progress>,
    began: Instant,
}

#[derive(Default)]
struct Counts {
    notes: AtomicU64,
    problems: AtomicU64,
    /// The problems that are more than warnings.
    errors: AtomicU64,
}

impl Counts {
    fn add(&self, problem: &Problem) {
        if problem.severity == Severity::Note {
            if self.notes.fetch_add(1, Relaxed) < MAX_PRINTED_NOTES {
                terminal::say(problem);
            }
            return;
        }
        if problem.severity > Severity::Warning {
            self.errors.fetch_add(1, Relaxed);
        }
        let earlier = self.problems.fetch_add(1, Relaxed);
        if earlier < MAX_PRINTED_PROBLEMS {
            terminal::say(problem);
        }
    }
}

impl Reading {
    pub fn start(files: &Files) -> Self {
        let began = Instant::now();
        let counts = Arc::new(Counts::default());
        let shared = Arc::clone(&counts);
        let settings = Settings { may_map: true, ..files.settings() };
        let scope = Scope::of_paths(&files.paths, settings, move |problem| shared.add(problem));
        if let Some(path) = files.paths.iter().find(|path| as_stray_number(path).is_some()) {
            let typed = path.display();
            terminal::say(format_args!("if {typed} is a phone number, use `--number '{typed}'`"));
        }
        let progress = Some(Progress::show(&scope.progress, scope.total_bytes()));
        Self { scope, counts, progress, began }
    }

    /// Reports a path that is not there, and that was left out of the files.
    pub fn report_missing(&self, path: &Path) {
        let counts = Arc::clone(&self.counts);
        let settings = self.scope.settings.clone();
        Scope::of_paths(&[path.to_owned()], settings, move |problem| counts.add(problem));
    }

    pub fn hide_progress(&mut self) {
        self.progress = None;
    }

    /// Says so if a question about records names something that no record has.
    pub fn check_names_in_search(&self, question: &Question, matched: bool) {
        if self.may_have_unknown_names(question, matched) {
            say_each(unknown_names::in_search(&self.scope, question));
        }
    }

    /// The same, for a question about calls.
    pub fn check_names_in_calls(&self, question: &Question, matched: bool) {
        if self.may_have_unknown_names(question, matched) {
            say_each(unknown_names::in_calls(&self.scope, question));
        }
    }

    /// The same, for some fields.
    pub fn check_fields(&self, fields: &[String]) {
        if !self.scope.inputs.is_empty() {
            say_each(unknown_names::in_fields(&self.scope, fields));
        }
    }

    fn may_have_unknown_names(&self, question: &Question, matched: bool) -> bool {
        // Of several events or components, one is enough for a match.
        let has_choices = question.events.len() > 1 || question.components.len() > 1;
        (!matched || has_choices) && !self.scope.inputs.is_empty()
    }

    pub fn finish(mut self, matched: bool) -> Exit {
        self.hide_progress();
        let notes = self.counts.notes.load(Relaxed);
        if notes > MAX_PRINTED_NOTES {
            let more = render::count(notes - MAX_PRINTED_NOTES, "note");
            terminal::say(format_args!("and {more} more; `callbook verify` lists them all"));
        }
        let problems = self.counts.problems.load(Relaxed);
        let errors = self.counts.errors.load(Relaxed);
        if problems > MAX_PRINTED_PROBLEMS {
            let more = render::count(problems - MAX_PRINTED_PROBLEMS, "problem");
            terminal::say(format_args!("and {more} more; `callbook verify` lists them all"));
        } else if self.scope.inputs.is_empty() && errors == 0 {
            terminal::say("there are no files there that hold records");
        }
        if indexing::is_worth_mentioning(&self.scope, self.began.elapsed()) {
            terminal::say("`callbook index` on the same paths makes questions like this one quick");
        }
        // The process is about to end, and freeing each file of a large folder takes a while.
        std::mem::forget(self.scope);
        if errors > 0 {
            Exit::Incomplete
        } else if matched {
            Exit::Done
        } else {
            Exit::Findings
        }
    }
}

/// A path that does not exist, and looks like a phone number and not like a date.
pub fn as_stray_number(path: &Path) -> Option<WantedNumber> {
    let name = path.to_str()?;
    if name.contains('-') && name.parse::<jiff::civil::Date>().is_ok() {
        return None;
    }
    // A link that leads nowhere is a path all the same.
    if name.len() <= 2 || path.symlink_metadata().is_ok() {
        return None;
    }
    name.parse().ok()
}

fn say_each(sentences: Vec<String>) {
    for sentence in sentences {
        terminal::say(sentence);
    }
}
