//! Where a collector starts to read, and which marks hold there.

use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::mock::cluster;
use super::*;

const LATEST: &str = "properties.'auto.offset.reset' = 'latest'\n";

/// A collector of the EDR topic. The mock cluster lets it join only when the session of the last
/// member is over, so that is short.
fn config(topics: &Topics) -> String {
    topics.collector_config(&["edr"]) + "properties.'session.timeout.ms' = 6000\n"
}

/// Runs a collector until the group's offset is `end`, and returns its status.
fn collect_until(scratch: &Scratch, topics: &Topics, config: &str, end: i64) -> Value {
    let collector = Daemon::start(scratch, config);
    eventually("the offset is committed", || topics.committed().offset == end);
    let status = collector.status()["kafka"].clone();
    collector.stop();
    status
}

#[test]
fn a_group_that_started_at_the_end_misses_nothing_at_a_restart() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    let config = config(&topics) + LATEST;
    topics.produce_numbers(0..10, "o");
    collect_until(&scratch, &topics, &config, 10);
    topics.produce_numbers(10..20, "o");
    collect_until(&scratch, &topics, &config, 20);
    assert_eq!(scratch.sealed("data/edr"), range(10..20));
}

#[test]
fn a_group_that_started_at_the_end_reads_a_rebuilt_cluster_from_its_start() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.produce_numbers(0..10, "o");
    collect_until(&scratch, &topics, &(config(&topics) + LATEST), 10);

    let (_rebuilt_cluster, rebuilt) = cluster();
    rebuilt.produce_numbers(10..15, "o");
    let same_group = config(&rebuilt).replace(
        &format!("collect.group = '{}", rebuilt.prefix),
        &format!("collect.group = '{}", topics.prefix),
    );
    let collector = Daemon::start(&scratch, &(same_group + LATEST));
    wait_until_collected(&[&collector], 5);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(10..15));
}

#[test]
fn a_topic_that_appears_later_is_read_from_its_start() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    topics.produce_numbers(0..1, "o");
    let listed = format!("[{:?}]", topics.name("edr"));
    let pattern = format!("['^{}.(edr|later)']", topics.prefix);
    let config = config(&topics).replace(&listed, &pattern) + LATEST;
    collect_until(&scratch, &topics, &config, 1);

    cluster.create_topic(&topics.name("later"), 1, 1).unwrap();
    topics.produce("later", &[(Some(&message(7)), None)]);
    // This collector's journal knows nothing of the group.
    let collector = Daemon::start_in(&scratch, "next", &config);
    wait_until_collected(&[&collector], 1);
    collector.stop();
    assert_eq!(scratch.sealed("next/edr"), [7]);
}

#[test]
fn a_new_group_gets_the_older_records_that_the_collector_never_had() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.produce_numbers(0..10, "o");
    topics.commit_raw(10, b"");
    topics.produce_numbers(10..15, "o");
    collect_until(&scratch, &topics, &config(&topics), 15);

    // A repeat among the newer records is still one.
    topics.produce_numbers(13..16, "o");
    let config = config(&topics).replace("collect.group = '", "collect.group = 'new-");
    let collector = Daemon::start(&scratch, &config);
    eventually("everything is read", || {
        let kafka = &collector.status()["kafka"];
        kafka["collected"].as_u64().unwrap() + kafka["repeats"].as_u64().unwrap() >= 18
    });
    collector.stop();
    let mut stored = scratch.sealed("data/edr");
    stored.sort_unstable();
    assert_eq!(stored, range(0..16));
}

#[test]
fn an_offset_that_is_moved_back_brings_what_inherited_marks_cover() {
    let scratch = Scratch::new();
    let (_cluster, topics) = cluster();
    topics.produce_numbers(0..11, "o");
    topics.commit_raw(10, b"next=10 o:9");
    collect_until(&scratch, &topics, &config(&topics), 11);

    // The mock cluster lets only members commit for a group that has had any.
    let group = format!("moved-{}", topics.prefix);
    topics.commit_raw_as(&group, 5, topics.committed().metadata.as_bytes());
    let config = config(&topics).replace("collect.group = '", "collect.group = 'moved-");
    let collector = Daemon::start(&scratch, &config);
    eventually("the last message is read", || collector.status()["kafka"]["repeats"] != 0);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), [10, 5, 6, 7, 8, 9]);
}

#[test]
fn the_marks_of_one_cluster_drop_nothing_of_another() {
    let scratch = Scratch::new();
    let (_new_cluster, new) = cluster();
    let (old_cluster, _) = cluster();
    let old = Topics { brokers: old_cluster.bootstrap_servers(), prefix: new.prefix.clone() };
    old_cluster.create_topic(&old.name("edr"), 1, 1).unwrap();
    old.produce_numbers(0..10, "o");
    new.produce_numbers(10..20, "o");
    collect_until(&scratch, &new, &config(&new), 10);
    collect_until(&scratch, &old, &config(&old), 10);
    assert_eq!(scratch.sealed("data/edr"), [range(10..20), range(0..10)].concat());
}

#[test]
fn a_group_with_no_offset_goes_on_from_the_journal_s() {
    let scratch = Scratch::new();
    let (cluster, topics) = cluster();
    let produce = |numbers: std::ops::Range<u64>| {
        for number in numbers {
            topics.produce("edr", &[(Some(&message(number)), None)]);
        }
    };
    // The mock cluster cannot delete an offset, but it can refuse to have one.
    let refusals = [RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_COMMIT_OFFSET_SIZE; 1000];
    cluster.request_errors(RDKafkaApiKey::OffsetCommit, &refusals);
    produce(0..3);
    let collector = Daemon::start(&scratch, &config(&topics));
    wait_until_collected(&[&collector], 3);
    collector.stop();
    cluster.clear_request_errors(RDKafkaApiKey::OffsetCommit);

    produce(3..5);
    let status = collect_until(&scratch, &topics, &config(&topics), 5);
    assert_eq!(scratch.sealed("data/edr"), range(0..5));
    assert!(status["last_error"].to_string().contains("going on from offset 3"), "{status}");

    let config = config(&topics).replace("collect.group = '", "collect.group = 'new-");
    let collector = Daemon::start(&scratch, &config);
    wait_until_collected(&[&collector], 5);
    assert_eq!(collector.status()["kafka"]["rereads"], 1);
}
