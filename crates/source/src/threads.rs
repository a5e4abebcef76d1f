//! Does the same work for many files, side by side.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

const MAX_THREADS: usize = 8;
/// A thread takes so many files at once, and is not started for fewer.
const BATCH: usize = 16;

/// What `work` gives for each item, in their order.
pub(crate) fn map<T: Sync, R: Send>(
    items: &[T],
    max_threads: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let batches: Vec<&[T]> = items.chunks(BATCH).collect();
    if batches.len() < 2 || max_threads < 2 {
        return items.iter().map(work).collect();
    }
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let next = AtomicUsize::new(0);
    let worker = || {
        let mut done = Vec::new();
        loop {
            let number = next.fetch_add(1, Relaxed);
            let Some(batch) = batches.get(number) else { return done };
            let results: Vec<R> = batch.iter().map(&work).collect();
            done.push((number, results));
        }
    };
    let mut done = thread::scope(|scope| {
        let mut others = Vec::new();
        for _ in 1..cores.min(max_threads).min(MAX_THREADS) {
            // If the system has no thread to spare, those that run do all of the work.
            others.extend(thread::Builder::new().spawn_scoped(scope, worker));
        }
        let mut done = worker();
        for other in others {
            match other.join() {
                Ok(more) => done.extend(more),
                Err(panic) => std::panic::resume_unwind(panic),
            }
        }
        done
    });
    done.sort_unstable_by_key(|(number, _)| *number);
    done.into_iter().flat_map(|(_, results)| results).collect()
}
