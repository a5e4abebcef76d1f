//! The HTTP interface for senders and monitors.

use std::io::Read;
use std::net::Shutdown;

use crate::harness::*;

#[test]
fn a_body_is_one_message_an_array_or_lines() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    for (body, accepted) in [
        (message(0).replace(',', ",\n"), 1),
        (format!("[{},{}]", message(1), message(2)), 2),
        (messages(3..3000) + "\r\n", 2997),
    ] {
        let (status, answer) = daemon.post("", &body);
        assert!(
            status == 200 && answer.ends_with(&format!("{{\"accepted\":{accepted}}}\n")),
            "{answer}"
        );
    }
    drop(daemon);
    Daemon::start(&scratch, "").stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..3000));
}

#[test]
fn one_bad_message_stores_none_and_is_named() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    for body in [
        format!("{}\n{{\"at\":[1,1]}}\n{}", message(0), message(2)),
        format!("[{},7]", message(0)),
        format!("[{},", message(0)),
    ] {
        let (status, answer) = daemon.post("Idempotency-Key: k\r\n", &body);
        assert!(
            status == 400
                && answer.contains(r#"{"errors":[{"error":""#)
                && answer.contains(r#""index":1}]}"#),
            "{answer}"
        );
    }
    assert_eq!(daemon.post("Idempotency-Key: k\r\n", &message(5)).0, 200);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), [5]);
    assert!(scratch.read("data/rejected/rejected_0.txt").contains("\n{\"at\":[1,1]}\n"));
}

#[test]
fn an_idempotency_key_stores_nothing_twice_even_across_a_crash() {
    let (scratch, key) = (Scratch::new(), "Idempotency-Key: batch-7\r\n");
    for _ in 0..2 {
        let daemon = Daemon::start(&scratch, "");
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    assert!(daemon.post(key, &messages(0..2)).1.ends_with("{\"accepted\":2}\n"))
                });
            }
        });
        assert_eq!(daemon.post(key, &messages(0..3)).0, 422);
        assert_eq!(daemon.connect().greet("batch-7"), 0);
    }
    Daemon::start(&scratch, "").stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1]);
}

#[test]
fn metrics_count_what_happened() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "[edr]\nmax_file_edrs = 2\n[trace]\nlevel = 'INFO'");
    daemon.store(&(messages(0..2) + "bad\n{\"content\":\"quiet\"}\n"));
    eventually("the file is counted", || {
        daemon.get("/metrics").1.contains("\ncallbook_files_sealed_total{stream=\"n2svcd\"} 1\n")
    });
    let metrics = daemon.get("/metrics").1;
    for line in [
        "messages_received_total 4",
        "messages_rejected_total 1",
        "messages_filtered_total 1",
        "records_sealed_total{stream=\"n2svcd\"} 2",
        "storing 1",
    ] {
        assert!(metrics.contains(&format!("\ncallbook_{line}\n")), "{line} is not in {metrics}");
    }
    assert!(!metrics.contains("_duration_seconds_count 0\n"), "{metrics}");
    assert_eq!(daemon.get("/healthz").0, 200);
}

#[test]
fn a_sender_that_closes_its_side_still_gets_its_answer() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let ask = |request: &str, body: &str| {
        let mut wire = Wire::connect(&daemon.http);
        wire.send(&format!("{request} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()));
        wire.socket.shutdown(Shutdown::Write).unwrap();
        let mut answer = String::new();
        wire.socket.read_to_string(&mut answer).unwrap();
        answer
    };
    for number in 0..10 {
        let answer = ask("POST /v1/records", &message(number));
        assert!(answer.ends_with("{\"accepted\":1}\n"), "{answer:?}");
    }
    assert!(ask("POST /v1/control", r#"{"command":"rotate"}"#).contains("_1.edr"));
    assert!(ask("GET /health", "").contains("</html>"));
}

#[test]
fn a_page_is_given_up_once_its_browser_has_gone() {
    let scratch = Scratch::new();
    // Billions of lines in a few megabytes, so that a search of them does not end by itself.
    let lines = format!("{STAMP}<0>E|N=1\n").repeat(10_000);
    let frame = zstd::encode_all(lines.as_bytes(), 1).unwrap();
    scratch.write("files/0.edr", frame.repeat(1000));
    for number in 1..2000 {
        let link = scratch.path(&format!("files/{number}.edr"));
        std::fs::write(link, frame.repeat(200)).unwrap();
    }
    let (ui, address) = crate::web::start_ui(&scratch, "files");
    let is_searching = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", ui.child.id())).unwrap();
        threads.flatten().any(|thread| {
            std::fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name == "query\n")
        })
    };
    let mut browser = Wire::connect(&address);
    browser.send("GET /download?q=N%3D2&view=records HTTP/1.1\r\n\r\n");
    eventually("the search has begun", is_searching);
    drop(browser);
    // A download's own time limit is twice as long as this waits.
    eventually("the search is given up", || !is_searching());
}

#[test]
fn an_empty_request_uses_up_no_idempotency_key() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    assert_eq!(daemon.post("Idempotency-Key: k\r\n", "[]").0, 200);
    assert_eq!(daemon.post("Idempotency-Key: k\r\n", &message(0)).0, 200);
}
