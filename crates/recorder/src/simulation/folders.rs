//! Set scenes with the output folders and the clock.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use super::clock::DAY_MS;
use super::disk::{Labels, Site};
use super::process::Process;
use super::scene::{FAR, Scene, catch_up, store};
use super::senders::{Sent, batch_of};
use super::world::follow_data_folder;
use crate::error::Error;
use crate::file_output::Adoption;
use crate::journal::Session;
use crate::retention;
use crate::settings::StreamSettings;

#[test]
fn a_missing_file_counts_as_collected_in_the_same_folder() {
    assert_eq!(Scene::killed_at_rename(true).recover(), [0, 1, 2, 3, 100]);
}

#[test]
fn a_missing_file_in_another_folder_waits_for_a_persons_word() {
    for is_renamed in [false, true] {
        let scene = Scene::killed_at_rename(is_renamed);
        scene.replace_far_folder();
        let mut process = scene.start();
        assert!(process.finish().unwrap_err().to_string().contains("callbook adopt"));
        let Err(Error::Undecided { names, .. }) = process.adopt(&Adoption::default()) else {
            panic!("it decided unaided")
        };
        assert!(process.finish().unwrap_err().to_string().contains(&names[0]));
        let mut adoption = Adoption::default();
        *(if is_renamed { &mut adoption.collected } else { &mut adoption.write_again }) = names;
        process.adopt(&adoption).unwrap();
        drop(process);
        assert_eq!(scene.recover(), [0, 1, 2, 3, 100]);
    }
}

#[test]
fn a_noted_file_whose_folder_was_not_mounted_at_the_restart_is_sealed_later() {
    let scene = Scene::killed_at_rename(false);
    scene.replace_far_folder();
    scene.start().finish().unwrap_err();
    scene.disk.machine().remove_tree(Path::new(FAR));
    scene.disk.machine().move_tree(Path::new("/offline/far"), Path::new(FAR));
    assert_eq!(scene.recover(), [0, 1, 2, 3, 100]);
}

#[test]
fn a_noted_file_that_was_cut_or_changed_is_written_again_with_the_same_bytes() {
    let (path, whole) = Scene::killed_at_rename(false).file(".edr.open");
    let changed = String::from_utf8_lossy(&whole).replace("ID=2", "ID=9").into_bytes();
    for (content, is_kept) in [(whole[..whole.len() / 2].to_vec(), false), (changed, true)] {
        let scene = Scene::killed_at_rename(false);
        scene.disk.machine().tamper(&path, Some(content));
        assert_eq!(scene.recover(), [0, 1, 2, 3, 100]);
        assert_eq!(scene.disk.machine().collected[0], (path.with_extension(""), whole.clone()));
        assert_eq!(scene.set_aside().contains("ID=9"), is_kept);
    }
}

#[test]
fn a_file_in_progress_that_is_changed_in_place_is_not_published() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..3);
    process.step_edrs().unwrap();
    let (path, bytes) = scene.file(".edr.open");
    let changed = String::from_utf8_lossy(&bytes).replace("ID=2", "ID=9").into_bytes();
    scene.disk.machine().tamper(&path, Some(changed));
    process.finish().unwrap();
    assert_eq!(scene.sealed("a"), [0, 1, 2]);
}

#[test]
fn a_stream_that_is_given_another_folder_leaves_no_open_file_in_the_first() {
    let mut scene = Scene::killed_mid_file();
    let moved = StreamSettings { directory: FAR.into(), ..scene.settings.edr.clone() };
    scene.settings.streams.insert("a".to_owned(), moved);
    assert_eq!(scene.recover(), (0..8).chain([100]).collect::<Vec<_>>());
    assert_eq!(scene.disk.machine().files(".open"), []);
}

#[test]
fn a_noted_file_that_is_deleted_before_its_renaming_began_is_not_taken_for_collected() {
    let scene = Scene::killed_at_rename(false);
    scene.disk.machine().delete_open_files(true);
    let error = scene.start().finish().unwrap_err().to_string();
    assert!(error.contains("--write-again"), "{error}");
}

/// A copy takes the unsealed records to a folder of its own. The original must learn of that.
pub fn leave_folder_then_cut_power(
    seed: u64,
    skipped: Option<Site>,
) -> Result<BTreeSet<Site>, String> {
    let mut original = Scene::new();
    original.settings.edr.directory = FAR.into();
    original.settings.config_file = Some("/etc/callbook.toml".into());
    let mut process = original.start();
    store(&process, "a", 0..2);
    process.step_edrs().unwrap();
    drop(process);
    let mut settings = original.settings.clone();
    follow_data_folder(&mut settings, Path::new("/copy"));
    settings.edr.directory = "/mnt/own".into();
    let mut machine = original.disk.machine();
    machine.copy_tree(Path::new("/data"), &settings.data_dir, Labels::Kept);
    machine.skipped_sync = skipped;
    machine.rng = fastrand::Rng::with_seed(seed);
    drop(machine);
    let copy = Scene { disk: original.disk.clone(), clock: original.clock.clone(), settings };
    copy.start().finish().unwrap();
    copy.disk.machine().cut_power();
    match Process::start(&original.disk, &original.clock, &original.settings) {
        Err(Error::Folder { .. }) => Ok(copy.disk.machine().sync_sites.clone()),
        _ => Err("the original would seal the same records".to_owned()),
    }
}

fn greet(process: &Process, acked: u64) -> Result<Session, Error> {
    let (answer, answered) = std::sync::mpsc::sync_channel(1);
    process.journal.greet("p", None, Some(acked), move |greeting| answer.send(greeting).unwrap());
    process.journal.commit_next().unwrap();
    answered.recv().unwrap().map(|greeting| greeting.session)
}

#[test]
fn a_producer_is_forgotten_after_thirty_days_of_running_and_no_sooner() {
    let scene = Scene::new();
    let mut process = scene.start();
    let batch = batch_of(&process.journal, &[Sent::edr("a", "0")]);
    process.journal.submit_as(&mut greet(&process, 0).unwrap(), batch, Box::new(drop));
    process.finish().unwrap();
    drop(process);

    scene.clock.step_wall(400 * DAY_MS);
    scene.clock.advance(400 * DAY_MS as u64);
    let process = scene.start();
    assert_eq!(process.journal.status().producers, 1);
    scene.clock.advance(29 * DAY_MS as u64);
    process.journal.note_clock().unwrap();
    drop(process);

    let process = scene.start();
    assert_eq!(process.journal.status().producers, 1);
    scene.clock.advance(2 * DAY_MS as u64);
    process.journal.note_clock().unwrap();
    drop(process);
    assert!(matches!(greet(&scene.start(), 1), Err(Error::CountBehind { .. })));
}

#[test]
fn retention_goes_by_the_time_that_has_surely_passed() {
    let mut scene = Scene::new();
    scene.settings.edr.retention.max_age = Some(Duration::from_millis(30 * DAY_MS as u64));
    let mut process = scene.start();
    store(&process, "a", 0..4);
    process.finish().unwrap();
    drop(process);
    let look = |process: &Process| {
        retention::apply(&process.journal);
        (scene.disk.machine().files(".edr").len(), process.journal.status().warnings.len())
    };

    scene.clock.step_wall(31 * DAY_MS);
    let process = scene.start();
    assert_eq!(look(&process), (1, 1));
    scene.clock.step_wall(-31 * DAY_MS);
    assert_eq!(look(&process), (1, 0));
    scene.clock.step_wall(31 * DAY_MS);
    scene.clock.advance(29 * DAY_MS as u64);
    assert_eq!(look(&process), (1, 1));
    scene.clock.advance(2 * DAY_MS as u64);
    assert_eq!(look(&process), (0, 0));
}

#[test]
fn a_jump_of_the_clock_that_a_person_has_accepted_stays_accepted() {
    let scene = Scene::new();
    let process = scene.start();
    assert!(!process.journal.accept_clock().unwrap());
    scene.clock.advance(500_000);
    scene.clock.step_wall(31 * DAY_MS);
    assert!(process.journal.accept_clock().unwrap());
    drop(process);
    let process = scene.start();
    assert!(!process.journal.accept_clock().unwrap());
    assert_eq!(process.journal.running_secs(), 500);
}

/// The stream `far` has sealed a file, and then its folder was unmounted.
fn with_unmounted_stream() -> Scene {
    let mut scene = Scene::new();
    let far = StreamSettings { directory: FAR.into(), ..scene.settings.edr.clone() };
    scene.settings.streams.insert("far".to_owned(), far);
    let mut process = scene.start();
    store(&process, "far", 0..4);
    catch_up(&mut process);
    drop(process);
    scene.replace_far_folder();
    scene
}

#[test]
fn an_unmounted_folder_fails_a_stop_only_if_records_wait_for_it() {
    let scene = with_unmounted_stream();
    scene.start().finish().unwrap();
    let mut process = scene.start();
    store(&process, "far", 4..5);
    process.finish().unwrap_err();
}

#[test]
fn adopting_one_folder_does_not_adopt_the_bare_mount_point_of_another() {
    let scene = with_unmounted_stream();
    let mut process = scene.start();
    store(&process, "far", 4..5);
    let folders = vec![scene.settings.edr.directory.clone()];
    process.adopt(&Adoption { folders, ..Adoption::default() }).unwrap();
    process.finish().unwrap_err();
    assert!(!scene.disk.machine().has_anything_in(Path::new(FAR)));
}
