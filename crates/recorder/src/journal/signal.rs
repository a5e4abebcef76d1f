//! Wakes the outputs' threads when the journal has something for them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::output::{Contents, Output};

/// One thread waits on it.
#[derive(Default)]
pub(crate) struct Signal {
    is_raised: Mutex<bool>,
    changed: Condvar,
}

impl Signal {
    pub fn wait(&self, timeout: Duration) {
        let mut is_raised = self.is_raised.lock();
        if !*is_raised {
            self.changed.wait_for(&mut is_raised, timeout);
        }
        *is_raised = false;
    }

    pub fn raise(&self) {
        *self.is_raised.lock() = true;
        self.changed.notify_one();
    }
}

#[derive(Default)]
pub(super) struct Signals {
    waiters: Mutex<Vec<Waiter>>,
}

struct Waiter {
    output: Output,
    signal: Arc<Signal>,
}

impl Signals {
    /// It starts raised, since something may have come before it was there.
    pub fn add(&self, output: Output) -> Arc<Signal> {
        let signal = Arc::new(Signal::default());
        signal.raise();
        self.waiters.lock().push(Waiter { output, signal: Arc::clone(&signal) });
        signal
    }

    pub fn first_of(&self, output: Output) -> Arc<Signal> {
        let waiters = self.waiters.lock();
        if let Some(waiter) = waiters.iter().find(|waiter| waiter.output == output) {
            return Arc::clone(&waiter.signal);
        }
        drop(waiters);
        self.add(output)
    }

    pub fn raise_named(&self, name: &str) {
        self.raise_where(|output| output.name == name);
    }

    pub fn raise_takers_of(&self, contents: Contents) {
        self.raise_where(|output| output.takes.overlaps(contents));
    }

    pub fn raise_all(&self) {
        self.raise_where(|_| true);
    }

    fn raise_where(&self, is_chosen: impl Fn(Output) -> bool) {
        for waiter in self.waiters.lock().iter() {
            if is_chosen(waiter.output) {
                waiter.signal.raise();
            }
        }
    }
}
