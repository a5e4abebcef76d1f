//! The settings of a delivery.

use super::Endpoint;
use crate::Rejection;

/// Told of each refused message.
pub type RejectionHandler = Box<dyn Fn(&Rejection) + Send + Sync>;

/// How to deliver.
#[non_exhaustive]
pub struct Options {
    /// Where to.
    pub endpoint: Endpoint,
    /// An id to resume under. Without one, a random id is used and freed at the end.
    pub producer: Option<String>,
    /// Tags the input of that id.
    pub input: Option<String>,
    /// The stream of the messages that name none.
    pub stream: Option<String>,
    /// How much may be unconfirmed.
    pub buffer_bytes: usize,
    /// Told of each refused message.
    pub on_rejection: Option<RejectionHandler>,
    /// If the daemon forgets the id, go on under a new one instead of stopping.
    pub outlives_a_lost_journal: bool,
}

impl Options {
    /// The defaults.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            producer: None,
            input: None,
            stream: None,
            buffer_bytes: 64 << 20,
            on_rejection: None,
            outlives_a_lost_journal: false,
        }
    }
}
