//! One producer. After any failure it is dropped whole, and a new one sends what is unconfirmed.
//!
//! A partition never has more than one batch on its way. Idempotence alone does not keep the order:
//! a broker that does not know a producer takes any batch as its first (KAFKA-14359), and it does
//! not know one that is new, or long idle, or whose topic was made again. So we form the batches,
//! and give librdkafka a partition's next one only when the broker has confirmed the one before.

use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::TopicPartitionList;
use rdkafka::config::{ClientConfig, NativeClientConfig};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, PurgeConfig};

use super::layout::Layouts;
use super::message::Outgoing;
use super::queue::{BatchLimits, Topic};
use super::reports::{
    Context, Failure, Label, Receipt, Reports, Scouts, TooLarge, is_scout_s_end, is_too_large,
};
use crate::complaints::Complaints;
use crate::native::{self, KeyHash};
use crate::{Error, client};

/// More than a request needs beside its messages and its client id.
const REQUEST_OVERHEAD_BYTES: usize = 512;
const CLOSE_PATIENCE: Duration = Duration::from_secs(1);

type KafkaProducer = BaseProducer<Context, Scouts>;

pub(super) struct Link {
    producer: KafkaProducer,
    topics: Vec<Topic>,
    hash: KeyHash,
    limits: BatchLimits,
    /// A message above this size travels alone, and is to blame for a refusal. None is until the
    /// broker has refused a batch, so that one refusal never sets a record aside.
    oversize_bytes: usize,
}

/// A batch that may leave now.
struct DueBatch {
    topic: usize,
    partition: usize,
    messages: usize,
}

/// What became of a message that was given to librdkafka.
enum Handover {
    Taken,
    /// It is in the reports.
    TooLarge,
    /// It can be given again later.
    NoRoom(Outgoing),
}

impl Link {
    /// With `batch_bytes`, batches are no larger than that, whatever the settings allow.
    pub fn connect(
        complaints: &Arc<Complaints>,
        batch_bytes: Option<usize>,
    ) -> Result<Self, Error> {
        let settings = &complaints.shared.settings;
        let explain = |error| client::explain(settings, &error);
        let mut config = client::producer_config(settings);
        let mut limits = batch_limits(&config).map_err(explain)?;
        let mut oversize_bytes = usize::MAX;
        if let Some(bytes) = batch_bytes {
            limits.bytes = limits.bytes.min(bytes);
            oversize_bytes = bytes;
        }
        let hash = match config.get("partitioner") {
            Some("consistent") => KeyHash::Crc32,
            Some("fnv1a") => KeyHash::Fnv1a,
            _ => KeyHash::Murmur2,
        };

        // The lingering is done in our queues.
        config.set("linger.ms", "0");
        // Otherwise librdkafka would not ask us for the partition of a scout that has no key.
        config.set("sticky.partitioning.linger.ms", "0");
        let producer = config.create_with_context(Context::new(complaints));
        Ok(Self {
            producer: producer.map_err(explain)?,
            topics: Vec::new(),
            hash,
            limits,
            oversize_bytes,
        })
    }

    /// Queues a message. The caller bounds how many are unconfirmed.
    pub fn send(&mut self, topic: &str, message: Outgoing) {
        let index = match self.topics.iter().position(|known| known.name == topic) {
            Some(index) => index,
            None => {
                self.topics.push(Topic::new(topic));
                self.topics.len() - 1
            }
        };
        self.topics[index].push(message, self.hash);
    }

    /// Whether more messages would only wait, and fall out of the processor's cache meanwhile.
    pub fn is_stocked(&self) -> bool {
        !self.topics.is_empty() && self.topics.iter().all(|topic| topic.is_stocked(&self.limits))
    }

    /// Has later messages wait for [`Link::apply_counts`].
    pub fn forget_counts(&mut self) {
        for topic in &mut self.topics {
            topic.forget_count();
        }
    }

    /// Gives partitions and ids to the messages of each topic that a scout has counted. They must
    /// all be of the run `origin`. Returns whether there were any.
    pub fn apply_counts(&mut self, layouts: &mut Layouts, origin: &str) -> bool {
        let mut has_applied = false;
        for topic in &mut self.topics {
            if let Some(count) = self.producer.context().scouts.take_count(&topic.name) {
                let origin = layouts.origin_for(origin, &topic.name, self.hash, count);
                topic.set_layout(count, origin, self.hash);
                has_applied = true;
            }
        }
        has_applied
    }

    /// Takes the reports that are there, and sends what may leave. After a failure, only
    /// [`Link::close`] may be called.
    pub fn poll(&mut self) -> Reports {
        let mut reports = self.take_reports();
        if let Some((_, reason)) = self.producer.client().fatal_error() {
            reports.fail(Failure::Other(reason));
        }
        if reports.failure.is_some() {
            return reports;
        }
        for receipt in &reports.confirmed {
            self.topics[receipt.topic].partitions[receipt.partition].in_flight -= 1;
        }
        let sent = self.send_scouts().and_then(|()| self.send_batches());
        if let Err(cause) = sent {
            reports.fail(Failure::Other(cause));
        }
        reports
    }

    /// Drops what is queued, and hears out what has already left, so that little is sent twice.
    pub fn close(self) -> Reports {
        self.producer.purge(PurgeConfig::default().queue());
        let deadline = Instant::now() + CLOSE_PATIENCE;
        while self.producer.in_flight_count() > 0 && Instant::now() < deadline {
            self.serve_callbacks();
            std::thread::sleep(Duration::from_millis(1));
        }
        self.take_reports()
    }

    fn serve_callbacks(&self) {
        loop {
            // One call takes one event, which is one batch's reports.
            let before = self.producer.in_flight_count();
            self.producer.poll(Duration::ZERO);
            if self.producer.in_flight_count() >= before {
                return;
            }
        }
    }

    fn take_reports(&self) -> Reports {
        self.serve_callbacks();
        std::mem::take(&mut *self.producer.context().reports.lock())
    }

    fn send_scouts(&mut self) -> Result<(), String> {
        for topic in &mut self.topics {
            topic.expire_count();
            if !topic.needs_scout() {
                continue;
            }
            let scout: BaseRecord<'_, [u8], [u8], _> =
                BaseRecord::with_opaque_to(&topic.name, Box::new(Label::Scout));
            match self.producer.send(scout) {
                Ok(()) => topic.has_scout = true,
                // librdkafka knew the topic, and has asked us already.
                Err((error, _)) if is_scout_s_end(&error) => topic.has_scout = true,
                Err((error, _)) if is_queue_full(&error) => {}
                Err((error, _)) => return Err(format!("topic {}: {error}", topic.name)),
            }
        }
        Ok(())
    }

    fn send_batches(&mut self) -> Result<(), String> {
        let batches = self.due_batches();
        if batches.is_empty() {
            return Ok(());
        }
        let mut partitions = TopicPartitionList::new();
        for batch in &batches {
            partitions.add_partition(&self.topics[batch.topic].name, batch.partition as i32);
        }

        // Without the pause, librdkafka could send the start of a batch while we give it the rest.
        native::pause(self.producer.client(), &mut partitions)
            .map_err(|error| format!("cannot pause a partition: {error}"))?;
        for batch in &batches {
            self.send_batch(batch)?;
        }
        native::resume(self.producer.client(), &mut partitions)
            .map_err(|error| format!("cannot resume a partition: {error}"))?;

        // Resuming wakes none of librdkafka's threads, but a flush does.
        match self.producer.flush(Duration::ZERO) {
            Ok(()) | Err(KafkaError::Flush(RDKafkaErrorCode::OperationTimedOut)) => Ok(()),
            Err(error) => Err(error.to_string()),
        }
    }

    fn due_batches(&self) -> Vec<DueBatch> {
        let mut batches = Vec::new();
        for (topic, queues) in self.topics.iter().enumerate() {
            for (partition, queue) in queues.partitions.iter().enumerate() {
                let messages = queue.due(&self.limits);
                if messages > 0 {
                    batches.push(DueBatch { topic, partition, messages });
                }
            }
        }
        batches
    }

    fn send_batch(&mut self, batch: &DueBatch) -> Result<(), String> {
        let topic = &mut self.topics[batch.topic];
        let queue = &mut topic.partitions[batch.partition];
        assert_eq!(queue.in_flight, 0, "a partition has one batch on its way at most");
        for _ in 0..batch.messages {
            let Some(message) = queue.pop() else { break };
            let receipt = Receipt {
                ticket: message.ticket,
                topic: batch.topic,
                partition: batch.partition,
                is_oversize: message.wire_bytes > self.oversize_bytes,
            };
            match hand_over(&self.producer, &topic.name, message, receipt)? {
                Handover::Taken => queue.in_flight += 1,
                Handover::TooLarge => {}
                Handover::NoRoom(message) => {
                    queue.put_back(message);
                    break;
                }
            }
        }
        Ok(())
    }
}

fn hand_over(
    producer: &KafkaProducer,
    topic: &str,
    mut message: Outgoing,
    receipt: Receipt,
) -> Result<Handover, String> {
    let partition = receipt.partition as i32;
    let mut record: BaseRecord<'_, [u8], [u8], _> =
        BaseRecord::with_opaque_to(topic, Box::new(Label::Record(receipt)));
    record.partition = Some(partition);
    record.key = message.key.bytes();
    record.payload = Some(&message.payload);
    record.headers = message.headers.take();

    let Err((error, record)) = producer.send(record) else { return Ok(Handover::Taken) };
    if is_too_large(&error) {
        let refused = TooLarge { ticket: message.ticket, payload_bytes: message.payload.len() };
        producer.context().reports.lock().too_large.push(refused);
        Ok(Handover::TooLarge)
    } else if is_queue_full(&error) {
        message.headers = record.headers;
        Ok(Handover::NoRoom(message))
    } else {
        Err(format!("topic {topic}: {error}"))
    }
}

fn is_queue_full(error: &KafkaError) -> bool {
    error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull)
}

/// The most that librdkafka is sure to send as one batch.
fn batch_limits(config: &ClientConfig) -> KafkaResult<BatchLimits> {
    let config = config.create_native_config()?;
    let batch_bytes: usize = number(&config, "batch.size")?;
    let request_bytes: usize = number(&config, "message.max.bytes")?;
    let overhead_bytes = REQUEST_OVERHEAD_BYTES + config.get("client.id")?.len();
    let linger_ms: f64 = number(&config, "linger.ms")?;
    Ok(BatchLimits {
        bytes: batch_bytes.min(request_bytes).saturating_sub(overhead_bytes),
        messages: number(&config, "batch.num.messages")?,
        linger: Duration::try_from_secs_f64(linger_ms / 1000.0).unwrap_or_default(),
    })
}

fn number<T: FromStr>(config: &NativeClientConfig, name: &str) -> KafkaResult<T> {
    let value = config.get(name)?;
    value.parse().map_err(|_| {
        KafkaError::ClientCreation(format!("the property {name} is not a number: {value}"))
    })
}
