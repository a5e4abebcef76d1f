//! What operators do to folders: moving, restoring, cloning, sharing and replacing them.

use rustix::process::Signal;

use crate::crash::collect;
use crate::harness::*;

const OUTSIDE: &str = "[edr]\ndirectory = 'out'\n[trace]\ndirectory = 'logs'\n";
const SETUP: &str = "--config data.toml --data-dir data --hostname h";
const NO_PORTS: &str = "--tcp off --http off";

fn traces(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|number| format!("{{\"content\":\"|N={number}\"}}\n")).collect()
}

#[track_caller]
pub fn wait_for_open_line(scratch: &Scratch, folder: &str, number: u64) {
    eventually("the line shows", || {
        let files = scratch.files(folder, ".open");
        files.iter().any(|path| numbers_in(&scratch.read_or_empty(path)).contains(&number))
    });
}

#[track_caller]
pub fn wait_for_fault(daemon: &Daemon, output: &str, words: &str) {
    eventually(&format!("the status says {words:?}"), || {
        daemon.status()["outputs"][output]["error"].as_str().is_some_and(|it| it.contains(words))
    });
}

/// A start that is expected to be refused. One that is not would never end.
#[track_caller]
fn refused(scratch: &Scratch, setup: &str) -> String {
    let mut process =
        Running::start(scratch, &mut scratch.command(&format!("serve {setup} {NO_PORTS}")));
    eventually("it ends or starts", || {
        process.child.try_wait().unwrap().is_some() || process.log().contains("ready:")
    });
    assert!(!process.log().contains("ready:"), "it started");
    assert_eq!(process.exit_code(), Some(2));
    process.log()
}

fn kept(scratch: &Scratch, ending: &str) -> Vec<u64> {
    let files = scratch.files("data/damaged", ending);
    files.iter().flat_map(|path| numbers_in(&scratch.read(path))).collect()
}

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
fn a_restored_data_folder_repeats_nothing_reuses_no_number_and_keeps_the_newer_open_file() {
    let scratch = Scratch::new();
    let config = format!("{OUTSIDE}[edr.streams.n2svcd]\nmax_file_edrs = 4");
    let daemon = Daemon::start(&scratch, &config);
    daemon.store(&messages(0..6));
    wait_for_open_line(&scratch, "out", 5);
    eventually("a file is sealed", || daemon.status()["streams"]["n2svcd"]["sealed_files"] == 1);
    drop(daemon);
    scratch.shell("cp -r data backup").exits(0);
    let daemon = Daemon::start(&scratch, &config);
    eventually("the rest is sealed", || scratch.files("out", ".edr").len() == 2);
    daemon.store(&messages(6..16));
    wait_for_open_line(&scratch, "out", 15);
    eventually("those are sealed", || daemon.status()["streams"]["n2svcd"]["open_records"] == 2);
    drop(daemon);
    collect(&scratch, "out");
    scratch.shell("rm -r data && mv backup data").exits(0);

    let refusal = refused(&scratch, SETUP);
    assert!(refusal.contains("another copy") && refusal.contains("callbook adopt"), "{refusal}");
    wait_for_open_line(&scratch, "out", 15);
    scratch
        .run(&format!("adopt {SETUP}"))
        .exits(0)
        .prints("numbers up to 4")
        .prints("2 EDRs of stream n2svcd were not sealed again")
        .prints("sealed them all")
        .prints("was left open");
    scratch.pipe(&format!("record {SETUP}"), message(100)).exits(0).prints("_5.edr");
    collect(&scratch, "out");
    assert_eq!(scratch.sealed("collected"), [range(0..14), vec![100]].concat());
    assert_eq!(kept(&scratch, ".withheld.edr.orphan"), [4, 5]);
    assert_eq!(kept(&scratch, "_5.edr.orphan"), [14, 15]);
}

#[test]
fn an_open_file_that_has_grown_since_the_backup_is_kept() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, OUTSIDE);
    daemon.store(&messages(0..2));
    scratch.shell("cp -r data backup").exits(0);
    daemon.store(&messages(2..4));
    wait_for_open_line(&scratch, "out", 3);
    drop(daemon);
    scratch.shell("rm -r data && mv backup data").exits(0);
    let daemon = Daemon::start(&scratch, OUTSIDE);
    scratch.run("status --data-dir data").exits(1).prints("lacks its line 4");
    daemon.stop();
    assert_eq!(scratch.sealed("out"), [0, 1]);
    assert_eq!(kept(&scratch, ".orphan"), [0, 1, 2, 3]);

    // It shows in every run, until a person has dealt with it.
    let daemon = Daemon::start(&scratch, OUTSIDE);
    scratch.run("status --data-dir data").exits(1).prints("may be in no sealed file");
    assert!(daemon.get("/metrics").1.contains("callbook_warnings 1"));
    assert!(daemon.get("/health").1.contains("may be in no sealed file"));
    scratch.shell("rm data/damaged/*.orphan").exits(0);
    eventually("the status is clean", || scratch.run("status --data-dir data").code == 0);
}

/// Leaves `backup` with the records 0 and 1 unsealed, which `data` has sealed since.
fn back_up_then_seal(scratch: &Scratch, config: &str, folder: &str) {
    let daemon = Daemon::start(scratch, config);
    daemon.store(&messages(0..2));
    wait_for_open_line(scratch, folder, 1);
    scratch.shell("cp -a data backup").exits(0);
    daemon.stop();
}

#[test]
fn a_copy_that_is_given_another_folder_does_not_seal_again_what_the_original_has() {
    let scratch = Scratch::new();
    back_up_then_seal(&scratch, OUTSIDE, "out");
    scratch.shell("rm -r data && mv backup data").exits(0);
    scratch.write("data.toml", OUTSIDE.replace("'out'", "'other'"));
    scratch.pipe(&format!("record {SETUP}"), message(2)).exits(1).says("--stream n2svcd");
    assert_eq!([scratch.sealed("out"), scratch.sealed("other")], [vec![0, 1], vec![2]]);
    assert_eq!(kept(&scratch, ".orphan"), [0, 1]);
}

#[test]
fn a_restore_over_the_top_is_noticed_by_the_newer_files() {
    let scratch = Scratch::new();
    back_up_then_seal(&scratch, "", "data/edr");
    scratch.shell("rm data/journal/* data/manifest/* && cp -a backup/. data/").exits(0);
    assert!(refused(&scratch, SETUP).contains("another copy"));
    scratch.run(&format!("adopt {SETUP}")).exits(0);
    scratch.pipe(&format!("record {SETUP}"), message(2)).exits(0).prints("_2.edr");
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2]);
}

#[test]
fn a_journal_that_comes_back_after_another_has_run_in_its_place_loses_nothing() {
    let scratch = Scratch::new();
    scratch.write("data.toml", "");
    scratch.pipe(&format!("record {SETUP}"), message(0)).exits(0);
    let daemon = Daemon::start(&scratch, "");
    daemon.store(&messages(1..101));
    drop(daemon);
    scratch.shell("rm -f data/edr/*.open; mv data/journal away").exits(0);
    scratch.pipe(&format!("record {SETUP}"), messages(500..530)).exits(0).says("damaged");
    scratch.shell("rm -r data/journal && mv away data/journal").exits(0);
    scratch.run(&format!("adopt {SETUP}")).exits(0);
    let mut found = [scratch.sealed("data/edr"), kept(&scratch, ".orphan")].concat();
    found.sort_unstable();
    assert_eq!(found, [range(0..101), range(500..530)].concat());
}

#[test]
fn a_clone_is_refused_the_folder_that_a_link_in_the_data_folder_leads_to() {
    let scratch = Scratch::new();
    scratch.shell("mkdir data out && ln -s \"$PWD/out\" data/edr").exits(0);
    let _original = Daemon::start(&scratch, "");
    scratch.shell("cp -a data clone").exits(0);
    assert!(refused(&scratch, "--data-dir clone --hostname h").contains("another copy"));
}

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
fn an_open_copy_of_a_file_that_was_sealed_is_not_published_again() {
    let scratch = Scratch::new();
    scratch.pipe("record --data-dir data --hostname h", message(0)).exits(0);
    let sealed = scratch.files("data/edr", ".edr").remove(0);
    std::fs::rename(&sealed, sealed.with_extension("edr.open")).unwrap();
    scratch.run("record --data-dir data --hostname h").exits(1).says("was left open");
    assert!(scratch.files("data/edr", "").is_empty());
}

#[test]
fn a_journal_that_is_restored_beside_newer_files_inside_its_folder_reuses_no_number() {
    let scratch = Scratch::new();
    let record = |number| scratch.pipe("record --data-dir data --hostname h", message(number));
    record(0).exits(0);
    scratch.shell("cp -r data backup").exits(0);
    record(1).exits(0);
    scratch.shell("cp -r data/edr/. backup/edr && rm -r data && mv backup data").exits(0);
    record(2).exits(0).says("another copy").prints("_3.edr");
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2]);
}

#[test]
fn a_second_data_folder_of_the_same_name_is_refused_a_shared_folder() {
    for (table, folder) in [("edr", "out"), ("trace", "logs")] {
        let scratch = Scratch::new();
        let first = Daemon::start(&scratch, &format!("[{table}]\ndirectory = '{folder}'"));
        let second = "--config data.toml --data-dir second --hostname h";
        assert!(refused(&scratch, second).contains("another data folder under the host name h"));
        scratch.shell("cp -a data clone").exits(0);
        let clone = "--config data.toml --data-dir clone --hostname h";
        assert!(refused(&scratch, clone).contains("another copy"));
        first.store(&(messages(0..3) + &traces(0..3)));
        first.stop();
        scratch.pipe(&format!("record {second}"), message(9)).exits(2).says("another data folder");

        // The first is gone for good.
        scratch.run(&format!("adopt {second}")).exits(2).says("has no journal").says(folder);
        scratch.run(&format!("adopt {second} {folder}")).exits(0).prints("Took over");
        scratch.pipe(&format!("record {second}"), message(3)).exits(0);
        refused(&scratch, SETUP);
    }
}

#[test]
fn nodes_of_different_names_share_folders_through_kills_even_inside_a_data_folder() {
    let scratch = Scratch::new();
    let config = |host: &str| {
        format!(
            "hostname = '{host}'\n[edr]\ndirectory = 'data/edr'\n[trace]\ndirectory = 'data/log'"
        )
    };
    let application = r#"{"content":"x","log":"application","callIndex":"VC0000000000000001"}"#;
    let other = Daemon::start_in(&scratch, "other", &config("b"));
    // The same lines as the other node's, so that only the name tells their files apart.
    other.store(&format!("{}{}{application}\n", messages(0..3), traces(0..3)));
    wait_for_open_line(&scratch, "data/edr", 2);
    eventually("its call has a log", || !scratch.files("data/log/b/active", "").is_empty());
    let open = scratch.files("data/edr", ".open");
    let daemon = Daemon::start(&scratch, &config("a"));
    daemon.store(&(messages(0..3) + &traces(0..3)));
    drop(daemon);
    let mut daemon = Daemon::start(&scratch, &(config("a") + "\ncall_idle_secs = 1"));
    daemon.store(&format!("{application}\n"));
    eventually("our own call ends", || !scratch.files("data/log/a/archive", "").is_empty());
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert_eq!(scratch.files("data/edr", ".open"), open);
    assert_eq!(scratch.files("data/log/b/active", "").len(), 1);
    other.stop();
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 2, 0, 1, 2]);
}

#[test]
fn a_clone_of_a_stopped_node_starts_under_another_name_and_so_does_the_original() {
    let scratch = Scratch::new();
    scratch.write("data.toml", OUTSIDE);
    scratch.pipe(&format!("record {SETUP}"), message(0)).exits(0);
    scratch.shell("cp -a data clone").exits(0);
    scratch.pipe("record --config data.toml --data-dir clone --hostname c", message(1)).exits(0);
    scratch.pipe(&format!("record {SETUP}"), message(2)).exits(0);
    let mut sealed = scratch.sealed("out");
    sealed.sort_unstable();
    assert_eq!(sealed, [0, 1, 2]);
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
