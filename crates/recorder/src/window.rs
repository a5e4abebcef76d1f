//! For a sender that may block: bounds its batches on their way to the disk, and waits for them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::error::{Error, Result};
use crate::journal::Completion;

const MAX_BATCHES: usize = 8;

/// Keeps count of one sender's unsynced batches.
#[derive(Debug, Default)]
pub struct Window {
    shared: Arc<Shared>,
}

#[derive(Debug, Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State {
    pending_batches: usize,
    first_failure: Option<Error>,
}

impl Window {
    /// The completion to submit the next batch with.
    pub fn completion(&self) -> Completion {
        self.shared.state.lock().pending_batches += 1;
        let shared = Arc::clone(&self.shared);
        Box::new(move |result| {
            let mut state = shared.state.lock();
            state.pending_batches -= 1;
            if let Err(error) = result {
                state.first_failure.get_or_insert(error);
            }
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
        let must_wait =
            |state: &mut State| state.pending_batches >= batches && state.first_failure.is_none();
        let mut state = self.shared.state.lock();
        self.shared.changed.wait_while_for(&mut state, must_wait, timeout);
        match &state.first_failure {
            Some(error) => Err(error.clone()),
            None => Ok(state.pending_batches < batches),
        }
    }
}
