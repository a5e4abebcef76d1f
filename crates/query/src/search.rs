//! Finds the records that a question wants, and reports every line that it tried and could not read.

use callbook_source::Block;

use crate::error::Result;
use crate::findings::{FileEnd, read_block};
use crate::found::Found;
use crate::matcher::Matcher;
use crate::prefilter::Prefilter;
use crate::question::Question;
use crate::scan::{self, Shortcuts};
use crate::scope::Scope;
use crate::selection::Selection;

/// Shows `visit` each matching record, with a value for its block. Blocks are visited in parallel.
/// `merge` gets their values in file order, and can end the read with an error.
pub fn records<T: Default + Send>(
    scope: &Scope,
    question: &Question,
    visit: impl Fn(&mut T, &Found<'_>) + Sync,
    merge: impl FnMut(T) -> Result<()> + Send,
) -> Result<()> {
    records_with_finish(scope, question, visit, |value| value, merge)
}

/// The same, but `finish` gets each block's value before `merge` does. That is work in parallel too.
pub(crate) fn records_with_finish<T: Default, U: Send>(
    scope: &Scope,
    question: &Question,
    visit: impl Fn(&mut T, &Found<'_>) + Sync,
    finish: impl Fn(T) -> U + Sync,
    merge: impl FnMut(U) -> Result<()> + Send,
) -> Result<()> {
    let selection = Selection::for_question(scope, question);
    records_in(scope, question, selection.as_ref(), visit, finish, merge)
}

/// The same, in the selected blocks or else in all.
pub(crate) fn records_in<T: Default, U: Send>(
    scope: &Scope,
    question: &Question,
    selection: Option<&Selection<'_>>,
    visit: impl Fn(&mut T, &Found<'_>) + Sync,
    finish: impl Fn(T) -> U + Sync,
    mut merge: impl FnMut(U) -> Result<()> + Send,
) -> Result<()> {
    let matcher = Matcher::new(question, &scope.settings.rules);
    let prefilter = Prefilter::of(question);
    let work = |block: &Block<'_>| {
        if block.file.input.is_pipe() {
            scope.vocabulary.learn(block, question, &scope.settings.rules);
        }
        let mut value = T::default();
        let findings = read_block(block, prefilter.as_ref(), |found| {
            if matcher.wants_record(found.record) {
                visit(&mut value, found);
            }
        });
        (finish(value), findings)
    };
    let shortcuts = Shortcuts { selection, prefilter: prefilter.as_ref() };
    let mut file_end = FileEnd::default();
    scan::some_blocks(scope, shortcuts, work, |block, (value, findings)| {
        merge(value)?;
        for problem in findings.problems(block, &mut file_end) {
            scope.report(problem);
        }
        Ok(())
    })
}
