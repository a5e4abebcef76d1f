//! Tells a process from the children that it forks.
//!
//! A child has a copy of each client's memory, but not the client's thread. A lock that was held at
//! the fork stays held for ever, and the sockets are still the parent's. So it must touch neither.

#![expect(unsafe_code, reason = "asking for the process id is a system call for every message")]

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// How many forks lie between this process and the one that first started a client.
static FORKS: AtomicU64 = AtomicU64::new(0);
static IS_COUNTING: AtomicBool = AtomicBool::new(false);

/// The process in which something was made.
#[derive(Clone, Copy)]
pub(crate) struct Process {
    forks: u64,
}

impl Process {
    pub fn current() -> io::Result<Self> {
        // This is no `Once`, which a fork could leave locked. Two threads may both register the
        // handler. Each fork then counts twice, which does no harm.
        if !IS_COUNTING.load(Ordering::Acquire) {
            // SAFETY: the handler only adds to an atomic, which is allowed in a forked child.
            let code = unsafe { libc::pthread_atfork(None, None, Some(count_fork)) };
            if code != 0 {
                return Err(io::Error::from_raw_os_error(code));
            }
            IS_COUNTING.store(true, Ordering::Release);
        }
        Ok(Self { forks: FORKS.load(Ordering::Relaxed) })
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.forks == FORKS.load(Ordering::Relaxed)
    }
}

/// Runs in the child, before `fork` returns there.
extern "C" fn count_fork() {
    FORKS.fetch_add(1, Ordering::Relaxed);
}
