//! Output folders are replaced, moved, linked and emptied.

use super::{OUTSIDE, SETUP, traces, wait_for_fault, wait_for_open_line};
use crate::harness::*;

#[test]
fn the_folder_that_a_newer_copy_of_it_has_hidden_stalls_like_a_bare_mount_point() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    scratch.shell("cp -a out copy && mv out hidden && mv copy out").exits(0);
    daemon.store(&message(0));
    wait_for_open_line(&scratch, "out", 0);
    scratch.shell("mv out unmounted && mv hidden out").exits(0);
    wait_for_fault(&daemon, "edr", "not mounted");
    drop(daemon);
    wait_for_fault(&Daemon::start(&scratch, OUTSIDE), "edr", "not mounted");
    assert!(scratch.files("out", "").is_empty());
}

#[test]
fn a_replaced_folder_stalls_its_output_until_it_is_adopted() {
    for mischief in ["mv out old; mv logs old-logs", "mv out old; mv logs old-logs; mkdir out logs"]
    {
        let scratch = Scratch::new();
        let daemon = Daemon::start(&scratch, OUTSIDE);
        daemon.store(&message(0));
        wait_for_open_line(&scratch, "out", 0);
        scratch.shell(mischief).exits(0);
        daemon.store(&(message(1) + &traces(0..1)));
        wait_for_fault(&daemon, "edr", "callbook adopt");
        wait_for_fault(&daemon, "trace", "callbook adopt");
        scratch.run("status --data-dir data").exits(1);
        drop(daemon);
        scratch.pipe(&format!("record {SETUP}"), message(9)).exits(2).says("callbook adopt");

        let daemon = Daemon::start(&scratch, OUTSIDE);
        wait_for_fault(&daemon, "edr", "callbook adopt");
        assert!(scratch.files("out", "").is_empty() && scratch.files("logs", "").is_empty());
        scratch.run(&format!("adopt {SETUP} elsewhere")).exits(2).says("not one of the configured");
        scratch.run(&format!("adopt {SETUP} out/")).exits(0).prints("Adopted");
        eventually("the EDRs are sealed", || !scratch.files("out", ".edr").is_empty());
        wait_for_fault(&daemon, "trace", "callbook adopt");
        scratch.run(&format!("adopt {SETUP}")).exits(0).prints("logs");
        scratch.run(&format!("adopt {SETUP}")).exits(0).says("nothing to adopt");
        scratch.run(&format!("adopt {SETUP} --collected x.edr")).exits(2).says("hear about x.edr");
        scratch.run(&format!("adopt {SETUP} --clock")).exits(0).says("has not jumped");
        daemon.stop();
        assert_eq!(scratch.sealed("out"), [0, 1]);
        assert_eq!(numbers_in(&scratch.read("logs/h/trace_0.out")), [0]);
    }
}

#[test]
fn a_folder_that_comes_back_is_used_again_unaided() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    daemon.store(&message(0));
    wait_for_open_line(&scratch, "out", 0);
    scratch.shell("mv out away && mkdir out").exits(0);
    daemon.store(&message(1));
    wait_for_fault(&daemon, "edr", "not mounted");
    scratch.shell("rmdir out && mv away out").exits(0);
    eventually("the fault is gone", || daemon.status()["outputs"]["edr"]["error"].is_null());
    daemon.stop();
    assert_eq!(scratch.sealed("out"), [0, 1]);
    assert_eq!(std::fs::read_dir(scratch.path("out")).unwrap().count(), 1);
}

#[test]
fn an_output_folder_that_is_moved_and_configured_anew_starts_unaided() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    daemon.store(&message(0));
    wait_for_open_line(&scratch, "out", 0);
    drop(daemon);
    scratch.shell("mv out moved").exits(0);
    Daemon::start(&scratch, &OUTSIDE.replace("'out'", "'moved'")).stop();
    assert_eq!(scratch.sealed("moved"), [0]);
    assert_eq!(scratch.files("moved", "").len(), 1);
}

#[test]
fn a_folder_that_is_no_longer_configured_keeps_no_open_file() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    daemon.store(&message(0));
    wait_for_open_line(&scratch, "out", 0);
    drop(daemon);
    Daemon::start(&scratch, &OUTSIDE.replace("'out'", "'other'")).stop();
    assert_eq!(scratch.sealed("other"), [0]);
    assert!(scratch.files("out", "").is_empty());
}

#[test]
fn streams_can_reach_one_folder_by_two_paths() {
    let scratch = Scratch::new();
    scratch.shell("mkdir out && ln -s out link").exits(0);
    let config = format!("{OUTSIDE}[edr.streams.ivr]\ndirectory = 'link'");
    for run in 0..3 {
        let daemon = Daemon::start(&scratch, &config);
        daemon.store(&(message(2 * run) + &message_with(2 * run + 1, r#","stream":"ivr""#)));
        wait_for_open_line(&scratch, "out", 2 * run);
        wait_for_open_line(&scratch, "out", 2 * run + 1);
    }
    Daemon::start(&scratch, &config).stop();
    let mut sealed = scratch.sealed("out");
    sealed.sort_unstable();
    assert_eq!(sealed, range(0..6));
    assert!(scratch.files("out", ".open").is_empty() && !scratch.path("data/damaged").exists());
}

#[test]
fn many_streams_may_each_have_a_folder() {
    let scratch = Scratch::new();
    let streams = |line: fn(u64) -> String| (0..40).map(line).collect::<String>();
    scratch.write("data.toml", streams(|n| format!("[edr.streams.s{n}]\ndirectory = 'out/{n}'\n")));
    let input = streams(|n| message_with(n, &format!(r#","stream":"s{n}""#)));
    scratch.pipe(&format!("record {SETUP}"), input).exits(0);
    for number in 0..40 {
        assert_eq!(
            numbers_in(&scratch.read(&scratch.files(&format!("out/{number}"), "")[0])),
            [number]
        );
    }
}

#[test]
fn a_collector_that_takes_everything_in_the_folder_gets_only_sealed_files() {
    let scratch = Scratch::new();
    scratch.write("data.toml", OUTSIDE);
    for number in 0..2 {
        scratch.pipe(&format!("record {SETUP}"), message(number)).exits(0);
        scratch
            .shell("mkdir -p taken && find out -mindepth 1 -type f -exec mv -t taken {} +")
            .exits(0);
        scratch.shell("find out -mindepth 1 -delete").exits(0);
    }
    assert_eq!(scratch.files("taken", "").len(), 2);
    assert_eq!(scratch.sealed("taken"), [0, 1]);
}
