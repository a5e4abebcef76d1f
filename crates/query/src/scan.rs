//! The pipeline: blocks are cut in order, worked on in parallel, and merged in order.
//!
//! Only so many blocks are under way at once, so memory does not depend on the input.

mod ahead;
mod cutter;
mod order;
mod task;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering::Relaxed;

use callbook_source::{Block, Cut, OpenedFile, Problem};
use parking_lot::Mutex;

use crate::error::Result;
use crate::panics;
use crate::prefilter::Prefilter;
use crate::scope::Scope;
use crate::selection::Selection;
use crate::workers;
use cutter::Cutter;
use order::Order;
use task::Done;

/// What is known of a block when it is merged.
pub(crate) struct Merged<'a> {
    pub file: &'a OpenedFile,
    pub cut: &'a Cut,
    pub first_line: u64,
    pub lines: u64,
}

/// What lets a scan leave blocks unread.
#[derive(Default)]
pub(crate) struct Shortcuts<'a> {
    /// Blocks that this leaves out are passed over.
    pub selection: Option<&'a Selection<'a>>,
    /// Blocks in which this has no hit may come to the work as empty.
    pub prefilter: Option<&'a Prefilter>,
}

/// Runs `work` on every block, and gives `merge` the results in order.
pub(crate) fn all_blocks<T: Send>(
    scope: &Scope,
    work: impl Fn(&Block<'_>) -> T + Sync,
    merge: impl FnMut(&Merged<'_>, T) -> Result<()> + Send,
) -> Result<()> {
    some_blocks(scope, Shortcuts::default(), work, merge)
}

/// The same, for the blocks that the shortcuts do not rule out.
pub(crate) fn some_blocks<T: Send>(
    scope: &Scope,
    shortcuts: Shortcuts<'_>,
    work: impl Fn(&Block<'_>) -> T + Sync,
    mut merge: impl FnMut(&Merged<'_>, T) -> Result<()> + Send,
) -> Result<()> {
    let prefilter = if scope.settings.may_map { shortcuts.prefilter } else { None };
    let cutter = Mutex::new(Cutter::new(scope, shortcuts.selection, prefilter.is_some()));
    let order = Order::new(|done, first_line| merge_one(scope, done, first_line, &mut merge));
    let worker = || {
        let mut buffer = Vec::new();
        loop {
            // The turn is taken under the cutter's lock, so that turns are in the blocks' order.
            let mut cutter = cutter.lock();
            Cutter::start_files_ahead(&mut cutter, &mut buffer);
            if !order.wait_for_room() || scope.is_cancelled() {
                break;
            }
            let mut task = match cutter.next_task(&mut buffer) {
                Ok(Some(task)) => task,
                Ok(None) => break,
                Err(problem) => {
                    let turn = order.take_turn(None);
                    drop(cutter);
                    order.finish(&turn, Err(problem), false);
                    continue;
                }
            };
            let turn = order.take_turn(task.first_line);
            drop(cutter);
            let is_ruled_out = prefilter.is_some_and(|prefilter| task.rule_out(prefilter));
            let done = task.run(&mut buffer, &turn.first_line, &work);
            order.finish(&turn, Ok(done), is_ruled_out);
        }
    };
    scope.progress.store(0, Relaxed);
    workers::run(workers::count(scope.settings.max_threads), || {
        if let Err(panic) = panics::contain(worker) {
            order.abandon(panic);
        }
    });
    order.into_result()?;
    scope.check_cancelled()
}

/// Merges a block, or reports a file that could not be opened. Returns the line after it.
fn merge_one<T>(
    scope: &Scope,
    done: Result<Done<T>, Problem>,
    first_line: u64,
    merge: &mut impl FnMut(&Merged<'_>, T) -> Result<()>,
) -> Result<u64> {
    let Done { file, cut, lines, value } = match done {
        Ok(done) => done,
        Err(problem) => {
            scope.report(problem);
            return Ok(first_line);
        }
    };
    merge(&Merged { file: &file, cut: &cut, first_line, lines }, value)?;
    for remark in &cut.remarks {
        scope.report(remark.about(&file.input.name));
    }
    let next_line = first_line + lines + cut.skipped_lines;
    if let Some(error) = &cut.error {
        scope.report(Problem::of_read(&file.input.name, Some(next_line), error));
    }
    Ok(next_line)
}
