//! The partitions that a consumer owns, and their messages on the way to the journal.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_recorder::{Intake, Window};
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::message::{BorrowedMessage, Message};
use rdkafka::{Offset, TopicPartitionList};

use super::bookmark::{Landmark, parse_id, parse_node};
use super::health::{Health, Part};
use super::message::{self, header};
use super::partition::{Arrival, Event, Partition, RereadCause, Verdict};
use super::probe::{PartitionId, Probe};
use crate::lanes::Lanes;
use crate::publish::message::{ID_HEADER, NODE_HEADER};
use crate::{Shared, native};

const BATCH_BYTES: usize = 2 << 20;
const BATCH_TIME: Duration = Duration::from_millis(100);
const COMMIT_RETRY_INTERVAL: Duration = Duration::from_secs(1);
pub(super) const REBALANCE_RETRY_INTERVAL: Duration = Duration::from_millis(100);
pub(super) const BROKER_TIMEOUT: Duration = Duration::from_secs(10);
/// A sync that takes longer shows as a fault.
const SLOW_SYNC: Duration = Duration::from_secs(5);
/// A partition that has messages and gives none for this long shows as a fault.
const STALL: Duration = Duration::from_secs(60);
/// What a broker takes with an offset, unless its `offset.metadata.max.bytes` is changed.
const METADATA_BYTES: usize = 4096;

struct Owned {
    id: PartitionId,
    partition: Partition,
    /// Its offset at the last check.
    checked_next: Option<i64>,
    /// When a check last found that it had moved, or had nothing to read.
    well_at: Instant,
}

/// After any error from one of its methods, it must not be used again: messages may have been
/// passed over. A new consumer starts from what is committed.
pub(super) struct Gathering {
    shared: Arc<Shared>,
    health: Arc<Health>,
    intake: Intake,
    window: Window,
    topics: HashMap<String, BTreeMap<i32, Owned>>,
    /// When to store and commit, if there is anything.
    due_at: Option<Instant>,
    metadata_bytes: usize,
    /// No message has come since the last check.
    is_idle: bool,
    /// The last commit was refused because of a rebalance. What we stored now, the partition's next
    /// collector might store again.
    is_rebalancing: bool,
}

impl Gathering {
    pub fn new(shared: &Arc<Shared>, health: &Arc<Health>) -> Self {
        Self {
            shared: Arc::clone(shared),
            health: Arc::clone(health),
            intake: Intake::new(&shared.journal),
            window: Window::default(),
            topics: HashMap::new(),
            due_at: None,
            metadata_bytes: METADATA_BYTES,
            is_idle: true,
            is_rebalancing: false,
        }
    }

    pub fn add(&mut self, id: PartitionId, partition: Partition) {
        if partition.needs_commit {
            self.due_at = Some(Instant::now());
        }
        let partitions = self.topics.entry(id.topic.clone()).or_default();
        let owned = Owned { id, partition, checked_next: None, well_at: Instant::now() };
        partitions.insert(owned.id.number, owned);
    }

    pub fn remove(&mut self, id: &PartitionId) {
        if let Some(partitions) = self.topics.get_mut(&id.topic) {
            partitions.remove(&id.number);
        }
    }

    fn owned(&mut self) -> impl Iterator<Item = &mut Owned> {
        self.topics.values_mut().flat_map(BTreeMap::values_mut)
    }

    /// librdkafka has passed over a batch, and does not say of which partition.
    pub fn suspect_holes(&mut self) {
        for owned in self.owned() {
            owned.partition.suspect_hole();
        }
    }

    pub fn is_rebalancing(&self) -> bool {
        self.is_rebalancing
    }

    pub fn is_due(&self) -> bool {
        self.intake.batch().bytes() >= BATCH_BYTES
            || self.due_at.is_some_and(|due_at| Instant::now() >= due_at)
    }

    pub fn take<C: ConsumerContext>(
        &mut self,
        consumer: &BaseConsumer<C>,
        message: &BorrowedMessage<'_>,
    ) -> Result<(), String> {
        // Only topics whose names are UTF-8 are ever assigned, so `topic` does not panic.
        let Some(partitions) = self.topics.get_mut(message.topic()) else { return Ok(()) };
        let Some(owned) = partitions.get_mut(&message.partition()) else { return Ok(()) };
        self.is_idle = false;
        if self.is_rebalancing || owned.partition.is_put_off() {
            owned.partition.put_off();
            return Ok(());
        }

        let mut log_start = 0;
        if !owned.partition.expects(message.offset()) {
            log_start = find_log_start(consumer, &owned.id)?;
        }
        let verdict = owned.partition.judge(&arrival(message), log_start);
        report_events(owned, &self.shared, &self.health);
        match verdict {
            Verdict::Take => {}
            Verdict::Pass => return Ok(()),
            Verdict::Seek(offset) => return seek(consumer, &owned.id, offset),
        }

        self.due_at.get_or_insert_with(|| Instant::now() + BATCH_TIME);
        owned.partition.reach(message.offset(), &self.shared.journal);
        if let Some((origin, number)) = header(message, ID_HEADER).and_then(parse_id) {
            let node = header(message, NODE_HEADER).and_then(parse_node);
            if !owned.partition.is_new(origin, number, node, &self.shared.journal) {
                self.shared.status.lock().repeats += 1;
                return Ok(());
            }
        }
        message::store(&mut self.intake, message, &self.shared.settings.application_topic);
        Ok(())
    }

    /// Looks for what no message shows: offsets that hold none, a deletion, the lag and a stall.
    pub fn check<C: ConsumerContext>(
        &mut self,
        consumer: &BaseConsumer<C>,
        probe: &Probe,
    ) -> Result<(), String> {
        let is_all_idle = std::mem::replace(&mut self.is_idle, true);
        let positions = consumer.position().map_err(|error| error.to_string())?;
        let mut lag_messages: u64 = 0;
        let mut stall = None;
        for position in native::elements(&positions) {
            let topic = String::from_utf8_lossy(position.topic);
            let Some(partitions) = self.topics.get_mut(topic.as_ref()) else { continue };
            let Some(owned) = partitions.get_mut(&position.partition) else { continue };

            let extent = native::fetched_extent(consumer.client(), &topic, position.partition);
            if owned.partition.is_put_off() {
                if !self.is_rebalancing {
                    seek(consumer, &owned.id, owned.partition.resume())?;
                }
            } else if let Some(offset) = owned.partition.check(position.offset, extent, is_all_idle)
            {
                seek(consumer, &owned.id, offset)?;
            }
            report_events(owned, &self.shared, &self.health);
            if owned.partition.needs_commit {
                self.due_at.get_or_insert_with(Instant::now);
            }

            let end = probe.end(&owned.id).unwrap_or(0);
            let lag = owned.partition.lag(extent.start.unwrap_or(0), end);
            lag_messages = lag_messages.saturating_add(lag);
            if lag == 0 || owned.partition.next() != owned.checked_next {
                owned.checked_next = owned.partition.next();
                owned.well_at = Instant::now();
            } else if owned.well_at.elapsed() >= STALL {
                stall = Some(format!("{}: {lag} messages wait, and none arrives", name(&owned.id)));
            }
        }

        // A collector that was dropped from its group is no less behind than it was.
        if probe.is_in_group() {
            self.shared.status.lock().collector_lag_messages = Some(lag_messages);
        }
        match stall {
            Some(cause) => self.health.report(Part::Partition, cause),
            None => self.health.clear(Part::Partition),
        }
        Ok(())
    }

    pub fn store_and_commit<C: ConsumerContext>(
        &mut self,
        consumer: &BaseConsumer<C>,
    ) -> Result<(), String> {
        if self.due_at.take().is_none() {
            return Ok(());
        }
        let journal = Arc::clone(&self.shared.journal);
        let mut lanes = Lanes::default();
        for owned in self.owned() {
            if owned.partition.needs_commit {
                owned.partition.add_lanes(&owned.id, &mut lanes, &journal);
            }
        }
        self.store(lanes)?;
        self.commit(consumer)
    }

    /// Syncs the lanes, and the messages that were taken.
    pub fn store(&mut self, lanes: Lanes) -> Result<(), String> {
        let batch = self.intake.take();
        let messages = batch.tally().total();
        lanes.submit(&self.shared.journal, batch, self.window.completion());
        while !self.window.wait_until_synced(SLOW_SYNC).map_err(|error| error.to_string())? {
            let cause = "the journal is not storing what was collected";
            if self.shared.must_stop_collecting() {
                return Err(cause.to_owned());
            }
            self.health.report(Part::Journal, cause.to_owned());
        }
        self.health.clear(Part::Journal);
        self.shared.status.lock().collected += messages;
        Ok(())
    }

    /// A commit that the broker refuses is no error here: it is tried again.
    fn commit<C: ConsumerContext>(&mut self, consumer: &BaseConsumer<C>) -> Result<(), String> {
        let metadata_bytes = self.metadata_bytes;
        let mut offsets = TopicPartitionList::new();
        for owned in self.owned() {
            if owned.partition.needs_commit
                && let Some(next) = owned.partition.next()
            {
                let mut element = offsets.add_partition(&owned.id.topic, owned.id.number);
                element.set_offset(Offset::Offset(next)).map_err(|error| error.to_string())?;
                element.set_metadata(owned.partition.bookmark(metadata_bytes).to_text(next));
            }
        }
        if offsets.count() > 0
            && let Err(error) = consumer.commit(&offsets, CommitMode::Sync)
        {
            if error.rdkafka_error_code() == Some(RDKafkaErrorCode::OffsetMetadataTooLarge) {
                self.metadata_bytes /= 2;
            }
            self.health.report(Part::Commit, error.to_string());
            self.is_rebalancing = matches!(
                error.rdkafka_error_code(),
                Some(RDKafkaErrorCode::RebalanceInProgress | RDKafkaErrorCode::IllegalGeneration)
            );
            let wait =
                if self.is_rebalancing { REBALANCE_RETRY_INTERVAL } else { COMMIT_RETRY_INTERVAL };
            self.due_at = Some(Instant::now() + wait);
            return Ok(());
        }
        self.is_rebalancing = false;
        for owned in self.owned() {
            owned.partition.needs_commit = false;
        }
        self.health.clear(Part::Commit);
        Ok(())
    }
}

fn name(id: &PartitionId) -> String {
    format!("topic {}, partition {}", id.topic, id.number)
}

fn arrival(message: &BorrowedMessage<'_>) -> Arrival {
    let time_ms = message.timestamp().to_millis();
    let checksum = crc32fast::hash(message.payload().unwrap_or_default());
    let fingerprint = (time_ms.unwrap_or(0).cast_unsigned() << 32) | u64::from(checksum);
    Arrival { landmark: Landmark { offset: message.offset(), fingerprint }, time_ms }
}

/// The first offset that the broker still has.
fn find_log_start<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    id: &PartitionId,
) -> Result<i64, String> {
    if let Some(start) = native::fetched_extent(consumer.client(), &id.topic, id.number).start {
        return Ok(start);
    }
    match consumer.fetch_watermarks(&id.topic, id.number, BROKER_TIMEOUT) {
        Ok((start, _)) => Ok(start),
        Err(error) => Err(format!("{}: cannot learn its first offset: {error}", name(id))),
    }
}

fn seek<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    id: &PartitionId,
    offset: Offset,
) -> Result<(), String> {
    let sought = consumer.seek(&id.topic, id.number, offset, BROKER_TIMEOUT);
    sought.map_err(|error| format!("{}: {error}", name(id)))
}

fn report_events(owned: &mut Owned, shared: &Shared, health: &Health) {
    for event in owned.partition.events.drain(..) {
        let name = name(&owned.id);
        match event {
            Event::Deleted { from, before } => {
                let messages = before.abs_diff(from);
                health.mention(&format_args!(
                    "{name}: the broker deleted {messages} messages before they were collected \
                     (offsets {from} to {})",
                    before - 1
                ));
                shared.status.lock().deleted += messages;
            }
            Event::Resumed { from } => health.mention(&format_args!(
                "{name}: the group has no offset; going on from offset {from}, as the journal says"
            )),
            Event::Reread { from, cause } => {
                let cause = match cause {
                    RereadCause::NewTopic => "the topic was made again",
                    RereadCause::LostMessages => {
                        "the broker has lost or replaced messages that were collected"
                    }
                    RereadCause::NoOffset => "it was collected before, but the group has no offset",
                };
                health.mention(&format_args!("{name}: {cause}; reading from offset {from}"));
                shared.status.lock().rereads += 1;
            }
        }
    }
}
