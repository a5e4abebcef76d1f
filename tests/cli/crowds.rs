//! Many slow or refused senders at once: flat memory, and no harm to the one that works.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::harness::*;
use crate::limits::{allow_many_files, message_of_length};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Connects, sends as much of `start` as the kernel takes at once, and then says no more.
pub fn stall(address: &str, start: &str) -> TcpStream {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket.write_all(start.as_bytes()).ok();
    socket
}

fn start_of_post(sent_bytes: usize) -> String {
    let head = format!("POST /v1/records HTTP/1.1\r\nContent-Length: {}\r\n\r\n", 16 * MIB);
    head + &" ".repeat(sent_bytes)
}

#[test]
fn slow_bodies_take_bounded_memory_and_make_way_for_one_that_comes() {
    allow_many_files();
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let start = start_of_post(300 * KIB);
    let mut slow = Vec::new();
    for _ in 0..1000 {
        slow.push(stall(&daemon.http, &start));
    }
    assert_eq!(daemon.post("", &message(0)).0, 200);
    let large = message_of_length(1, MIB - 1).repeat(4);
    // On a slow machine this body may itself be the oldest, and be asked to come again.
    eventually("a large body is stored", || {
        let (status, answer) = daemon.post("", &large);
        assert!(status == 200 || status == 408, "{answer}");
        status == 200
    });
    assert!(daemon.process.peak_mib() < 170, "{} MiB", daemon.process.peak_mib());
}

#[test]
fn a_few_stalled_bodies_do_not_shut_out_large_ones() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut stalled = Vec::new();
    for _ in 0..3 {
        let mut wire = Wire::connect(&daemon.http);
        wire.send(&start_of_post(16 * MIB - 1));
        stalled.push(wire.socket);
    }
    let large = message_of_length(0, MIB - 1).repeat(15);
    stalled[0].set_nonblocking(true).unwrap();
    eventually("the oldest has made way", || {
        let (status, answer) = daemon.post("", &large);
        assert!(status == 200 || status == 408, "{answer}");
        status == 200 && stalled[0].peek(&mut [0]).is_ok()
    });
    let mut status_line = [0; 12];
    stalled[0].read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 408");
}

#[test]
fn long_unfinished_lines_do_not_starve_one_that_is_finished() {
    allow_many_files();
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let start = " ".repeat(80 * KIB);
    let mut stalled = Vec::new();
    for _ in 0..900 {
        stalled.push(stall(&daemon.tcp, &start));
    }
    let lines = message_of_length(0, 20 * KIB) + &message_of_length(1, MIB);
    assert_eq!(daemon.store(&lines).last().unwrap()["ack"], 2);
    assert!(daemon.process.peak_mib() < 170, "{} MiB", daemon.process.peak_mib());
}

#[test]
fn senders_of_long_lines_take_turns_and_lose_nothing() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    std::thread::scope(|scope| {
        for sender in 0..60 {
            let daemon = &daemon;
            scope.spawn(move || {
                let mut lines = String::new();
                for line in 0..10 {
                    let bytes = [70 * KIB, 100, 200 * KIB, 9 * KIB, 64 * KIB][line % 5];
                    lines += &message_of_length(sender * 10 + line as u64, bytes);
                }
                assert!(daemon.connect().exchange(&lines).is_empty());
            });
        }
    });
    daemon.stop();
    let mut stored = scratch.sealed("data/edr");
    stored.sort();
    assert_eq!(stored, range(0..600));
}

#[test]
fn a_line_past_the_limit_gives_up_its_buffer_and_is_still_refused() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut too_long = Vec::new();
    for _ in 0..32 {
        let mut wire = daemon.connect();
        // Its start alone would be a good message.
        wire.send(&(message(7).replace('\n', "") + &" ".repeat(MIB + 100)));
        too_long.push(wire);
    }
    eventually("every buffer is lent", || daemon.status()["limits"]["line_buffers"]["used"] == 32);
    assert_eq!(daemon.store(&message_of_length(0, MIB))[0]["ack"], 1);
    for wire in too_long {
        wire.exchange("\n");
    }
    assert_eq!(daemon.status()["messages"]["rejected"], 32);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [0]);
}

#[test]
fn refused_requests_keep_no_seat() {
    allow_many_files();
    let scratch = Scratch::new();
    scratch.write("token", "s3cret");
    let daemon = Daemon::start(&scratch, "listen.token_file = 'token'");
    let mut refused = Vec::new();
    for _ in 0..1024 {
        let mut wire = Wire::connect(&daemon.http);
        wire.send("GET /metrics HTTP/1.1\r\n\r\n");
        let mut status_line = [0; 12];
        wire.socket.read_exact(&mut status_line).unwrap();
        assert_eq!(&status_line, b"HTTP/1.1 401");
        refused.push(wire.socket);
    }
    assert_eq!(daemon.post("Authorization: Bearer s3cret\r\n", &message(0)).0, 200);
}

#[test]
fn junk_keeps_no_seat() {
    allow_many_files();
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut junk = Vec::new();
    for _ in 0..1024 {
        junk.push(stall(&daemon.tcp, "junk\n"));
    }
    eventually("the junk is counted", || daemon.status()["messages"]["rejected"] == 1024);
    assert_eq!(daemon.connect().greet("p"), 0);
}

#[test]
fn a_limit_that_is_near_shows_in_the_status() {
    allow_many_files();
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let limit = |name: &str| daemon.status()["limits"][name].clone();
    assert_eq!(limit("connections"), json!({"used": 0, "limit": 1024, "near": false}));
    let mut open = Vec::new();
    for _ in 0..819 {
        open.push(stall(&daemon.tcp, ""));
    }
    eventually("they are counted", || limit("connections")["used"] == 819);
    assert_eq!(limit("connections")["near"], false);
    open.push(stall(&daemon.tcp, ""));
    eventually("the limit is near", || limit("connections")["near"] == true);

    let mut bodies = Vec::new();
    for _ in 0..2 {
        let mut wire = Wire::connect(&daemon.http);
        wire.send(&start_of_post(14 * MIB));
        bodies.push(wire);
    }
    eventually("the bodies are counted", || limit("http_body_bytes")["near"] == true);
    assert!(limit("http_connections")["used"].as_u64() >= Some(3));
    drop(bodies);
    eventually("their memory is free", || limit("http_body_bytes")["used"] == 0);
}
