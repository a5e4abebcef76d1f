//! A stop stores every plain line that the kernel has received, or says that it could not.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, Signal};

use crate::crowds::stall;
use crate::harness::*;
use crate::limits::{allow_many_files, message_of_length};

fn sealed_in_any_order(scratch: &Scratch) -> Vec<u64> {
    let mut numbers = scratch.sealed("data/edr");
    numbers.sort();
    numbers
}

/// A message that is as large in the journal as on the wire.
fn large_message(number: u64) -> String {
    message(number).replace("\"N\":", &format!("\"A\":\"{}\",\"N\":", "x".repeat(10_000)))
}

#[test]
fn connections_that_wait_to_be_accepted_are_read() {
    allow_many_files();
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    daemon.process.signal(Signal::STOP);
    let mut tcp = Vec::new();
    let mut unix = Vec::new();
    // With no line break they count as silent, so none is refused if the daemon accepts them all
    // before it sees the signal.
    for number in 0..1500 {
        tcp.push(stall(&daemon.tcp, message(2 * number).trim_end()));
        let mut socket = UnixStream::connect(scratch.path("data/callbook.sock")).unwrap();
        socket.write_all(message(2 * number + 1).trim_end().as_bytes()).unwrap();
        unix.push(socket);
    }
    daemon.process.signal(Signal::TERM);
    daemon.process.signal(Signal::CONT);
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert!(sealed_in_any_order(&scratch) == range(0..3000));
}

#[test]
fn connections_that_wait_for_a_buffer_are_read() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let mut stalled = Vec::new();
    for _ in 0..200 {
        stalled.push(stall(&daemon.tcp, &" ".repeat(70_000)));
    }
    let mut sender = daemon.connect();
    sender.send(&(message_of_length(0, 70_000) + &messages(1..100)));
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..100));
}

#[test]
fn connections_that_wait_for_the_queue_are_read() {
    let scratch = Scratch::new();
    scratch.write("data/edr", "a file, where the output needs a folder");
    let mut daemon = Daemon::start(&scratch, "[journal]\nmax_backlog_bytes = 1000");
    // On a Unix socket, all that has been written has been received.
    let mut socket = UnixStream::connect(scratch.path("data/callbook.sock")).unwrap();
    socket.set_write_timeout(Some(Duration::from_secs(1))).unwrap();
    let mut sent = 0;
    while socket.write_all(large_message(sent).as_bytes()).is_ok() {
        sent += 1;
    }
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.exit_code(), Some(2));
    assert!(daemon.process.log().contains("the next start writes it out"));
    assert!(!daemon.process.log().contains("lost"));

    std::fs::remove_file(scratch.path("data/edr")).unwrap();
    Daemon::start(&scratch, "").stop();
    let stored = scratch.sealed("data/edr");
    assert!(stored == range(0..sent), "{} of {sent}", stored.len());
}

#[test]
fn a_sender_that_goes_on_is_refused_and_never_ignored() {
    for pause in [Duration::from_millis(1), Duration::from_millis(120)] {
        let scratch = Scratch::new();
        let daemon = Daemon::start(&scratch, "");
        let mut socket = UnixStream::connect(scratch.path("data/callbook.sock")).unwrap();
        let sender = std::thread::spawn(move || {
            let mut sent = 0;
            while socket.write_all(message(sent).as_bytes()).is_ok() {
                sent += 1;
                std::thread::sleep(pause);
            }
            sent
        });
        eventually("some are stored", || daemon.status()["messages"]["edrs"].as_u64() > Some(1));
        daemon.stop();
        let sent = sender.join().unwrap();
        let stored = scratch.sealed("data/edr");
        assert!(stored == range(0..sent), "{} of {sent}, at {pause:?}", stored.len());
    }
}

#[test]
fn what_a_sender_wrote_before_it_closed_is_read() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    daemon.process.signal(Signal::STOP);
    // Most of this stays in the sender's own socket until the daemon reads.
    let mut socket = stall(&daemon.tcp, "");
    let mut sent = 0;
    while socket.write_all(large_message(sent).as_bytes()).is_ok() {
        sent += 1;
    }
    drop(socket);
    daemon.process.signal(Signal::TERM);
    daemon.process.signal(Signal::CONT);
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert_eq!(scratch.sealed("data/edr"), range(0..sent));
}

#[test]
fn lines_that_cannot_be_stored_are_counted_in_the_log_and_fail_the_exit() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, "");
    // The log still fits, and a message does not.
    let limit = Rlimit { current: Some(8000), maximum: Some(8000) };
    let pid = Pid::from_child(&daemon.process.child);
    rustix::process::prlimit(Some(pid), Resource::Fsize, limit).unwrap();
    let mut sender = daemon.connect();
    for number in 0..3 {
        sender.send(&large_message(number));
    }
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.exit_code(), Some(2));
    let log = daemon.process.log();
    assert!(log.contains("received but not stored, and so lost: 3 plain messages"), "{log}");
}
