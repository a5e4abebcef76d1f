//! Updates of a folder that has moved, and of files that are named one by one.

use super::{check_answers, segments, write_folder};
use crate::harness::*;

#[test]
fn a_folder_that_is_renamed_keeps_its_catalogue() {
    let scratch = Scratch::new();
    write_folder(&scratch, 3, 10);
    scratch.run("index in").exits(0);
    let before = segments(&scratch);
    scratch.shell("mv in 2026-03-01").exits(0);
    scratch.run("index 2026-03-01").prints("3 current already");
    assert_eq!(segments(&scratch), before);
}

#[test]
fn a_folder_that_was_catalogued_through_a_link_keeps_its_catalogue_when_that_is_turned() {
    let scratch = Scratch::new();
    write_folder(&scratch, 3, 10);
    scratch.write("other/a.edr", edr_file(&format!("{STAMP}<0>E\n")));
    scratch.shell("ln -s in today; callbook index today; ln -sfn other today").exits(0);
    scratch.run("index today").prints("Indexed 1 file");
    scratch.run("index in").prints("3 current already");
}

#[test]
fn naming_the_files_replaces_a_segment_that_has_lost_one() {
    let scratch = Scratch::new();
    write_folder(&scratch, 10, 100);
    scratch.shell("callbook index in/*.edr").prints("Indexed 10 files");
    scratch.shell("rm in/3.edr; callbook index in/*.edr").prints("Indexed 9 files");
    scratch.run("index in").prints("9 current already");
}

#[test]
fn naming_one_changed_file_keeps_the_others_catalogued() {
    let scratch = Scratch::new();
    write_folder(&scratch, 10, 100);
    scratch.run("index in").exits(0);
    scratch.run("index in/4.edr").prints("Indexed 0 files").prints("1 current already, 0 still");
    scratch.shell("touch in/4.edr; callbook index in/4.edr").prints("0 current already, 0 still");
    scratch.run("index in").prints("10 current already");
    check_answers(&scratch);
}

#[test]
fn files_that_are_named_one_at_a_time_do_not_pile_up_segments() {
    let scratch = Scratch::new();
    write_folder(&scratch, 20, 50);
    for file in 0..20 {
        scratch.run(&format!("index in/{file}.edr")).exits(0);
    }
    assert!(segments(&scratch).len() < 8, "{:?}", segments(&scratch));
    scratch.run("index in").prints("20 current already");
    check_answers(&scratch);
}
