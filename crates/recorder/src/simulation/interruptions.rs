//! Set scenes in which the sealing of a file is cut off, and its outcome must be decided.

use super::disk::Machine;
use super::process::Process;
use super::scene::{Scene, catch_up, store};
use crate::error::Error;
use crate::file_output::{Adoption, FileOutput};

const ALL: [u64; 5] = [0, 1, 2, 3, 100];

/// Tries to seal records 0 to 3, on a disk that `spoil` has prepared. The process then dies.
fn try_sealing(spoil: fn(&mut Machine)) -> Scene {
    let scene = Scene::new();
    let mut process = scene.start();
    catch_up(&mut process);
    store(&process, "a", 0..4);
    spoil(&mut scene.disk.machine());
    process.step_edrs().unwrap();
    scene.disk.machine().broken = None;
    scene
}

fn waits_for_a_person(scene: &Scene) -> bool {
    scene.start().finish().is_err_and(|error| error.to_string().contains("--write-again"))
}

fn configure_another_folder(scene: &mut Scene) {
    scene.settings.config_file = Some("/etc/callbook.toml".into());
    scene.settings.edr.directory = "/mnt/other".into();
}

#[test]
fn a_rename_that_happened_although_it_failed_counts_and_stalls_nothing() {
    let scene = try_sealing(|machine| machine.loses_rename_reply = true);
    assert!(scene.text("a.jsonl").contains("_1.edr"));
    assert_eq!(scene.sealed("a"), [0, 1, 2, 3]);
    assert_eq!(scene.recover(), ALL);
}

#[test]
fn a_file_that_is_collected_at_once_after_such_a_rename_is_not_written_again() {
    let scene = try_sealing(|machine| {
        machine.loses_rename_reply = true;
        machine.collector_odds = Some(1);
    });
    assert!(waits_for_a_person(&scene));
    assert_eq!(scene.disk.machine().collected.len(), 1);
}

#[test]
fn a_file_that_is_known_not_to_have_been_renamed_is_written_again_unaided() {
    let refuse_rename: fn(&mut Machine) = |machine| machine.broken = Some("rename");
    let delete_at_the_last_moment: fn(&mut Machine) =
        |machine| machine.before_rename = Some(|machine| machine.delete_open_files(true));
    for spoil in [refuse_rename, delete_at_the_last_moment] {
        let scene = try_sealing(spoil);
        scene.delete(".edr.open");
        assert_eq!(scene.recover(), ALL);
    }
}

#[test]
fn a_noted_file_that_is_whole_is_published_although_the_journal_has_lost_a_record_of_it() {
    let scene = Scene::killed_at_rename(false);
    scene.damage_record(1);
    assert_eq!(scene.recover(), ALL);
}

#[test]
fn a_noted_file_whose_records_are_all_lost_is_neither_published_nor_listed_nor_counted() {
    let scene = try_sealing(|machine| machine.broken = Some("rename"));
    scene.delete(".edr.open");
    for id in 0..4 {
        scene.damage_record(id);
    }
    let mut process = scene.start();
    process.finish().unwrap();
    assert_eq!(process.journal.status().streams["a"].sealed_files, 0);
    assert_eq!(scene.text("a.jsonl"), "");
    drop(process);
    assert_eq!(scene.recover(), [100]);
}

#[test]
fn a_noted_file_is_sealed_once_when_its_stream_is_given_another_folder() {
    for is_renamed in [false, true] {
        let mut scene = Scene::killed_at_rename(is_renamed);
        configure_another_folder(&mut scene);
        assert_eq!(scene.recover(), ALL);
        assert_eq!(scene.disk.machine().collected.len(), 2);
        assert_eq!(scene.disk.machine().files(".open"), []);
    }
}

#[test]
fn a_noted_file_in_a_former_folder_that_is_not_mounted_waits_for_a_persons_word() {
    for is_renamed in [false, true] {
        let mut scene = Scene::killed_at_rename(is_renamed);
        configure_another_folder(&mut scene);
        scene.replace_far_folder();
        assert!(waits_for_a_person(&scene));
    }
}

#[test]
fn a_file_in_progress_leaves_nothing_in_a_folder_that_is_no_longer_configured() {
    let mut scene = Scene::killed_mid_file();
    configure_another_folder(&mut scene);
    assert_eq!(scene.recover(), (0..8).chain([100]).collect::<Vec<_>>());
    assert_eq!(scene.disk.machine().files(".open"), []);
}

#[test]
fn a_start_that_forgets_the_configuration_is_refused() {
    let mut scene = Scene::new();
    let defaults = scene.settings.clone();
    configure_another_folder(&mut scene);
    scene.start();
    let refusal = Process::start(&scene.disk, &scene.clock, &defaults).err().unwrap();
    assert!(matches!(refusal, Error::NeedsConfiguration { .. }), "{refusal}");
}

#[test]
fn a_file_that_the_manifest_lists_needs_nobodys_word_in_a_replaced_folder() {
    let scene = Scene::killed_while_sealing(|scene| scene.text("a.jsonl").ends_with('\n'));
    scene.disk.machine().collect();
    scene.replace_far_folder();
    scene.start().adopt(&Adoption::default()).unwrap();
    assert_eq!(scene.recover(), ALL);
}

/// The sync of the EDR folder fails once, in the step that follows `begin`. The stream tries again,
/// after `more`, and the power is cut at each call of that try in turn. Stream `a` must end up with
/// all its records, and `b` with `of_b`.
fn lose_new_names_then_cut_power(
    begin: impl Fn() -> (Scene, Process),
    more: fn(&Process),
    of_b: &[u64],
) {
    for calls in 1.. {
        let (scene, mut process) = begin();
        scene.disk.machine().forgetful_folder = Some(scene.settings.edr.directory.clone());
        process.step_edrs().unwrap();
        assert_eq!(scene.disk.machine().forgetful_folder, None);
        more(&process);
        scene.clock.advance(15_000);
        scene.disk.machine().calls_left = Some(calls);
        for _ in 0..3 {
            process.step_edrs().ok();
        }
        drop(process);
        let mut machine = scene.disk.machine();
        let was_cut_off = machine.is_dead();
        machine.calls_left = None;
        machine.rng = fastrand::Rng::with_seed(calls.into());
        machine.cut_power();
        drop(machine);
        assert_eq!(scene.recover(), ALL, "at call {calls}");
        assert_eq!(scene.sealed("b"), of_b, "at call {calls}");
        if !was_cut_off {
            return;
        }
    }
}

#[test]
fn no_file_is_noted_under_a_name_that_a_failed_sync_of_its_folder_may_have_dropped() {
    let begin = || {
        let scene = Scene::new();
        let mut process = scene.start();
        catch_up(&mut process);
        store(&process, "b", 0..4);
        store(&process, "a", 0..2);
        (scene, process)
    };
    lose_new_names_then_cut_power(begin, |process| store(process, "a", 2..4), &[0, 1, 2, 3]);
}

#[test]
fn a_noted_file_that_is_written_again_outlives_a_failed_sync_of_its_folder() {
    let begin = || {
        let scene = try_sealing(|machine| machine.broken = Some("rename"));
        scene.delete(".edr.open");
        scene.disk.machine().sync_everything();
        let mut process = scene.start();
        process.lanes[0].prepare();
        (scene, process)
    };
    lose_new_names_then_cut_power(begin, |_| {}, &[]);
}
