//! Does the same work for several files at once.
//!
//! A sync is mostly a wait for the disk to empty its cache, and syncs that wait together share that.

use std::thread;

use parking_lot::Mutex;

use super::pulse::Pulse;

/// A thread is not worth starting for fewer files.
const FILES_PER_THREAD: usize = 4;

/// What `work` gives for each file, in their order. One that fails does not stop the others.
pub(super) fn map<T: Sync, R: Send>(
    files: &[T],
    max_threads: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let mut results = Vec::new();
    results.resize_with(files.len(), || None);
    let waiting = Mutex::new(files.iter().zip(&mut results));
    let worker = || {
        loop {
            let Some((file, result)) = waiting.lock().next() else { return };
            *result = Some(work(file));
        }
    };
    thread::scope(|scope| {
        for _ in 1..files.len().div_ceil(FILES_PER_THREAD).min(max_threads) {
            let pulse = Pulse::for_helper();
            let helper = move || {
                pulse.attach_to_this_thread();
                worker();
            };
            if thread::Builder::new().spawn_scoped(scope, helper).is_err() {
                // The system has no thread to spare. Those that run do all of the work.
                break;
            }
        }
        worker();
    });
    results.into_iter().map(|result| result.expect("every file was taken")).collect()
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::sync::{Arc, Barrier};
    use std::time::Duration;

    use super::super::pulse::Calling;
    use super::*;

    #[test]
    fn results_keep_their_order_with_any_number_of_threads() {
        let files: Vec<usize> = (0..100).collect();
        for max_threads in [1, 3, 200] {
            assert_eq!(map(&files, max_threads, |&file| file), files);
        }
    }

    #[test]
    fn a_call_of_a_helper_shows_in_the_pulse_of_the_thread_that_waits_for_it() {
        let pulse = Arc::new(Pulse::default());
        pulse.attach_to_this_thread();
        let own_thread = thread::current().id();
        let both = Barrier::new(2);
        // The first two wait for each other, so each thread gets one of them.
        let seen = map(&[true, true, false, false, false], 2, |&waits| {
            if !waits {
                return None;
            }
            both.wait();
            if thread::current().id() == own_thread {
                return None;
            }
            let _call = Calling::begin("sync", Path::new("/hangs"));
            Some(pulse.stuck_call(Duration::ZERO)?.path)
        });
        assert!(seen.contains(&Some("/hangs".into())));
        assert!(pulse.stuck_call(Duration::ZERO).is_none());
    }
}
