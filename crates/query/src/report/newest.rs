//! The last few of many calls.

use std::collections::VecDeque;

use callbook_calls::Call;

/// Takes calls in the order in which they started, and keeps the last to come.
pub struct Newest {
    calls: VecDeque<Call>,
    max_calls: usize,
}

impl Newest {
    /// It keeps at least one.
    pub fn new(max_calls: usize) -> Self {
        Self { calls: VecDeque::new(), max_calls }
    }

    /// Takes in a call.
    pub fn add(&mut self, call: &Call) {
        let mut slot = Call::default();
        if self.calls.len() >= self.max_calls
            && let Some(oldest) = self.calls.pop_back()
        {
            slot = oldest;
        }
        call.copy_into(&mut slot);
        self.calls.push_front(slot);
    }

    /// The newest is first.
    pub fn into_calls(self) -> Vec<Call> {
        self.calls.into()
    }
}
