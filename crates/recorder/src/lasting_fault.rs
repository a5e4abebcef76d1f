//! A fault that lasts: kept for the status, and logged now and then instead of at every retry.

use std::fmt::Display;
use std::time::Duration;

const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The current fault of one part of the recorder.
#[derive(Debug, Default)]
pub struct LastingFault {
    current: Option<String>,
    logged_at: Option<Duration>,
    /// The log has said that it fails, and not yet that it works again.
    is_logged_as_failing: bool,
}

impl LastingFault {
    /// Notes that `subject` failed. `now` is a steady clock's time.
    pub fn report(&mut self, subject: &str, error: &impl Display, now: Duration) {
        if self.logged_at.is_none_or(|at| now >= at + LOG_INTERVAL) {
            tracing::error!("{subject}: {error}; will keep trying");
            self.logged_at = Some(now);
            self.is_logged_as_failing = true;
        }
        self.current = Some(error.to_string());
    }

    /// Notes that `subject` works.
    pub fn clear(&mut self, subject: &str) {
        self.current = None;
        if self.is_logged_as_failing {
            tracing::info!("{subject}: working again");
            self.is_logged_as_failing = false;
        }
    }

    /// The fault, while it lasts.
    pub fn current(&self) -> Option<&str> {
        self.current.as_deref()
    }
}
