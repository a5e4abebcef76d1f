//! For a sender that may block: bounds its batches on their way to the disk, and waits for them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::error::{Error, Result};
use crate::journal::Completion;

const MAX_BATCHES: usize = 8;

/// Keeps count of one sender's unsynced batches.
#[derive(Debug, Default)]
pub struct Window(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    state: Mutex<(usize, Option<Error>)>,
    changed: Condvar,
}

impl Window {
    /// The completion to submit the next batch with.
    pub fn completion(&self) -> Completion {
        self.0.state.lock().0 += 1;
        let shared = Arc::clone(&self.0);
        Box::new(move |result| {
            let (pending, failure) = &mut *shared.state.lock();
            *pending -= 1;
            *failure = failure.take().or(result.err());
            shared.changed.notify_all();
        })
    }

    /// Waits until another batch may be submitted. False if the time ran out first.
    pub fn wait_for_room(&self, timeout: Duration) -> Result<bool> {
        self.wait_until_below(MAX_BATCHES, timeout)
    }

    /// Waits until every batch is synced. False if the time ran out first.
    pub fn wait_until_synced(&self, timeout: Duration) -> Result<bool> {
        self.wait_until_below(1, timeout)
    }

    fn wait_until_below(&self, batches: usize, timeout: Duration) -> Result<bool> {
        let mut state = self.0.state.lock();
        self.0.changed.wait_while_for(
            &mut state,
            |(pending, failure)| *pending >= batches && failure.is_none(),
            timeout,
        );
        state.1.clone().map_or(Ok(state.0 < batches), Err)
    }
}
