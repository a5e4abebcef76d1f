//! An older copy of the data folder comes back.

use super::{OUTSIDE, SETUP, refused, wait_for_open_line};
use crate::crash::collect;
use crate::harness::*;

fn kept(scratch: &Scratch, ending: &str) -> Vec<u64> {
    let files = scratch.files("data/damaged", ending);
    files.iter().flat_map(|path| numbers_in(&scratch.read(path))).collect()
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
