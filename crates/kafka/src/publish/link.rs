//! One producer. After any failure it is dropped whole, and a new one sends what is unconfirmed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{DeliveryResult, Message};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, ProducerContext, PurgeConfig};

use crate::Error;
use crate::client::{self, Complaints};

pub(super) struct Link(BaseProducer<Context>);

/// What the broker has said since the last look.
#[derive(Default)]
pub(super) struct Reports {
    pub confirmed: Vec<usize>,
    pub failure: Option<Failure>,
}

#[derive(Clone)]
pub(super) enum Failure {
    /// A batch was too large. If it was one record alone, that record is.
    TooLarge,
    Other(String),
}

struct Context {
    complaints: Arc<Complaints>,
    reports: Mutex<Reports>,
}

pub(super) fn is_too_large(error: &KafkaError) -> bool {
    matches!(
        error.rdkafka_error_code(),
        Some(RDKafkaErrorCode::MessageSizeTooLarge | RDKafkaErrorCode::MessageBatchTooLarge)
    )
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() == Some(RDKafkaErrorCode::Fatal)
            || reason.starts_with("Fatal error")
        {
            self.reports.lock().failure.get_or_insert_with(|| Failure::Other(reason.to_owned()));
        } else {
            self.complaints.report_client_error(&error, reason);
        }
    }
}

impl ProducerContext for Context {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, ticket: usize) {
        let mut reports = self.reports.lock();
        match result {
            Ok(_) => reports.confirmed.push(ticket),
            Err((error, _)) if is_too_large(error) => reports.failure = Some(Failure::TooLarge),
            Err((error, _))
                if matches!(
                    error.rdkafka_error_code(),
                    Some(RDKafkaErrorCode::PurgeQueue | RDKafkaErrorCode::PurgeInflight)
                ) => {}
            Err((error, message)) => drop(reports.failure.get_or_insert_with(|| {
                Failure::Other(format!("topic {}: {error}", message.topic()))
            })),
        }
    }
}

impl Link {
    pub fn connect(
        complaints: &Arc<Complaints>,
        batch_bytes: Option<usize>,
    ) -> Result<Self, Error> {
        let settings = &complaints.shared.settings;
        let mut config = client::producer_config(settings);
        if let Some(bytes) = batch_bytes {
            config.set("batch.size", bytes.to_string());
        }
        let context = Context { complaints: Arc::clone(complaints), reports: Mutex::default() };
        config
            .create_with_context(context)
            .map(Self)
            .map_err(|error| client::explain(settings, &error))
    }

    pub fn send(&self, record: BaseRecord<'_, [u8], [u8], usize>) -> Result<(), KafkaError> {
        self.0.send(record).map_err(|(error, _)| error)
    }

    pub fn is_idle(&self) -> bool {
        self.0.in_flight_count() == 0
    }

    /// Takes the reports that are there, or waits a little for some.
    pub fn poll(&self, wait: Duration) -> Reports {
        let mut waited = wait.is_zero();
        loop {
            // One call takes one event, which is one batch's reports.
            let before = self.0.in_flight_count();
            self.0.poll(Duration::ZERO);
            if self.0.in_flight_count() < before {
                waited = true;
            } else if std::mem::replace(&mut waited, true) {
                return std::mem::take(&mut *self.0.context().reports.lock());
            } else {
                std::thread::sleep(wait);
            }
        }
    }

    /// Drops what is queued, and hears out what has already left, so that little is sent twice.
    pub fn close(self) -> Reports {
        self.0.purge(PurgeConfig::default().queue());
        let (until, mut all) = (Instant::now() + Duration::from_secs(1), Reports::default());
        loop {
            let reports = self.poll(Duration::from_millis(1));
            all.confirmed.extend(reports.confirmed);
            all.failure = reports
                .failure
                .filter(|failure| matches!(failure, Failure::TooLarge))
                .or(all.failure);
            if self.is_idle() || Instant::now() > until {
                return all;
            }
        }
    }
}
