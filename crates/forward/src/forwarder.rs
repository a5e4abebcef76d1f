//! Starts, steers and stops the forwarding thread.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callbook_client::delivery::Endpoint;
use callbook_recorder::{Error, Journal};
use parking_lot::Mutex;

use crate::link::Link;
use crate::memo::OUTPUT;
use crate::sender::Sender;
use crate::shared::{Shared, Status};

/// The running `forward` output.
pub struct Forwarder {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Forwarder {
    /// The centre need not be up.
    pub fn start(endpoint: Endpoint, journal: &Arc<Journal>) -> Result<Self, String> {
        let sender = Sender::new(journal, &endpoint.address)?;
        let shared = Arc::new(Shared {
            journal: Arc::clone(journal),
            status: Mutex::new(Status { to: endpoint.address.clone(), ..Status::default() }),
            endpoint: Mutex::new(endpoint),
            sender: Mutex::new(Some(sender)),
            stop_at: Mutex::default(),
        });
        let link = Link::new(&shared);
        let thread = std::thread::Builder::new()
            .name("forward".to_owned())
            .spawn(move || link.run())
            .map_err(|cause| format!("cannot start the forwarding thread: {cause}"))?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)) })
    }

    /// What has been forwarded.
    pub fn status(&self) -> Status {
        self.shared.status.lock().clone()
    }

    /// Takes a new token and new certificates for the next connection. The address stays.
    pub fn reload(&self, newer: Endpoint) {
        let mut endpoint = self.shared.endpoint.lock();
        if newer.address == endpoint.address {
            *endpoint = newer;
        }
    }

    /// Goes on, if it is waiting for a person's word, and then says so in `report`.
    pub fn adopt(&self, report: &mut Vec<String>) -> Result<(), Error> {
        let mut sender = self.shared.sender.lock();
        let sender = sender.as_mut().ok_or(Error::Stopped)?;
        if sender.needs_adoption() {
            report.push(sender.adopt()?);
            self.shared.publish_status(sender);
        }
        Ok(())
    }

    /// Forwards for up to `patience` more, and stops. Call it while the journal runs.
    pub fn stop(&self, patience: Duration) {
        let deadline = Instant::now() + patience;
        *self.shared.stop_at.lock() = Some(deadline);
        self.shared.journal.wake(OUTPUT);
        let Some(thread) = self.thread.lock().take() else { return };
        thread.thread().unpark();
        // Connecting cannot be interrupted. Without its sender, the thread can be left behind.
        while !thread.is_finished() && Instant::now() < deadline && !self.is_done() {
            std::thread::sleep(Duration::from_millis(2));
        }
        if let Some(mut sender) = self.shared.sender.lock().take() {
            if let Err(error) = sender.note() {
                tracing::warn!(
                    "forward: {error}; the next run asks the centre how far it had come"
                );
            }
            self.shared.publish_status(&sender);
        }
        if thread.is_finished()
            && let Err(panic) = thread.join()
        {
            std::panic::resume_unwind(panic);
        }
    }

    fn is_done(&self) -> bool {
        self.shared.sender.lock().as_ref().is_none_or(Sender::is_done)
    }
}
