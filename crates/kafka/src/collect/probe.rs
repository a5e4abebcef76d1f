//! Asks the brokers, every second, where the collector's partitions end.
//!
//! That gives the lag. It also shows whether the brokers answer, which a consumer that gets no
//! messages cannot tell. It has a thread of its own, since each question can take long.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::{Offset, TopicPartitionList};

use super::health::{Health, Part};
use crate::native;

const INTERVAL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);
/// librdkafka repeats a complaint sooner than this while it cannot fetch.
const COMPLAINT_LIFE: Duration = Duration::from_secs(3);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct PartitionId {
    pub topic: String,
    pub number: i32,
}

#[derive(Default)]
struct State {
    /// The collector's partitions, each with its end once that is known.
    ends: HashMap<PartitionId, Option<i64>>,
    is_in_group: bool,
    must_stop: bool,
}

#[derive(Default)]
pub(super) struct Probe {
    state: Mutex<State>,
    stopping: Condvar,
}

impl Probe {
    pub fn watch(&self, id: PartitionId) {
        self.state.lock().ends.insert(id, None);
    }

    pub fn forget(&self, id: &PartitionId) {
        self.state.lock().ends.remove(id);
    }

    pub fn end(&self, id: &PartitionId) -> Option<i64> {
        *self.state.lock().ends.get(id)?
    }

    pub fn set_in_group(&self, is_in_group: bool) {
        self.state.lock().is_in_group = is_in_group;
    }

    pub fn is_in_group(&self) -> bool {
        self.state.lock().is_in_group
    }

    pub fn stop(&self) {
        self.state.lock().must_stop = true;
        self.stopping.notify_all();
    }

    pub fn run<C: ConsumerContext>(
        &self,
        consumer: &BaseConsumer<C>,
        topics: &[String],
        health: &Health,
    ) {
        loop {
            let mut state = self.state.lock();
            self.stopping.wait_while_for(&mut state, |state| !state.must_stop, INTERVAL);
            if state.must_stop {
                return;
            }
            let partitions: Vec<PartitionId> = state.ends.keys().cloned().collect();
            drop(state);

            let answered = if partitions.is_empty() {
                find_a_topic(consumer, topics)
            } else {
                self.ask_for_ends(consumer, &partitions)
            };
            if let Err(cause) = answered {
                health.report(Part::Probe, cause);
                continue;
            }
            health.clear(Part::Probe);
            // A complaint that the group cannot be joined comes only once.
            if self.is_in_group() {
                health.clear_if_older(Part::Client, COMPLAINT_LIFE);
            }
        }
    }

    fn ask_for_ends<C: ConsumerContext>(
        &self,
        consumer: &BaseConsumer<C>,
        partitions: &[PartitionId],
    ) -> Result<(), String> {
        let mut asked = TopicPartitionList::new();
        for id in partitions {
            let added = asked.add_partition_offset(&id.topic, id.number, Offset::End);
            added.map_err(|error| error.to_string())?;
        }
        let answer = consumer
            .offsets_for_times(asked, TIMEOUT)
            .map_err(|error| format!("a partition's leader does not answer: {error}"))?;

        let mut outcome = Ok(());
        for element in native::elements(&answer) {
            let topic = String::from_utf8_lossy(element.topic).into_owned();
            let id = PartitionId { topic, number: element.partition };
            if let Some(error) = element.error {
                outcome = Err(format!("topic {}, partition {}: {error}", id.topic, id.number));
            } else if let Some(end) = self.state.lock().ends.get_mut(&id) {
                *end = Some(element.offset);
            }
        }
        outcome
    }
}

/// For a collector with no partitions. That is no fault as long as there is a topic to share.
fn find_a_topic<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    topics: &[String],
) -> Result<(), String> {
    let mut cause = String::new();
    for topic in topics {
        let is_pattern = topic.starts_with('^');
        let asked = if is_pattern { None } else { Some(topic.as_str()) };
        let metadata = consumer
            .fetch_metadata(asked, TIMEOUT)
            .map_err(|error| format!("no broker answers: {error}"))?;
        match metadata.topics().first().and_then(|topic| topic.error()) {
            Some(error) if !is_pattern => {
                cause = format!("topic {topic}: {}", RDKafkaErrorCode::from(error));
            }
            _ => return Ok(()),
        }
    }
    Err(format!("none of the topics can be read; {cause}"))
}
