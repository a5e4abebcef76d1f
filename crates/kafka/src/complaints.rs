//! What is wrong with the publisher or the collector, for the status and the log.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use callbook_recorder::LastingFault;
use parking_lot::Mutex;

use crate::Shared;

pub(crate) struct Complaints {
    pub shared: Arc<Shared>,
    subject: &'static str,
    lasting_fault: Mutex<LastingFault>,
    started: Instant,
}

impl Complaints {
    pub fn new(shared: &Arc<Shared>, subject: &'static str) -> Self {
        Self {
            shared: Arc::clone(shared),
            subject,
            lasting_fault: Mutex::default(),
            started: Instant::now(),
        }
    }

    /// Reports a fault that lasts until [`Complaints::clear`].
    pub fn report(&self, cause: &dyn Display) {
        let cause = self.shared.settings.redact(&cause.to_string());
        self.lasting_fault.lock().report(self.subject, &cause, self.started.elapsed());
        self.shared.status.lock().last_error = Some(cause);
    }

    /// Reports something that has happened once, and that no retry will mend.
    pub fn mention(&self, event: &dyn Display) {
        let event = self.shared.settings.redact(&event.to_string());
        tracing::warn!("{}: {event}", self.subject);
        self.shared.status.lock().last_error = Some(event);
    }

    pub fn clear(&self) {
        self.lasting_fault.lock().clear(self.subject);
    }

    pub fn current(&self) -> Option<String> {
        self.lasting_fault.lock().current().map(str::to_owned)
    }
}
