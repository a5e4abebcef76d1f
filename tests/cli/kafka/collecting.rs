//! A collector against a mock cluster that loses, damages or withholds messages.

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::mock::cluster;
use super::raw::RawMessage;
use super::*;

fn start_collector(scratch: &Scratch, topics: &Topics) -> Daemon {
    Daemon::start(scratch, &topics.collector_config(&["edr"]))
}

#[test]
fn bytes_that_are_not_text_do_not_stop_a_message() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    for (number, id) in [(0, &b"o:1"[..]), (1, b"o:2"), (2, b"o:3"), (2, b"o:3"), (3, b"\xff:1")] {
        topics.produce_raw(&RawMessage {
            key: b"\xfe",
            payload: message(number).as_bytes(),
            headers: &[(b"\xff\xfe", b"x"), (b"callbook-id", id), (b"callbook-host", b"\xff")],
            ..RawMessage::default()
        });
    }
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 4);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2, 3]);
}

#[test]
fn marks_are_read_from_the_first_release_s_metadata_whatever_else_is_in_it() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.produce_numbers(0..3, "o");
    topics.produce_numbers(1..5, "o");
    topics.commit_raw(3, b"\xff\xfe other:9 o:2");
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 2);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), [3, 4]);

    // The first release takes every word with a colon for a mark.
    let metadata = topics.committed().metadata;
    let marks: Vec<&str> = metadata.split(' ').filter(|word| word.contains(':')).collect();
    assert_eq!(marks, ["o:4", "other:9"]);
}

#[test]
fn a_batch_with_a_wrong_checksum_is_neither_stored_nor_passed_over() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    for number in 0..3 {
        topics.produce_raw(&RawMessage {
            payload: message(number).as_bytes(),
            has_wrong_checksum: number == 1,
            ..RawMessage::default()
        });
    }
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 1);
    assert_eq!(collector.status()["kafka"]["collected"], 1);
    eventually("the status says why", || {
        let kafka = &collector.status()["kafka"];
        kafka["collector_error"].to_string().contains("CRC") && kafka["collector_lag_messages"] == 2
    });
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), [0]);
    assert_eq!(topics.committed().offset, 1);
}

#[test]
fn messages_that_were_deleted_before_they_were_collected_are_counted() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.commit_raw(10, b"");
    // The mock cluster keeps 5 MiB of a partition.
    let padding = format!(",\"padding\":\"{}\"", "x".repeat(100_000));
    let payloads: Vec<String> = (0..80).map(|number| message_with(number, &padding)).collect();
    let messages: Vec<_> = payloads.iter().map(|payload| (Some(payload.as_str()), None)).collect();
    topics.produce("edr", &messages);
    let reader: BaseConsumer = topics.client().create().unwrap();
    let start = reader.fetch_watermarks(&topics.name("edr"), 0, PATIENCE).unwrap().0 as u64;
    assert!(start > 11);

    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 80 - start);
    let deleted = start - 10;
    assert_eq!(collector.status()["kafka"]["deleted"], deleted);
    assert!(collector.get("/metrics").1.contains(&format!("kafka_deleted_total {deleted}\n")));
    scratch.run("status --data-dir data").prints(&format!("{deleted} messages deleted"));
    let log = collector.stop();
    assert!(log.contains(&format!("(offsets 10 to {})", start - 1)), "{log}");
}

/// Collects ten messages. Then another cluster stands in for the topic, with the group's offset
/// still there, and `refill` fills it. Returns all that was stored, once `count` more have come.
fn collect_across_a_replacement(count: u64, refill: impl Fn(&Topics)) -> Vec<u64> {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    for number in 0..10 {
        produce_old_message(&topics, number);
    }
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 10);
    eventually("the offset is committed", || topics.committed().offset == 10);
    collector.stop();

    let (new_cluster, _) = cluster();
    let new = Topics { brokers: new_cluster.bootstrap_servers(), prefix: topics.prefix.clone() };
    new_cluster.create_topic(&new.name("edr"), 2, 1).unwrap();
    new.commit_raw(10, topics.committed().metadata.as_bytes());
    refill(&new);
    let collector = start_collector(&scratch, &new);
    wait_until_collected(&[&collector], count);
    let kafka = &collector.status()["kafka"];
    assert_eq!(kafka["rereads"], 1);
    assert_eq!(kafka["deleted"], 0);
    collector.stop();
    scratch.sealed("data/edr")
}

/// Its time is fixed, and its id is above those of later messages.
fn produce_old_message(topics: &Topics, number: u64) {
    topics.produce_raw(&RawMessage {
        payload: message(number).as_bytes(),
        headers: &[(b"callbook-id", format!("o:{}", 1000 + number).as_bytes())],
        ..RawMessage::default()
    });
}

#[test]
fn a_topic_that_was_made_again_is_read_from_its_start_whatever_its_length() {
    std::thread::scope(|scope| {
        for count in [3, 9, 10, 25] {
            scope.spawn(move || {
                let refill = |topics: &Topics| topics.produce_numbers(10..10 + count, "o");
                assert_eq!(collect_across_a_replacement(count, refill), range(0..10 + count));
            });
        }
    });
}

#[test]
fn a_partition_that_lost_its_end_is_read_again_without_repeats() {
    let stored = collect_across_a_replacement(8, |topics| {
        for number in 0..6 {
            produce_old_message(topics, number);
        }
        topics.produce_numbers(10..18, "another");
    });
    assert_eq!(stored, range(0..18));
}

#[test]
fn a_dead_broker_shows_and_collecting_resumes() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    topics.produce_numbers(0..10, "o");
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 10);

    cluster.broker_down(1).unwrap();
    eventually("the fault shows", || collector.status()["kafka"]["collector_error"].is_string());
    scratch.run("status --data-dir data").exits(1).prints("Collector lag");
    assert!(collector.get("/metrics").1.contains("callbook_kafka_collector_stalled 1\n"));

    // The fault must end though no message comes.
    cluster.broker_up(1).unwrap();
    eventually("the fault ends", || collector.status()["kafka"]["collector_error"].is_null());
    topics.produce_numbers(10..20, "o");
    wait_until_collected(&[&collector], 20);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..20));
}

#[test]
fn a_busy_collector_stops_though_its_broker_is_dead() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    // Commits fail, so there is always one to make. librdkafka lets each wait a whole session.
    let refusals = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_COMMIT_OFFSET_SIZE; 1000];
    cluster.request_errors(RDKafkaApiKey::OffsetCommit, &refusals);
    topics.produce_numbers(0..10, "o");
    let config = topics.collector_config(&["edr"]) + "properties.'session.timeout.ms' = 200000";
    let collector = Daemon::start(&scratch, &config);
    wait_until_collected(&[&collector], 10);
    cluster.broker_down(1).unwrap();
    std::thread::sleep(Duration::from_secs(2));
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..10));
}

#[test]
fn a_consumer_with_a_fatal_error_is_replaced() {
    recovers_from_a_fatal_error("");
}

#[test]
fn a_static_member_with_a_fatal_error_is_replaced() {
    recovers_from_a_fatal_error("properties.'group.instance.id' = 'one'");
}

fn recovers_from_a_fatal_error(properties: &str) {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    topics.produce_numbers(0..10, "o");
    let collector = Daemon::start(&scratch, &(topics.collector_config(&["edr"]) + properties));
    wait_until_collected(&[&collector], 10);

    let fenced = RDKafkaRespErr::RD_KAFKA_RESP_ERR_FENCED_INSTANCE_ID;
    cluster.request_errors(RDKafkaApiKey::Heartbeat, &[fenced]);
    eventually("the error shows", || {
        collector.status()["kafka"]["last_error"].to_string().contains("fenced")
    });
    topics.produce_numbers(10..20, "o");
    wait_until_collected(&[&collector], 20);
    eventually("the fault ends", || collector.status()["kafka"]["collector_error"].is_null());
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..20));
}

#[test]
fn the_new_group_protocol_collects() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.produce_numbers(0..10, "o");
    let config = topics.collector_config(&["edr"]) + "properties.'group.protocol' = 'consumer'";
    let collector = Daemon::start(&scratch, &config);
    wait_until_collected(&[&collector], 10);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..10));
    assert_eq!(topics.committed().offset, 10);
}

#[test]
fn many_runs_of_some_nodes_push_out_no_mark_that_a_crash_can_need() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    // A record's number is also its run, so every record has an origin of its own.
    let produce = |folder: u64, node: u64, number: u64| {
        topics.produce_raw(&RawMessage {
            payload: message(number).as_bytes(),
            headers: &[
                (
                    b"callbook-id",
                    format!("{folder:016x}{number:016x}:{}", 9000 + number).as_bytes(),
                ),
                (b"callbook-node", format!("{node:08x}").as_bytes()),
            ],
            ..RawMessage::default()
        });
    };
    // A node, and a clone of the busy one, publish and crash.
    produce(1, 1, 0);
    produce(2, 2, 1);
    // One node runs often. So does a container, which has another host name each time.
    for number in 2..200 {
        produce(2, 3, number);
    }
    for number in 200..400 {
        produce(3, number, number);
    }
    let collector = start_collector(&scratch, &topics);
    wait_until_collected(&[&collector], 400);
    eventually("the offset is committed", || topics.committed().offset == 400);
    collector.stop();
    assert!(topics.committed().metadata.len() <= 4096);

    produce(1, 1, 0);
    produce(2, 2, 1);
    produce(2, 3, 199);
    produce(3, 399, 399);
    produce(1, 1, 400);
    let successor = Daemon::start_in(&scratch, "next", &topics.collector_config(&["edr"]));
    wait_until_collected(&[&successor], 1);
    successor.stop();
    assert_eq!(scratch.sealed("next/edr"), [400]);
}

#[test]
fn what_a_clone_records_is_not_taken_for_repeats() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    scratch.write("c.toml", topics.config());
    scratch.pipe("record --config c.toml --data-dir one", messages(1000..1100)).exits(0);
    scratch.shell("cp -a one two").exits(0);
    scratch.pipe("record --config c.toml --data-dir one", messages(1100..1200)).exits(0);
    scratch.pipe("record --config c.toml --data-dir two", messages(1200..1300)).exits(0);

    let collector = start_collector(&scratch, &topics);
    eventually("everything is read", || {
        let kafka = &collector.status()["kafka"];
        kafka["collected"].as_u64().unwrap() + kafka["repeats"].as_u64().unwrap() >= 300
    });
    assert_eq!(collector.status()["kafka"]["repeats"], 0);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(1000..1300));
}

/// The first release collected `first:5`, stopped, collected `second:7`, and was killed with the
/// records 3 and 4 not yet published.
#[test]
fn a_data_folder_of_format_1_keeps_its_marks_and_its_backlog() {
    let scratch = Scratch::new();
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-1-kafka");
    scratch.shell(&format!("cp -r '{stored}' data")).exits(0);
    let (cluster, topics) = cluster();
    let old = Topics { brokers: topics.brokers.clone(), prefix: "stored".to_owned() };
    cluster.create_topic("stored.edr", 1, 1).unwrap();
    old.produce_numbers(5..7, "first");
    old.produce_numbers(7..9, "second");
    let config = topics.config() + "collect.topics = ['stored.edr']";
    let daemon = Daemon::start(&scratch, &config);
    wait_until_collected(&[&daemon], 2);
    wait_until_published(&daemon);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [1, 2, 3, 4, 6, 8]);
    assert_eq!(topics.numbers(), [3, 4]);
    for message in topics.read("edr") {
        assert!(message.headers["callbook-id"].starts_with("5a12ab6ce02903c54d7a05ad846c3aac:"));
    }
}

#[test]
fn two_collectors_that_share_a_trace_folder_never_write_to_one_file() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    let start = |name: &str| {
        let kafka = topics
            .collector_config(&["trace"])
            .replace("collect.group = '", &format!("collect.group = '{name}"));
        Daemon::start_in(
            &scratch,
            name,
            &format!("hostname = '{name}'\n[trace]\ndirectory = 'logs'\n{kafka}"),
        )
    };
    topics.produce("trace", &[(Some(r#"{"content":"|N=1","sourceName":"edge"}"#), None)]);
    for name in ["first", "second"] {
        let collector = start(name);
        wait_until_collected(&[&collector], 1);
        collector.stop();
    }
    assert_eq!(numbers_in(&scratch.read("logs/edge/trace_0.out")), [1]);
    assert_eq!(numbers_in(&scratch.read("logs/second/trace_0.out")), [1]);
}

const COOPERATIVE: &str = "properties.'partition.assignment.strategy' = 'cooperative-sticky'";
const REBALANCING: RDKafkaRespErr = RDKafkaRespErr::RD_KAFKA_RESP_ERR_REBALANCE_IN_PROGRESS;

#[test]
fn nothing_is_taken_while_a_rebalance_refuses_commits() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    cluster.request_errors(RDKafkaApiKey::OffsetCommit, &[REBALANCING; 5000]);
    topics.produce_numbers(0..1, "o");
    let collector = Daemon::start(&scratch, &(topics.collector_config(&["edr"]) + COOPERATIVE));
    wait_until_collected(&[&collector], 1);
    topics.produce_numbers(1..10, "o");
    eventually("the messages are seen", || {
        let kafka = &collector.status()["kafka"];
        kafka["collector_lag_messages"] == 9 || kafka["collected"] != 1
    });
    assert_eq!(collector.status()["kafka"]["collected"], 1);

    cluster.clear_request_errors(RDKafkaApiKey::OffsetCommit);
    wait_until_collected(&[&collector], 10);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..10));
}

#[test]
fn a_stop_commits_once_the_rebalance_is_over() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    topics.produce_numbers(0..1, "o");
    cluster.request_errors(RDKafkaApiKey::OffsetCommit, &[REBALANCING; 6]);
    let collector = Daemon::start(&scratch, &(topics.collector_config(&["edr"]) + COOPERATIVE));
    eventually("it is collected", || collector.status()["kafka"]["collected"] == 1);
    collector.stop();
    assert_eq!(topics.committed().offset, 1);
}
