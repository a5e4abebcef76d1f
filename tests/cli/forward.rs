//! One daemon forwarding to another.

mod local_files;
mod trouble;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const NO_FILES: &str = "edr.enabled = false\ntrace.enabled = false\n";

/// It has no local files. More keys of `[forward]` may follow.
fn node_config(host: &str, to: &str) -> String {
    format!("hostname = '{host}'\n{NO_FILES}[forward]\nto = '{to}'\n")
}

/// A centre in the folder `name` has this address through all its runs, unlike its ports.
fn socket_of(name: &str) -> String {
    format!("{name}/callbook.sock")
}

/// In the folder `name`, under the host name `name`.
fn start_node(scratch: &Scratch, name: &str, centre: &str) -> Daemon {
    Daemon::start_in(scratch, name, &node_config(name, &socket_of(centre)))
}

fn start_centre(scratch: &Scratch, config: &str) -> Daemon {
    Daemon::start_in(scratch, "centre", &format!("hostname = 'central'\n{config}"))
}

#[track_caller]
fn wait_until_forwarded(node: &Daemon) {
    eventually("the backlog is gone", || node.status()["outputs"]["forward"]["lag_bytes"] == 0);
}

#[track_caller]
fn wait_for_fault(node: &Daemon, text: &str) {
    eventually(&format!("the status says {text:?}"), || {
        node.status()["outputs"]["forward"]["error"].as_str().is_some_and(|it| it.contains(text))
    });
}

fn sorted(mut numbers: Vec<u64>) -> Vec<u64> {
    numbers.sort_unstable();
    numbers
}

#[test]
fn records_arrive_with_their_stream_host_kind_of_log_and_instant() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "trace.timezone = 'Asia/Tokyo'\ntrace.levels.X = 'ERROR'");
    let config = node_config("edge", &centre.tcp);
    let node = Daemon::start(&scratch, &format!("trace.timezone = 'Pacific/Auckland'\n{config}"));
    let unsorted = format!("{STAMP}<0>E|Z=50%25%20off|N=1|A=");
    let call = r#""callIndex":"VC0A00000100000007""#;
    let at = r#""timestamp":"2026/03/01 22:15:02.118""#;
    let input = [
        message_with(0, r#","stream":"ivr""#),
        "{\"content\":\"below the centre's level\",\"traceComponent\":\"X\"}\n".to_owned(),
        format!("{unsorted}\n"),
        format!("{{\"content\":\"two\\nlines\",\"traceLevel\":\"ERROR\",{at}}}\n"),
        format!("{{\"content\":\"in the call\",\"log\":\"application\",{call},{at}}}\n"),
        "{\"content\":\"a reset clock\",\"timestamp\":\"1970/01/01 00:00:01.000\"}\n".to_owned(),
        message_with(2, r#","stream":"ivr""#),
    ];
    node.store(&input.concat());
    wait_until_forwarded(&node);

    let status = node.status();
    assert_eq!(status["forward"]["forwarded"], 7);
    assert_eq!(status["outputs"].as_object().unwrap().len(), 2, "{status}");
    let text = scratch.run("status --data-dir data").exits(0).prints("7 forwarded, 0 refused");
    text.prints(&format!("Forward   to {} (central/", centre.tcp));
    assert!(node.get("/metrics").1.contains("\ncallbook_forward_records_total 7\n"));
    assert!(node.get("/health").1.contains("Forwarding lag"));
    assert_eq!(centre.status()["messages"]["filtered"], 1);
    node.stop();
    centre.stop();

    assert!(!scratch.path("data/edr").exists() && !scratch.path("data/log").exists());
    let [ivr, default] = &scratch.files("centre/edr", ".edr")[..] else { panic!("two streams") };
    assert_eq!(numbers_in(&scratch.read(ivr)), [0, 2]);
    assert!(scratch.read(default).contains(&format!("\n{unsorted}\n")));
    let errors = scratch.run("search --tz Asia/Tokyo --level ERROR --format jsonl centre/log/edge");
    assert_eq!(errors.each("/time"), ["2026-03-01T09:15:02.118Z"]);
    assert_eq!(errors.each("/text"), ["two\nlines"]);
    let logs = scratch.files("centre/log/edge", ".out");
    let of_call: Vec<_> = logs.iter().filter(|it| it.to_string_lossy().contains("0007")).collect();
    assert!(scratch.read(of_call[0]).contains("2026/03/01 18:15:02.118"), "{logs:?}");
    scratch.run("search --text reset centre/log/edge").exits(0);
}

#[test]
fn each_record_arrives_once_through_kills_of_either_side() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(18);
    let mut centre = start_centre(&scratch, "");
    let mut node = start_node(&scratch, "edge", "centre");
    for round in 0..12 {
        node.store(&messages(round * 20_000..(round + 1) * 20_000));
        std::thread::sleep(std::time::Duration::from_millis(random.u64(..20)));
        if random.bool() {
            drop(centre);
            centre = start_centre(&scratch, "");
        } else {
            drop(node);
            node = start_node(&scratch, "edge", "centre");
        }
    }
    wait_until_forwarded(&node);
    assert_eq!(node.status()["warnings"], json!([]));
    centre.stop();
    assert!(scratch.sealed("centre/edr") == range(0..240_000));
}

#[test]
fn a_chain_keeps_the_first_host() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "");
    let middle = start_node(&scratch, "middle", "centre");
    let edge = start_node(&scratch, "edge", "middle");
    edge.store(&(messages(0..100) + "{\"content\":\"from the edge\"}\n"));
    middle.store(&(messages(100..200) + "{\"content\":\"from the middle\"}\n"));
    wait_until_forwarded(&edge);
    wait_until_forwarded(&middle);
    centre.stop();
    assert_eq!(sorted(scratch.sealed("centre/edr")), range(0..200));
    for host in ["edge", "middle"] {
        let traces = scratch.run(&format!("search --format jsonl centre/log/{host}"));
        assert_eq!(traces.each("/text"), [format!("from the {host}")]);
    }
}

#[test]
fn past_the_backlog_limit_senders_wait_until_the_centre_is_back() {
    let scratch = Scratch::new();
    let config = node_config("edge", &socket_of("centre")) + "max_backlog_bytes = 1000";
    let node = Daemon::start(&scratch, &config);
    node.store(&messages(0..100));
    eventually("it stores no more", || node.get("/healthz").0 == 503);
    assert_eq!(node.post("", &message(999)).0, 503);
    scratch.run("status --data-dir data").exits(1).prints("(not connected)");
    assert!(node.get("/health").1.contains("The forward output is waiting"));

    std::thread::scope(|scope| {
        let sender = scope.spawn(|| node.store(&messages(100..5000)));
        let centre = start_centre(&scratch, "");
        assert_eq!(sender.join().unwrap().last(), Some(&json!({ "ack": 4900 })));
        wait_until_forwarded(&node);
        centre.stop();
    });
    assert_eq!(scratch.sealed("centre/edr"), range(0..5000));
}

#[test]
fn record_waits_for_the_centre_and_leaves_the_rest_to_the_next_run() {
    let scratch = Scratch::new();
    let config = node_config("edge", &socket_of("centre"));
    scratch.write("c.toml", format!("{config}wait_secs = 0"));
    let record = "record --config c.toml --data-dir data";
    scratch.pipe(record, messages(0..10)).exits(2).says("has not confirmed");
    scratch.pipe("record --data-dir data", message(99)).exits(2).says("give --config");

    let centre = start_centre(&scratch, "");
    scratch.write("c.toml", config);
    scratch.pipe(record, messages(10..20)).exits(0).prints("20 records forwarded to");
    centre.stop();
    assert_eq!(scratch.sealed("centre/edr"), range(0..20));
}

#[test]
fn it_uses_a_token_and_tls_and_takes_a_new_token_at_a_reload() {
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    scratch.write("ours", "stale");
    crate::access::write_certificate(&scratch, "tls");
    let listen = "[listen]\ntoken_file = 'token'\ntls_cert = 'tls.pem'\ntls_key = 'tls.key'";
    let centre = start_centre(&scratch, listen);

    let plain = Daemon::start_in(&scratch, "plain", &node_config("plain", &centre.tcp));
    wait_for_fault(&plain, "speaks TLS");
    let config = node_config("edge", &centre.tcp) + "token_file = 'ours'\ntls_ca = 'tls.pem'";
    let node = Daemon::start(&scratch, &config);
    node.store(&messages(0..50_000));
    wait_for_fault(&node, "token");
    scratch.write("ours", "s3cret");
    node.process.signal(Signal::HUP);
    wait_until_forwarded(&node);
    assert!(!node.stop().contains("s3cret"));
    centre.stop();
    assert!(scratch.sealed("centre/edr") == range(0..50_000));
}

#[test]
fn a_record_that_cannot_be_forwarded_is_kept_whole_and_shifts_nothing() {
    let scratch = Scratch::new();
    let streams: String =
        (0..255).map(|number| format!("edr.streams.s{number} = {{}}\n")).collect();
    let centre = start_centre(&scratch, &streams);
    let config = node_config("edge", &socket_of("centre"));
    let node =
        Daemon::start_in(&scratch, "edge", &format!("rejected.max_bytes = 100_000\n{config}"));
    // With its time and its level, it is past the limit for a message.
    let largest = "x".repeat((1 << 20) - 20);
    let refused = message_with(1, r#","stream":"late""#);
    node.store(&format!("{}{refused}{{\"content\":\"{largest}\"}}\n{}", message(0), message(2)));
    wait_until_forwarded(&node);
    for _ in 0..10 {
        node.store(&("junk".repeat(10_000) + "\n"));
    }
    let status = node.status();
    assert_eq!([&status["forward"]["forwarded"], &status["forward"]["refused"]], [2, 2]);
    eventually("the status names the file", || {
        node.status()["warnings"].to_string().contains("undelivered_0.txt has the only copy")
    });
    node.stop();
    centre.stop();

    assert_eq!(scratch.sealed("centre/edr"), [0, 2]);
    let kept = scratch.read("edge/rejected/undelivered_0.txt");
    assert!(kept.contains(&largest) && kept.contains("the limit of 256"));
    for (side, file) in [("edge", "undelivered"), ("centre", "rejected")] {
        scratch.run(&format!("record --data-dir {side}-again {side}/rejected/{file}_0.txt"));
        assert_eq!(scratch.sealed(&format!("{side}-again/edr")), [1]);
        assert!(scratch.path(&format!("{side}-again/manifest/late.jsonl")).exists());
    }
}

#[test]
fn a_centre_from_before_forwarding_is_named_as_such() {
    let scratch = Scratch::new();
    let old = TcpListener::bind("127.0.0.1:0").unwrap();
    let node =
        Daemon::start(&scratch, &node_config("edge", &old.local_addr().unwrap().to_string()));
    let mut connection = old.accept().unwrap().0;
    let mut greeting = String::new();
    BufReader::new(&connection).read_line(&mut greeting).unwrap();
    // Such a daemon gives every first line to this parser, which is released.
    let fault = callbook_format::protocol::Hello::parse(greeting.as_bytes()).unwrap_err();
    writeln!(connection, "{}", json!({ "error": fault.to_string(), "code": "bad_request" }))
        .unwrap();
    wait_for_fault(&node, "an older Callbook");
}

#[test]
fn the_centre_ends_a_connection_whose_marks_are_wrong() {
    let scratch = Scratch::new();
    let centre = start_centre(&scratch, "");
    let greeting = r#"{"forward":{"name":"n","origin":"o","from":0,"end":9},"producer":"p"}"#;
    for mark in [r#"{"number":1}"#, r#"{"number":-1}"#, r#"{"stream":"../x"}"#, "7"] {
        let mut wire = centre.connect();
        wire.send(&format!("{greeting}\n"));
        assert_eq!(wire.reply()["next"], 0);
        let replies =
            wire.exchange(&format!("{{\"mark\":{{\"number\":5}}}}\n{{\"mark\":{mark}}}\n"));
        let codes: Vec<&Value> = replies.iter().map(|reply| &reply["code"]).collect();
        assert_eq!(codes, ["bad_request"], "{mark}");
    }
}
