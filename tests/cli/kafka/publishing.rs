//! The order in which records reach a mock cluster, and the partitions that they reach.

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::mock::cluster;
use super::*;

#[test]
fn a_refused_batch_is_not_overtaken() {
    keeps_its_order_through_refusals("");
}

#[test]
fn a_refused_batch_is_not_overtaken_when_each_record_fills_one() {
    keeps_its_order_through_refusals("properties.'batch.size' = 100");
}

fn keeps_its_order_through_refusals(properties: &str) {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    // Later records are stored while the refusal is on its way. The mock cluster checks no sequence
    // numbers, so each batch is to it what a producer's first is to a broker.
    cluster.broker_round_trip_time(1, Duration::from_millis(300)).unwrap();
    let daemon = Daemon::start(&scratch, &(topics.config() + properties));
    let mut sent = 0;
    for refusal in [
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS,
        // After this one the producer has a new epoch, and after the next it is a new producer.
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_PRODUCER_ID,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_REQUIRED_ACKS,
    ] {
        cluster.request_errors(RDKafkaApiKey::Produce, &[refusal]);
        for _ in 0..6 {
            daemon.store(&message(sent));
            sent += 1;
            std::thread::sleep(Duration::from_millis(20));
        }
        wait_until_published(&daemon);
    }
    daemon.stop();
    cluster.broker_round_trip_time(1, Duration::ZERO).unwrap();
    assert_eq!(topics.numbers(), range(0..sent));
}

#[test]
fn a_record_goes_to_the_partition_that_librdkafka_would_choose() {
    for partitioner in ["murmur2", "consistent", "fnv1a"] {
        let scratch = Scratch::new();
        let (_cluster, topics) = cluster();
        let config = format!("{}properties.partitioner = '{partitioner}'", topics.config());
        scratch.write("c.toml", config);
        let records = message(0) + &of_calls(1..33) + &message(33);
        scratch.pipe("record --config c.toml --data-dir data", records).exits(0);

        let producer: BaseProducer =
            topics.client().set("partitioner", partitioner).create().unwrap();
        let copies = topics.name("trace");
        let published = topics.read("edr");
        assert_eq!(published.len(), 34);
        for message in &published {
            let partition = message.partition.to_string();
            producer.send(BaseRecord::to(&copies).key(&message.key).payload(&partition)).unwrap();
        }
        producer.flush(PATIENCE).unwrap();
        for copy in topics.read("trace") {
            assert_eq!(copy.payload, copy.partition.to_string(), "{partitioner}: {}", copy.key);
        }
    }
}

#[test]
fn a_small_client_queue_loses_nothing() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    scratch.write("c.toml", topics.config() + "properties.'queue.buffering.max.messages' = 7");
    scratch.pipe("record --config c.toml --data-dir data", of_calls(0..200)).exits(0);
    assert_eq!(topics.numbers(), range(0..200));
}

#[test]
fn a_run_s_records_wait_until_those_of_the_run_before_cannot_repeat() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    let refused = RDKafkaRespErr::RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE;
    cluster.topic_error(&topics.name("trace"), refused).unwrap();
    scratch.write("c.toml", topics.config() + "wait_secs = 0");
    scratch.pipe("record --config c.toml --data-dir data", "{\"content\":\"x\"}\n").exits(2);

    let daemon = Daemon::start(&scratch, &topics.config());
    daemon.store(&of_calls(0..10));
    eventually("it is held up", || daemon.status()["outputs"]["kafka"]["error"].is_string());
    assert_eq!(topics.read("edr").len(), 0);
    cluster.topic_error(&topics.name("trace"), RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).unwrap();
    wait_until_published(&daemon);
    daemon.stop();
    assert_eq!(topics.numbers(), range(0..10));
    let trace = topics.read("trace").remove(0);
    let edr = topics.read("edr").remove(0);
    assert_ne!(trace.headers["callbook-id"][..32], edr.headers["callbook-id"][..32]);
}

#[test]
fn records_of_no_call_get_a_key_once_a_topic_demands_one() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    let daemon = Daemon::start(&scratch, &topics.config());
    daemon.store(&message(0));
    wait_until_published(&daemon);
    let refusal = RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_RECORD;
    cluster.request_errors(RDKafkaApiKey::Produce, &[refusal]);
    daemon.store(&messages(1..20));
    wait_until_published(&daemon);
    daemon.stop();

    let published = topics.read("edr");
    assert_eq!(published.len(), 20);
    assert_eq!(published[0].key, "");
    for message in &published[1..] {
        assert_eq!(message.key, message.headers["callbook-id"]);
        assert_eq!(message.partition, published[0].partition);
    }
}

#[test]
fn a_record_that_is_too_large_leaves_no_fault() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    let config = topics.config() + "properties.'message.max.bytes' = 10000";
    let daemon = Daemon::start(&scratch, &config);
    daemon.store(&format!("{{\"content\":\"{}\"}}\n", "x".repeat(20_000)));
    wait_until_published(&daemon);
    let status = daemon.status();
    assert_eq!(status["kafka"]["too_large"], 1);
    assert!(status["kafka"]["last_error"].to_string().contains("too large"));
    assert_eq!(status["outputs"]["kafka"]["error"], Value::Null);
}
