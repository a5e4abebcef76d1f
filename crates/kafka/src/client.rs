//! Every librdkafka setting that we rely on, and which of them an operator may change.

use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::config::{ClientConfig, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::{BaseProducer, DeliveryResult, ProducerContext};

use crate::{Collect, Error, Settings};

/// The promises depend on these, so they cannot be changed.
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

/// librdkafka's other names for the settings that we set or read, each with the name that we use.
const ALIASES: [(&str, &str); 7] = [
    ("auto.commit.enable", "enable.auto.commit"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("message.send.max.retries", "retries"),
    ("metadata.broker.list", "bootstrap.servers"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("request.required.acks", "acks"),
    ("sasl.mechanisms", "sasl.mechanism"),
];

const COMMON_DEFAULTS: [(&str, &str); 4] = [
    ("client.id", "callbook"),
    ("socket.keepalive.enable", "true"),
    ("reconnect.backoff.max.ms", "2000"),
    ("topic.metadata.refresh.interval.ms", "10000"),
];
const PRODUCER_DEFAULTS: [(&str, &str); 4] = [
    // As Java's clients do, except that records of no call always go to one partition, repeats too.
    ("partitioner", "murmur2"),
    ("linger.ms", "5"),
    ("batch.size", "900000"),
    // librdkafka does not say why it retries. After these we hear the cause, and go on trying.
    ("retries", "5"),
];
const CONSUMER_DEFAULTS: [(&str, &str); 4] = [
    ("auto.offset.reset", "earliest"),
    ("check.crcs", "true"),
    ("queued.max.messages.kbytes", "16384"),
    ("fetch.queue.backoff.ms", "10"),
];
/// With `group.protocol = consumer` the broker sets these, and librdkafka refuses them.
const CLASSIC_GROUP_DEFAULTS: [(&str, &str); 2] =
    [("session.timeout.ms", "10000"), ("heartbeat.interval.ms", "1000")];

/// One name for each setting, so that no other spelling gets past a fixed one or a default.
fn usual_name(name: &str) -> &str {
    // librdkafka takes `topic.` before any setting of a topic. It is also a part of a few names.
    let name = match name.strip_prefix("topic.") {
        Some("blacklist") => name,
        // These are settings of a topic as well as of a client, and only a topic's takes `inherit`.
        Some("compression.codec" | "compression.type") => name,
        Some(rest) if rest.starts_with("metadata.") || rest.starts_with("topic.") => name,
        Some(rest) => rest,
        None => name,
    };
    for (alias, usual) in ALIASES {
        if name == alias {
            return usual;
        }
    }
    name
}

/// The operator's properties, and the defaults that both kinds of client share.
fn common_config(settings: &Settings) -> ClientConfig {
    // OpenSSL must not free its state at exit, since a client may still be waiting for a dead
    // broker then. This sets it up so, as long as it comes before the first client.
    openssl_sys::init();

    let mut config = ClientConfig::new();
    for (name, property) in &settings.properties {
        config.set(usual_name(name), &property.value);
    }
    add_defaults(&mut config, &COMMON_DEFAULTS);
    if config.get("ssl.ca.location").is_none() && config.get("ssl.ca.pem").is_none() {
        config.set("ssl.ca.location", system_authorities());
    }
    config.set("bootstrap.servers", &settings.brokers);
    config.set_log_level(RDKafkaLogLevel::Error);
    config
}

/// Our OpenSSL is built in, so its own idea of where the authorities are is not the system's.
fn system_authorities() -> String {
    for variable in ["SSL_CERT_FILE", "SSL_CERT_DIR"] {
        if let Ok(path) = std::env::var(variable)
            && !path.is_empty()
        {
            return path;
        }
    }
    "probe".to_owned()
}

fn add_defaults(config: &mut ClientConfig, defaults: &[(&str, &str)]) {
    for &(name, value) in defaults {
        if config.get(name).is_none() {
            config.set(name, value);
        }
    }
}

/// Whether a setting has this value. librdkafka ignores case in a choice of words.
pub(crate) fn is_set_to(config: &ClientConfig, name: &str, word: &str) -> bool {
    config.get(name).is_some_and(|value| value.trim().eq_ignore_ascii_case(word))
}

pub(crate) fn producer_config(settings: &Settings) -> ClientConfig {
    let mut config = common_config(settings);
    add_defaults(&mut config, &PRODUCER_DEFAULTS);
    for (name, value) in PRODUCER_FIXED {
        config.set(name, value);
    }
    config
}

pub(crate) fn consumer_config(settings: &Settings, collect: &Collect) -> ClientConfig {
    let mut config = common_config(settings);
    add_defaults(&mut config, &CONSUMER_DEFAULTS);
    if !is_set_to(&config, "group.protocol", "consumer") {
        add_defaults(&mut config, &CLASSIC_GROUP_DEFAULTS);
    }
    for (name, value) in CONSUMER_FIXED {
        config.set(name, value);
    }
    config.set("group.id", &collect.group);
    config
}

pub(crate) fn subscribe<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    collect: &Collect,
) -> KafkaResult<()> {
    let topics: Vec<&str> = collect.topics.iter().map(String::as_str).collect();
    consumer.subscribe(&topics)
}

/// Refuses what starting would refuse, without connecting to anything.
pub fn check(settings: &Settings) -> Result<(), Error> {
    for (name, property) in &settings.properties {
        check_property(name, &property.value)?;
    }
    try_clients(settings).map_err(|error| explain(settings, &error))
}

fn check_property(name: &str, value: &str) -> Result<(), Error> {
    let usual = usual_name(name);
    let mut fixed = PRODUCER_FIXED.iter().chain(&CONSUMER_FIXED);
    let is_changed = fixed
        .any(|&(fixed, fixed_value)| fixed == usual && !means_the_same(fixed, value, fixed_value));

    let refusal = if is_changed || usual == "transactional.id" {
        format!("the property {name} cannot be changed, since delivery depends on it")
    } else if usual == "bootstrap.servers" {
        format!("the property {name} cannot be set; set `brokers`")
    } else if usual == "group.id" {
        format!("the property {name} cannot be set; set `group` under [kafka.collect]")
    } else if usual == "partitioner" && value.contains("random") {
        "the partitioner cannot be a random one, since a repeat must go where the original went"
            .to_owned()
    } else if usual == "sasl.mechanism" && value.trim().eq_ignore_ascii_case("OAUTHBEARER") {
        format!(
            "the property {name}: OAUTHBEARER is not supported, since Callbook cannot fetch a \
             token; use SCRAM-SHA-256, SCRAM-SHA-512, PLAIN or a client certificate"
        )
    } else {
        return Ok(());
    };
    Err(Error(refusal))
}

/// Whether librdkafka reads two values of a setting alike, as it does `all` and `-1` for `acks`.
fn means_the_same(name: &str, one: &str, other: &str) -> bool {
    let read = |value: &str| ClientConfig::new().set(name, value).create_native_config()?.get(name);
    match (read(one), read(other)) {
        (Ok(one), Ok(other)) => one == other,
        _ => false,
    }
}

/// Makes each client that `serve` would make, with no broker to connect to. librdkafka checks
/// settings against each other, and reads keys and certificates, only when it makes a client.
fn try_clients(settings: &Settings) -> KafkaResult<()> {
    if settings.publishes() {
        let mut config = producer_config(settings);
        config.remove("bootstrap.servers");
        let _producer: BaseProducer<Silent> = config.create_with_context(Silent)?;
    } else {
        producer_config(settings).create_native_config()?;
    }

    if let Some(collect) = &settings.collect {
        let mut config = consumer_config(settings, collect);
        config.remove("bootstrap.servers");
        let consumer: BaseConsumer<Silent> = config.create_with_context(Silent)?;
        subscribe(&consumer, collect)?;
        // A drop would do the same, in steps of 100 ms.
        consumer.close_queue()?;
        while !consumer.closed() {
            consumer.poll(Duration::from_millis(1));
        }
    }
    Ok(())
}

/// The context of a client that has no broker, and whose complaints about that are of no use.
struct Silent;

impl ClientContext for Silent {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, _: KafkaError, _: &str) {}
}

impl ConsumerContext for Silent {}

impl ProducerContext for Silent {
    type DeliveryOpaque = ();

    fn delivery(&self, _: &DeliveryResult<'_>, (): ()) {}
}

pub(crate) fn explain(settings: &Settings, error: &KafkaError) -> Error {
    let text = match error {
        KafkaError::ClientConfig(_, cause, name, _) => format!("the property {name}: {cause}"),
        KafkaError::Subscription(cause) => format!("collect.topics: {cause}"),
        other => other.to_string(),
    };
    Error(settings.redact(&text))
}
