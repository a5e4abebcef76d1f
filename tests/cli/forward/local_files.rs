//! `enabled = false` in `[edr]` and `[trace]`.

use super::*;

fn check(scratch: &Scratch, config: &str) -> Run {
    scratch.write("c.toml", config);
    scratch.run("serve --check --config c.toml")
}

#[test]
fn a_configuration_in_which_records_reach_no_output_is_refused() {
    let scratch = Scratch::new();
    check(&scratch, "edr.enabled = false").exits(2).says("EDRs would reach no output");
    check(&scratch, "trace.enabled = false").exits(2).says("trace.enabled is false");
    check(&scratch, "edr.streams.a.enabled = false").exits(2).says("edr.streams.a cannot have");
    check(&scratch, "[forward]").exits(2).says("[forward] needs `to`");
    check(&scratch, "forward.to = 'central'").exits(2).says("forward.to: `central` is not");
    let unreadable = node_config("h", "127.0.0.1:1") + "token_file = 'none'";
    check(&scratch, &unreadable).exits(2).says("forward.token_file");

    let resolved = check(&scratch, &node_config("h", "127.0.0.1:1")).exits(0).out;
    assert_eq!(check(&scratch, &resolved).exits(0).out, resolved);
}

#[test]
#[cfg(feature = "kafka")]
fn kafka_counts_as_an_output_only_where_it_gets_every_record() {
    let scratch = Scratch::new();
    let kafka = format!("{NO_FILES}[kafka]\nbrokers = '127.0.0.1:1'\n");
    let with = |keys: &str| check(&scratch, &format!("{kafka}{keys}"));
    with("").exits(0).prints("when_full = \"refuse\"");
    with("when_full = 'skip'").exits(2).says("`skip` would lose records");
    with("publish = ['edr', 'error', 'trace']").exits(2).says("publish `application`");
    with("collect.group = 'g'").exits(2).says("collected from Kafka would reach no output");
    with("publish = []\ncollect.group = 'g'\n[forward]\nto = '127.0.0.1:1'").exits(0);
}

#[test]
fn one_kind_can_be_off_while_the_other_has_its_files() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "");
    let node =
        Daemon::start(&scratch, &format!("edr.enabled = false\nforward.to = '{}'", centre.tcp));
    node.store(&(message(0) + "{\"content\":\"both\"}\n"));
    scratch.run("rotate --data-dir data").exits(0);
    node.stop();
    centre.stop();
    assert!(!scratch.path("data/edr").exists());
    assert_eq!(scratch.sealed("centre/edr"), [0]);
    assert_eq!(scratch.run("search --count --text both data/log").out, "1\n");
    assert_eq!(scratch.run("search --count --text both centre/log").out, "1\n");
}

#[test]
fn what_was_stored_for_the_files_reaches_them_before_they_go_off() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "");
    let node = Daemon::start_in(&scratch, "edge", "hostname = 'edge'");
    node.store(&(messages(0..10) + "{\"content\":\"before\"}\n"));
    eventually("a file is open", || !scratch.files("edge/edr", ".open").is_empty());
    drop(node);

    let node = start_node(&scratch, "edge", "centre");
    assert_eq!(scratch.sealed("edge/edr"), range(0..10));
    assert!(scratch.files("edge/edr", ".open").is_empty());
    scratch.run("search --text before edge/log").exits(0);
    node.store(&messages(10..20));
    wait_until_forwarded(&node);
    drop(node);

    let node = Daemon::start_in(&scratch, "edge", "hostname = 'edge'");
    node.store(&messages(20..30));
    node.stop();
    centre.stop();
    assert_eq!(scratch.sealed("edge/edr"), [range(0..10), range(20..30)].concat());
    assert_eq!(scratch.sealed("centre/edr"), range(10..20));
}

#[test]
fn files_that_cannot_be_finished_keep_it_from_starting() {
    let scratch = Scratch::new();
    let folder = "edr.directory = 'out'\n";
    Daemon::start_in(&scratch, "edge", &format!("{folder}hostname = 'edge'")).store(&message(0));
    scratch.shell("mv out away").exits(0);
    scratch.write("c.toml", folder.to_owned() + &node_config("edge", "127.0.0.1:1"));
    let serve = "serve --config c.toml --data-dir edge --tcp off --http off";
    scratch.run(serve).exits(2).says("must be written first").says("out is missing");
    scratch.shell("mv away out").exits(0);
    scratch.pipe("record --config c.toml --data-dir edge", "").exits(0);
    assert_eq!(scratch.sealed("out"), [0]);
}

#[test]
fn a_backlog_that_is_the_only_copy_goes_to_the_output_that_takes_over() {
    let scratch = Scratch::new();
    start_node(&scratch, "edge", "nowhere").store(&(messages(0..10) + "{\"content\":\"kept\"}\n"));
    Daemon::start_in(&scratch, "edge", "hostname = 'edge'").stop();
    assert_eq!(scratch.sealed("edge/edr"), range(0..10));
    scratch.run("search --text kept edge/log").exits(0);
}

#[test]
fn files_that_are_turned_on_again_get_the_backlog_that_they_lack_and_no_more() {
    let scratch = Scratch::new();
    let with_files = "hostname = 'edge'\nforward.to = 'nowhere/callbook.sock'";
    let trace = |text: &str| format!("{{\"content\":\"{text}\"}}\n");
    let node = Daemon::start_in(&scratch, "edge", with_files);
    node.store(&(messages(0..10) + &trace("first")));
    node.stop();
    start_node(&scratch, "edge", "nowhere").store(&(messages(10..20) + &trace("second")));
    Daemon::start_in(&scratch, "edge", with_files).stop();
    assert_eq!(scratch.sealed("edge/edr"), range(0..20));
    assert_eq!(scratch.run("search --format jsonl edge/log").each("/text"), ["first", "second"]);

    let centre = start_centre(&scratch, "");
    wait_until_forwarded(&start_node(&scratch, "edge", "centre"));
    centre.stop();
    assert_eq!(scratch.sealed("centre/edr"), range(0..20));
}

#[test]
#[cfg(feature = "kafka")]
fn an_output_with_the_only_copy_cannot_be_dropped_for_one_that_came_later() {
    let scratch = Scratch::new();
    let kafka = "[kafka]\nbrokers = '127.0.0.1:1'\n";
    start_node(&scratch, "edge", "nowhere").store(&messages(0..10));
    let both = node_config("edge", &socket_of("nowhere")) + kafka;
    Daemon::start_in(&scratch, "edge", &both).store(&messages(10..20));

    scratch.write("c.toml", format!("hostname = 'edge'\n{NO_FILES}{kafka}"));
    let serve = "serve --config c.toml --data-dir edge --tcp off --http off";
    scratch.run(serve).exits(2).says("the backlog of the forward output has the only copy");
    Daemon::start_in(&scratch, "edge", "hostname = 'edge'").stop();
    assert_eq!(scratch.sealed("edge/edr"), range(0..20));
}

#[test]
#[cfg(feature = "kafka")]
fn a_centre_does_not_publish_what_a_node_has_collected() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "trace.enabled = false\nkafka.brokers = '127.0.0.1:1'");
    let greeting = r#"{"forward":{"name":"n","origin":"o","from":0,"end":9},"producer":"p"}"#;
    let mut wire = centre.connect();
    wire.send(&format!("{greeting}\n"));
    wire.reply();
    let records = message(0) + "{\"content\":\"x\"}\n";
    let replies = wire.exchange(&format!("{{\"mark\":{{\"collected\":true}}}}\n{records}"));
    assert!(json!(replies).to_string().contains("came from Kafka"), "{replies:?}");
    let status = centre.status();
    assert_eq!([&status["messages"]["edrs"], &status["messages"]["rejected"]], [1, 1]);
    assert_eq!(status["outputs"]["kafka"]["lag_bytes"], 0);
}

#[test]
#[cfg(feature = "kafka")]
fn a_kind_that_kafka_no_longer_publishes_or_did_not_yet_is_not_dropped() {
    let scratch = Scratch::new();
    let kafka = "[kafka]\nbrokers = '127.0.0.1:1'\n";
    let only_kafka = format!("hostname = 'edge'\n{NO_FILES}{kafka}");
    let both = node_config("edge", &socket_of("centre")) + kafka + "publish = ['edr']";
    Daemon::start_in(&scratch, "edge", &only_kafka).store("{\"content\":\"first\"}\n");
    let centre = start_centre(&scratch, "");
    wait_until_forwarded(&Daemon::start_in(&scratch, "edge", &both));
    centre.stop();
    scratch.run("search --text first centre/log").exits(0);

    let node = Daemon::start_in(&scratch, "other", &both);
    node.store("{\"content\":\"second\"}\n");
    eventually("Kafka has passed it", || node.status()["outputs"]["kafka"]["lag_bytes"] == 0);
    drop(node);
    scratch.write("c.toml", only_kafka);
    let serve = "serve --config c.toml --data-dir other --tcp off --http off";
    scratch.run(serve).exits(2).says("the backlog of the forward output has the only copy");
}
