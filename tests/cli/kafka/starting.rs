//! Where a collector starts to read, and which marks hold there.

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
