//! Set scenes with an output that is no part of the recorder, and that is turned on and off.

use std::time::{Duration, Instant};

use super::process::{BROKER, Process, Published};
use super::scene::{Scene, store};
use crate::Intake;
use crate::journal::{Entry, Follower};
use crate::output::Output;
use crate::settings::OutputSettings;

fn turn_on(scene: &mut Scene) {
    scene.settings.other_outputs = vec![OutputSettings { output: BROKER, max_backlog_bytes: None }];
}

/// The ids of the records that the broker is given now.
fn publish(process: &mut Process) -> Vec<u64> {
    let mut published = Published::new();
    process.publish(&mut published).unwrap().unwrap();
    let ids = published.values().map(|line| line.rsplit('=').next().unwrap().parse().unwrap());
    let mut ids: Vec<u64> = ids.collect();
    ids.sort_unstable();
    ids
}

/// Runs once, and stores these records.
fn record(scene: &Scene, ids: std::ops::Range<u64>) -> Process {
    let mut process = scene.start();
    store(&process, "a", ids);
    process.finish().unwrap();
    process
}

#[test]
fn an_output_gets_what_is_stored_from_the_run_in_which_it_is_turned_on() {
    let mut scene = Scene::new();
    record(&scene, 0..2);
    turn_on(&mut scene);
    assert_eq!(publish(&mut record(&scene, 2..4)), [2, 3]);
}

#[test]
fn an_output_that_is_turned_off_with_no_backlog_keeps_no_journal_but_its_count_of_misses() {
    let mut scene = Scene::new();
    turn_on(&mut scene);
    let process = scene.start();
    process.journal.note_progress(BROKER, 0, 3).unwrap();
    process.journal.note_progress(BROKER, 0, 4).unwrap();
    drop(process);
    scene.settings.other_outputs.clear();
    let process = record(&scene, 0..2);
    assert_eq!(process.journal.status().journal_bytes, 0);
    assert_eq!(process.journal.missed(BROKER), 7);
}

#[test]
fn the_backlog_of_an_output_that_is_off_waits_for_it() {
    let mut scene = Scene::new();
    turn_on(&mut scene);
    record(&scene, 0..2);
    scene.settings.other_outputs.clear();
    record(&scene, 2..4);
    turn_on(&mut scene);
    assert_eq!(publish(&mut scene.start()), [0, 1, 2, 3]);
}

#[test]
fn a_long_backlog_is_given_up_with_a_warning_but_only_once_its_output_is_off() {
    let mut scene = Scene::new();
    scene.settings.edr.max_file_edrs = 1000;
    turn_on(&mut scene);
    let status = record(&scene, 0..1000).journal.status();
    assert!(status.outputs[BROKER.name].lag_bytes > 64 << 10 && status.warnings.is_empty());

    scene.settings.other_outputs.clear();
    let status = record(&scene, 0..0).journal.status();
    assert_eq!(status.journal_bytes, 0);
    assert!(status.warnings[0].contains("will not get those records"), "{:?}", status.warnings);
}

/// Otherwise a node that publishes and collects would send its records round for ever.
#[test]
fn a_collected_record_is_marked_so_even_beside_one_of_our_own() {
    let scene = Scene::new();
    let process = scene.start();
    let mut intake = Intake::new(&process.journal);
    intake.add(br#"{"line":"2026-03-01 09:15:02.118<0>OURS"}"#).unwrap();
    intake.set_collected_from(Some("other"));
    intake.add(br#"{"line":"2026-03-01 09:15:02.118<0>THEIRS"}"#).unwrap();
    process.journal.submit(intake.take(), Box::new(drop));
    process.journal.commit_next().unwrap();

    let mut follower = Follower::new(&process.journal, Output::EDR);
    let mut marks = Vec::new();
    for (_, entry) in follower.next_frame().unwrap().unwrap().entries() {
        if let Entry::Edr { collected, .. } = entry {
            marks.push(collected);
        }
    }
    assert_eq!(marks, [false, true]);
}

#[test]
fn an_output_sleeps_until_there_is_a_record_for_it_or_it_is_woken() {
    const LONG: Duration = Duration::from_secs(20);
    const SHORT: Duration = Duration::from_millis(20);
    let scene = Scene::new();
    let process = scene.start();
    let sleeps_through = |output, timeout| {
        let began = Instant::now();
        process.journal.wait(output, timeout);
        began.elapsed() >= timeout
    };
    for output in [Output::EDR, Output::TRACE] {
        assert!(!sleeps_through(output, LONG), "something may have come before its first wait");
    }
    store(&process, "a", 0..1);
    assert!(sleeps_through(Output::TRACE, SHORT));
    assert!(!sleeps_through(Output::EDR, LONG));
    process.journal.wake(Output::TRACE);
    assert!(sleeps_through(Output::EDR, SHORT));
    assert!(!sleeps_through(Output::TRACE, LONG));
}

/// The other side drops a record whose origin and position it has seen.
#[test]
fn records_after_a_lost_copy_of_the_state_do_not_pass_for_an_earlier_runs() {
    let scene = Scene::new();
    store(&scene.start(), "a", 0..1);
    let process = scene.start();
    let second_run = process.journal.run.start;
    store(&process, "a", 1..2);
    drop(process);
    let (path, mut bytes) = scene.file(".journal");
    bytes[30] ^= 1;
    scene.disk.machine().tamper(&path, Some(bytes));
    let journal = scene.start().journal;
    assert_ne!(journal.origin_at(second_run).id, journal.origin_at(0).id);
}
