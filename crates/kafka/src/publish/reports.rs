//! What librdkafka tells a producer, in its callbacks.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, DeliveryResult, Message};
use rdkafka::producer::{Partitioner, ProducerContext};

use crate::complaints::Complaints;
use crate::native::KeyHash;

/// Travels with a message, and comes back in its report.
pub(super) struct Receipt {
    /// The record's place in the ledger.
    pub ticket: usize,
    /// The topic's place in the link.
    pub topic: usize,
    /// `None` for a scout.
    pub partition: Option<usize>,
    /// If its batch is refused as too large, smaller batches cannot help.
    pub is_oversize: bool,
}

/// A record that will never be taken.
pub(super) struct TooLarge {
    pub ticket: usize,
    pub payload: Vec<u8>,
}

/// What has been reported since the last look.
#[derive(Default)]
pub(super) struct Reports {
    pub confirmed: Vec<Receipt>,
    pub too_large: Vec<TooLarge>,
    pub failure: Option<Failure>,
}

/// Why a producer cannot go on.
pub(super) enum Failure {
    /// The broker refused a batch of one record, which is in [`Reports::too_large`].
    RecordTooLarge,
    /// The broker refused a batch that can be made smaller.
    BatchTooLarge,
    /// A record with no key was refused in the way that a compacted topic refuses it.
    KeyNeeded {
        topic: String,
    },
    Other(String),
}

impl Failure {
    /// The more telling of two. librdkafka gives up as a whole, and may say so before it says which
    /// batch was the cause.
    pub fn or_later(self, later: Option<Self>) -> Self {
        match (self, later) {
            (first @ Self::Other(_), Some(Self::Other(_))) => first,
            (Self::Other(_), Some(later)) => later,
            (first, _) => first,
        }
    }
}

impl Reports {
    pub fn fail(&mut self, failure: Failure) {
        self.failure = match self.failure.take() {
            Some(first) => Some(first.or_later(Some(failure))),
            None => Some(failure),
        };
    }
}

pub(super) fn is_too_large(error: &KafkaError) -> bool {
    matches!(
        error.rdkafka_error_code(),
        Some(RDKafkaErrorCode::MessageSizeTooLarge | RDKafkaErrorCode::MessageBatchTooLarge)
    )
}

/// Chooses the partition of each topic's scout, and so learns how many the topic has.
pub(super) struct Scouts {
    pub hash: KeyHash,
    by_topic: Mutex<HashMap<String, Scout>>,
}

#[derive(Default)]
struct Scout {
    call: Vec<u8>,
    partitions: Option<usize>,
}

impl Scouts {
    pub fn announce(&self, topic: &str, call: &[u8]) {
        let scout = Scout { call: call.to_vec(), partitions: None };
        self.by_topic.lock().insert(topic.to_owned(), scout);
    }

    pub fn partitions(&self, topic: &str) -> Option<usize> {
        self.by_topic.lock().get(topic)?.partitions
    }
}

impl Partitioner for Scouts {
    fn partition(&self, topic: &str, _: Option<&[u8]>, count: i32, _: impl Fn(i32) -> bool) -> i32 {
        let mut by_topic = self.by_topic.lock();
        let scout = by_topic.entry(topic.to_owned()).or_default();
        scout.partitions = Some(count as usize);
        self.hash.partition(&scout.call, count)
    }
}

pub(super) struct Context {
    complaints: Arc<Complaints>,
    pub reports: Mutex<Reports>,
    pub scouts: Scouts,
}

impl Context {
    pub fn new(complaints: &Arc<Complaints>, hash: KeyHash) -> Self {
        Self {
            complaints: Arc::clone(complaints),
            reports: Mutex::default(),
            scouts: Scouts { hash, by_topic: Mutex::default() },
        }
    }

    fn refused(&self, error: &KafkaError, message: &BorrowedMessage<'_>, receipt: &Receipt) {
        let mut reports = self.reports.lock();
        // Brokers before Kafka 2.4 give the second of these.
        let is_invalid = matches!(
            error.rdkafka_error_code(),
            Some(RDKafkaErrorCode::InvalidRecord | RDKafkaErrorCode::InvalidMessage)
        );
        if is_too_large(error) && receipt.is_oversize {
            let payload = message.payload().unwrap_or_default().to_vec();
            reports.too_large.push(TooLarge { ticket: receipt.ticket, payload });
            reports.fail(Failure::RecordTooLarge);
        } else if is_too_large(error) {
            reports.fail(Failure::BatchTooLarge);
        } else if is_invalid && message.key().is_none() {
            reports.fail(Failure::KeyNeeded { topic: message.topic().to_owned() });
        } else {
            reports.fail(Failure::Other(format!("topic {}: {error}", message.topic())));
        }
    }
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code();
        // The link finds a fatal error itself, and its cause may be mended at once.
        if matches!(code, Some(RDKafkaErrorCode::Fatal | RDKafkaErrorCode::GaplessGuarantee)) {
            return;
        }
        // That all brokers are down says less than the complaint before it, which says why.
        if code != Some(RDKafkaErrorCode::AllBrokersDown) || self.complaints.current().is_none() {
            self.complaints.report(&reason);
        }
    }
}

impl ProducerContext<Scouts> for Context {
    type DeliveryOpaque = Box<Receipt>;

    fn delivery(&self, result: &DeliveryResult<'_>, receipt: Box<Receipt>) {
        let Err((error, message)) = result else {
            self.reports.lock().confirmed.push(*receipt);
            return;
        };
        self.refused(error, message, &receipt);
    }

    fn get_custom_partitioner(&self) -> Option<&Scouts> {
        Some(&self.scouts)
    }
}
