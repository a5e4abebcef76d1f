//! Starts the threads of a read.

use std::sync::OnceLock;
use std::thread;

use parking_lot::Mutex;

const MAX_WORKERS: usize = 8;

/// One for each core, within the limits.
pub(crate) fn count(max_threads: usize) -> usize {
    // Asking reads several files, and some callers scan thousands of times.
    static CORES: OnceLock<usize> = OnceLock::new();
    let cores = *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
    cores.min(max_threads).min(MAX_WORKERS)
}

/// Runs `worker` on `threads` threads, of which this is one, until they have all returned.
pub(crate) fn run(threads: usize, worker: impl Fn() + Sync) {
    thread::scope(|scope| {
        for _ in 1..threads {
            if thread::Builder::new().spawn_scoped(scope, &worker).is_err() {
                // The system has no thread to spare. Those that run do all of the work.
                break;
            }
        }
        worker();
    });
}

/// Does two things, side by side if it may and can.
pub(crate) fn both<A, B: Send>(
    max_threads: usize,
    one: impl FnOnce() -> A,
    other: impl FnOnce() -> B + Send,
) -> (A, B) {
    // Whichever thread is free first takes it.
    let other = Mutex::new(Some(other));
    let run_other = || {
        let other = other.lock().take()?;
        Some(other())
    };
    thread::scope(|scope| {
        let mut helper = None;
        if count(max_threads) > 1 {
            helper = thread::Builder::new().spawn_scoped(scope, run_other).ok();
        }
        let first = one();
        let mut second = run_other();
        if let Some(helper) = helper {
            match helper.join() {
                Ok(done) => second = second.or(done),
                Err(panic) => std::panic::resume_unwind(panic),
            }
        }
        (first, second.expect("one of the two threads has done it"))
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_worker_runs_once_on_each_of_as_many_threads_as_were_asked_for() {
        for threads in [1, 2, 5] {
            let ran_on = Mutex::new(Vec::new());
            run(threads, || ran_on.lock().push(thread::current().id()));
            let ran_on = ran_on.into_inner();
            assert_eq!(ran_on.len(), threads);
            assert_eq!(ran_on.iter().collect::<HashSet<_>>().len(), threads);
            assert!(ran_on.contains(&thread::current().id()));
        }
    }

    #[test]
    fn a_limit_of_one_thread_holds_on_any_machine() {
        assert_eq!(count(1), 1);
    }
}
