//! A data folder over time: limits that must not be used up, retention, modes, and the clock.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::harness::*;

fn mode(scratch: &Scratch, name: &str) -> u32 {
    scratch.path(name).metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn a_greeting_with_no_message_keeps_no_id() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    for number in 0..50 {
        daemon.connect().greet(&format!("empty-{number}"));
    }
    daemon.store(&message(0));
    assert_eq!(daemon.status()["producers"], 1);
    assert_eq!(
        daemon.status()["limits"]["producers"],
        json!({"used": 1, "limit": 100_000, "near": false})
    );
}

#[test]
fn a_refused_request_uses_up_no_streams_and_a_near_limit_shows() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    let to_streams = |prefix: &str, count: u64| -> String {
        (0..count).map(|n| message_with(n, &format!(r#","stream":"{prefix}{n}""#))).collect()
    };
    assert_eq!(daemon.post("", &(to_streams("refused", 256) + "junk\n")).0, 400);
    assert_eq!(daemon.post("", &to_streams("many", 257)).0, 400);
    assert_eq!(daemon.post("Idempotency-Key: k\r\n", &message(0)).0, 200);
    assert_eq!(daemon.post("Idempotency-Key: k\r\n", &to_streams("other", 255)).0, 422);
    assert_eq!(daemon.post("", &to_streams("real", 255)).0, 200);
    assert_eq!(daemon.post("", &to_streams("late", 1)).0, 400);
    scratch.run("status --data-dir data").prints("near the limit on streams: 256 of 256");
    assert!(daemon.get("/metrics").1.contains("callbook_limit_used{limit=\"streams\"} 256"));
}

#[test]
fn retention_reads_little_of_a_long_manifest() {
    let scratch = Scratch::new();
    scratch.pipe("record --data-dir data --hostname h", message(0)).exits(0);
    let line = scratch.read("data/manifest/n2svcd.jsonl");
    let mut manifest = String::new();
    for number in 1..=100_000 {
        let own = line.replace("\"number\":1,", &format!("\"number\":{number},"));
        manifest += &own.replace("_1.edr", &format!("_{number}.edr"));
    }
    scratch.write("data/manifest/n2svcd.jsonl", &manifest);
    // A file that is not in the manifest must not make it read to the start.
    scratch.write("data/edr/n2svcd_h_20200101000000000000_7.edr", "");
    let daemon = Daemon::start(&scratch, "[edr]\nretain_bytes = 1");
    eventually("our file is deleted", || scratch.files("data/edr", "").len() == 1);
    let counters = scratch.read(format!("/proc/{}/io", daemon.process.child.id()));
    let read_bytes: usize = counters.split_whitespace().nth(1).unwrap().parse().unwrap();
    assert!(read_bytes < manifest.len() / 10, "{read_bytes} of {}", manifest.len());
}

#[test]
fn a_change_of_group_access_reaches_the_files_that_are_there() {
    let scratch = Scratch::new();
    let record = |config: &str| {
        scratch.write("c.toml", config);
        scratch
            .run(&format!("record --config c.toml --data-dir data --hostname h {EXAMPLE}"))
            .exits(0);
    };
    record("");
    scratch.shell("touch data/edr/token && chmod 600 data/edr/token").exits(0);
    let sealed = scratch.files("data/edr", ".edr")[0].to_string_lossy().into_owned();
    let names = [
        "data",
        "data/journal",
        "data/manifest",
        "data/edr",
        "data/log/h",
        &sealed,
        "data/log/h/error_0.out",
        "data/edr/token",
    ];
    record("group_access = true");
    assert_eq!(
        names.map(|name| mode(&scratch, name)),
        [0o750, 0o750, 0o750, 0o770, 0o770, 0o640, 0o640, 0o600]
    );
    record("");
    assert_eq!(
        names.map(|name| mode(&scratch, name)),
        [0o700, 0o700, 0o700, 0o700, 0o700, 0o600, 0o600, 0o600]
    );
}

#[test]
fn the_group_cannot_write_in_the_journal_or_the_manifests_not_even_of_an_older_folder() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "group_access = true");
    for _ in 0..2 {
        scratch.pipe("record --config c.toml --data-dir data", message(0)).exits(0);
        assert_eq!([mode(&scratch, "data/journal"), mode(&scratch, "data/manifest")], [0o750; 2]);
        scratch.shell("chmod g+w data/journal data/manifest").exits(0);
    }
}

/// Runs the binary with its wall clock some days ahead, and its other clocks as they are.
fn days_ahead(scratch: &Scratch, days: u32, args: &str) -> Run {
    scratch.shell(&format!(
        "DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1 faketime -f +{days}d callbook {args}"
    ))
}

#[test]
#[ignore = "needs faketime"]
fn a_clock_that_is_set_ahead_and_back_forgets_no_producer_and_deletes_no_file() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "data_dir = 'data'\n[edr]\nretain_days = 30");
    scratch.write("in", messages(0..3));
    scratch.run("record --config c.toml --producer p in").exits(0);
    days_ahead(&scratch, 31, "record --config c.toml")
        .exits(0)
        .says("retention waits")
        .says("31.0 days");
    let again =
        scratch.run("record --config c.toml --producer p in").exits(0).prints("3 messages already");
    assert!(!again.err.contains("retention"), "{}", again.err);
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2]);

    days_ahead(&scratch, 31, "adopt --config c.toml --clock").exits(0).prints("counts as right");
    assert!(scratch.files("data/edr", "").is_empty());
}
