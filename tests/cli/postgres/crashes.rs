//! Kills, and commits whose reply never comes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use super::*;

/// Six EDRs to a call.
fn of_calls(numbers: std::ops::Range<u64>) -> String {
    let events = ["IN-INVITE-ALEG", "FLOW", "ANSWER", "PLAY", "HANGUP", "RELEASE"];
    let line = |n: u64| format!("{STAMP}<h~A~1~{:08x}>{}|N={n}\n", n / 6, events[n as usize % 6]);
    numbers.map(line).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_edr_is_there_once_through_kills_of_the_daemon_and_of_the_server() {
    const ROUND: u64 = 2500;
    let scratch = Scratch::new();
    let server = Server::new();
    let mut rng = fastrand::Rng::with_seed(19);
    let mut daemon = Daemon::start(&scratch, &server.config());
    let mut kills_with_backlog = 0;
    for round in 0..60 {
        daemon.store(&of_calls(round * ROUND..(round + 1) * ROUND));
        std::thread::sleep(Duration::from_millis(rng.u64(..350)));
        kills_with_backlog += u32::from(daemon.status()["outputs"]["postgres"]["lag_bytes"] != 0);
        if round % 6 == 5 {
            server.control("kill", &[]).exits(0);
            server.control("start", &[]).exits(0);
        } else {
            drop(daemon);
            daemon = Daemon::start(&scratch, &server.config());
        }
    }
    wait_until_loaded(&daemon);
    assert_eq!(daemon.status()["warnings"], json!([]));
    assert!(server.numbers() == range(0..60 * ROUND));
    eventually("no call is pending", || server.ask("SELECT count(*) FROM callbook_pending") == "0");
    daemon.stop();
    server.has_the_calls_of(&scratch, "data/edr");
    println!("{kills_with_backlog} of the 60 kills met a backlog");
    assert!(kills_with_backlog >= 30);
}

/// Passes a connection on. While `cuts` lasts, it ends one in place of the reply to a commit that
/// follows a copy of EDRs.
fn relay(client: TcpStream, port: u16, cuts: Arc<AtomicU32>) {
    let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let (mut from_client, mut to_server) =
        (client.try_clone().unwrap(), server.try_clone().unwrap());
    std::thread::spawn(move || std::io::copy(&mut &server, &mut &client));
    std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        let mut has_copied = false;
        while let Ok(length @ 1..) = from_client.read(&mut buffer) {
            let has =
                |word: &str| memchr::memmem::find(&buffer[..length], word.as_bytes()).is_some();
            has_copied |= has("COPY edr");
            if has_copied
                && has("COMMIT")
                && cuts.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
            {
                from_client.shutdown(Shutdown::Both).unwrap();
                // The commit is late too, so the next connection must wait for its outcome.
                std::thread::sleep(Duration::from_millis(400));
            }
            to_server.write_all(&buffer[..length]).unwrap();
        }
        to_server.shutdown(Shutdown::Write).ok();
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_whose_reply_is_lost_repeats_nothing() {
    let scratch = Scratch::new();
    let server = Server::new();
    server.shell("echo 'hostnossl all callbook 127.0.0.1/32 scram-sha-256' >>data/pg_hba.conf");
    server.ask("SELECT pg_reload_conf()");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url =
        server.url_at(listener.local_addr().unwrap().port()).replace("verify-full", "disable");
    let cuts = Arc::new(AtomicU32::new(0));
    let (port, of_relay) = (server.port, Arc::clone(&cuts));
    std::thread::spawn(move || {
        for client in listener.incoming() {
            relay(client.unwrap(), port, Arc::clone(&of_relay));
        }
    });

    let daemon = Daemon::start(&scratch, &format!("[postgres]\nurl = '{url}'"));
    for round in 0..3 {
        cuts.store(1, Relaxed);
        daemon.store(&of_calls(round * 100..(round + 1) * 100));
        wait_until_loaded(&daemon);
        assert_eq!(cuts.load(Relaxed), 0);
    }
    assert_eq!(server.numbers(), range(0..300));
    assert_eq!(daemon.status()["warnings"], json!([]));
    daemon.stop();
    server.has_the_calls_of(&scratch, "data/edr");
}
