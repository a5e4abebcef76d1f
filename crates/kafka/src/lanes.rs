//! Kafka's place in the journal: the output that publishes, and the numbers that the collector keeps.

use std::time::Duration;

use callbook_recorder::journal::{Completion, InputPosition};
use callbook_recorder::{Batch, Contents, Journal, Output};

/// What was collected is never published again.
pub const OUTPUT: Output = Output { name: "kafka", takes: Contents::OWN_RECORDS };

const INPUT: &str = "kafka";
/// Longer than a topic usually keeps a message that could come again.
const LANE_LIFETIME: Duration = Duration::from_secs(30 * 86_400);
/// The lifetime of what must outlast any run.
pub(crate) const FOR_GOOD: Duration = Duration::from_secs(100 * 365 * 86_400);

/// What the journal has for a lane.
pub(crate) fn noted(journal: &Journal, lane: &str) -> Option<Vec<u8>> {
    journal.input_position(INPUT, lane)
}

/// The number that the journal has for a lane, such as one origin in one partition.
pub(crate) fn noted_number(journal: &Journal, lane: &str) -> Option<u64> {
    Some(u64::from_le_bytes(noted(journal, lane)?.try_into().ok()?))
}

/// New values for some lanes.
#[derive(Default)]
pub(crate) struct Lanes {
    positions: Vec<InputPosition>,
}

impl Lanes {
    pub fn set(&mut self, lane: String, value: Vec<u8>) {
        self.positions.push(InputPosition { key: lane, value, lifetime: LANE_LIFETIME });
    }

    pub fn set_for_good(&mut self, lane: String, value: Vec<u8>) {
        self.positions.push(InputPosition { key: lane, value, lifetime: FOR_GOOD });
    }

    pub fn set_number(&mut self, lane: String, number: u64) {
        self.set(lane, number.to_le_bytes().to_vec());
    }

    /// Stores the values together with the collected messages that lead to them.
    pub fn submit(self, journal: &Journal, batch: Batch, done: Completion) {
        journal.submit_from_input(INPUT, self.positions, batch, done);
    }
}
