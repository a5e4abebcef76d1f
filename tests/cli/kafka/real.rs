//! Against a real broker, one test at a time. `docs/development.md` lists the variables.

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;

use super::*;
use crate::crash::{Stubborn, under_load};

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"))
}

fn topics() -> Topics {
    Topics::new(&variable("CALLBOOK_TEST_BROKER"))
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER, CALLBOOK_TEST_SCRAM_BROKER and kcat"]
fn kcat_reads_each_topic_over_plaintext_and_scram() {
    let scram = [
        ("security.protocol", "sasl_plaintext"),
        ("sasl.mechanism", "SCRAM-SHA-512"),
        ("sasl.username", "test"),
        ("sasl.password", "test"),
    ];
    for (broker, login) in
        [("CALLBOOK_TEST_BROKER", &[][..]), ("CALLBOOK_TEST_SCRAM_BROKER", &scram)]
    {
        let (scratch, topics) = (Scratch::new(), Topics::new(&variable(broker)));
        scratch.write(
            "c.toml",
            topics.config()
                + &login
                    .iter()
                    .map(|(name, value)| format!("properties.{name} = '{value}'\n"))
                    .collect::<String>(),
        );
        scratch.run(&format!("record --config c.toml --data-dir data {EXAMPLE}")).exits(0);
        let flags: String =
            login.iter().map(|(name, value)| format!(" -X {name}={value}")).collect();
        for (kind, files) in [
            ("edr", "data/edr"),
            ("error", "data/log/*/error_0.out"),
            ("trace", "data/log/*/trace_0.out"),
            ("application", "data/log/*/archive"),
        ] {
            let read = scratch
                .shell(&format!(
                    "kcat -C -q -e -J -b {} -t {}{flags}",
                    topics.brokers,
                    topics.name(kind)
                ))
                .exits(0)
                .json();
            let describe = |message: &Value| {
                let payload: Value =
                    serde_json::from_str(message["payload"].as_str().unwrap()).unwrap();
                let headers: HashMap<_, _> = message["headers"]
                    .as_array()
                    .unwrap()
                    .chunks(2)
                    .map(|pair| (pair[0].as_str().unwrap(), &pair[1]))
                    .collect();
                assert!(
                    headers.contains_key("callbook-id")
                        && headers.get("Call").copied() == payload.get("callIndex")
                );
                let time = headers.get("Time").map(|ms| {
                    callbook_format::time::rfc3339_string(ms.as_str().unwrap().parse().unwrap())
                        .into()
                });
                format!(
                    "{} {} {}",
                    time.as_ref().unwrap_or(&payload["time"]),
                    message["key"],
                    payload.get("content").unwrap_or(&payload["fields"])
                )
            };
            let describe_record = |record: &Value| {
                format!(
                    "{} {} {}",
                    record["time"],
                    record["call"],
                    record.get("text").unwrap_or(&record["fields"])
                )
            };
            let mut published: Vec<_> = read.iter().map(describe).collect();
            let mut recorded: Vec<_> = scratch
                .shell(&format!("callbook search --format jsonl {files}"))
                .exits(0)
                .json()
                .iter()
                .map(describe_record)
                .collect();
            [&mut published, &mut recorded].into_iter().for_each(|list| list.sort());
            assert_eq!(published, recorded, "{kind}");
        }
    }
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER, CALLBOOK_TEST_SAMPLES and kcat"]
fn the_published_sample_is_collected_from_kcat_into_a_trace_file() {
    let (scratch, topics) = (crate::samples::with_samples(), topics());
    scratch
        .shell(&format!(
            "kcat -P -b {} -t {} trace_2018.json",
            topics.brokers,
            topics.name("trace")
        ))
        .exits(0);
    let collector = Daemon::start(&scratch, &topics.collector_config(&["trace"]));
    wait_until_collected(&[&collector], 1);
    collector.stop();
    assert_eq!(
        scratch.read("data/log/h/trace_0.out"),
        scratch.run("search trace_2018.json").exits(0).out
    );
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn the_example_is_collected() {
    the_example_is_collected_as_it_was_recorded(&topics(), "2018");
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn a_record_too_large_for_the_broker_is_set_aside() {
    a_record_that_is_too_large_is_set_aside(&topics(), "properties.'message.max.bytes' = 5000000");
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER and CALLBOOK_TEST_BROKER_CONTROL"]
fn after_the_broker_crashes_and_the_daemon_is_killed_every_call_is_there_in_order() {
    let (scratch, topics, mut rng) = (Scratch::new(), topics(), fastrand::Rng::with_seed(5));
    let (mut producers, config) =
        ([1, 2].map(|id| Stubborn { id, acked: 0, line: of_call }), topics.config());
    let control = |action: &str| {
        assert!(
            std::process::Command::new(variable("CALLBOOK_TEST_BROKER_CONTROL"))
                .arg(action)
                .status()
                .unwrap()
                .success()
        )
    };
    let mut load_and_kill = |meanwhile: &dyn Fn(&Daemon)| {
        under_load(Daemon::start(&scratch, &config), &mut producers, &mut rng, |daemon| {
            meanwhile(&daemon)
        })
    };
    let is_publishing = |daemon: &Daemon| {
        eventually("it publishes", || daemon.status()["kafka"]["published"].as_u64() > Some(2000))
    };
    load_and_kill(&is_publishing);
    std::thread::scope(|scope| {
        load_and_kill(&|daemon| {
            is_publishing(daemon);
            scope.spawn(|| control("crash"));
            eventually("it notices", || daemon.status()["kafka"]["last_error"].is_string());
        });
        load_and_kill(&|_| {});
    });
    control("start");
    (0..2).for_each(|_| load_and_kill(&is_publishing));
    let daemon = Daemon::start(&scratch, &config);
    wait_until_published(&daemon);
    crate::crash::settle(daemon, &mut producers);
    let numbers = topics.numbers();
    println!("{} records, and {} repeats", numbers.len(), topics.read("edr").len() - numbers.len());
    assert!(numbers == producers.map(|producer| producer.numbers()).concat());
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn two_collectors_of_which_one_stops_hold_each_record_once() {
    let (scratch, topics) = (Scratch::new(), topics());
    let recorders = ["one", "two"].map(|name| Daemon::start_in(&scratch, name, &topics.config()));
    let mut sent = 0;
    let mut send =
        || {
            (1..).zip(&recorders).for_each(|(id, recorder)| {
                drop(recorder.store(&of_calls(
                    id * Stubborn::STRIDE + sent..id * Stubborn::STRIDE + sent + 500,
                )))
            });
            sent += 500;
        };
    send();
    recorders.iter().for_each(wait_until_published);
    let [stopping, staying] = ["stopping", "staying"]
        .map(|name| Daemon::start_in(&scratch, name, &topics.collector_config(&["edr"])));
    eventually("both are collecting", || {
        send();
        [&stopping, &staying]
            .iter()
            .all(|collector| collector.status()["kafka"]["collected"].as_u64() > Some(5000))
    });
    std::thread::scope(|scope| {
        scope.spawn(|| stopping.stop());
        (0..40).for_each(|_| send());
    });
    let mut collected = scratch.sealed("stopping/edr");
    wait_until_collected(&[&staying], 2 * sent - collected.len() as u64);
    staying.stop();
    collected.extend(scratch.sealed("staying/edr"));
    collected.sort_unstable();
    assert!(
        collected
            == [1, 2].map(|id| range(id * Stubborn::STRIDE..id * Stubborn::STRIDE + sent)).concat()
    );
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

impl Topics {
    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.client().create().unwrap()
    }

    /// Makes the EDR topic, with one partition.
    fn create(&self, settings: &[(&str, &str)]) {
        self.create_with_partitions(1, settings);
    }

    fn create_with_partitions(&self, partitions: i32, settings: &[(&str, &str)]) {
        let name = self.name("edr");
        let mut topic = NewTopic::new(&name, partitions, TopicReplication::Fixed(1));
        topic.config = settings.to_vec();
        let admin = self.admin();
        // A topic that was deleted keeps its name for a moment.
        eventually("the topic is made", || {
            block_on(admin.create_topics([&topic], &AdminOptions::new())).unwrap()[0].is_ok()
        });
    }

    fn delete(&self) {
        let admin = self.admin();
        let options = AdminOptions::new().operation_timeout(Some(PATIENCE / 2));
        let deleted = block_on(admin.delete_topics(&[&self.name("edr")], &options)).unwrap();
        assert!(deleted[0].is_ok());
    }

    fn delete_before(&self, offset: i64) {
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(&self.name("edr"), 0, Offset::Offset(offset)).unwrap();
        let admin = self.admin();
        let deleted = block_on(admin.delete_records(&offsets, &AdminOptions::new())).unwrap();
        deleted.elements()[0].error().unwrap();
    }
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn a_compacted_topic_takes_records_of_no_call() {
    let scratch = Scratch::new();
    let topics = topics();
    topics.create(&[("cleanup.policy", "compact")]);
    scratch.write("c.toml", topics.config() + "wait_secs = 30");
    let records = of_calls(0..10) + &messages(10..20) + &of_calls(20..30);
    scratch.pipe("record --config c.toml --data-dir data", records).exits(0);
    assert_eq!(topics.numbers(), range(0..30));
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn a_topic_that_is_made_again_under_a_collector_is_read_from_its_start() {
    let scratch = Scratch::new();
    let topics = topics();
    topics.create(&[]);
    topics.produce_numbers(0..5, "o");
    let collector = Daemon::start(&scratch, &topics.collector_config(&["edr"]));
    wait_until_collected(&[&collector], 5);
    // Long enough for the collector to count the partition as silent.
    std::thread::sleep(Duration::from_secs(2));

    // It sees nothing of the change until the new topic is longer than the old.
    collector.process.signal(rustix::process::Signal::STOP);
    topics.delete();
    topics.create(&[]);
    topics.produce_numbers(5..50, "o");
    collector.process.signal(rustix::process::Signal::CONT);
    wait_until_collected(&[&collector], 50);
    assert_eq!(collector.status()["kafka"]["rereads"], 1);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..50));
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn only_messages_that_were_deleted_unread_count_as_deleted() {
    let scratch = Scratch::new();
    let topics = topics();
    let topic = topics.name("edr");
    let config = topics.collector_config(&["edr"]);
    topics.create(&[]);
    let producer: BaseProducer =
        topics.client().set("transactional.id", &topics.prefix).create().unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    // Each transaction takes two offsets: its message, and its marker.
    for number in 0..5 {
        producer.begin_transaction().unwrap();
        producer.send(BaseRecord::<str, _>::to(&topic).payload(&message(number))).unwrap();
        producer.commit_transaction(PATIENCE).unwrap();
    }
    let collector = Daemon::start(&scratch, &config);
    eventually("the last marker is passed", || topics.committed().offset == 10);
    assert_eq!(collector.status()["kafka"]["deleted"], 0);
    collector.stop();

    topics.delete_before(10);
    topics.produce_numbers(5..6, "o");
    let collector = Daemon::start(&scratch, &config);
    wait_until_collected(&[&collector], 1);
    assert_eq!(collector.status()["kafka"]["deleted"], 0);
    collector.stop();

    // No later message shows this loss.
    topics.produce_numbers(6..13, "o");
    topics.delete_before(18);
    let collector = Daemon::start(&scratch, &config);
    eventually("the loss shows", || collector.status()["kafka"]["deleted"] == 7);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..6));
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn what_compaction_removes_does_not_count_as_deleted() {
    let scratch = Scratch::new();
    let topics = topics();
    let topic = topics.name("edr");
    let config = topics.collector_config(&["edr"]);
    let compaction =
        [("cleanup.policy", "compact"), ("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0")];
    topics.create(&compaction);
    let producer: BaseProducer = topics.client().create().unwrap();
    let mut sent = 0;
    let mut produce = || {
        producer.send(BaseRecord::to(&topic).key("one call").payload(&message(sent))).unwrap();
        producer.flush(PATIENCE).unwrap();
        sent += 1;
    };
    produce();
    let collector = Daemon::start(&scratch, &config);
    wait_until_collected(&[&collector], 1);
    collector.stop();

    eventually("the topic is compacted", || {
        produce();
        std::thread::sleep(Duration::from_millis(500));
        let reader: BaseConsumer = topics.client().set("group.id", "reader").create().unwrap();
        let mut start = TopicPartitionList::new();
        start.add_partition_offset(&topic, 0, Offset::Beginning).unwrap();
        reader.assign(&start).unwrap();
        reader.poll(PATIENCE).unwrap().unwrap().offset() > 1
    });
    let collector = Daemon::start(&scratch, &config);
    eventually("it reaches the end", || topics.committed().offset == sent as i64);
    let kafka = &collector.status()["kafka"];
    assert_eq!(kafka["deleted"], 0);
    assert_eq!(kafka["rereads"], 0);
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER, strace, and a system that has authorities"]
fn the_system_s_authorities_are_read_by_default() {
    let scratch = Scratch::new();
    scratch.write("c.toml", topics().config() + "properties.'security.protocol' = 'ssl'");
    let traced = "env -u SSL_CERT_FILE -u SSL_CERT_DIR strace -f -z -e trace=open,openat";
    let run = scratch.shell(&format!("{traced} callbook record --config c.toml </dev/null"));
    let is_bundle = |line: &str| line.contains("\"/etc/") && line.contains("cert");
    assert!(run.err.lines().any(is_bundle), "{}", run.err);
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn publishing_resumes_when_a_topic_is_made_again_with_fewer_partitions() {
    let scratch = Scratch::new();
    let topics = topics();
    topics.create_with_partitions(8, &[]);
    let config = topics.config() + "properties.'allow.auto.create.topics' = false";
    let daemon = Daemon::start(&scratch, &config);
    daemon.store(&of_call(0));
    wait_until_published(&daemon);
    topics.delete();
    topics.create_with_partitions(3, &[]);
    daemon.store(&of_calls(1..1000));
    wait_until_published(&daemon);
    daemon.stop();
    assert_eq!(topics.kept("edr"), range(1..1000));
}

#[test]
#[ignore = "needs CALLBOOK_TEST_BROKER"]
fn a_group_s_first_topic_is_read_from_its_start_if_it_is_made_later() {
    let scratch = Scratch::new();
    let topics = topics();
    let config = topics.collector_config(&["edr"]) + "properties.'auto.offset.reset' = 'latest'";
    let collector = Daemon::start(&scratch, &config);
    eventually("it finds no topic", || collector.status()["kafka"]["collector_error"].is_string());
    topics.create(&[]);
    topics.produce_numbers(0..10, "o");
    wait_until_collected(&[&collector], 10);
    collector.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..10));
}
