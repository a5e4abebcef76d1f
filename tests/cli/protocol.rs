//! The line protocol, `callbook send`, and steering a running daemon.

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

#[test]
fn a_plain_sender_hears_nothing_and_loses_nothing() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    assert!(
        daemon
            .connect()
            .exchange(&format!(
                "{}\r\n\nnonsense\n{}",
                message(0).trim_end(),
                message(1).trim_end()
            ))
            .is_empty()
    );
    assert!(daemon.connect().exchange(&format!("{STAMP}<0>E|N=64")).is_empty());
    let mut still_open = daemon.connect();
    still_open.send(&messages(2..2000));
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..2000));
    let rejected = scratch.read("data/rejected/rejected_0.txt");
    assert!(
        rejected.contains("\nnonsense\n") && rejected.contains("# rejected part: 2026"),
        "{rejected}"
    );
}

#[test]
fn a_rejection_keeps_its_number_and_comes_before_its_ack() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let replies =
        daemon.store(&format!("{}\n{{\"event\":\"E\"}}\n{}{{\"unfinished", message(0), message(2)));
    let rejection = replies.iter().position(|reply| reply["rejected"] == 1).unwrap();
    assert!(replies[rejection]["error"].as_str().unwrap().starts_with("at: "));
    assert!(replies[..rejection].iter().all(|reply| reply["ack"] == 1));
    assert_eq!(replies.last().unwrap(), &json!({"ack": 3}));
}

#[test]
fn a_count_and_its_rejections_survive_a_crash() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut wire = daemon.connect();
    assert_eq!(wire.ask(json!({"producer": "p", "input": "a"})), json!({"next": 0}));
    wire.send(&format!("bad\n{}bad\n", message(1)));
    wire.wait_for_ack(3);
    drop(daemon);
    let daemon = Daemon::start(&scratch, "");
    let mut wire = daemon.connect();
    assert_eq!(wire.ask(json!({"producer": "p", "input": "a", "acked": 1}))["rejected"], 2);
    assert_eq!(wire.reply(), json!({"next": 3}));
    for (hello, code) in [
        (json!({"producer": "p", "input": "b"}), "other_input"),
        (json!({"producer": "p", "acked": 4}), "count_behind"),
        (json!({"producer": "unknown", "acked": 1}), "count_behind"),
        (json!({"producer": "p", "akced": 1}), "bad_request"),
        (json!({"producer": ""}), "bad_request"),
    ] {
        let replies = daemon.connect().exchange(&format!("{hello}\n{}", message(9)));
        assert_eq!((replies.len(), &replies[0]["code"]), (1, &code.into()), "{hello}");
    }
    // None of those took the id over.
    assert!(wire.exchange("{\"done\": true}\n").is_empty());
    assert_eq!(daemon.connect().greet("p"), 0);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [1]);
}

#[test]
fn a_new_connection_ends_the_old_one() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let (mut old, mut new) = (daemon.connect(), daemon.connect());
    old.greet("p");
    old.send(&messages(0..500));
    let next = new.greet("p");
    assert_eq!(old.exchange(&messages(500..600)).last().unwrap()["code"], "superseded");
    assert_eq!(new.exchange(&messages(next..1000)).last().unwrap()["ack"], 1000);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..1000));
}

#[test]
fn a_sender_that_reads_no_replies_holds_nobody_up() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut deaf = daemon.connect();
    deaf.greet("deaf");
    deaf.socket.set_write_timeout(Some(std::time::Duration::from_millis(500))).unwrap();
    let junk = format!("{}\n", "x".repeat(60)).repeat(1000);
    while std::io::Write::write_all(&mut deaf.socket, junk.as_bytes()).is_ok() {}
    assert_eq!(daemon.store(&messages(0..10)).last().unwrap()["ack"], 10);
    assert!(daemon.process.peak_mib() < 100);
    daemon.stop();
}

#[test]
fn a_request_from_a_web_page_stores_nothing() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let replies =
        daemon.connect().exchange(&format!("POST / HTTP/1.1\r\nHost: x\r\n\r\n{}", message(1)));
    assert_eq!(replies[0]["code"], "bad_request");
    assert_eq!(
        daemon.status()["messages"],
        json!({"edrs": 0, "traces": 0, "filtered": 0, "rejected": 0})
    );
}

#[test]
fn an_idle_stream_shows_its_lines_and_seals_on_time() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "[edr.streams.quick]\nmax_file_secs = 1");
    daemon.store(&(message_with(1, r#","stream":"quick""#) + &message(2)));
    eventually("the quick stream is sealed", || {
        scratch.read_or_empty("data/manifest/quick.jsonl").contains(r#""reason":"age""#)
    });
    assert_eq!(
        scratch
            .files("data/edr", ".open")
            .iter()
            .flat_map(|path| numbers_in(&scratch.read(path)))
            .collect::<Vec<_>>(),
        [2]
    );
    assert_eq!(scratch.sealed("data/edr"), [1]);
}

#[test]
fn send_places_rejections_and_resumes_by_producer() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let spread = "{\n \"content\": \"two\nlines\"\n}\n";
    scratch.write(
        "in",
        format!(
            "{}\n{spread}{{\"at\":-1}}\n{STAMP}<0>E|N=1\n{{\"done\":true}}\n{}",
            message(0),
            message(2)
        ),
    );
    let send = format!("send --to {} --stream ivr --producer p in", daemon.tcp);
    scratch
        .run(&send)
        .exits(1)
        .says("in:7: rejected: at: ")
        .says("in:9: rejected")
        .prints("Sent 6 messages");
    scratch.run(&send).prints("Sent 0 messages").prints("6 messages already sent");
    scratch.append("in", &message(3));
    scratch.run(&send).exits(2).says("other input");
    scratch.pipe("send --to data/callbook.sock --stream ivr", message(3)).exits(0);
    assert_eq!(daemon.status()["producers"], 1);
    scratch.pipe(&format!("send --to {}", daemon.http), message(9)).exits(2).says("HTTP port");
    daemon.stop();
    assert_eq!(
        (scratch.sealed("data/edr"), scratch.files("data/manifest", "ivr.jsonl").len()),
        (range(0..4), 1)
    );
    assert_eq!(scratch.run("search --format jsonl data/log").each("/text"), ["two\nlines"]);
    scratch
        .pipe("send --to data/callbook.sock --timeout 0", message(0))
        .exits(2)
        .says("cannot reach the daemon at data/callbook.sock");
}

#[test]
fn status_and_rotate_work_by_every_way_in() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let ways = [
        format!("--to {}", daemon.tcp),
        format!("--http {}", daemon.http),
        format!("--to {}", daemon.http),
        "--data-dir data".to_owned(),
    ];
    for (number, way) in (1..).zip(ways) {
        daemon.store(&message(number));
        scratch.run(&format!("rotate {way} n2svcd")).exits(0).prints(&format!("_{number}.edr\n"));
        assert_eq!(
            scratch
                .run(&format!("status {way} --format jsonl"))
                .exits(0)
                .each("/streams/n2svcd/sealed_files"),
            [number.to_string()]
        );
    }
    scratch
        .run("status --data-dir data")
        .exits(0)
        .prints("4 EDRs")
        .prints("n2svcd: no open file; 4 files sealed");
    scratch.run("rotate --data-dir data").exits(0).says("no file was in progress");
    scratch.run("rotate --data-dir data n2svc").exits(2).says("did you mean n2svcd?");
}

#[test]
fn a_reload_takes_new_limits_and_a_bad_file_changes_nothing() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    scratch.write("data.toml", "[edr]\nmax_file_edrs = 2");
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for("reloaded the limits");
    scratch.write("data.toml", "[edr]\nmax_file_edrs = 100\nmax_file_sex = 1");
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for("did you mean `max_file_secs`?");
    daemon.store(&messages(0..4));
    daemon.stop();
    assert_eq!(scratch.files("data/edr", ".edr").len(), 2);
}

#[test]
fn systemd_is_told_when_the_daemon_is_ready() {
    let scratch = Scratch::new();
    let systemd = std::os::unix::net::UnixDatagram::bind(scratch.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let _daemon = Running::start(
        &scratch,
        scratch.command("serve --tcp off --http off").env("NOTIFY_SOCKET", scratch.path("notify")),
    );
    let mut notice = [0; 64];
    let length = systemd.recv(&mut notice).unwrap();
    assert_eq!(&notice[..length], b"READY=1\n");
    scratch.run("status").exits(0);
}

#[test]
fn systemd_is_told_through_an_abstract_socket_too() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let scratch = Scratch::new();
    let name = format!("callbook-test-{}", fastrand::u64(..));
    let address = SocketAddr::from_abstract_name(&name).unwrap();
    let systemd = UnixDatagram::bind_addr(&address).unwrap();
    let mut command = scratch.command("serve --tcp off --http off");
    let mut daemon = Running::start(&scratch, command.env("NOTIFY_SOCKET", format!("@{name}")));
    daemon.wait_for("ready:");
    daemon.signal(Signal::TERM);
    assert_eq!(daemon.exit_code(), Some(0));
    systemd.set_nonblocking(true).unwrap();
    for expected in ["READY=1\n", "STOPPING=1\n"] {
        let mut notice = [0; 64];
        let length = systemd.recv(&mut notice).unwrap();
        assert_eq!(&notice[..length], expected.as_bytes());
    }
}

#[test]
fn a_first_message_with_a_command_member_is_a_message() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let first_lines = [
        r#"{"content":"one","command":"status"}"#,
        r#"{"content":"two","command":"level","component":"*","level":"ERROR"}"#,
        r#"{"at":[1772356502,0],"event":"E","command":"rotate"}"#,
    ];
    for (number, first) in (0..).zip(first_lines) {
        let replies = daemon.connect().exchange(&format!("{first}\n{}", message(number)));
        assert!(replies.is_empty(), "{first} was answered with {replies:?}");
    }
    let messages = &daemon.status()["messages"];
    assert_eq!(messages["traces"], 2);
    assert_eq!(messages["edrs"].as_u64().unwrap() + messages["rejected"].as_u64().unwrap(), 4);
    assert_eq!(daemon.connect().ask(json!({"command": "level"}))["default"], "TRACE");
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..3));
}
