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

/// Travels with a message, and comes back in its report.
pub(super) enum Label {
    Record(Receipt),
    Scout,
}

/// Says which record a message is, and where it went.
pub(super) struct Receipt {
    /// The record's place in the ledger.
    pub ticket: usize,
    /// The topic's place in the link.
    pub topic: usize,
    pub partition: usize,
    /// If its batch is refused as too large, smaller batches cannot help.
    pub is_oversize: bool,
}

/// A record that will never be taken.
pub(super) struct TooLarge {
    pub ticket: usize,
    pub payload_bytes: usize,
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

/// Learns how many partitions each topic has, without waiting for a broker.
///
/// A *scout* is an empty message with no partition. librdkafka keeps it until the topic exists, and
/// tells the number when it asks us for a partition. We name one that does not exist, so the scout
/// fails with `UnknownPartition` and never leaves.
#[derive(Default)]
pub(super) struct Scouts {
    counts: Mutex<HashMap<String, usize>>,
}

impl Scouts {
    /// The number of partitions, if a scout has learnt it since the last call.
    pub fn take_count(&self, topic: &str) -> Option<usize> {
        self.counts.lock().remove(topic)
    }
}

impl Partitioner for Scouts {
    fn partition(&self, topic: &str, _: Option<&[u8]>, count: i32, _: impl Fn(i32) -> bool) -> i32 {
        self.counts.lock().insert(topic.to_owned(), count as usize);
        count
    }
}

/// Whether a scout has ended as it should.
pub(super) fn is_scout_s_end(error: &KafkaError) -> bool {
    error.rdkafka_error_code() == Some(RDKafkaErrorCode::UnknownPartition)
}

pub(super) struct Context {
    complaints: Arc<Complaints>,
    pub reports: Mutex<Reports>,
    pub scouts: Scouts,
}

impl Context {
    pub fn new(complaints: &Arc<Complaints>) -> Self {
        Self {
            complaints: Arc::clone(complaints),
            reports: Mutex::default(),
            scouts: Scouts::default(),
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
            let payload_bytes = message.payload().unwrap_or_default().len();
            reports.too_large.push(TooLarge { ticket: receipt.ticket, payload_bytes });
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
    type DeliveryOpaque = Box<Label>;

    fn delivery(&self, result: &DeliveryResult<'_>, label: Box<Label>) {
        match (*label, result) {
            (Label::Record(receipt), Ok(_)) => self.reports.lock().confirmed.push(receipt),
            (Label::Record(receipt), Err((error, message))) => {
                self.refused(error, message, &receipt);
            }
            (Label::Scout, Err((error, message))) if !is_scout_s_end(error) => {
                let cause = format!("topic {}: {error}", message.topic());
                self.reports.lock().fail(Failure::Other(cause));
            }
            (Label::Scout, _) => {}
        }
    }

    fn get_custom_partitioner(&self) -> Option<&Scouts> {
        Some(&self.scouts)
    }
}
