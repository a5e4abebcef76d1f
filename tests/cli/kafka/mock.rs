//! Against librdkafka's mock cluster.

use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::*;

pub fn cluster() -> (MockCluster<'static, DefaultProducerContext>, Topics) {
    let cluster = MockCluster::new(1).unwrap();
    let topics = Topics::new(&cluster.bootstrap_servers());
    ["edr", "error", "trace", "application"]
        .iter()
        .for_each(|kind| cluster.create_topic(&topics.name(kind), 4, 1).unwrap());
    (cluster, topics)
}

#[test]
fn each_record_has_its_topic_key_headers_and_json() {
    let (scratch, (_cluster, topics)) = (Scratch::new(), cluster());
    scratch.write(
        "c.toml",
        format!(
            "[trace]\ntimezone = 'Pacific/Auckland'\n{}publish = ['edr', 'error']",
            topics.config()
        ),
    );
    let trace = r#"{"content":"Failed","traceLevel":"ERROR","callIndex":"RC0A00000100000007","timestamp":"2026/03/01 22:15:02.118"}"#;
    scratch
        .pipe(
            "record --config c.toml --data-dir data --stream ivr",
            format!("{}{trace}\n{{\"content\":\"x\"}}\nbad\n", of_call(1)),
        )
        .exits(1);
    let ([edr], [error]) = (&topics.read("edr")[..], &topics.read("error")[..]) else {
        panic!("one message was expected in each")
    };
    let mut expected = scratch.run("search --format jsonl data/edr").json().remove(0);
    (expected["stream"], expected["line"]) =
        ("ivr".into(), scratch.run("search data/edr").out.trim_end().into());
    assert_eq!((edr.json(), &*edr.key), (expected, "h~A~0~00000001"));
    assert_eq!(
        [&error.key, &error.headers["Time"], &error.headers["Call"]],
        ["0A00000100000007", "1772356502118", "RC0A00000100000007"]
    );
    assert_eq!(
        format!("{}\n", error.payload),
        scratch.run("search --format blueworx-2018 --level ERROR data/log").out
    );
    let ids = [edr, error].map(|message| {
        message.headers["callbook-id"]
            .split_once(':')
            .map(|(origin, id)| (origin, id.parse::<u64>().unwrap()))
            .unwrap()
    });
    assert!(ids[0].0 == ids[1].0 && ids[0].1 < ids[1].1 && topics.read("trace").is_empty());
}

#[test]
fn an_outage_with_a_restart_in_it_loses_nothing() {
    let (scratch, (cluster, topics)) = (Scratch::new(), cluster());
    cluster.broker_down(1).unwrap();
    scratch.write("c.toml", topics.config() + "wait_secs = 0");
    scratch
        .pipe("record --config c.toml --data-dir data", of_calls(0..100))
        .exits(2)
        .says("Kafka has not confirmed 100 records");
    // A run that forgets the configuration must not forget the backlog.
    scratch.pipe("record --data-dir data", of_calls(100..200)).exits(0).says("kept for it");
    let daemon = Daemon::start(&scratch, &topics.config());
    assert_eq!(daemon.store(&of_calls(200..3000)).last().unwrap()["ack"], 2800);
    eventually("the status says why", || daemon.status()["outputs"]["kafka"]["error"].is_string());
    scratch.run("status --data-dir data").exits(1).prints("kafka: lag").prints("last error");
    drop(daemon);
    let daemon = Daemon::start(&scratch, &topics.config());
    cluster.broker_up(1).unwrap();
    wait_until_published(&daemon);
    daemon.stop();
    assert_eq!((topics.numbers(), scratch.sealed("data/edr")), (range(0..3000), range(0..3000)));
}

#[test]
fn no_leader_an_unknown_topic_and_no_permission_all_mend_unaided() {
    let (scratch, (cluster, topics)) = (Scratch::new(), cluster());
    let topic = topics.name("edr");
    let set = |fault: u64, is_on: bool| {
        let error = |error| if is_on { error } else { RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR };
        match fault {
            0 => (0..4).try_for_each(|partition| {
                cluster.partition_leader(&topic, partition, (!is_on).then_some(1))
            }),
            1 => cluster.topic_error(
                &topic,
                error(RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART),
            ),
            _ => cluster.topic_error(
                &topic,
                error(RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED),
            ),
        }
        .unwrap();
    };
    for fault in 0..3 {
        set(fault, true);
        let daemon = Daemon::start(
            &scratch,
            &(topics.config() + "properties.'topic.metadata.propagation.max.ms' = 500"),
        );
        daemon.store(&(of_calls(fault * 100..fault * 100 + 100) + "{\"content\":\"x\"}\n"));
        eventually("the status says why", || {
            daemon.status()["outputs"]["kafka"]["error"].is_string()
        });
        assert_ne!(daemon.status()["kafka"]["lag_bytes"], 0);
        set(fault, false);
        wait_until_published(&daemon);
        daemon.stop();
    }
    assert_eq!((topics.numbers(), topics.read("trace").len()), (range(0..300), 3));
}

#[test]
fn a_record_too_large_for_the_client_is_set_aside() {
    let (_cluster, topics) = cluster();
    a_record_that_is_too_large_is_set_aside(&topics, "");
}

#[test]
fn a_batch_that_the_broker_refuses_is_sent_again_in_order() {
    let (scratch, (cluster, topics)) = (Scratch::new(), cluster());
    let errors = [
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_INVALID_REQUIRED_ACKS,
    ];
    let daemon = Daemon::start(&scratch, &topics.config());
    for (part, error) in (0..).zip(errors) {
        cluster.request_errors(RDKafkaApiKey::Produce, &[error]);
        daemon.store(&of_calls(part * 5000..part * 5000 + 5000));
        wait_until_published(&daemon);
    }
    assert_eq!(topics.numbers(), range(0..10_000));
}

#[test]
fn a_full_backlog_skips_and_says_exactly_what() {
    let (scratch, (cluster, topics)) = (Scratch::new(), cluster());
    cluster.broker_down(1).unwrap();
    let daemon = Daemon::start(&scratch, &(topics.config() + "max_backlog_bytes = 50000"));
    (0..30).for_each(|part| drop(daemon.store(&of_calls(part * 100..part * 100 + 100))));
    eventually("the backlog is cut", || {
        daemon.status()["kafka"]["lag_bytes"].as_u64() <= Some(50_000)
    });
    cluster.broker_up(1).unwrap();
    wait_until_published(&daemon);
    let missed = daemon.status()["kafka"]["missed"].as_u64().unwrap();
    daemon.stop();
    let listed = Run { code: 0, out: scratch.read("data/kafka-missed.jsonl"), err: String::new() }
        .each("/records");
    assert!(
        missed > 2000
            && listed.iter().map(|count| count.parse::<u64>().unwrap()).sum::<u64>() == missed
    );
    assert_eq!(
        (topics.numbers(), scratch.sealed("data/edr")),
        (range(missed..3000), range(0..3000))
    );
}

#[test]
fn a_full_backlog_can_refuse_instead() {
    let (scratch, (cluster, topics)) = (Scratch::new(), cluster());
    cluster.broker_down(1).unwrap();
    let daemon = Daemon::start(
        &scratch,
        &(topics.config() + "max_backlog_bytes = 1000\nwhen_full = 'refuse'"),
    );
    assert_eq!(daemon.post("", &of_calls(0..100)).0, 200);
    let (status, answer) = daemon.post("", &of_call(999));
    assert!(status == 503 && answer.contains("max_backlog_bytes"), "{answer}");
    cluster.broker_up(1).unwrap();
    assert_eq!(daemon.store(&of_calls(100..200)).last().unwrap()["ack"], 100);
    wait_until_published(&daemon);
    assert_eq!(topics.numbers(), range(0..200));
}

#[test]
fn both_shapes_are_collected_as_they_were_recorded() {
    for shape in ["2018", "2019"] {
        let (_cluster, topics) = cluster();
        the_example_is_collected_as_it_was_recorded(&topics, shape);
    }
}

#[test]
fn a_collector_drops_repeats_and_keeps_what_it_cannot_read() {
    let (scratch, (_cluster, topics)) = (Scratch::new(), cluster());
    let [one, two, three] = [1, 2, 3].map(message);
    let traces = [
        r#"{"content":"there","sourceName":"10.0.0.7"}"#,
        r#"{"content":"here","sourceName":"../../out"}"#,
    ];
    topics.produce(
        "edr",
        &[
            (Some(&one), Some("o:5")),
            (Some("not JSON"), None),
            (None, None),
            (Some(&one), Some("o:5")),
            (Some(&two), Some("other:1")),
        ],
    );
    topics.produce("edr", &traces.map(|trace| (Some(trace), None)));
    let collector = Daemon::start(&scratch, &topics.collector_config(&["edr"]));
    wait_until_collected(&[&collector], 6);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), [1, 2]);
    assert!(
        scratch.read("data/log/10.0.0.7/trace_0.out").ends_with("there\n")
            && scratch.read("data/log/h/trace_0.out").ends_with("here\n")
    );
    let rejected = scratch.read("data/rejected/rejected_0.txt");
    assert!(
        rejected.contains("partition 0, offset 1: expected a JSON object")
            && rejected.contains("offset 2: "),
        "{rejected}"
    );

    // Another collector takes the partition over, and knows what the first has stored.
    topics.produce("edr", &[(Some(&one), Some("o:5")), (Some(&three), Some("o:6"))]);
    let successor = Daemon::start_in(&scratch, "next", &topics.collector_config(&["edr"]));
    wait_until_collected(&[&successor], 1);
    successor.stop();
    assert_eq!(scratch.sealed("next/edr"), [3]);
}

#[test]
fn a_secret_never_shows() {
    let (scratch, (_cluster, topics)) = (Scratch::new(), cluster());
    scratch.write("secret", "hunter2\n");
    let login = "[kafka.properties]\nsecurity.protocol = 'sasl_plaintext'\n'sasl.mechanism' = 'PLAIN'\n'sasl.username' = { file = 'secret' }\n'sasl.password' = 'hunter2'\n";
    let daemon = Daemon::start(&scratch, &(topics.config() + login));
    daemon.store(&message(0));
    eventually("the login fails", || daemon.status()["kafka"]["last_error"].is_string());
    let mut shown = daemon.status().to_string()
        + &scratch.run("serve --check --config data.toml").exits(0).prints("(secret)").out
        + &daemon.process.log();
    for (mistake, cause) in [
        ("'linger.ms' = { file = 'secret' }", "linger.ms"),
        ("'ssl.key.password' = hunter2", "data.toml:"),
        ("acks = 1", "cannot be changed"),
    ] {
        scratch.write("data.toml", topics.config() + login + mistake);
        shown += &scratch.run("serve --check --config data.toml").exits(2).says(cause).err;
    }
    assert!(!shown.contains("hunter2"), "{shown}");
}
