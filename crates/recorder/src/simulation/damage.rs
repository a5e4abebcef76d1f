//! What a power cut cannot do but a bad disk or a person can, and faults that need a set scene.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::check;
use super::disk::{FakeDisk, Site};
use super::senders::{Sent, batch_of};
use super::world::{FakeClock, Process};
use crate::recorder::FileOutput;
use crate::{Error, Settings};

struct Scene {
    disk: FakeDisk,
    clock: Arc<FakeClock>,
    settings: Settings,
}

impl Scene {
    fn new() -> Self {
        let mut settings = Settings::new(Path::new("/data"), "host");
        settings.edr.max_file_edrs = 4;
        Self { disk: FakeDisk::default(), clock: Arc::default(), settings }
    }

    /// Records 0 to 3 are sealed, 4 and 5 are in an open file, and 6 and 7 only in the journal.
    fn killed_mid_file() -> Self {
        let scene = Self::new();
        let mut process = scene.start();
        store(&process, "a", 0..6);
        process.edr.step().unwrap();
        store(&process, "a", 6..8);
        scene.disk.machine().collect();
        scene
    }

    fn start(&self) -> Process {
        let process = Process::start(&self.disk, &self.clock, &self.settings).unwrap();
        process.journal.commit_next().unwrap();
        process
    }

    fn file(&self, part: &str) -> (PathBuf, Vec<u8>) {
        self.disk.machine().files(part).pop().unwrap()
    }

    /// Restarts, stores record 100, stops, and returns the records of all sealed files.
    fn recover(&self) -> Vec<u64> {
        let mut process = self.start();
        store(&process, "a", 100..101);
        process.finish().unwrap();
        self.sealed("a")
    }

    fn sealed(&self, stream: &str) -> Vec<u64> {
        let mut machine = self.disk.machine();
        machine.collect();
        let files = check::sealed_files(&machine, stream).unwrap();
        let lines = files.values().flat_map(|(name, bytes)| check::lines_of(name, bytes).unwrap());
        lines.map(|line| line.rsplit('=').next().unwrap().parse().unwrap()).collect()
    }

    fn set_aside(&self) -> String {
        self.disk
            .machine()
            .files("/damaged/")
            .iter()
            .map(|(_, bytes)| String::from_utf8_lossy(bytes))
            .collect()
    }
}

/// One frame for each record.
fn store(process: &Process, stream: &'static str, ids: Range<u64>) {
    for id in ids {
        let batch = batch_of(&process.journal, &[Sent::edr(stream, &id.to_string())]);
        process.journal.submit(batch, Box::new(|stored| assert!(stored.is_ok())));
        process.journal.commit_next().unwrap();
    }
}

fn offset_after(bytes: &[u8], id: u64) -> usize {
    let field = format!("|ID={id}");
    memchr::memmem::find(bytes, field.as_bytes()).unwrap() + field.len()
}

#[test]
fn a_journal_cut_at_any_byte_keeps_every_whole_record() {
    let whole = Scene::killed_mid_file().file(".journal").1;
    for length in 0..offset_after(&whole, 7) {
        let scene = Scene::killed_mid_file();
        let (path, bytes) = scene.file(".journal");
        scene.disk.machine().tamper(&path, Some(bytes[..length].to_vec()));
        let expected: Vec<u64> = (0..8)
            .filter(|&id| id < 4 || offset_after(&bytes, id) <= length)
            .chain([100])
            .collect();
        assert_eq!(scene.recover(), expected, "cut at {length}");
        assert!(
            scene.set_aside().contains("|ID=5\n"),
            "cut at {length}: the open file was not kept"
        );
    }
}

#[test]
fn the_zeros_after_the_frames_may_be_there_in_part_or_not_at_all() {
    let whole = Scene::killed_mid_file().file(".journal").1;
    let end = offset_after(&whole, 7);
    assert!(whole.len() > end + 32 && whole[end..].iter().all(|&byte| byte == 0));
    for length in [end, end + 1, end + 32, whole.len()] {
        let scene = Scene::killed_mid_file();
        let (path, bytes) = scene.file(".journal");
        scene.disk.machine().tamper(&path, Some(bytes[..length].to_vec()));
        assert_eq!(scene.recover(), (0..8).chain([100]).collect::<Vec<_>>());
        assert_eq!(scene.set_aside(), "");
    }
}

#[test]
fn a_disk_with_room_for_a_frame_but_not_for_zeros_stores_the_frame() {
    let scene = Scene::new();
    let process = scene.start();
    let used: usize =
        scene.disk.machine().files("/data").iter().map(|(_, bytes)| bytes.len()).sum();
    scene.disk.machine().capacity_bytes = Some(used + 400);
    store(&process, "a", 0..2);
    let bytes = scene.file(".journal").1;
    assert_eq!(bytes.len(), offset_after(&bytes, 1));
    scene.disk.machine().capacity_bytes = None;
    assert_eq!(scene.recover(), [0, 1, 100]);
}

#[test]
fn one_bad_byte_anywhere_costs_at_most_its_frame_and_is_reported() {
    let whole = Scene::killed_mid_file().file(".journal").1;
    for at in 0..whole.len() {
        let scene = Scene::killed_mid_file();
        let (path, mut bytes) = scene.file(".journal");
        bytes[at] ^= 0x10;
        scene.disk.machine().tamper(&path, Some(bytes));
        let sealed = scene.recover();
        assert!(
            sealed.len() >= 8
                && sealed.is_sorted_by(|a, b| a < b)
                && sealed.starts_with(&[0, 1, 2, 3]),
            "byte {at}: {sealed:?}"
        );
        let is_in_a_frame = at < offset_after(&whole, 7);
        assert_eq!(scene.set_aside().contains("damaged"), is_in_a_frame, "byte {at}");
        assert!(is_in_a_frame || sealed.len() == 9, "byte {at}: {sealed:?}");
    }
}

#[test]
fn any_one_file_may_be_empty_all_nul_or_missing() {
    for part in [".journal", "/synced", "/manifest/", ".edr.open"] {
        for content in [Some(0), Some(500), None] {
            let scene = Scene::killed_mid_file();
            let path = scene.file(part).0;
            scene.disk.machine().tamper(&path, content.map(|length| vec![0; length]));
            let kept = if part == ".journal" { 4 } else { 8 };
            assert_eq!(
                scene.recover(),
                (0..kept).chain([100]).collect::<Vec<_>>(),
                "{part} as {content:?}"
            );
            assert_eq!(scene.set_aside().is_empty(), part != ".journal", "{part} as {content:?}");
        }
    }
}

/// Damage in a segment that recovery does not read is found by the output that needs it.
pub fn set_aside_then_cut_power(skipped_sync: Option<Site>) -> Result<BTreeSet<Site>, String> {
    let mut sites = BTreeSet::new();
    for seed in 0..8 {
        let mut scene = Scene::new();
        scene.settings.segment_bytes = 1;
        store(&scene.start(), "a", 0..40);
        let mut machine = scene.disk.machine();
        let (path, mut bytes) = machine.files(".journal").remove(0);
        let at = offset_after(&bytes, 0) - 10;
        bytes[at] = b'!';
        machine.tamper(&path, Some(bytes));
        (machine.skipped_sync, machine.rng) = (
            skipped_sync.filter(|site| site.0.ends_with("damage.rs")),
            fastrand::Rng::with_seed(seed),
        );
        drop(machine);
        assert_eq!(scene.recover(), (1..40).chain([100]).collect::<Vec<_>>());
        scene.disk.machine().cut_power();
        if !scene.set_aside().contains("|ID=0") {
            return Err("the damaged frame was not kept".to_owned());
        }
        sites.extend(&scene.disk.machine().sync_sites);
    }
    Ok(sites)
}

#[test]
fn a_newer_version_is_refused_untouched() {
    for part in [".journal", "/manifest/"] {
        let scene = Scene::killed_mid_file();
        let (path, mut bytes) = scene.file(part);
        if part == ".journal" {
            bytes[8] = 2;
            let crc = crc32fast::hash(&bytes[..12]);
            bytes[12..16].copy_from_slice(&crc.to_le_bytes());
        } else {
            bytes.extend_from_slice(b"{\"version\":2}\n");
        }
        scene.disk.machine().tamper(&path, Some(bytes));
        let before = scene.disk.machine().files("/");
        let refusal = Process::start(&scene.disk, &scene.clock, &scene.settings).err().unwrap();
        assert!(matches!(refusal, Error::NewerVersion { found: 2, .. }), "{refusal}");
        assert_eq!(scene.disk.machine().files("/"), before);
    }
}

#[test]
fn the_age_limit_fires_and_no_name_collides_when_the_clock_steps_back() {
    let scene = Scene::new();
    let mut process = scene.start();
    for id in 0..3 {
        store(&process, "a", id..id + 1);
        process.edr.step().unwrap();
        scene.clock.advance(299_000);
        scene.clock.step_wall(-300_000);
        process.edr.step().unwrap();
        assert_eq!(scene.sealed("a").len() as u64, id);
        scene.clock.advance(1000);
        process.edr.step().unwrap();
    }
    assert_eq!(scene.sealed("a"), [0, 1, 2]);
}

#[test]
fn a_folder_that_fails_stalls_only_its_stream_until_the_backlog_is_full() {
    let mut scene = Scene::new();
    let far = crate::StreamSettings { directory: "/mnt/far".into(), ..scene.settings.edr.clone() };
    scene.settings.streams.insert("far".to_owned(), far);
    scene.settings.max_backlog_bytes = 3000;
    scene.disk.machine().broken = Some("/mnt");
    let mut process = scene.start();
    store(&process, "far", 0..4);
    store(&process, "a", 0..4);
    process.edr.step().unwrap();
    assert_eq!((scene.sealed("a").len(), scene.sealed("far").len()), (4, 0));
    assert!(process.journal.status().streams["far"].error.as_ref().unwrap().contains("/mnt"));

    let mut stored = 4;
    while process.journal.commit_next().is_ok() {
        store(&process, "far", stored..stored + 1);
        stored += 1;
    }
    assert!(matches!(process.journal.failure(), Some(Error::Backlog { output: "edr", .. })));

    scene.disk.machine().broken = None;
    scene.clock.advance(15_000);
    process.edr.step().unwrap();
    process.finish().unwrap();
    assert_eq!(scene.sealed("far"), (0..stored).collect::<Vec<_>>());
    assert_eq!(process.journal.status().streams["far"].error, None);
}

#[test]
fn a_stream_that_fails_between_files_while_catching_up_skips_nothing() {
    let mut scene = Scene::new();
    let far = crate::StreamSettings { directory: "/mnt/far".into(), ..scene.settings.edr.clone() };
    scene.settings.streams.insert("far".to_owned(), far);
    scene.disk.machine().broken = Some("/mnt");
    let mut process = scene.start();
    store(&process, "far", 0..4);
    store(&process, "a", 0..60);
    store(&process, "far", 4..5);
    while process.edr.step().unwrap() {}

    scene.disk.machine().broken = Some("far.jsonl");
    scene.clock.advance(15_000);
    while process.edr.step().unwrap() {}

    scene.disk.machine().broken = None;
    process.finish().unwrap();
    assert_eq!(scene.sealed("far"), [0, 1, 2, 3, 4]);
}

#[test]
fn a_noted_file_whose_folder_was_not_mounted_at_the_restart_is_sealed_later() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..4);
    scene.disk.machine().broken = Some("rename");
    process.edr.step().unwrap();
    scene.disk.machine().broken = None;

    let (store, open) = (&process.journal.store, scene.file(".edr.open").0);
    store.rename(&open, Path::new("/unmounted")).unwrap();
    scene.start().finish().unwrap();
    store.rename(Path::new("/unmounted"), &open).unwrap();
    assert_eq!(scene.recover(), [0, 1, 2, 3, 100]);
}

/// The next run finds a journal that looks whole, so this one must not leave the file to it.
pub fn lose_journal_then_cut_power(skipped_sync: Option<Site>) -> Result<BTreeSet<Site>, String> {
    let mut sites = BTreeSet::new();
    for seed in 0..8 {
        let scene = Scene::new();
        let mut process = scene.start();
        store(&process, "a", 0..2);
        process.edr.step().unwrap();
        let mut machine = scene.disk.machine();
        machine.files("/journal/").iter().for_each(|(path, _)| machine.tamper(path, None));
        (machine.skipped_sync, machine.rng) = (skipped_sync, fastrand::Rng::with_seed(seed));
        drop(machine);
        scene.start();
        scene.disk.machine().cut_power();
        scene.recover();
        if !scene.set_aside().contains("|ID=1\n") {
            return Err("the open file was not kept".to_owned());
        }
        sites.extend(&scene.disk.machine().sync_sites);
    }
    Ok(sites)
}

#[test]
fn an_open_file_outlives_a_lost_journal_and_a_second_crash() {
    lose_journal_then_cut_power(None).unwrap();
}

#[test]
fn an_open_file_outlives_damage_that_the_output_has_passed_and_a_second_crash() {
    let mut scene = Scene::new();
    scene.settings.segment_bytes = 1;
    let mut process = scene.start();
    store(&process, "a", 0..1);
    process.edr.step().unwrap();
    store(&process, "a", 1..40);
    let (path, mut bytes) = scene.disk.machine().files(".journal").remove(0);
    let at = offset_after(&bytes, 0) - 1;
    bytes[at] = b'!';
    scene.disk.machine().tamper(&path, Some(bytes));
    assert!(scene.start().edr.step().unwrap());
    assert_eq!(scene.recover(), (1..40).chain([100]).collect::<Vec<_>>());
    assert!(scene.set_aside().contains("|ID=0\n"));
}

#[test]
fn segments_that_no_output_needs_are_removed_from_a_full_disk() {
    let mut scene = Scene::new();
    scene.settings.segment_bytes = 1;
    let mut process = scene.start();
    store(&process, "a", 0..40);
    process.edr.finish().unwrap();
    scene.disk.machine().broken = Some("write");
    process.journal.trim(true).unwrap_err();
    assert_eq!(scene.disk.machine().files(".journal").len(), 1);
}

#[test]
fn what_a_full_backlog_held_back_is_stored_at_a_stop() {
    let mut scene = Scene::new();
    scene.settings.max_backlog_bytes = 1;
    let process = scene.start();
    store(&process, "a", 0..1);
    process.journal.submit(batch_of(&process.journal, &[Sent::edr("a", "1")]), Box::new(drop));
    process.journal.commit_next().unwrap_err();
    process.journal.close();
    process.journal.run().unwrap();
    scene.settings.max_backlog_bytes = 1 << 20;
    assert_eq!(scene.recover(), [0, 1, 100]);
}

#[test]
fn a_file_whose_folder_failed_to_sync_is_written_again() {
    let scene = Scene::new();
    let mut process = scene.start();
    store(&process, "a", 0..4);
    scene.disk.machine().forgetful_folder = Some(scene.settings.edr.directory.clone());
    process.edr.step().unwrap();
    scene.clock.advance(15_000);
    scene.disk.machine().broken = Some("rename");
    process.edr.step().unwrap();
    scene.disk.machine().broken = None;
    scene.disk.machine().cut_power();
    assert_eq!(scene.recover(), [0, 1, 2, 3, 100]);
}

#[test]
fn a_backlog_that_fills_the_disk_drains_once_its_folder_is_back() {
    let mut scene = Scene::new();
    scene.settings.edr.directory = "/mnt/far".into();
    (scene.settings.segment_bytes, scene.settings.edr.max_file_edrs) = (8000, 50);
    scene.disk.machine().capacity_bytes = Some(60_000);
    scene.disk.machine().broken = Some("/mnt");
    let mut process = scene.start();
    for id in 0..1000 {
        let batch = batch_of(&process.journal, &[Sent::edr("a", &id.to_string())]);
        process.journal.submit(batch, Box::new(drop));
        process.journal.commit_next().ok();
    }
    assert!(process.journal.failure().is_some());

    scene.disk.machine().broken = None;
    for _ in 0..2000 {
        process.edr.step().ok();
        process.journal.trim(false).ok();
        process.journal.commit_next().ok();
    }
    assert_eq!(scene.sealed("a"), (0..1000).collect::<Vec<_>>());
}

#[test]
fn an_open_file_is_sealed_early_rather_than_keep_the_disk_full() {
    let mut scene = Scene::new();
    scene.settings.edr.directory = "/mnt/far".into();
    (scene.settings.segment_bytes, scene.settings.edr.max_file_edrs) = (8000, 5000);
    scene.disk.machine().capacity_bytes = Some(60_000);
    let mut process = scene.start();
    for id in 0..1000 {
        store(&process, "a", id..id + 1);
        process.journal.commit_next().ok();
        process.edr.step().unwrap();
        process.journal.trim(false).unwrap();
    }
}
