//! The data folder is taken away, moved, or started with other settings.

use rustix::process::Signal;

use super::{OUTSIDE, SETUP, refused, traces, wait_for_fault, wait_for_open_line};
use crate::harness::*;

#[test]
fn acks_stop_when_the_data_folder_or_its_lock_is_taken_away() {
    for mischief in ["mv data moved", "mv data/lock moved", "rm -r data", "rm data/lock"] {
        let scratch = Scratch::new();
        let mut daemon = Daemon::start(&scratch, OUTSIDE);
        let mut wire = daemon.connect();
        wire.greet("p");
        wire.send(&message(0));
        wire.wait_for_ack(1);
        wait_for_open_line(&scratch, "out", 0);
        scratch.shell(mischief).exits(0);
        let (status, answer) = daemon.post("", &message(99));
        assert!(status == 503 && answer.contains("moved, deleted or replaced"), "{answer}");
        let (status, answer) = daemon.get("/healthz");
        assert!(status == 503 && answer.contains("data/lock"), "{answer}");
        wire.send(&message(1));
        if let Some(place) = mischief.strip_prefix("mv ").and_then(|it| it.strip_suffix(" moved")) {
            assert!(!scratch.path(place).exists(), "{place} was made again");
            scratch.shell(&format!("mv moved {place}")).exits(0);
            wire.wait_for_ack(2);
            daemon.stop();
            assert_eq!(scratch.sealed("out"), [0, 1]);
        } else {
            daemon.process.signal(Signal::TERM);
            assert_eq!(daemon.process.exit_code(), Some(2));
            assert_eq!(wire.reply()["ack"], serde_json::Value::Null);
            wait_for_open_line(&scratch, "out", 0);
        }
    }
}

#[test]
fn an_idle_daemon_notices_too() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    scratch.shell("mv data moved").exits(0);
    eventually("it says so", || daemon.get("/healthz").0 == 503);
    assert!(!scratch.path("data").exists());
}

#[test]
fn what_is_acknowledged_after_the_journals_files_were_deleted_survives_a_kill() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    scratch.shell("rm data/journal/*").exits(0);
    daemon.store(&messages(0..3));
    drop(daemon);
    Daemon::start(&scratch, "").stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2]);
}

#[test]
fn a_run_without_the_configuration_is_refused_where_files_would_go_elsewhere() {
    let scratch = Scratch::new();
    scratch.write("data.toml", OUTSIDE);
    scratch.pipe(&format!("record {SETUP}"), message(0)).exits(0);
    let advice = format!("give --config {}", scratch.path("data.toml").display());
    scratch.pipe("record --data-dir data --hostname h", message(1)).exits(2).says(&advice);
    assert!(refused(&scratch, "--data-dir data").contains(&advice));
    assert!(!scratch.path("data/edr").exists());
}

#[test]
fn a_host_that_is_renamed_with_a_file_open_recovers() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    daemon.store(&messages(0..3));
    wait_for_open_line(&scratch, "out", 2);
    drop(daemon);
    Daemon::start(&scratch, &format!("hostname = 'renamed'\n{OUTSIDE}")).stop();
    assert_eq!(scratch.run("search --count out").exits(0).out, "3\n");
    assert_eq!(scratch.sealed("out"), [0, 1, 2]);
}

#[test]
fn a_data_folder_that_is_moved_or_copied_with_its_outputs_starts_unaided() {
    for command in [
        "mv data new",
        "cp -r data new",
        "cp -a data new",
        "tar c data | tar x --transform s/data/new/",
    ] {
        let scratch = Scratch::new();
        let daemon = Daemon::start(&scratch, "[edr]\nmax_file_edrs = 2");
        daemon.store(&(messages(0..3) + &traces(0..1)));
        wait_for_open_line(&scratch, "data/edr", 2);
        eventually("a file is sealed", || {
            daemon.status()["streams"]["n2svcd"]["sealed_files"] == 1
        });
        drop(daemon);
        scratch.shell(command).exits(0);
        let before = scratch.files("data", "");
        let run = scratch.pipe("record --data-dir new --hostname h", message(3)).exits(0);
        assert!(!run.err.contains("ERROR"), "{command}: {}", run.err);
        assert_eq!(scratch.sealed("new/edr"), range(0..4), "{command}");
        scratch.run("verify --manifest new/manifest new/edr").exits(0);
        assert_eq!(scratch.files("data", ""), before);
    }
}

#[test]
fn a_file_that_version_1_was_sealing_is_published_only_with_its_noted_hash() {
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-1");
    let scratch = Scratch::new();
    scratch.shell(&format!("cp -r '{stored}' data && truncate -s -60 data/edr/*.open")).exits(0);
    Daemon::start(&scratch, "").stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..11));
    scratch.run("verify --manifest data/manifest data/edr").exits(0);

    let name = "n2svcd_h_20261220013327314902_2.edr";
    let scratch = Scratch::new();
    scratch.shell(&format!("cp -r '{stored}' data && rm data/edr/*.open")).exits(0);
    let daemon = Daemon::start(&scratch, "");
    wait_for_fault(&daemon, "edr", name);
    scratch.run(&format!("adopt {SETUP}")).exits(2).says("--write-again NAME");
    scratch.run(&format!("adopt {SETUP} --write-again {name}")).exits(0).prints("written again");
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..11));
    scratch.run("verify --manifest data/manifest data/edr").exits(0);
}

#[test]
fn a_file_that_version_1_listed_but_left_under_its_open_name_is_published_if_it_is_whole() {
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-1");
    let sealed = "data/edr/n2svcd_h_20261220013327314419_1.edr";
    for is_whole in [true, false] {
        let scratch = Scratch::new();
        scratch.shell(&format!("cp -r '{stored}' data && mv {sealed} {sealed}.open")).exits(0);
        if !is_whole {
            scratch.shell(&format!("truncate -s -60 {sealed}.open")).exits(0);
        }
        Daemon::start(&scratch, "").stop();
        assert_eq!(scratch.path(sealed).exists(), is_whole);
        assert!(scratch.files("data/edr", ".open").is_empty());
    }
}
