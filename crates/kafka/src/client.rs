//! Every librdkafka setting that we rely on, and where its complaints go.

use std::sync::Arc;
use std::time::Instant;

use callbook_recorder::Trouble;
use parking_lot::Mutex;
use rdkafka::config::{ClientConfig, RDKafkaLogLevel};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use crate::{Error, Settings, Shared};

/// The promises depend on these, so they cannot be overridden.
const FIXED: [(&str, &str); 2] =
    [("bootstrap.servers", "set `brokers`"), ("group.id", "set `group` under [kafka.collect]")];
const PRODUCER_FIXED: [(&str, &str); 5] = [
    ("enable.idempotence", "true"),
    ("acks", "all"),
    // Once a message has failed, no later one may overtake it: consumers would take it for a repeat.
    ("enable.gapless.guarantee", "true"),
    // The journal is the queue, and waits for as long as it takes.
    ("message.timeout.ms", "0"),
    ("delivery.report.only.error", "false"),
];
const CONSUMER_FIXED: [(&str, &str); 2] =
    [("enable.auto.commit", "false"), ("enable.auto.offset.store", "false")];
/// Other names of the fixed settings, and settings that would undo them.
const ALIASES: [&str; 4] =
    ["request.required.acks", "delivery.timeout.ms", "metadata.broker.list", "transactional.id"];

const COMMON: [(&str, &str); 4] = [
    ("client.id", "callbook"),
    ("socket.keepalive.enable", "true"),
    ("reconnect.backoff.max.ms", "2000"),
    ("topic.metadata.refresh.interval.ms", "10000"),
];
const PRODUCER: [(&str, &str); 3] = [
    // As Java's clients do, except that records of no call always go to one partition, repeats too.
    ("partitioner", "murmur2"),
    ("linger.ms", "5"),
    ("batch.size", "900000"),
];
const CONSUMER: [(&str, &str); 5] = [
    ("auto.offset.reset", "earliest"),
    ("queued.max.messages.kbytes", "16384"),
    ("fetch.queue.backoff.ms", "10"),
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "1000"),
];

fn config(settings: &Settings, defaults: &[(&str, &str)], fixed: &[(&str, &str)]) -> ClientConfig {
    let mut config = ClientConfig::new();
    let properties =
        settings.properties.iter().map(|(name, property)| (name.as_str(), property.value.as_str()));
    for (name, value) in
        COMMON.iter().chain(defaults).copied().chain(properties).chain(fixed.iter().copied())
    {
        config.set(name, value);
    }
    config.set("bootstrap.servers", &settings.brokers).set_log_level(RDKafkaLogLevel::Error);
    config
}

pub(crate) fn producer_config(settings: &Settings) -> ClientConfig {
    config(settings, &PRODUCER, &PRODUCER_FIXED)
}

pub(crate) fn consumer_config(settings: &Settings) -> ClientConfig {
    config(settings, &CONSUMER, &CONSUMER_FIXED)
}

pub(crate) fn check(settings: &Settings) -> Result<(), Error> {
    for (name, property) in &settings.properties {
        let changes = |(fixed, value): &(&str, &str)| fixed == name && *value != property.value;
        if let Some((_, instead)) = FIXED.iter().find(|(fixed, _)| fixed == name) {
            return Err(Error(format!("the property {name} cannot be set; {instead}")));
        } else if name == "partitioner" && property.value.contains("random") {
            return Err(Error("the partitioner cannot be a random one, since a repeat must go where the original went".to_owned()));
        } else if ALIASES.contains(&name.as_str())
            || PRODUCER_FIXED.iter().chain(&CONSUMER_FIXED).any(changes)
        {
            return Err(Error(format!(
                "the property {name} cannot be changed, since delivery depends on it"
            )));
        }
    }
    producer_config(settings)
        .create_native_config()
        .map(drop)
        .map_err(|error| explain(settings, &error))
}

pub(crate) fn explain(settings: &Settings, error: &KafkaError) -> Error {
    Error(settings.redact(&match error {
        KafkaError::ClientConfig(_, cause, name, _) => format!("the property {name}: {cause}"),
        other => other.to_string(),
    }))
}

/// What is wrong with one client, for the status and the log.
pub(crate) struct Complaints {
    pub shared: Arc<Shared>,
    subject: &'static str,
    trouble: Mutex<Trouble>,
    started: Instant,
}

impl Complaints {
    pub fn new(shared: &Arc<Shared>, subject: &'static str) -> Arc<Self> {
        Arc::new(Self {
            shared: Arc::clone(shared),
            subject,
            trouble: Mutex::default(),
            started: Instant::now(),
        })
    }

    pub fn report(&self, cause: &dyn std::fmt::Display) {
        let cause = self.shared.settings.redact(&cause.to_string());
        self.trouble.lock().report(self.subject, &cause, self.started.elapsed());
        self.shared.status.lock().last_error = Some(cause);
    }

    pub fn report_client_error(&self, error: &KafkaError, reason: &str) {
        // That all brokers are down says less than the complaint before it, which says why.
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown)
            || self.current().is_none()
        {
            self.report(&reason);
        }
    }

    pub fn clear(&self) {
        self.trouble.lock().clear(self.subject);
    }

    pub fn current(&self) -> Option<String> {
        self.trouble.lock().current().map(str::to_owned)
    }
}
