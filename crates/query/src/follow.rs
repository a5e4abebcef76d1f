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
        // What was wrong with the paths has been reported, and in a rotation they come and go.
        let listing = lister.list(paths, &|_| {});
        let listing_took = began.elapsed();
        follower.poll(listing, &mut search)?;
        // A large folder is listed less often, so that listing does not take a whole core.
        std::thread::sleep(POLL_INTERVAL.max(listing_took * 5));
    }
    Ok(())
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
