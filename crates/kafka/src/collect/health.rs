//! The collector's faults. Each part reports and clears its own, and the status shows one.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::Shared;
use crate::complaints::Complaints;

/// What can have a fault. The status shows the first, which tends to be the cause of the others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Journal,
    /// The consumer had to be replaced, and the new one has not joined the group yet.
    Consumer,
    /// librdkafka has complained. It never says that a fault is over.
    Client,
    Probe,
    /// A new group has not found the ends of its partitions.
    Start,
    Commit,
    Partition,
}

struct Fault {
    cause: String,
    reported_at: Instant,
}

pub(super) struct Health {
    complaints: Complaints,
    faults: Mutex<BTreeMap<Part, Fault>>,
}

impl Health {
    pub fn new(shared: &Arc<Shared>) -> Self {
        shared.status.lock().collector_lag_messages = Some(0);
        Self { complaints: Complaints::new(shared, "kafka collector"), faults: Mutex::default() }
    }

    pub fn report(&self, part: Part, cause: String) {
        let mut faults = self.faults.lock();
        faults.insert(part, Fault { cause, reported_at: Instant::now() });
        self.show(&faults);
    }

    pub fn clear(&self, part: Part) {
        self.clear_if_older(part, Duration::ZERO);
    }

    /// Clears a fault unless it was reported again within `age`.
    pub fn clear_if_older(&self, part: Part, age: Duration) {
        let mut faults = self.faults.lock();
        if faults.get(&part).is_some_and(|fault| fault.reported_at.elapsed() >= age) {
            faults.remove(&part);
            self.show(&faults);
        }
    }

    pub fn has_fault(&self, part: Part) -> bool {
        self.faults.lock().contains_key(&part)
    }

    /// Reports something that does not keep the collector from working.
    pub fn mention(&self, event: &dyn Display) {
        self.complaints.mention(event);
    }

    fn show(&self, faults: &BTreeMap<Part, Fault>) {
        match faults.values().next() {
            Some(fault) => self.complaints.report(&fault.cause),
            None => self.complaints.clear(),
        }
        let current = self.complaints.current();
        self.complaints.shared.status.lock().collector_error = current;
    }
}
