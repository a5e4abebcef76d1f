//! One consumer, from joining the group until a stop or an error that it cannot get over.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, RebalanceProtocol};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use super::bookmark::Bookmark;
use super::gathering::{BROKER_TIMEOUT, Gathering, REBALANCE_RETRY_INTERVAL};
use super::group::{Committed, Group};
use super::health::{Health, Part};
use super::latest;
use super::partition::Partition;
use super::probe::{PartitionId, Probe};
use crate::{Collect, Error, Shared, client, native};

const POLL_WAIT: Duration = Duration::from_millis(20);
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// How long a stop waits for a rebalance to end. The rest of its time is for leaving the group.
const REBALANCE_PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Session {
    consumer: BaseConsumer<Context>,
    /// After a fatal error librdkafka refuses to close a consumer, and a drop must do without. It
    /// knows so only for a static member or the new group protocol, and otherwise spins for ever.
    can_drop_after_fatal_error: bool,
}

/// What librdkafka's callbacks need. They all run in the session's thread, within a poll.
struct Context {
    shared: Arc<Shared>,
    health: Arc<Health>,
    probe: Probe,
    collect: Collect,
    /// A new group starts at the end, and the journal may not say yet where that is.
    must_find_ends: AtomicBool,
    /// `None` once the session is over, so that nothing more is stored or committed.
    gathering: Mutex<Option<Gathering>>,
}

impl Session {
    pub fn open(
        shared: &Arc<Shared>,
        collect: &Collect,
        health: &Arc<Health>,
    ) -> Result<Self, Error> {
        let mut config = client::consumer_config(&shared.settings, collect);
        let is_reset = |word: &&str| client::is_set_to(&config, "auto.offset.reset", word);
        let starts_at_end = ["latest", "largest", "end"].iter().any(is_reset);
        // The operator's choice is for a new group. It must not skip what a broker still has.
        config.set("auto.offset.reset", "earliest");

        let context = Context {
            shared: Arc::clone(shared),
            health: Arc::clone(health),
            probe: Probe::default(),
            collect: collect.clone(),
            must_find_ends: AtomicBool::new(starts_at_end),
            gathering: Mutex::new(Some(Gathering::new(shared, health))),
        };
        let explain = |error| client::explain(&shared.settings, &error);
        let consumer = config.create_with_context(context).map_err(explain)?;
        client::subscribe(&consumer, collect).map_err(explain)?;
        let can_drop_after_fatal_error = config.get("group.instance.id").is_some()
            || client::is_set_to(&config, "group.protocol", "consumer");
        Ok(Self { consumer, can_drop_after_fatal_error })
    }

    pub fn run(self) {
        let context = self.consumer.context();
        std::thread::scope(|scope| {
            let probe =
                || context.probe.run(&self.consumer, &context.collect.topics, &context.health);
            let builder = std::thread::Builder::new().name("kafka-probe".to_owned());
            match builder.spawn_scoped(scope, probe) {
                Ok(_) => self.consume(),
                Err(cause) => context.fail(format!("cannot start a thread: {cause}")),
            }
            context.probe.stop();
        });
        *context.gathering.lock() = None;
        if !self.can_drop_after_fatal_error && self.consumer.client().fatal_error().is_some() {
            native::destroy_without_close(self.consumer);
        }
    }

    fn consume(&self) {
        let consumer = &self.consumer;
        let context = consumer.context();
        let mut check_at = Instant::now() + CHECK_INTERVAL;
        let mut is_working = true;
        while is_working && !context.shared.must_stop_collecting() {
            let polled = consumer.poll(POLL_WAIT);
            is_working = context.with_gathering(|gathering| {
                match &polled {
                    Some(Ok(message)) => gathering.take(consumer, message)?,
                    Some(Err(error)) if loses_a_batch(error) => gathering.suspect_holes(),
                    // The context has been told of every error, in better words.
                    Some(Err(_)) | None => {}
                }
                if Instant::now() >= check_at {
                    if let Some((_, reason)) = consumer.client().fatal_error() {
                        return Err(format!("fatal error: {reason}"));
                    }
                    // There is no assignment while no topic exists, so this cannot wait for one.
                    if native::cluster_id(consumer.client()).is_some()
                        && let Err(cause) = context.find_ends(consumer, gathering)
                    {
                        context.health.report(Part::Start, cause);
                    }
                    gathering.check(consumer, &context.probe)?;
                    check_at = Instant::now() + CHECK_INTERVAL;
                }
                if gathering.is_due() {
                    gathering.store_and_commit(consumer)?;
                }
                Ok(())
            });
        }
        self.commit_at_stop();
    }

    /// A cooperative member keeps its partitions through a rebalance, but cannot commit in one.
    fn commit_at_stop(&self) {
        let context = self.consumer.context();
        let deadline = Instant::now() + REBALANCE_PATIENCE;
        loop {
            let mut is_rebalancing = false;
            context.with_gathering(|gathering| {
                gathering.store_and_commit(&self.consumer)?;
                is_rebalancing = gathering.is_rebalancing();
                Ok(())
            });
            if !is_rebalancing || Instant::now() >= deadline {
                return;
            }
            // The rebalance needs our callbacks. A message can be dropped, since none is taken again.
            let retry_at = Instant::now() + REBALANCE_RETRY_INTERVAL;
            while Instant::now() < retry_at {
                self.consumer.poll(POLL_WAIT);
            }
        }
    }
}

/// After these errors librdkafka may go on with the batch that follows.
fn loses_a_batch(error: &KafkaError) -> bool {
    matches!(
        error.rdkafka_error_code(),
        Some(
            RDKafkaErrorCode::BadMessage
                | RDKafkaErrorCode::BadCompression
                | RDKafkaErrorCode::NotImplemented
        )
    )
}

impl Context {
    /// Does some work unless the session is over. An error ends it. Returns whether it goes on.
    fn with_gathering(&self, work: impl FnOnce(&mut Gathering) -> Result<(), String>) -> bool {
        let outcome = match &mut *self.gathering.lock() {
            Some(gathering) => work(gathering),
            None => return false,
        };
        if let Err(cause) = outcome {
            self.fail(cause);
            return false;
        }
        true
    }

    fn fail(&self, cause: String) {
        *self.gathering.lock() = None;
        self.health.report(Part::Consumer, cause);
    }

    /// The partitions of a rebalance, without those whose topic has a name that is not text.
    fn usable(&self, list: &TopicPartitionList) -> Vec<PartitionId> {
        let mut ids = Vec::new();
        for element in native::elements(list) {
            match str::from_utf8(element.topic) {
                Ok(topic) => {
                    ids.push(PartitionId { topic: topic.to_owned(), number: element.partition });
                }
                Err(_) => self.health.mention(&format_args!(
                    "topic {} is not collected, since its name is not UTF-8",
                    element.topic.escape_ascii()
                )),
            }
        }
        ids
    }

    fn group(&self, consumer: &BaseConsumer<Self>) -> Group {
        let cluster_id = native::cluster_id(consumer.client()).unwrap_or_default();
        Group::new(&self.collect.group, &cluster_id)
    }

    /// Notes where a new group starts, if that is the end. Nothing is taken until it has succeeded.
    fn find_ends(
        &self,
        consumer: &BaseConsumer<Self>,
        gathering: &mut Gathering,
    ) -> Result<(), String> {
        if !self.must_find_ends.load(Ordering::Relaxed) {
            return Ok(());
        }
        let group = self.group(consumer);
        let journal = &self.shared.journal;
        let lanes = latest::starting_points(consumer, &self.collect.topics, &group, journal)
            .map_err(|cause| format!("cannot find where the topics end: {cause}"))?;
        gathering.store(lanes)?;
        self.must_find_ends.store(false, Ordering::Relaxed);
        self.health.clear(Part::Start);
        Ok(())
    }

    /// Takes up what the partitions' last owners committed, and returns where to fetch from.
    fn inherit(
        &self,
        consumer: &BaseConsumer<Self>,
        gathering: &mut Gathering,
        ids: &[PartitionId],
    ) -> Result<TopicPartitionList, String> {
        let mut starts = TopicPartitionList::new();
        if ids.is_empty() {
            return Ok(starts);
        }
        self.find_ends(consumer, gathering)?;
        let group = self.group(consumer);
        // Going on without an answer would let repeats in, and overwrite what was committed.
        let answer = consumer
            .committed_offsets(list_of(ids), BROKER_TIMEOUT)
            .map_err(|error| format!("cannot read the group's offsets: {error}"))?;
        for element in native::elements(&answer) {
            let topic = String::from_utf8_lossy(element.topic).into_owned();
            if let Some(error) = element.error {
                return Err(format!("cannot read the group's offset in topic {topic}: {error}"));
            }
            let mut committed = None;
            if element.offset >= 0 {
                let bookmark = Bookmark::parse(element.metadata, element.offset);
                committed = Some(Committed { next: element.offset, bookmark });
            }
            let id = PartitionId { topic, number: element.partition };
            let partition = Partition::new(&id, &group, committed, &self.shared.journal);
            starts
                .add_partition_offset(&id.topic, id.number, partition.first_offset())
                .map_err(|error| error.to_string())?;

            self.probe.watch(id.clone());
            gathering.add(id, partition);
        }
        Ok(starts)
    }

    fn assign(&self, consumer: &BaseConsumer<Self>, ids: &[PartitionId]) {
        // librdkafka waits for an answer even if the session is over. Nothing is taken then.
        let mut starts = list_of(ids);
        let is_working = self.with_gathering(|gathering| {
            starts = self.inherit(consumer, gathering, ids)?;
            Ok(())
        });
        let assigned = match consumer.rebalance_protocol() {
            RebalanceProtocol::Cooperative => consumer.incremental_assign(&starts),
            RebalanceProtocol::Eager | RebalanceProtocol::None => consumer.assign(&starts),
        };
        if !is_working {
            return;
        }
        if let Err(error) = assigned {
            self.fail(format!("cannot take partitions: {error}"));
            return;
        }
        self.probe.set_in_group(true);
        self.health.clear(Part::Consumer);
        // What could not be committed under an earlier assignment is read again.
        self.health.clear(Part::Commit);
    }

    fn revoke(&self, consumer: &BaseConsumer<Self>, ids: &[PartitionId]) {
        let is_lost = consumer.assignment_lost();
        let is_working = self.with_gathering(|gathering| {
            gathering.store_and_commit(consumer)?;
            for id in ids {
                gathering.remove(id);
                self.probe.forget(id);
            }
            Ok(())
        });
        let unassigned = match consumer.rebalance_protocol() {
            RebalanceProtocol::Cooperative => consumer.incremental_unassign(&list_of(ids)),
            RebalanceProtocol::Eager | RebalanceProtocol::None => consumer.unassign(),
        };
        if !is_working {
            return;
        }
        if let Err(error) = unassigned {
            self.fail(format!("cannot give up partitions: {error}"));
        } else if is_lost {
            self.probe.set_in_group(false);
            if !self.health.has_fault(Part::Client) {
                self.health.report(Part::Client, "it was dropped from its group".to_owned());
            }
        }
    }
}

fn list_of(ids: &[PartitionId]) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for id in ids {
        list.add_partition(&id.topic, id.number);
    }
    list
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::PartitionEOF) => {}
            // A topic is often made only when its first record is published.
            Some(RDKafkaErrorCode::UnknownTopicOrPartition) => self.health.mention(&reason),
            // That all brokers are down says less than the complaint before it, which says why.
            Some(RDKafkaErrorCode::AllBrokersDown) if self.health.has_fault(Part::Client) => {}
            _ => self.health.report(Part::Client, reason.to_owned()),
        }
    }
}

impl ConsumerContext for Context {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        change: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        let ids = self.usable(partitions);
        if change == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS {
            self.assign(consumer, &ids);
        } else {
            self.revoke(consumer, &ids);
        }
    }
}
