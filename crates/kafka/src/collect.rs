//! Consumes topics into the journal.
//!
//! Offsets are committed only after the journal's sync. A repeat is known by its `callbook-id`: the
//! last number of each origin in each partition is kept in the journal, for a restart, and in the
//! committed offset's metadata, for whichever collector gets the partition next.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use callbook_format::message::parse_trace;
use callbook_format::trace::Log;
use callbook_format::{Fault, names, text};
use callbook_recorder::{Intake, Window};
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::message::{BorrowedMessage, Headers, Message};
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use serde::Deserialize;

use crate::client::{self, Complaints};
use crate::publish::message::{COMPONENT_HEADER, HOST_HEADER, ID_HEADER};
use crate::{Collect, Error, Shared};

const BATCH_BYTES: usize = 2 << 20;
const BATCH_TIME: Duration = Duration::from_millis(100);
const POLL_WAIT: Duration = Duration::from_millis(20);
const BROKER_TIMEOUT: Duration = Duration::from_secs(5);
/// A broker takes 4,096 bytes of metadata unless it is told otherwise.
const MAX_COMMITTED_ORIGINS: usize = 70;

pub(crate) struct Collector(BaseConsumer<Context>);

struct Context {
    complaints: Arc<Complaints>,
    gathering: Mutex<Gathering>,
}

struct Gathering {
    intake: Intake,
    window: Window,
    partitions: HashMap<String, HashMap<i32, Partition>>,
    since: Option<Instant>,
}

#[derive(Default)]
struct Partition {
    /// The offset to commit, while there is one.
    uncommitted: Option<i64>,
    /// For each origin, its last number and the offset at which that came.
    origins: BTreeMap<String, (u64, i64)>,
}

/// What we need of an EDR that a recorder published.
#[derive(Deserialize)]
struct PublishedEdr<'a> {
    #[serde(rename = "kind")]
    _kind: &'a str,
    stream: &'a str,
    #[serde(borrow)]
    line: std::borrow::Cow<'a, str>,
}

fn lane(origin: &str, topic: &str, partition: i32) -> String {
    format!("{origin} {topic} {partition}")
}

fn parse_id(id: &str) -> Option<(&str, u64)> {
    let (origin, number) =
        id.rsplit_once(':').filter(|(origin, _)| origin.len() <= 64 && !origin.contains(' '))?;
    Some((origin, number.parse().ok()?))
}

fn header<'a>(message: &'a BorrowedMessage<'_>, name: &str) -> Option<&'a str> {
    let headers = message.headers()?;
    (0..headers.count())
        .filter_map(|index| headers.try_get(index))
        .find(|header| header.key == name)
        .and_then(|header| str::from_utf8(header.value?).ok())
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, error: KafkaError, reason: &str) {
        self.complaints.report_client_error(&error, reason);
    }
}

impl ConsumerContext for Context {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Revoke(_) = rebalance {
            self.store_and_commit(consumer);
            self.gathering.lock().partitions.clear();
        }
    }
}

impl Collector {
    pub fn new(shared: &Arc<Shared>, collect: &Collect) -> Result<Self, Error> {
        let gathering = Gathering {
            intake: Intake::new(&shared.journal),
            window: Window::default(),
            partitions: HashMap::new(),
            since: None,
        };
        let context = Context {
            complaints: Complaints::new(shared, "kafka collector"),
            gathering: Mutex::new(gathering),
        };
        let topics: Vec<&str> = collect.topics.iter().map(String::as_str).collect();
        let consumer: KafkaResult<BaseConsumer<Context>> =
            client::consumer_config(&shared.settings)
                .set("group.id", &collect.group)
                .create_with_context(context);
        consumer
            .and_then(|consumer| consumer.subscribe(&topics).map(|()| Self(consumer)))
            .map_err(|error| client::explain(&shared.settings, &error))
    }

    pub fn run(self) {
        let (consumer, context) = (&self.0, self.0.context());
        while !context.complaints.shared.stop_collecting.load(Ordering::Acquire) {
            match consumer.poll(POLL_WAIT) {
                Some(Ok(message)) => context.take(consumer, &message),
                Some(Err(error)) if context.complaints.current().is_none() => {
                    context.complaints.report(&error)
                }
                Some(Err(_)) | None => {}
            }
            let gathering = context.gathering.lock();
            let is_due = gathering.intake.batch().bytes() >= BATCH_BYTES
                || gathering.since.is_some_and(|since| since.elapsed() >= BATCH_TIME);
            drop(gathering);
            if is_due {
                context.store_and_commit(consumer);
            }
        }
        context.store_and_commit(consumer);
    }
}

impl Context {
    fn take(&self, consumer: &BaseConsumer<Self>, message: &BorrowedMessage<'_>) {
        let (shared, gathering) = (&self.complaints.shared, &mut *self.gathering.lock());
        let (topic, number, offset) = (message.topic(), message.partition(), message.offset());
        gathering.since.get_or_insert_with(Instant::now);
        let partitions = match gathering.partitions.get_mut(topic) {
            Some(partitions) => partitions,
            None => gathering.partitions.entry(topic.to_owned()).or_default(),
        };
        let partition = match partitions.entry(number) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let Some(inherited) = self.inherit(consumer, topic, number) else { return };
                new.insert(inherited)
            }
        };
        partition.uncommitted = Some(offset + 1);
        if let Some((origin, id)) = header(message, ID_HEADER).and_then(parse_id) {
            let known = partition.origins.get(origin).copied();
            // What was inherited can be behind what this journal has stored and not committed.
            let stored = known
                .is_none_or(|(_, at)| at < 0)
                .then(|| shared.journal.collected_through(&lane(origin, topic, number)))
                .flatten();
            let last = known.map(|(last, _)| last).max(stored);
            let mark = (last.map_or(id, |last| last.max(id)), offset);
            match partition.origins.get_mut(origin) {
                Some(known) => *known = mark,
                None => drop(partition.origins.insert(origin.to_owned(), mark)),
            }
            if last.is_some_and(|last| id <= last) {
                shared.status.lock().repeats += 1;
                return;
            }
        }
        let (intake, payload) = (&mut gathering.intake, message.payload().unwrap_or_default());
        intake.set_collected_from(header(message, HOST_HEADER));
        if let Err(fault) = self.add(intake, message, payload) {
            intake.reject(
                payload,
                &fault,
                &format_args!("Kafka topic {topic}, partition {number}, offset {offset}"),
            );
        }
    }

    fn add(
        &self,
        intake: &mut Intake,
        message: &BorrowedMessage<'_>,
        payload: &[u8],
    ) -> Result<(), Fault> {
        if let Ok(edr) = serde_json::from_slice::<PublishedEdr<'_>>(payload) {
            let added = intake
                .set_default_stream(edr.stream)
                .and_then(|()| intake.add(edr.line.as_bytes()));
            return intake.set_default_stream(names::DEFAULT_STREAM).and(added);
        }
        // An old server may write its machine's code page.
        let payload = text::decode(payload);
        let is_application = message.topic() == self.complaints.shared.settings.application_topic;
        let component = header(message, COMPONENT_HEADER);
        match (is_application || component.is_some()).then(|| parse_trace(payload.as_bytes())) {
            Some(Ok(mut trace)) => {
                trace.component = trace.component.or(component.map(Into::into));
                trace.log = if is_application && trace.call_index.is_some() {
                    Log::Application
                } else {
                    trace.log
                };
                let mut completed = Vec::new();
                trace.write_message(&mut completed);
                intake.add(&completed)
            }
            _ => intake.add(payload.as_bytes()),
        }
    }

    /// What the partition's last owner committed about its origins. `None` if we are stopping.
    fn inherit(
        &self,
        consumer: &BaseConsumer<Self>,
        topic: &str,
        number: i32,
    ) -> Option<Partition> {
        let mut asked = TopicPartitionList::new();
        asked.add_partition(topic, number);
        // Going on without an answer would let repeats in, and overwrite what was committed.
        let committed = loop {
            match consumer.committed_offsets(asked.clone(), BROKER_TIMEOUT) {
                Ok(committed) => break committed,
                Err(_) if self.complaints.shared.stop_collecting.load(Ordering::Acquire) => {
                    return None;
                }
                Err(error) => self.complaints.report(&error),
            }
            std::thread::sleep(BATCH_TIME);
        };
        let metadata = committed
            .elements()
            .first()
            .map(|element| element.metadata().to_owned())
            .unwrap_or_default();
        let origins = metadata
            .split(' ')
            .filter_map(parse_id)
            .map(|(origin, last)| (origin.to_owned(), (last, -1)));
        Some(Partition { uncommitted: None, origins: origins.collect() })
    }

    fn store_and_commit(&self, consumer: &BaseConsumer<Self>) {
        let (shared, gathering) = (&self.complaints.shared, &mut *self.gathering.lock());
        if gathering.since.take().is_none() {
            return;
        }
        let (mut marks, mut offsets) = (Vec::new(), TopicPartitionList::new());
        for (topic, partitions) in &mut gathering.partitions {
            for (&number, partition) in partitions {
                let Some(offset) = partition.uncommitted else { continue };
                let mut origins: Vec<_> = partition.origins.iter().collect();
                origins.sort_by_key(|(_, (_, at))| std::cmp::Reverse(*at));
                marks.extend(
                    origins
                        .iter()
                        .filter(|(_, (_, at))| *at >= 0)
                        .map(|(origin, (last, _))| (lane(origin, topic, number), *last)),
                );
                origins.truncate(MAX_COMMITTED_ORIGINS);
                let mut element = offsets.add_partition(topic, number);
                element.set_metadata(
                    origins
                        .iter()
                        .map(|(origin, (last, _))| format!("{origin}:{last}"))
                        .collect::<Vec<_>>()
                        .join(" "),
                );
                element
                    .set_offset(Offset::Offset(offset))
                    .unwrap_or_else(|error| self.complaints.report(&error));
                partition.origins =
                    origins.into_iter().map(|(origin, mark)| (origin.clone(), *mark)).collect();
            }
        }
        let batch = gathering.intake.take();
        let messages = batch.tally().total();
        shared.journal.submit_collected(batch, marks, gathering.window.completion());
        loop {
            match gathering.window.wait_until_synced(BROKER_TIMEOUT) {
                Ok(true) => break,
                Ok(false) if !shared.stop_collecting.load(Ordering::Acquire) => {}
                // Nothing is committed, so it all comes again.
                Ok(false) | Err(_) => return,
            }
        }
        shared.status.lock().collected += messages;
        match if offsets.count() == 0 {
            Ok(())
        } else {
            consumer.commit(&offsets, CommitMode::Sync)
        } {
            Ok(()) => {
                gathering
                    .partitions
                    .values_mut()
                    .flat_map(HashMap::values_mut)
                    .for_each(|partition| partition.uncommitted = None);
                self.complaints.clear();
            }
            Err(error) => {
                self.complaints.report(&error);
                gathering.since = Some(Instant::now() + Duration::from_secs(1));
            }
        }
    }
}
