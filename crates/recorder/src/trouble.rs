//! A fault that lasts: kept for the status, and logged now and then instead of at every retry.

use std::fmt::Display;
use std::time::Duration;

const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The current fault of one part of the recorder.
#[derive(Debug, Default)]
pub struct Trouble {
    current: Option<String>,
    logged_at: Option<Duration>,
    owes_all_clear: bool,
}

impl Trouble {
    /// Notes that `subject` failed. `now` is a steady clock's time.
    pub fn report(&mut self, subject: &str, error: &impl Display, now: Duration) {
        if self.logged_at.is_none_or(|at| now >= at + LOG_INTERVAL) {
            tracing::error!("{subject}: {error}; will keep trying");
            (self.logged_at, self.owes_all_clear) = (Some(now), true);
        }
        self.current = Some(error.to_string());
    }

    /// Notes that `subject` works.
    pub fn clear(&mut self, subject: &str) {
        self.current = None;
        if std::mem::take(&mut self.owes_all_clear) {
            tracing::info!("{subject}: working again");
        }
    }

    /// The fault, while it lasts.
    pub fn current(&self) -> Option<&str> {
        self.current.as_deref()
    }
}
