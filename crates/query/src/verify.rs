//! The full check of files: every line, header and footer, and how each file was saved.

mod block;
mod file;
mod manifest;

use std::path::PathBuf;

use callbook_source::{Input, Listing, Problem, Severity};

use crate::error::Result;
use crate::scan;
use crate::scope::Scope;
use crate::settings::Settings;
use block::check_block;
use file::FileCheck;
pub use manifest::check_manifests;

/// What was checked of one file. Its faults went to the scope's handler of problems.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked<'a> {
    /// The file.
    pub input: &'a Input,
    /// Its EDR lines.
    pub edrs: u64,
    /// Its traces.
    pub traces: u64,
}

/// Like [`Scope::of_paths`], but it reports each file that is not read.
pub fn scope_of(
    paths: &[PathBuf],
    settings: Settings,
    on_problem: impl Fn(&Problem) + Send + Sync + 'static,
) -> Scope {
    let listing = settings.lister().list(paths, &|problem| on_problem(&problem));
    for problem in files_not_read(&listing) {
        on_problem(&problem);
    }
    Scope::new(listing.inputs, settings, on_problem)
}

/// A copy is a fault, since billing would count its records twice. The other files get a note.
pub fn files_not_read(listing: &Listing) -> Vec<Problem> {
    let mut problems = Vec::new();
    for copy in &listing.copies {
        let cause = format!("extra: this is a second copy of {}", copy.original);
        problems.push(Problem::new(Severity::Fault, &copy.file, None, cause));
    }
    for file in &listing.passed_over {
        let cause = format!("passed over: {}", file.cause);
        problems.push(Problem::new(Severity::Note, &file.file, None, cause));
    }
    problems
}

/// Checks every file, and tells `on_file` when each is done.
pub fn check_files(
    scope: &Scope,
    mut on_file: impl FnMut(Checked<'_>) -> Result<()> + Send,
) -> Result<()> {
    let mut file = FileCheck::default();
    scan::all_blocks(scope, check_block, |block, sightings| {
        let input = &block.file.input;
        let report = |line: u64, cause: &str| {
            scope.report(Problem::new(Severity::Fault, &input.name, Some(line), cause));
        };
        if block.cut.offset == 0
            && let Some(saved_as) = block.file.saved_as
        {
            report(1, &format!("the file was saved as {saved_as}"));
            file.excuse_byte_order_mark();
        }
        for sighting in sightings {
            let line = block.first_line + sighting.lines_before;
            file.add(sighting.seen, input, &|cause| report(line, cause));
        }
        if !block.cut.is_last {
            return Ok(());
        }
        let file = std::mem::take(&mut file);
        // A file that has not been read to its end cannot be judged by its end.
        if !input.is_in_progress() && block.cut.error.is_none() {
            let last_line = (block.first_line + block.lines - 1).max(1);
            file.check_end(input, &|cause| report(last_line, cause));
        }
        on_file(Checked { input, edrs: file.edrs, traces: file.traces })
    })
}
