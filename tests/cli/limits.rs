//! Past each limit: a refusal that names it, flat memory, and no harm to the next message.

use std::io::Write;

use serde_json::json;

use crate::harness::*;

const MIB: usize = 1 << 20;

pub fn message_of_length(number: u64, bytes: usize) -> String {
    let plain = message(number);
    plain.replacen(',', &format!(",{}", " ".repeat(bytes + 1 - plain.len())), 1)
}

fn around_the_limit() -> String {
    [MIB - 1, MIB, MIB + 1, 100_000_000]
        .into_iter()
        .zip(0..)
        .map(|(bytes, n)| message_of_length(2 * n, bytes) + &message(2 * n + 1))
        .collect()
}

#[test]
fn the_daemon_takes_a_message_up_to_the_limit_in_flat_memory() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let replies = daemon.store(&around_the_limit());
    let rejections: Vec<_> = replies
        .iter()
        .filter(|reply| reply["error"].as_str().is_some_and(|error| error.contains("1 MiB")))
        .collect();
    assert_eq!(rejections.iter().map(|reply| &reply["rejected"]).collect::<Vec<_>>(), [4, 6]);
    assert!(rejections[1]["error"].as_str().unwrap().ends_with("found 100000000 bytes"));
    assert!(daemon.process.peak_mib() < 60);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2, 3, 5, 7]);
}

#[test]
fn record_and_send_have_the_same_limit() {
    let scratch = Scratch::new();
    scratch.write("in", around_the_limit());
    let daemon = Daemon::start(&scratch, "");
    for command in ["record --data-dir own".to_owned(), format!("send --to {}", daemon.tcp)] {
        scratch
            .shell(&format!("ulimit -d 150000; callbook {command} in"))
            .exits(1)
            .says("in:5: rejected: expected a message of at most 1 MiB")
            .says("in:7: rejected");
    }
    daemon.stop();
    assert_eq!([scratch.sealed("own/edr"), scratch.sealed("data/edr")], [[0, 1, 2, 3, 5, 7]; 2]);
}

#[test]
fn names_and_streams_have_their_limits() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let to_stream = |name: String| message_with(0, &format!(r#","stream":"{name}""#));
    let names = ["x".repeat(65), "x".repeat(64)]
        .into_iter()
        .chain((1..=256).map(|n| format!("s{n}")))
        .chain(["s1".to_owned()]);
    let mut replies = daemon.store(&names.map(to_stream).collect::<String>());
    replies.retain(|reply| reply["ack"].is_null());
    assert_eq!(replies.iter().map(|reply| &reply["rejected"]).collect::<Vec<_>>(), [0, 257]);
    assert!(
        replies[0]["error"].as_str().unwrap().contains("64")
            && replies[1]["error"].as_str().unwrap().contains("256")
    );
    assert_eq!(daemon.connect().greet(&"é".repeat(128)), 0);
    assert!(
        daemon.connect().ask(json!({"producer": "p".repeat(129)}))["error"]
            .as_str()
            .unwrap()
            .contains("128")
    );
    daemon.stop();
    assert_eq!(scratch.files("data/edr", ".edr").len(), 256);
}

#[test]
fn an_http_body_has_its_limit() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let full = message_of_length(0, MIB - 1).repeat(16);
    assert_eq!(daemon.post("", &full).0, 200);
    let (status, answer) = daemon.post("", &(full + "\n"));
    assert!(status == 413 && answer.contains("16 MiB"), "{answer}");
    assert_eq!(daemon.post("", &message(1)).0, 200);
}

pub fn allow_many_files() {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: limit.maximum, ..limit },
    )
    .unwrap();
}

#[test]
fn silent_connections_cannot_lock_a_producer_out() {
    allow_many_files();
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut working = daemon.connect();
    working.greet("working");
    let open = |address: &str, start: &str| {
        let mut socket = std::net::TcpStream::connect(address).unwrap();
        socket.write_all(start.as_bytes()).unwrap();
        socket
    };
    let _silent: Vec<_> = (0..1100)
        .flat_map(|_| [open(&daemon.tcp, "{\"at"), open(&daemon.http, "POST /")])
        .collect();
    assert_eq!(daemon.store(&message(0))[0]["ack"], 1);
    assert_eq!(daemon.post("", &message(1)).0, 200);
    assert_eq!(working.exchange(&message(2))[0]["ack"], 1);
    assert!(daemon.process.peak_mib() < 128);
}

#[test]
fn past_the_limit_of_busy_connections_the_next_is_told_so() {
    allow_many_files();
    // A connection that is silent for 5 s makes way, so a slow machine may need another try.
    eventually("a connection is refused", || {
        let scratch = Scratch::new();
        let daemon = Daemon::start(&scratch, "");
        let mut busy: Vec<_> = (0..1024).map(|_| daemon.connect()).collect();
        let first_spoke = std::time::Instant::now();
        for (number, wire) in busy.iter_mut().enumerate() {
            let hello = json!({ "producer": format!("p{number}") });
            wire.send(&format!("{hello}\n{}", message(0)));
        }
        for wire in &mut busy {
            wire.wait_for_ack(1);
        }

        let reply = daemon.connect().ask(json!({"producer": "next"}));
        if reply["code"] != "limit" {
            assert!(first_spoke.elapsed().as_secs() >= 4, "none was silent, and yet: {reply}");
            return false;
        }
        assert!(reply["error"].as_str().unwrap().contains("1024"), "{reply}");

        // The refusal has cost none of the others its place.
        for wire in &mut busy {
            wire.send(&message(1));
        }
        for wire in &mut busy {
            wire.wait_for_ack(2);
        }
        true
    });
}

#[test]
fn long_unfinished_lines_share_a_bounded_pool() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let stalled = |_| {
        let mut socket = daemon.connect().socket;
        socket.set_write_timeout(Some(std::time::Duration::from_millis(5))).unwrap();
        // The daemon stops reading most of these, so the write may not finish.
        socket.write_all(" ".repeat(MIB - 10).as_bytes()).ok();
        socket
    };
    let _stalled: Vec<_> = (0..150).map(stalled).collect();
    assert_eq!(daemon.store(&messages(0..5000)).last().unwrap()["ack"], 5000);
    assert!(daemon.process.peak_mib() < 100, "{} MiB", daemon.process.peak_mib());
}

#[test]
fn rejected_messages_and_the_log_are_bounded() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "[rejected]\nmax_bytes = 100000");
    daemon.connect().exchange(&("junk\n".repeat(20_000) + "the last\n"));
    assert_eq!(daemon.status()["messages"]["rejected"], 20_001);
    assert!(daemon.stop().len() < 1000);
    assert!(
        scratch
            .files("data/rejected", "")
            .iter()
            .map(|path| scratch.read(path).len())
            .sum::<usize>()
            <= 100_000
    );
    assert!(scratch.read("data/rejected/rejected_0.txt").ends_with("\nthe last\n"));
}

#[test]
fn readers_refuse_an_endless_line_and_a_bomb_under_a_memory_cap() {
    let scratch = Scratch::new();
    let start = format!("{STAMP}<0>E|N=1\n");
    for (name, filler) in [("zeros.edr", 0), ("blanks.edr", b'\n')] {
        let frame = zstd::encode_all(&vec![filler; 16 * MIB][..], 1).unwrap();
        scratch.write(
            name,
            [zstd::encode_all(start.as_bytes(), 1).unwrap(), frame.repeat(6400)].concat(),
        );
    }
    let capped = |command: &str| scratch.shell(&format!("ulimit -d 250000; {command}"));
    capped("callbook search zeros.edr").exits(2).prints(&start).says("decompression bomb");
    capped("callbook verify blanks.edr").exits(1).prints("decompression bomb");
    for command in ["search", "calls", "record --data-dir data"] {
        capped(&format!("(echo '{start}'; cat /dev/zero) | callbook {command} -"))
            .exits(2)
            .says("endless line");
    }
    scratch.write(
        "long.edr",
        edr_file(&format!("{start}{STAMP}<0>E|N={}\n{STAMP}<0>E|N=3\n", "2".repeat(30 * MIB))),
    );
    assert_eq!(
        numbers_in(
            &capped("callbook search long.edr")
                .exits(2)
                .says("long.edr:3: expected a record of at most 1 MiB")
                .out
        ),
        [1, 3]
    );
}
