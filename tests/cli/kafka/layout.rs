//! A backlog that is sent again to other partitions than before.

use std::collections::BTreeSet;

use rdkafka::types::RDKafkaRespErr;

use super::mock::cluster;
use super::*;

impl Topics {
    /// The `N` of each record that a consumer keeps if it drops repeats by their marks.
    pub fn kept(&self, kind: &str) -> Vec<u64> {
        let mut marks = HashMap::new();
        let mut kept = BTreeSet::new();
        for message in self.read(kind) {
            let (origin, number) = message.headers["callbook-id"].split_once(':').unwrap();
            let number: u64 = number.parse().unwrap();
            let mark = marks.entry((origin.to_owned(), message.partition)).or_insert(0);
            if number > *mark {
                *mark = number;
                kept.insert(numbers_in(&message.payload.replace('"', "\n"))[0]);
            }
        }
        kept.into_iter().collect()
    }
}

/// Publishes a part of the records under one configuration, and the backlog under another.
fn publish_across_a_change(records: &str, before: &str, change: impl FnOnce() -> String) {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, before);
    daemon.store(records);
    eventually("a part is published, and the rest is held up", || {
        let status = daemon.status();
        status["kafka"]["published"] != 0 && status["outputs"]["kafka"]["error"].is_string()
    });
    drop(daemon);
    let daemon = Daemon::start(&scratch, &change());
    wait_until_published(&daemon);
    daemon.stop();
}

#[test]
fn a_backlog_that_moves_to_another_kind_s_topic_is_not_taken_for_repeats() {
    let (cluster, topics) = cluster();
    let refused = RDKafkaRespErr::RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE;
    cluster.topic_error(&topics.name("trace"), refused).unwrap();
    let mut records = String::new();
    for number in 0..100 {
        let level = if number % 10 == 9 { "ERROR" } else { "TRACE" };
        records += &format!("{{\"content\":\"|N={number}\",\"traceLevel\":\"{level}\"}}\n");
    }
    publish_across_a_change(&records, &topics.config(), || {
        topics.config().replace(&topics.name("trace"), &topics.name("error"))
    });
    assert_eq!(topics.kept("error"), range(0..100));

    let mut folders = BTreeSet::new();
    for message in topics.read("error") {
        let id = &message.headers["callbook-id"];
        assert_eq!(id.find(':'), Some(32));
        folders.insert(id[..16].to_owned());
    }
    assert_eq!(folders.len(), 1);
}

#[test]
fn a_backlog_that_gets_another_partitioner_is_not_taken_for_repeats() {
    let (cluster, topics) = cluster();
    let topic = topics.name("edr");
    cluster.partition_leader(&topic, 3, None).unwrap();
    publish_across_a_change(&of_calls(0..200), &topics.config(), || {
        cluster.partition_leader(&topic, 3, Some(1)).unwrap();
        topics.config() + "properties.partitioner = 'fnv1a'"
    });
    assert_eq!(topics.kept("edr"), range(0..200));
}

#[test]
fn a_backlog_keeps_its_ids_while_the_layout_stays() {
    let (cluster, topics) = cluster();
    let topic = topics.name("edr");
    cluster.partition_leader(&topic, 3, None).unwrap();
    publish_across_a_change(&of_calls(0..200), &topics.config(), || {
        cluster.partition_leader(&topic, 3, Some(1)).unwrap();
        topics.config()
    });
    assert!(topics.read("edr").len() > 200);
    assert_eq!(topics.numbers(), range(0..200));
}
