//! A set scene, for faults that a seed would not draw.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::check;
use super::clock::FakeClock;
use super::disk::FakeDisk;
use super::process::Process;
use super::senders::{Sent, batch_of};
use crate::file_output::FileOutput;
use crate::settings::Settings;

/// An EDR folder on another file system.
pub const FAR: &str = "/mnt/far";

pub struct Scene {
    pub disk: FakeDisk,
    pub clock: Arc<FakeClock>,
    pub settings: Settings,
}

impl Scene {
    pub fn new() -> Self {
        let mut settings = Settings::new(Path::new("/data"), "host");
        settings.edr.max_file_edrs = 4;
        Self { disk: FakeDisk::default(), clock: Arc::default(), settings }
    }

    /// Records 0 to 3 are sealed, 4 and 5 are in an open file, and 6 and 7 only in the journal.
    pub fn killed_mid_file() -> Self {
        let scene = Self::new();
        let mut process = scene.start();
        store(&process, "a", 0..6);
        process.step_edrs().unwrap();
        store(&process, "a", 6..8);
        scene.disk.machine().collect();
        scene
    }

    /// Records 0 to 3 are in a file whose sealing is noted, and the process dies just before or just
    /// after the rename. A collector takes what it can.
    pub fn killed_at_rename(is_renamed: bool) -> Self {
        Self::killed_while_sealing(|scene| scene.sealed("a").is_empty() != is_renamed)
    }

    /// The same, at the first call after the note at which `is_far_enough` holds.
    pub fn killed_while_sealing(is_far_enough: impl Fn(&Self) -> bool) -> Self {
        for calls in 1..1000 {
            let mut scene = Self::new();
            scene.settings.edr.directory = FAR.into();
            let mut process = scene.start();
            process.lanes[0].prepare();
            store(&process, "a", 0..4);
            scene.disk.machine().calls_left = Some(calls);
            process.step_edrs().ok();
            let is_noted = process.journal.state.lock().streams.contains_key("a");
            scene.disk.machine().calls_left = None;
            if is_noted && is_far_enough(&scene) {
                return scene;
            }
        }
        panic!("the sealing never gets that far")
    }

    /// Leaves an empty folder in its place, as unmounting does.
    pub fn replace_far_folder(&self) {
        self.disk.machine().move_tree(Path::new(FAR), Path::new("/offline/far"));
        self.disk.machine().make_folder(Path::new(FAR));
    }

    /// Spoils a record in the journal, and with it its frame.
    pub fn damage_record(&self, id: u64) {
        let field = format!("|ID={id}");
        let mut machine = self.disk.machine();
        for (path, mut bytes) in machine.files(".journal") {
            if let Some(at) = memchr::memmem::find(&bytes, field.as_bytes()) {
                bytes[at - 1] = b'!';
                return machine.tamper(&path, Some(bytes));
            }
        }
        panic!("the journal has no record {id}");
    }

    /// Deletes the files whose paths hold `part`.
    pub fn delete(&self, part: &str) {
        let mut machine = self.disk.machine();
        for (path, _) in machine.files(part) {
            machine.tamper(&path, None);
        }
    }

    /// The text of the files whose paths hold `part`.
    pub fn text(&self, part: &str) -> String {
        let files = self.disk.machine().files(part);
        files.iter().map(|(_, bytes)| String::from_utf8_lossy(bytes)).collect()
    }

    pub fn start(&self) -> Process {
        let process = Process::start(&self.disk, &self.clock, &self.settings).unwrap();
        process.journal.commit_next().unwrap();
        process
    }

    pub fn file(&self, part: &str) -> (PathBuf, Vec<u8>) {
        self.disk.machine().files(part).pop().unwrap()
    }

    /// Restarts, stores record 100, stops, and returns the records of all sealed files.
    pub fn recover(&self) -> Vec<u64> {
        let mut process = self.start();
        store(&process, "a", 100..101);
        process.finish().unwrap();
        self.sealed("a")
    }

    pub fn sealed(&self, stream: &str) -> Vec<u64> {
        let mut machine = self.disk.machine();
        machine.collect();
        let files = check::sealed_files(&machine, stream, |_| true).unwrap();
        let lines = files.values().flat_map(|file| &file.lines);
        lines.map(|line| line.rsplit('=').next().unwrap().parse().unwrap()).collect()
    }

    pub fn set_aside(&self) -> String {
        self.text("/damaged/")
    }
}

/// One frame for each record.
pub fn store(process: &Process, stream: &'static str, ids: Range<u64>) {
    for id in ids {
        let batch = batch_of(&process.journal, &[Sent::edr(stream, &id.to_string())]);
        process.journal.submit(batch, Box::new(|stored| assert!(stored.is_ok())));
        process.journal.commit_next().unwrap();
    }
}

pub fn offset_after(bytes: &[u8], id: u64) -> usize {
    let field = format!("|ID={id}");
    memchr::memmem::find(bytes, field.as_bytes()).unwrap() + field.len()
}

/// Steps the EDR output until it has nothing more to do.
pub fn catch_up(process: &mut Process) {
    for _ in 0..1000 {
        if !process.step_edrs().unwrap() {
            return;
        }
    }
    panic!("the output never rests");
}
