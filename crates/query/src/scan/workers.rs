//! Starts a scan's threads.

use std::sync::OnceLock;
use std::thread;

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

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use parking_lot::Mutex;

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
