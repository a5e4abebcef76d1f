//! The file and line of each unconfirmed message, so that a rejection can name them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use callbook_client::Rejection;
use callbook_source::Place;
use parking_lot::Mutex;

use crate::commands::messages::report_rejection;

/// Messages on consecutive lines of one file.
pub struct Run {
    /// The number of the first of them.
    pub number: u64,
    pub file: Arc<str>,
    pub line: u64,
    /// Why the first of them will be refused, where we know better than the daemon.
    pub cause: Option<String>,
}

#[derive(Default)]
pub struct Origins {
    /// In the order of their numbers.
    runs: Mutex<VecDeque<Run>>,
    rejected: AtomicU64,
}

impl Origins {
    pub fn add(&self, run: Run) {
        self.runs.lock().push_back(run);
    }

    /// Forgets the runs that end before a message.
    pub fn forget_before(&self, number: u64) {
        let mut runs = self.runs.lock();
        if let Some(index) = index_of(&runs, number) {
            runs.drain(..index);
        }
    }

    /// Counts a rejection, and prints it with its place.
    pub fn report(&self, rejection: &Rejection) {
        let earlier = self.rejected.fetch_add(1, Relaxed);
        let runs = self.runs.lock();
        let Some(index) = index_of(&runs, rejection.number) else {
            let place = format!("message {} of an earlier run", rejection.number + 1);
            report_rejection(earlier, &place, &rejection.error);
            return;
        };
        let run = &runs[index];
        let lines_into_run = rejection.number - run.number;
        let place = Place { file: &run.file, line: run.line + lines_into_run };
        let cause = match &run.cause {
            Some(cause) if lines_into_run == 0 => cause,
            _ => &rejection.error,
        };
        report_rejection(earlier, &place, cause);
    }

    pub fn rejected(&self) -> u64 {
        self.rejected.load(Relaxed)
    }
}

/// Which run holds a message.
fn index_of(runs: &VecDeque<Run>, number: u64) -> Option<usize> {
    runs.partition_point(|run| run.number <= number).checked_sub(1)
}
