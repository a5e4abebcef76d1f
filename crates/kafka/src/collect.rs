//! Consumes topics into the journal.
//!
//! Offsets are committed only after the journal's sync. A repeat is known by its `callbook-id`: the
//! last number of each origin in each partition is kept in the journal, for a restart, and in the
//! committed offset's metadata, for whichever collector gets the partition next.

mod bookmark;
mod gathering;
mod group;
mod health;
mod latest;
mod marks;
mod memory;
mod message;
mod partition;
mod probe;
mod session;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Collect, Error, Shared};
use health::{Health, Part};
use session::Session;

const RETRY_INTERVAL: Duration = Duration::from_secs(2);
const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) struct Collector {
    shared: Arc<Shared>,
    collect: Collect,
    health: Arc<Health>,
    first_session: Option<Session>,
}

impl Collector {
    pub fn new(shared: &Arc<Shared>, collect: &Collect) -> Result<Self, Error> {
        let health = Arc::new(Health::new(shared));
        Ok(Self {
            first_session: Some(Session::open(shared, collect, &health)?),
            shared: Arc::clone(shared),
            collect: collect.clone(),
            health,
        })
    }

    /// Runs one consumer after another, until it is told to stop.
    pub fn run(mut self) {
        while !self.shared.must_stop_collecting() {
            let session = match self.first_session.take() {
                Some(session) => Ok(session),
                None => Session::open(&self.shared, &self.collect, &self.health),
            };
            match session {
                Ok(session) => session.run(),
                Err(error) => self.health.report(Part::Consumer, error.0),
            }
            let retry_at = Instant::now() + RETRY_INTERVAL;
            while Instant::now() < retry_at && !self.shared.must_stop_collecting() {
                std::thread::sleep(STOP_CHECK_INTERVAL);
            }
        }
    }
}
