//! The daemon taking other programs' files. The watch crate's simulation has the crashes.

mod configuration;
mod disposal;
mod platform;

use std::ops::Range;

use serde_json::Value;

use crate::harness::*;

const WATCH: &str = "[[watch]]\npath = 'in'\n";

fn edr_lines(numbers: Range<u64>) -> String {
    numbers.map(|number| format!("{STAMP}<0>E|N={number}\n")).collect()
}

fn sealed_file(numbers: Range<u64>) -> String {
    edr_file(&edr_lines(numbers))
}

#[track_caller]
fn wait_for(daemon: &Daemon, pointer: &str, value: u64) -> Value {
    let mut status = Value::Null;
    eventually(&format!("{pointer} is {value}"), || {
        status = daemon.status();
        status.pointer(pointer).and_then(Value::as_u64) == Some(value)
    });
    status
}

#[test]
fn what_is_there_is_taken_oldest_first_and_byte_for_byte() {
    let scratch = Scratch::new();
    let odd = format!("{STAMP}<0>E|Z=50%25%20off|N=2|A=\n");
    scratch.write("in/z/ivr_h_20260301_1.edr", sealed_file(0..2));
    scratch.write("in/ivr_h_20260301_2.edr.gz", gzip(&edr_file(&odd)));
    scratch.write("in/a/ivr_h_20260301_3.edr", sealed_file(3..5));
    scratch.write("in/my_stream_h_20260301_4.edr", sealed_file(5..6));
    scratch.write("in/unnamed.edr", sealed_file(6..7));
    scratch.write("in/notes.txt", "no records here\n");
    scratch
        .shell("cd in; touch -d '-3 hours' z/*; touch -d '-2 hours' *.gz; touch -d '-1 hour' a/*")
        .exits(0);
    let daemon = Daemon::start(&scratch, WATCH);
    wait_for(&daemon, "/messages/edrs", 7);
    wait_for(&daemon, "/watch/waiting_files", 0);
    scratch.run("status --data-dir data").exits(0).prints("Watch     6 files, none waiting\n");
    let metrics = daemon.get("/metrics").1;
    assert!(metrics.contains("\ncallbook_watch_files 6\n"), "{metrics}");
    assert!(daemon.get("/health").1.contains("Watched files"));
    daemon.stop();

    let [ivr, mine, default] = &scratch.files("data/edr", ".edr")[..] else { panic!("3 streams") };
    assert!(scratch.read(ivr).contains(&(edr_lines(0..2) + &odd + &edr_lines(3..5))));
    assert!(mine.to_string_lossy().contains("/my_stream_h_"));
    assert_eq!(numbers_in(&scratch.read(default)), [6]);
}

#[test]
fn copies_archives_and_restarts_repeat_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/a.edr", sealed_file(0..3));
    let daemon = Daemon::start(&scratch, WATCH);
    wait_for(&daemon, "/messages/edrs", 3);
    drop(daemon);

    scratch.write("more/b.edr", sealed_file(3..5));
    scratch.write("more/c.edr", utf16(&sealed_file(5..6).replace('\n', "\r\n")));
    scratch.write("in/windows.edr", sealed_file(0..3).replace('\n', "\r\n"));
    scratch.shell("cp in/a.edr more; tar -czf in/bundle.tar.gz more; gzip in/a.edr").exits(0);
    let daemon = Daemon::start(&scratch, WATCH);
    wait_for(&daemon, "/messages/edrs", 3);
    scratch.shell("mv more in/unpacked").exits(0);
    wait_for(&daemon, "/watch/files", 6);
    wait_for(&daemon, "/watch/waiting_files", 0);
    daemon.stop();
    let mut numbers = scratch.sealed("data/edr");
    numbers.sort_unstable();
    assert_eq!(numbers, range(0..6));
}

#[test]
fn traces_keep_their_host_their_kind_of_log_and_their_instant() {
    let scratch = Scratch::new();
    let record = "record --data-dir vendor --hostname media-1";
    let mut command = scratch.command(&format!("{record} {EXAMPLE}"));
    Run::of(command.env("TZ", "Pacific/Auckland"), b"").exits(0);
    let search = |folder: &str, zone: &str| {
        let found = scratch
            .run(&format!("search --tz {zone} --format jsonl --with-source {folder}"))
            .exits(0);
        let mut traces = Vec::new();
        for mut trace in found.json() {
            let members = trace.as_object_mut().unwrap();
            let file = members.remove("file").unwrap().as_str().unwrap().to_owned();
            members.remove("line");
            let kind = ["/error_", "/trace_"].iter().position(|stem| file.contains(stem));
            traces.push(format!("{kind:?} {trace}"));
        }
        traces.sort();
        traces
    };
    let written = search("vendor/log/media-1", "Pacific/Auckland");
    assert!(written.len() > 20);

    let config = "[[watch]]\npath = 'vendor/log'\ntimezone = 'Pacific/Auckland'";
    let daemon = Daemon::start(&scratch, config);
    wait_for(&daemon, "/messages/traces", written.len() as u64);
    daemon.stop();
    assert_eq!(search("data/log/media-1", "UTC"), written);
}

#[test]
fn a_growing_file_is_followed_and_a_missing_folder_is_waited_for() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, WATCH);
    eventually("the folder is missed", || daemon.status()["watch"]["error"].is_string());
    scratch.run("status --data-dir data").exits(1).prints("/in: No such file or directory");

    let text = sealed_file(0..3);
    let (start, rest) = text.split_at(text.find("=1\n").unwrap());
    scratch.write("in/a.edr", start);
    wait_for(&daemon, "/messages/edrs", 1);
    scratch.append("in/a.edr", rest);
    wait_for(&daemon, "/messages/edrs", 3);
    scratch.run("status --data-dir data").exits(0);
    daemon.stop();
    assert_eq!(scratch.sealed("data/edr"), range(0..3));
}

#[test]
fn files_wait_where_they_are_while_the_centre_is_away() {
    let scratch = Scratch::new();
    const FILES: u64 = 400;
    const EDRS: u64 = 1024;
    for file in 0..FILES {
        scratch.write(&format!("in/{file}.edr"), sealed_file(file * EDRS..(file + 1) * EDRS));
    }
    let forward = "[forward]\nto = 'centre/callbook.sock'\nmax_backlog_bytes = 1_000_000";
    let config = format!("edr.enabled = false\n{WATCH}after = 'delete'\n{forward}");
    let node = Daemon::start(&scratch, &config);
    eventually("some files are taken", || node.status()["watch"]["deleted_files"] != 0);
    let waiting = &node.status()["watch"];
    assert!(waiting["waiting_files"].as_u64().unwrap() > 10, "{waiting}");
    scratch.run("status --data-dir data").prints(" waiting with ").prints("the oldest for ");

    let centre = Daemon::start_in(&scratch, "centre", "hostname = 'central'");
    wait_for(&centre, "/messages/edrs", FILES * EDRS);
    wait_for(&node, "/watch/deleted_files", FILES);
    centre.stop();
    let mut numbers = scratch.sealed("centre/edr");
    numbers.sort_unstable();
    assert!(numbers == range(0..FILES * EDRS));
}
