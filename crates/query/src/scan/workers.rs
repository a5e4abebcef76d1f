//! Starts a scan's threads.

use std::sync::OnceLock;

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

const MAX_WORKERS: usize = 8;

/// Runs `worker` on this thread and on others, one for each core, until they have all returned.
pub(super) fn run(max_threads: usize, worker: impl Fn() + Sync) {
    static CORES: OnceLock<usize> = OnceLock::new();
    let cores = *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
    let threads = cores.min(max_threads).min(MAX_WORKERS);
    let first_core = sched_getcpu();
    std::thread::scope(|scope| {
        for _ in 1..threads {
            let started = std::thread::Builder::new().spawn_scoped(scope, || {
                // If it cannot move, it only starts more slowly.
                leave_core(first_core).ok();
                worker();
            });
            if started.is_err() {
                // The system has no thread to spare. Those that run do all of the work.
                break;
            }
            std::thread::yield_now();
        }
        worker();
    });
}

/// A new thread often starts on its parent's core, and the two share it until the scheduler's next
/// tick. That took a sixth of the time of searching a million records. The thread is not pinned.
fn leave_core(core: usize) -> rustix::io::Result<()> {
    if sched_getcpu() != core || core >= CpuSet::MAX_CPU {
        return Ok(());
    }
    let allowed = sched_getaffinity(None)?;
    let mut others = allowed;
    others.unset(core);
    sched_setaffinity(None, &others)?;
    sched_setaffinity(None, &allowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_worker_may_use_every_core() {
        let (allowed, seen) =
            (sched_getaffinity(None).unwrap(), parking_lot::Mutex::new(Vec::new()));
        for _ in 0..20 {
            run(usize::MAX, || seen.lock().push(sched_getaffinity(None).unwrap()));
        }
        assert!(seen.lock().len() >= 20 && seen.lock().iter().all(|cores| *cores == allowed));
    }
}
