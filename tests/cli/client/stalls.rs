//! `send --timeout`, against daemons that are there and do not do their work.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;

use super::resuming::{Network, read_greeting};
use crate::harness::*;

fn start_send(scratch: &Scratch, address: &str, rest: &str) -> Running {
    Running::start(scratch, &mut scratch.command(&format!("send --to {address} {rest}")))
}

/// Answers the greeting of the next connection.
fn welcome(network: &Network) -> TcpStream {
    let mut sender = network.accept();
    read_greeting(&sender);
    sender.write_all(b"{\"next\":0}\n").unwrap();
    sender
}

/// Its input stays open, so only the timeout can end it.
#[track_caller]
fn assert_gives_up(send: &mut Running, words: &[&str]) {
    eventually("it gives up", || send.child.try_wait().unwrap().is_some());
    assert_eq!(send.exit_code(), Some(2));
    let log = send.log();
    let last_line = log.trim_end().rsplit('\n').next().unwrap();
    for part in words {
        assert!(last_line.contains(part), "{part:?} is not in {last_line}");
    }
}

#[test]
fn it_holds_when_the_greeting_is_never_answered() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    daemon.process.signal(Signal::STOP);
    let mut send = start_send(&scratch, &daemon.tcp, "--timeout 3");
    assert_gives_up(&mut send, &["after 3 s", "has not answered the greeting", "nothing was sent"]);
}

#[test]
fn it_holds_when_acks_stop_at_the_end_of_the_input_or_with_a_full_buffer() {
    for total in [5, 400_000] {
        let scratch = Scratch::new();
        scratch.write("in", messages(0..total));
        let network = Network::new();
        let mut send = start_send(&scratch, &network.address, "--timeout 3 --producer p in");
        let mut sender = welcome(&network);
        let mut received = BufReader::new(sender.try_clone().unwrap());
        for _ in 0..2 {
            received.skip_until(b'\n').unwrap();
        }
        sender.write_all(b"{\"ack\":2}\n").unwrap();
        let words = ["is connected but acknowledges nothing", "2 messages confirmed", "resume"];
        assert_gives_up(&mut send, &words);
    }
}

#[test]
fn it_holds_while_a_pipe_is_open_and_counts_no_idle_time() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut send = start_send(&scratch, &daemon.tcp, "--timeout 3");
    let mut input = send.child.stdin.take().unwrap();
    input.write_all(message(0).as_bytes()).unwrap();
    eventually("the first is stored", || daemon.status()["messages"]["edrs"] == 1);
    std::thread::sleep(Duration::from_secs(4));
    assert!(send.child.try_wait().unwrap().is_none(), "{}", send.log());

    daemon.process.signal(Signal::STOP);
    let threads = format!("/proc/{}/task", daemon.process.child.id());
    for thread in std::fs::read_dir(threads).unwrap() {
        let state = thread.unwrap().path().join("stat");
        eventually("the thread has stopped", || scratch.read(&state).contains(") T "));
    }
    input.write_all(messages(1..3).as_bytes()).unwrap();
    assert_gives_up(&mut send, &["1 message confirmed", "the next 2 may or may not be stored"]);
}

#[test]
fn it_holds_when_each_new_connection_is_welcomed_and_then_dropped() {
    let scratch = Scratch::new();
    scratch.write("in", message(0));
    let network = Network::new();
    let mut send = start_send(&scratch, &network.address, "--timeout 3 in");
    eventually("it gives up", || {
        if let Some(mut sender) = network.try_accept() {
            // It may have given up just now.
            BufReader::new(&sender).skip_until(b'\n').ok();
            sender.write_all(b"{\"next\":0}\n").ok();
        }
        send.child.try_wait().unwrap().is_some()
    });
    assert_gives_up(&mut send, &["after 3 s", "0 messages confirmed"]);
}

#[test]
fn it_does_not_cut_off_a_daemon_that_is_slow_but_gets_on() {
    let scratch = Scratch::new();
    scratch.write("in", messages(0..20));
    let network = Network::new();
    let mut send = start_send(&scratch, &network.address, "--timeout 3 --producer p in");
    let mut sender = welcome(&network);
    for count in 1..=20 {
        std::thread::sleep(Duration::from_millis(250));
        sender.write_all(format!("{{\"ack\":{count}}}\n").as_bytes()).unwrap();
    }
    assert_eq!(send.exit_code(), Some(0));
    assert!(send.log().contains("Sent 20 messages"), "{}", send.log());
}
