//! The thread that catalogues files as they come.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use callbook_source::{Problem, Severity};

use super::build::build;
use super::plan::Restraint;
use super::prune::prune;
use crate::error::Result;
use crate::folders::Folders;
use crate::scope::Scope;
use crate::{panics, priority};

const INTERVAL: Duration = Duration::from_secs(5);
/// A file is indexed once it has been still for this long.
const SETTLED: Duration = Duration::from_secs(3);
const MAX_DELAY: Duration = Duration::from_secs(60);
const PRUNE_INTERVAL: Duration = Duration::from_secs(600);
/// A failure that lasts is logged this often.
const LOG_INTERVAL: Duration = Duration::from_secs(3600);

/// Keeps the catalogue of the folders current for as long as the process runs, if they have an index.
/// While `is_busy` says so, it leaves the processor and the memory to other work, for a time.
pub fn keep_current(
    folders: &Folders,
    is_busy: impl Fn() -> bool + Send + 'static,
) -> io::Result<()> {
    if folders.settings.index_dir.is_none() {
        return Ok(());
    }
    let mut folders = folders.clone();
    if folders.is_recording {
        folders.settings.max_threads = 1;
    }
    let restraint = Restraint { settled: SETTLED, running_since: Some(SystemTime::now()) };
    let indexer = Indexer { folders, restraint, prune_at: Instant::now(), log_at: Instant::now() };
    std::thread::Builder::new().name("index".to_owned()).spawn(move || indexer.run(&is_busy))?;
    Ok(())
}

struct Indexer {
    folders: Folders,
    restraint: Restraint,
    prune_at: Instant,
    log_at: Instant,
}

impl Indexer {
    fn run(mut self, is_busy: &dyn Fn() -> bool) {
        priority::lower_for_this_thread();
        let mut is_logged_as_failing = false;
        loop {
            let due_at = Instant::now();
            while is_busy() && due_at.elapsed() < MAX_DELAY {
                std::thread::sleep(INTERVAL);
            }
            let began = Instant::now();
            let updated = match panics::contain(|| self.update()) {
                Ok(updated) => updated,
                Err(panic) => Err(panic.into()),
            };
            match updated {
                Ok(()) if is_logged_as_failing => {
                    tracing::info!("the index: working again");
                    is_logged_as_failing = false;
                }
                Err(error) if Instant::now() >= self.log_at => {
                    tracing::error!(
                        "the index (searches work without it): {error}; will keep trying"
                    );
                    self.log_at = Instant::now() + LOG_INTERVAL;
                    is_logged_as_failing = true;
                }
                _ => {}
            }
            // A large folder is looked at less often, so that looking takes a tenth of the time.
            let took = began.elapsed().min(INTERVAL);
            std::thread::sleep(INTERVAL.max(took * 10));
        }
    }

    fn update(&mut self) -> Result<()> {
        let inputs = self.folders.list(&std::sync::Arc::default(), &|_| {}).inputs;
        if inputs.is_empty() {
            return Ok(());
        }
        let scope = Scope::new(inputs, self.folders.settings.clone(), log_if_unreadable);
        build(&scope, self.restraint)?;
        if Instant::now() >= self.prune_at {
            self.prune_at = Instant::now() + PRUNE_INTERVAL;
            prune(&scope)?;
        }
        Ok(())
    }
}

/// What is wrong inside the files is for the Health page to say.
fn log_if_unreadable(problem: &Problem) {
    if problem.severity == Severity::Unreadable {
        tracing::debug!("index: {problem}");
    }
}
