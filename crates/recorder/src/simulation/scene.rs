//! A set scene, for faults that a seed would not draw.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::check;
use super::clock::FakeClock;
use super::disk::FakeDisk;
use super::process::Process;
use super::senders::{Sent, batch_of};
use crate::settings::Settings;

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
        let files = self.disk.machine().files("/damaged/");
        files.iter().map(|(_, bytes)| String::from_utf8_lossy(bytes)).collect()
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
