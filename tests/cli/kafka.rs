//! Kafka: against librdkafka's mock cluster on any machine, and against a real broker where there is one.

mod collecting;
mod layout;
mod mock;
mod publishing;
mod raw;
mod real;
mod settings;
mod starting;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::Headers;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use crate::harness::*;

/// A broker, and a prefix that keeps one test's topics apart from the others'.
pub struct Topics {
    brokers: String,
    prefix: String,
}

#[derive(Debug)]
pub struct Published {
    partition: i32,
    key: String,
    headers: BTreeMap<String, String>,
    payload: String,
}

/// What the collectors' group has committed for partition 0 of the EDR topic.
struct Committed {
    offset: i64,
    metadata: String,
}

impl Published {
    fn json(&self) -> Value {
        serde_json::from_str(&self.payload).unwrap()
    }
}

impl Topics {
    fn new(brokers: &str) -> Self {
        Self { brokers: brokers.to_owned(), prefix: format!("test-{:016x}", fastrand::u64(..)) }
    }

    fn name(&self, kind: &str) -> String {
        format!("{}.{kind}", self.prefix)
    }

    /// More keys of `[kafka]` may follow it.
    fn config(&self) -> String {
        let topics = ["edr", "error", "trace", "application"]
            .map(|kind| format!("topics.{kind} = '{}'\n", self.name(kind)));
        format!("[kafka]\nbrokers = '{}'\n{}", self.brokers, topics.concat())
    }

    fn collector_config(&self, kinds: &[&str]) -> String {
        let topics: Vec<_> = kinds.iter().map(|kind| self.name(kind)).collect();
        format!("{}collect.group = '{}'\ncollect.topics = {topics:?}\n", self.config(), self.prefix)
    }

    fn client(&self) -> ClientConfig {
        ClientConfig::new().set("bootstrap.servers", &self.brokers).clone()
    }

    fn produce(&self, kind: &str, messages: &[(Option<&str>, Option<&str>)]) {
        let (producer, topic): (BaseProducer, _) =
            (self.client().create().unwrap(), self.name(kind));
        for (payload, id) in messages {
            let mut record = BaseRecord::<str, str>::to(&topic).partition(0);
            record.payload = *payload;
            record.headers = id.map(|id| {
                rdkafka::message::OwnedHeaders::new()
                    .insert(rdkafka::message::Header { key: "callbook-id", value: Some(id) })
            });
            producer.send(record).unwrap();
        }
        producer.flush(PATIENCE).unwrap();
    }

    /// EDRs for partition 0, each with its `N` as the number of its id.
    fn produce_numbers(&self, numbers: std::ops::Range<u64>, origin: &str) {
        let mut texts = Vec::new();
        for number in numbers {
            texts.push((message(number), format!("{origin}:{number}")));
        }
        let mut messages = Vec::new();
        for (payload, id) in &texts {
            messages.push((Some(payload.as_str()), Some(id.as_str())));
        }
        self.produce("edr", &messages);
    }

    fn committed(&self) -> Committed {
        let consumer: BaseConsumer = self.client().set("group.id", &self.prefix).create().unwrap();
        let mut asked = TopicPartitionList::new();
        asked.add_partition(&self.name("edr"), 0);
        let answer = consumer.committed_offsets(asked, PATIENCE).unwrap();
        let element = &answer.elements()[0];
        Committed {
            offset: element.offset().to_raw().unwrap(),
            metadata: element.metadata().to_owned(),
        }
    }

    /// Everything in a topic, each partition in its order.
    fn read(&self, kind: &str) -> Vec<Published> {
        let consumer: BaseConsumer = self
            .client()
            .set("group.id", "reader")
            .set("enable.auto.commit", "false")
            .set("fetch.queue.backoff.ms", "5")
            .create()
            .unwrap();
        let (topic, mut assigned, mut count) = (self.name(kind), TopicPartitionList::new(), 0);
        for partition in
            consumer.fetch_metadata(Some(&topic), PATIENCE).unwrap().topics()[0].partitions()
        {
            assigned.add_partition_offset(&topic, partition.id(), Offset::Beginning).unwrap();
            count += consumer.fetch_watermarks(&topic, partition.id(), PATIENCE).unwrap().1;
        }
        consumer.assign(&assigned).unwrap();
        let text =
            |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned();
        let next = |_| {
            let message = consumer.poll(PATIENCE).unwrap().unwrap();
            let headers = message
                .headers()
                .into_iter()
                .flat_map(Headers::iter)
                .map(|header| (header.key.to_owned(), text(header.value)));
            Published {
                partition: message.partition(),
                key: text(message.key()),
                headers: headers.collect(),
                payload: text(message.payload()),
            }
        };
        (0..count).map(next).collect()
    }

    /// The `N` of each EDR, sorted, once repeats are dropped as any consumer may. Each call must be in order.
    fn numbers(&self) -> Vec<u64> {
        let (mut last_ids, mut last_of_call, mut numbers) =
            (HashMap::new(), HashMap::new(), Vec::new());
        for message in self.read("edr") {
            let (origin, id) = message.headers["callbook-id"].split_once(':').unwrap();
            let (last_id, id) = (
                last_ids.entry((origin.to_owned(), message.partition)).or_insert(0),
                id.parse().unwrap(),
            );
            if id > *last_id {
                *last_id = id;
                let number = numbers_in(&message.payload.replace('"', "\n"))[0];
                assert!(
                    last_of_call.insert(message.key, number) < Some(number),
                    "{number} is out of its call's order"
                );
                numbers.push(number);
            }
        }
        numbers.sort_unstable();
        numbers
    }
}

/// An EDR of one of 16 calls of its producer.
fn of_call(number: u64) -> String {
    message_with(
        number,
        &format!(
            r#","instance_gids":["h~A~{}~{:08x}"]"#,
            number / crate::crash::Stubborn::STRIDE,
            number % 16
        ),
    )
}

fn of_calls(numbers: std::ops::Range<u64>) -> String {
    numbers.map(of_call).collect()
}

#[track_caller]
fn wait_until_published(daemon: &Daemon) {
    eventually("Kafka has everything", || daemon.status()["kafka"]["lag_bytes"] == 0);
}

#[track_caller]
fn wait_until_collected(daemons: &[&Daemon], count: u64) {
    eventually("everything is collected", || {
        daemons
            .iter()
            .map(|daemon| daemon.status()["kafka"]["collected"].as_u64().unwrap())
            .sum::<u64>()
            >= count
    });
    // Anything more that is on its way would be a repeat.
    std::thread::sleep(Duration::from_millis(300));
}

/// Records go from a recorder through the topics to a collector, and make the same files there.
fn the_example_is_collected_as_it_was_recorded(topics: &Topics, shape: &str) {
    let scratch = Scratch::new();
    scratch.write("c.toml", format!("{}json_shape = '{shape}'", topics.config()));
    scratch
        .run(&format!("record --config c.toml --data-dir node --hostname edge-9 {EXAMPLE}"))
        .exits(0);
    let collector = Daemon::start(
        &scratch,
        &topics.collector_config(&["edr", "error", "trace", "application"]),
    );
    wait_until_collected(&[&collector], 235);
    assert_eq!(collector.status()["kafka"]["published"], 0);
    collector.stop();
    let sorted = |folder: &str| {
        scratch.shell(&format!("callbook search --format jsonl {folder} | sort")).exits(0).out
    };
    for part in [
        "edr/charging_*",
        "edr/n2svcd_*",
        "log/edge-9/error_0.out",
        "log/edge-9/trace_0.out",
        "log/edge-9/archive",
    ] {
        assert!(
            sorted(&format!("data/{part}")) == sorted(&format!("node/{part}"))
                && !sorted(&format!("data/{part}")).is_empty(),
            "{part}"
        );
    }
    assert_eq!(topics.read("edr").len(), 208);
}

/// The neighbours of a record that is too large arrive, once each.
fn a_record_that_is_too_large_is_set_aside(topics: &Topics, properties: &str) {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, &(topics.config() + properties));
    let large = |number: u64| {
        of_call(number).replace("\"N\"", &format!("\"A\":\"{}\",\"N\"", "x".repeat(700_000)))
    };
    daemon.store(
        &[of_calls(0..500), large(500), of_calls(501..1000), large(1000), of_calls(1001..1100)]
            .concat(),
    );
    wait_until_published(&daemon);
    assert_eq!(daemon.status()["kafka"]["too_large"], 2);
    daemon.stop();
    assert_eq!(
        (topics.numbers(), topics.read("edr").len()),
        ([range(0..500), range(501..1000), range(1001..1100)].concat(), 1098)
    );
    assert_eq!(
        (
            scratch.sealed("data/edr").len(),
            scratch.read("data/rejected/rejected_0.txt").matches("too large for Kafka").count()
        ),
        (1100, 2)
    );
}
