//! A search that goes on as the files grow.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_source::{Block, Follower, Listener, Lister, Problem};

use crate::error::{Error, Result};
use crate::findings::read_block;
use crate::found::Found;
use crate::matcher::Matcher;
use crate::prefilter::Prefilter;
use crate::question::Question;
use crate::scope::Scope;
use crate::search;

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A file that has not changed for this long is no longer being copied.
const COPYING_PAUSE: Duration = Duration::from_secs(2);

/// Like [`search::records`], and then goes on with whatever comes to `paths`, until cancelled.
pub fn records<T: Default + Send>(
    scope: &Scope,
    paths: &[PathBuf],
    question: &Question,
    visit: impl Fn(&mut T, &Found<'_>) + Sync,
    mut merge: impl FnMut(T) -> Result<()> + Send,
) -> Result<()> {
    if scope.has_pipe() || paths.iter().any(|path| path.as_os_str() == "-") {
        // Reading a pipe already waits for more.
        return search::records(scope, question, visit, merge);
    }
    let mut search = LiveSearch {
        scope,
        matcher: Matcher::new(question, &scope.settings.rules),
        prefilter: Prefilter::of(question),
        visit: &visit,
        merge: &mut merge,
    };
    let mut follower = Follower::new(scope.settings.zone.clone());
    let lister = Lister { memory: Some(Arc::default()), ..scope.settings.lister() };
    while !scope.is_cancelled() {
        let began = Instant::now();
        let listing = lister.list(paths, &|problem| {
            if is_of_settled_file(&problem) {
                scope.report(problem);
            }
        });
        let listing_took = began.elapsed();
        follower.poll(listing, &mut search)?;
        // A large folder is listed less often, so that listing does not take a whole core.
        std::thread::sleep(POLL_INTERVAL.max(listing_took * 5));
    }
    Ok(())
}

/// In a rotation files come and go, and an archive seems cut short while it is being copied.
fn is_of_settled_file(problem: &Problem) -> bool {
    let outermost = problem.file.split("!/").next().unwrap_or_default();
    let modified = std::fs::metadata(outermost).and_then(|file| file.modified());
    modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age >= COPYING_PAUSE))
}

struct LiveSearch<'a, T> {
    scope: &'a Scope,
    matcher: Matcher<'a>,
    prefilter: Option<Prefilter>,
    visit: &'a dyn Fn(&mut T, &Found<'_>),
    merge: &'a mut dyn FnMut(T) -> Result<()>,
}

impl<T: Default> Listener for LiveSearch<'_, T> {
    type Error = Error;

    fn block(&mut self, block: &Block<'_>, seen_lines: u64) -> Result<()> {
        let first_line = *block.first_line.wait();
        let is_all_new = seen_lines < first_line;
        let mut value = T::default();
        let findings = read_block(block, self.prefilter.as_ref(), |found| {
            if self.matcher.wants_record(found.record) && (is_all_new || found.line() > seen_lines)
            {
                (self.visit)(&mut value, found);
            }
        });
        for problem in findings.line_problems(&block.file.input.name, first_line) {
            self.scope.report(problem);
        }
        (self.merge)(value)
    }

    fn problem(&mut self, problem: Problem) {
        self.scope.report(problem);
    }
}
