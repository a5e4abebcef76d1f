//! Which call to the disk a thread is in, so that another thread can say when it hangs.
//!
//! A hung file system gives no error: the call just does not return.

use std::cell::RefCell;
use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::{Error, Result};

thread_local! {
    static THIS_THREAD: RefCell<Option<Arc<Pulse>>> = const { RefCell::new(None) };
}

/// The latest call of one thread.
#[derive(Default)]
pub(crate) struct Pulse {
    call: Mutex<Call>,
    /// Those of the threads that it has started and waits for.
    helpers: Mutex<Vec<Weak<Pulse>>>,
}

#[derive(Default)]
struct Call {
    action: &'static str,
    path: PathBuf,
    /// `None` once the call has returned.
    began: Option<Instant>,
}

/// A call that has not returned.
pub(crate) struct StuckCall {
    action: &'static str,
    pub path: PathBuf,
    waited: Duration,
}

impl Pulse {
    /// From now on, the calling thread's calls show in this pulse.
    pub fn attach_to_this_thread(self: &Arc<Self>) {
        THIS_THREAD.set(Some(Arc::clone(self)));
    }

    /// One for a thread that the calling one is about to start and wait for.
    pub(super) fn for_helper() -> Arc<Self> {
        let helper = Arc::new(Self::default());
        THIS_THREAD.with_borrow(|pulse| {
            if let Some(pulse) = pulse {
                let mut helpers = pulse.helpers.lock();
                helpers.retain(|earlier| earlier.strong_count() > 0);
                helpers.push(Arc::downgrade(&helper));
            }
        });
        helper
    }

    /// A call that the thread or a helper is in, if it has lasted for `patience` or more.
    pub fn stuck_call(&self, patience: Duration) -> Option<StuckCall> {
        for helper in self.helpers.lock().iter().filter_map(Weak::upgrade) {
            if let Some(call) = helper.stuck_call(patience) {
                return Some(call);
            }
        }
        let call = self.call.lock();
        let waited = call.began?.elapsed();
        if waited < patience {
            return None;
        }
        Some(StuckCall { action: call.action, path: call.path.clone(), waited })
    }
}

impl fmt::Display for StuckCall {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "cannot {} {}: its file system has not answered for {} s",
            self.action,
            self.path.display(),
            self.waited.as_secs()
        )
    }
}

/// Shows a call in this thread's pulse until it is dropped.
pub(super) struct Calling<'a> {
    action: &'static str,
    path: &'a Path,
}

impl<'a> Calling<'a> {
    pub fn begin(action: &'static str, path: &'a Path) -> Self {
        THIS_THREAD.with_borrow(|pulse| {
            if let Some(pulse) = pulse {
                let mut call = pulse.call.lock();
                call.action = action;
                path.clone_into(&mut call.path);
                call.began = Some(Instant::now());
            }
        });
        Self { action, path }
    }

    /// Gives the call's error the action and the path.
    pub fn end<T>(self, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::disk(self.action, self.path, cause))
    }
}

impl Drop for Calling<'_> {
    fn drop(&mut self) {
        THIS_THREAD.with_borrow(|pulse| {
            if let Some(pulse) = pulse {
                pulse.call.lock().began = None;
            }
        });
    }
}
