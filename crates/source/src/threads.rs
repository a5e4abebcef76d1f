//! Does the same work for many files, side by side.

use std::thread;

use parking_lot::Mutex;

const MAX_THREADS: usize = 8;
/// A thread takes so many files at once, and is not started for fewer.
const BATCH: usize = 16;

/// What `work` gives for each item, in their order.
pub(crate) fn map<T: Sync, R: Send>(
    items: &[T],
    max_threads: usize,
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    if items.len() <= BATCH || max_threads < 2 {
        return items.iter().map(work).collect();
    }
    let mut results = Vec::new();
    results.resize_with(items.len(), || None);
    let work = |place: usize, result: &mut Option<R>| *result = Some(work(&items[place]));
    change_beside(&mut results, max_threads, work, || ());
    results.into_iter().flatten().collect()
}

/// Shows `work` each item, with its place. This thread joins in once it has done `first`.
pub(crate) fn change_beside<T: Send, R>(
    items: &mut [T],
    max_threads: usize,
    work: impl Fn(usize, &mut T) + Sync,
    first: impl FnOnce() -> R,
) -> R {
    let mut threads = items.len().div_ceil(BATCH).min(max_threads).min(MAX_THREADS);
    if threads > 1 {
        threads = threads.min(thread::available_parallelism().map_or(1, usize::from));
    }
    let batches = Mutex::new(items.chunks_mut(BATCH).enumerate());
    let worker = || {
        loop {
            let Some((number, batch)) = batches.lock().next() else { return };
            for (place, item) in batch.iter_mut().enumerate() {
                work(number * BATCH + place, item);
            }
        }
    };
    thread::scope(|scope| {
        let mut others = Vec::new();
        for _ in 1..threads {
            // If the system has no thread to spare, those that run do all of the work.
            others.extend(thread::Builder::new().spawn_scoped(scope, worker));
        }
        let result = first();
        worker();
        for other in others {
            if let Err(panic) = other.join() {
                std::panic::resume_unwind(panic);
            }
        }
        result
    })
}
