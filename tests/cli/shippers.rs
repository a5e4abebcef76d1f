//! What ordinary log shippers send: compressed bodies, and their own ways to say a time and a level.

use crate::harness::*;

fn post(daemon: &Daemon, encoding: &str, body: &[u8]) -> (u16, String) {
    http(&daemon.http, "POST /v1/records", &format!("Content-Encoding: {encoding}\r\n"), body)
}

fn zstd(content: &str) -> Vec<u8> {
    zstd::encode_all(content.as_bytes(), 1).unwrap()
}

#[test]
fn gzip_and_zstd_bodies_are_taken_in_any_case_and_in_several_parts() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    for (encoding, body) in [
        ("gzip", gzip(&message(0))),
        ("GZip", [gzip(&message(1)), gzip(&messages(2..30_000))].concat()),
        ("ZSTD", [zstd(&messages(30_000..60_000)), zstd(&message(60_000))].concat()),
        ("identity, x-gzip", gzip(&message(60_001))),
        ("Identity", message(60_002).into_bytes()),
        ("zstd", Vec::new()),
    ] {
        let (status, answer) = post(&daemon, encoding, &body);
        assert_eq!(status, 200, "{encoding}: {answer}");
    }
    // A retry need not be compressed in the same way.
    for (encoding, body) in [("gzip", gzip(&message(60_003))), ("zstd", zstd(&message(60_003)))] {
        assert_eq!(post(&daemon, &format!("{encoding}\r\nIdempotency-Key: k"), &body).0, 200);
    }
    daemon.stop();
    assert!(scratch.sealed("data/edr") == range(0..60_004));
}

#[test]
fn a_body_that_is_cut_wrongly_labelled_or_too_large_once_decoded_stores_nothing() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let lines = messages(0..1000);
    for (encoding, whole) in [("gzip", gzip(&lines)), ("zstd", zstd(&lines))] {
        for body in [&whole[..whole.len() - 1], &whole[..whole.len() / 2], lines.as_bytes()] {
            let (status, answer) = post(&daemon, encoding, body);
            assert_eq!(status, 400, "{answer}");
            assert!(answer.contains(&format!("cannot be read as {encoding}")), "{answer}");
        }
    }
    for encoding in ["br", "gzip, gzip"] {
        let (status, answer) = post(&daemon, encoding, &gzip(&lines));
        assert!(status == 415 && answer.contains("accept-encoding: gzip, zstd"), "{answer}");
    }

    let one_mib = "\n".repeat(1 << 20);
    assert_eq!(post(&daemon, "gzip", &gzip(&one_mib).repeat(16)).0, 200);
    assert_eq!(post(&daemon, "gzip", &[gzip(&one_mib).repeat(16), gzip("\n")].concat()).0, 413);
    let ten_gib = zstd(&one_mib).repeat(10 << 10);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| assert_eq!(post(&daemon, "zstd", &ten_gib).0, 413));
        }
    });
    assert!(daemon.process.peak_mib() < 160, "{} MiB", daemon.process.peak_mib());
    let status = daemon.status();
    assert_eq!([&status["messages"]["edrs"], &status["limits"]["http_body_bytes"]["used"]], [0, 0]);
}

#[test]
fn at_may_be_text_seconds_or_milliseconds() {
    let scratch = Scratch::new();
    let edr = |at: &str| format!("{{\"at\":{at},\"event\":\"E\"}}\n");
    let good = [r#""2026-03-01T22:15:02.118734+13:00""#, "1772356502.118", "1772356502118"];
    scratch.pipe("record --data-dir data", good.map(edr).concat()).exits(0);
    assert_eq!(scratch.run("search data/edr").out, format!("{STAMP}<0>E\n").repeat(3));

    for (at, cause) in [
        (r#""2026-03-01 09:15:02""#, "at: expected RFC 3339"),
        ("1772356502118734", "at: expected seconds since 1970, or milliseconds"),
        ("-1", "at: expected seconds"),
        ("true", "at: expected `[seconds, microseconds]`, RFC 3339 text or a number"),
    ] {
        scratch.pipe("record --data-dir data", edr(at)).exits(1).says(cause);
    }
}

#[test]
fn a_trace_takes_a_shippers_time_and_level_unless_it_has_its_own() {
    let scratch = Scratch::new();
    let then = "2026-03-01T09:15:02.118Z";
    let ours = r#""timestamp":"2026/03/01 09:15:02.118","traceLevel":"TRACE""#;
    let theirs = r#""@timestamp":"2020-01-01T00:00:00Z","level":"fatal""#;
    let cases = [
        (r#""@timestamp":"2026-03-01T10:15:02.118+01:00","level":"Warn""#.to_owned(), "WARNING"),
        (r#""@timestamp":1772356502.118,"level":"err""#.to_owned(), "ERROR"),
        (r#""@timestamp":1772356502118,"level":"FATAL""#.to_owned(), "ERROR"),
        (format!(r#""@timestamp":"{then}","level":"info""#), "INFO"),
        (format!(r#""@timestamp":"{then}","level":"Debug""#), "TRACE"),
        (format!(r#""@timestamp":"{then}","level":"crit""#), "ERROR"),
        (format!(r#""@timestamp":"{then}","level":"notice""#), "INFO"),
        (format!("{ours},{theirs}"), "TRACE"),
        (format!("{theirs},{ours}"), "TRACE"),
    ];
    let unreadable =
        [r#""@timestamp":"noon","level":"loud""#, r#""@timestamp":{"a":[]},"level":30"#];
    let mut input = String::new();
    for (index, (members, _)) in cases.iter().enumerate() {
        input += &format!("{{{members},\"content\":\"case {index}\"}}\n");
    }
    for members in unreadable {
        input += &format!("{{{members},\"content\":\"unreadable\"}}\n");
    }
    scratch.pipe("record --data-dir data", input).exits(0);

    for (index, (members, level)) in cases.iter().enumerate() {
        let found = scratch.run(&format!("search --format jsonl --text case␣{index} data/log"));
        assert_eq!([found.each("/time"), found.each("/level")], [[then], [level]], "{members}");
    }
    let found = scratch.run("search --format jsonl --text unreadable --since 10m data/log");
    assert_eq!(found.each("/level"), ["TRACE", "TRACE"]);
}

#[test]
fn a_compressed_body_with_no_header_is_named_as_such() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let (status, answer) = http(&daemon.http, "POST /v1/records", "", &gzip(&message(0)));
    assert_eq!(status, 400);
    assert!(answer.contains("send `Content-Encoding: gzip`"), "{answer}");
}
