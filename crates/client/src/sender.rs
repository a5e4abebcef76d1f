//! What the client and everything that it hands out send with.

use std::fmt;
use std::sync::Arc;

use crate::delivery::Delivery;

#[derive(Clone)]
pub(crate) struct Sender {
    pub delivery: Arc<Delivery>,
    /// The host in keys.
    pub hostname: Arc<str>,
}

/// It is shown under the public name of its owner.
impl fmt::Debug for Sender {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Client").field("hostname", &self.hostname).finish_non_exhaustive()
    }
}
