//! Kafka's place in the journal: the output that publishes, and the numbers that the collector keeps.

use std::time::Duration;

use callbook_recorder::journal::{Completion, InputPosition};
use callbook_recorder::{Batch, Contents, Journal, Output};

/// What was collected is never published again.
pub const OUTPUT: Output = Output { name: "kafka", takes: Contents::OWN_RECORDS };

const INPUT: &str = "kafka";
/// Longer than a topic usually keeps a message that could come again.
const LANE_LIFETIME: Duration = Duration::from_secs(30 * 86_400);

/// The number that the journal has for a lane, such as one origin in one partition.
pub(crate) fn noted_number(journal: &Journal, lane: &str) -> Option<u64> {
    let bytes = journal.input_position(INPUT, lane)?;
    Some(u64::from_le_bytes(bytes.try_into().ok()?))
}

/// Stores collected messages together with the numbers that they bring the lanes to.
pub(crate) fn submit(journal: &Journal, batch: Batch, lanes: Vec<(String, u64)>, done: Completion) {
    let mut positions = Vec::new();
    for (key, number) in lanes {
        let value = number.to_le_bytes().to_vec();
        positions.push(InputPosition { key, value, lifetime: LANE_LIFETIME });
    }
    journal.submit_from_input(INPUT, positions, batch, done);
}
