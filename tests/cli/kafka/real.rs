//! Against a real broker, one test at a time. `docs/development.md` lists the variables.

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
