//! What the forwarding thread shares with those who steer it and ask about it.

use std::sync::Arc;
use std::time::Instant;

use callbook_client::delivery::Endpoint;
use callbook_recorder::Journal;
use parking_lot::Mutex;
use serde::Serialize;

use crate::sender::Sender;

/// What has been forwarded since the start. A fault shows among the journal's outputs.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The centre's address.
    pub to: String,
    /// The centre has welcomed a connection, and that has not failed.
    pub connected: bool,
    /// The centre's name, and then those of the daemons that it forwards to, as last heard.
    pub route: Vec<String>,
    /// Records that the centre has confirmed.
    pub forwarded: u64,
    /// Records that could not be forwarded, and are kept in `rejected/`.
    pub refused: u64,
    /// Nothing is sent until a person has looked.
    pub needs_adoption: bool,
}

pub(crate) struct Shared {
    pub journal: Arc<Journal>,
    pub endpoint: Mutex<Endpoint>,
    /// `None` once forwarding has stopped. It is never held while the network is waited for.
    pub sender: Mutex<Option<Sender>>,
    pub status: Mutex<Status>,
    /// Until when the thread may go on, once it has been told to stop.
    pub stop_at: Mutex<Option<Instant>>,
}

impl Shared {
    pub fn publish_status(&self, sender: &Sender) {
        let mut status = self.status.lock();
        status.forwarded = sender.forwarded();
        status.refused = sender.refused();
        status.needs_adoption = sender.needs_adoption();
        if status.route != sender.route() {
            status.route = sender.route().to_vec();
        }
    }
}
