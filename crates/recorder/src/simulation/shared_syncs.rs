//! Set scenes in which several files share their syncs.

use std::path::Path;
use std::sync::Arc;

use super::process::Process;
use super::scene::{Scene, catch_up, store};
use crate::Intake;
use crate::file_output::FileOutput;
use crate::journal::Journal;
use crate::output::Output;

const STREAMS: [&str; 9] = ["a", "b", "c", "d", "e", "f", "g", "h", "i"];
/// Which of the unsynced writes a power cut keeps is drawn from a seed.
const SEEDS: u64 = 20;

fn scene_with_seed(seed: u64) -> Scene {
    let scene = Scene::new();
    scene.disk.machine().rng = fastrand::Rng::with_seed(seed);
    scene
}

/// Seals a file of each stream at once, with a fault, and cuts the power once that has passed.
fn seal_all_streams(seed: u64, fault: impl Fn(&Scene)) {
    let scene = scene_with_seed(seed);
    scene.disk.machine().calls_at_once = 3;
    let mut process = scene.start();
    for stream in STREAMS {
        store(&process, stream, 0..2);
    }
    catch_up(&mut process);
    fault(&scene);
    process.finish().unwrap();
    let mut machine = scene.disk.machine();
    assert!(machine.forgetful_file.is_none() && machine.forgetful_folder.is_none());
    machine.cut_power();
    drop(machine);
    for stream in STREAMS {
        assert_eq!(scene.sealed(stream), [0, 1], "{stream}");
        assert_eq!(scene.text(&format!("/manifest/{stream}.jsonl")).lines().count(), 1, "{stream}");
    }
}

#[test]
fn a_failed_sync_on_one_of_several_threads_costs_no_record_and_no_line_of_a_manifest() {
    for seed in 0..SEEDS {
        for failing in ["/a_host", "/e_host", "/i_host", "/a.jsonl", "/i.jsonl"] {
            seal_all_streams(seed, |scene| scene.disk.machine().forgetful_file = Some(failing));
        }
    }
}

#[test]
fn new_manifests_get_their_names_again_after_a_failed_sync_of_their_folder() {
    for seed in 0..SEEDS {
        seal_all_streams(seed, |scene| {
            scene.disk.machine().forgetful_folder = Some("/data/manifest".into());
        });
    }
}

/// One trace of each call, for its application log.
fn store_traces(journal: &Arc<Journal>, calls: u64, text: &str) {
    let mut intake = Intake::new(journal);
    for call in 0..calls {
        let message = format!(
            r#"{{"content":"{text}","log":"application","callIndex":"VC{call:016X}","traceLevel":"INFO"}}"#
        );
        intake.add(message.as_bytes()).unwrap();
    }
    journal.submit(intake.take(), Box::new(|stored| assert!(stored.is_ok())));
    journal.commit_next().unwrap();
}

/// Returns how often that synced the whole file system.
fn write_logs(scene: &Scene, process: &mut Process, calls: u64, text: &str) -> u64 {
    let before = scene.disk.machine().file_system_syncs;
    store_traces(&process.journal, calls, text);
    process.traces.finish().unwrap();
    assert_eq!(process.journal.lag_bytes(Output::TRACE), 0);
    scene.disk.machine().file_system_syncs - before
}

#[test]
fn application_logs_sync_the_file_system_only_when_they_are_many_or_the_disk_is_slow() {
    for seed in 0..SEEDS {
        let scene = scene_with_seed(seed);
        let mut process = scene.start();
        assert_eq!(write_logs(&scene, &mut process, 3, "few"), 0);
        assert_eq!(write_logs(&scene, &mut process, 4, "many"), 1);
        scene.disk.machine().slow_clock = Some(Arc::clone(&scene.clock));
        assert_eq!(write_logs(&scene, &mut process, 3, "slow"), 1);
        scene.disk.machine().slow_clock = None;
        if seed % 2 == 0 {
            assert_eq!(write_logs(&scene, &mut process, 3, "paused"), 1);
            scene.clock.advance(30_000);
            assert_eq!(write_logs(&scene, &mut process, 3, "quick again"), 0);
        }
        let written = scene.text("/active/");
        assert_eq!(written.matches("slow").count(), 3);
        scene.disk.machine().cut_power();
        assert_eq!(scene.text("/active/"), written);
    }
}

#[test]
fn an_application_log_that_is_moved_before_its_sync_is_synced_all_the_same() {
    for seed in 0..SEEDS {
        let scene = scene_with_seed(seed);
        let mut process = scene.start();
        store_traces(&process.journal, 1, "moved");
        process.traces.step().unwrap();
        assert!(process.journal.lag_bytes(Output::TRACE) > 0);
        let (path, _) = scene.file("/active/");
        scene.disk.machine().move_tree(path.parent().unwrap(), Path::new("/data/taken"));
        process.traces.finish().unwrap();
        scene.disk.machine().cut_power();
        assert!(scene.text("/taken/").contains("moved"));
    }
}
