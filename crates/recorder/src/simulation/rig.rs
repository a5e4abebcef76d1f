//! A whole recorder on the fake disk, for the simulations of inputs and outputs in other crates.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::clock::FakeClock;
use super::disk::{FakeDisk, Labels, OFFLINE};
use super::process::Process;
use crate::error::Result;
use crate::file_output::FileOutput;
use crate::journal::Journal;
use crate::settings::Settings;

/// One machine with one data folder. It has no threads: its parts move when they are called.
pub struct Rig {
    /// What the next start uses.
    pub settings: Settings,
    rng: Rng,
    disk: FakeDisk,
    clock: Arc<FakeClock>,
    process: Option<Process>,
}

impl Rig {
    /// A healthy machine with no process. Its limits are small, so a short run has many segments.
    pub fn new(seed: u64, hostname: &str) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut settings = Settings::new(Path::new("/var/data"), hostname);
        settings.edr.max_file_edrs = rng.u64(1..20);
        settings.edr.retry_interval = Duration::from_secs(1);
        settings.trace.file_count = 10_000;
        settings.segment_bytes = [1, 3000, 1 << 20][rng.usize(..3)];
        let disk = FakeDisk::default();
        disk.machine().rng = rng.fork();
        Self { settings, rng, disk, clock: Arc::default(), process: None }
    }

    /// Starts the process, unless it runs. A failing disk can prevent that.
    pub fn start(&mut self) -> Result<Arc<Journal>> {
        if self.process.is_none() {
            self.process = Some(Process::start(&self.disk, &self.clock, &self.settings)?);
        }
        Ok(Arc::clone(&self.process().journal))
    }

    fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the process has been started")
    }

    /// Has the journal sync what is queued, as its thread would.
    pub fn commit(&mut self) -> Result<()> {
        self.process().journal.commit_next()
    }

    /// One of the recorder's parts does one thing. What it makes of a failure shows at the end.
    pub fn take_turn(&mut self) {
        let choice = self.rng.u32(..10);
        let process = self.process();
        match choice {
            0..4 => drop(process.journal.commit_next()),
            4 => drop(process.journal.trim_wholly()),
            _ if !process.journal.is_established() => {}
            5..8 => drop(process.step_edrs()),
            8 => drop(process.traces.step()),
            _ => drop(process.rejected.step()),
        }
    }

    /// Moves both clocks on.
    pub fn advance(&self, time: Duration) {
        self.clock.advance(time.as_millis() as u64);
    }

    /// From now on some calls to the disk may fail, and after some more the process dies.
    pub fn draw_faults(&mut self) {
        let mut machine = self.disk.machine();
        machine.failure_odds = [None, Some(80), Some(600)][self.rng.usize(..3)];
        machine.dies_after_failed_sync = self.rng.bool();
        let longest = [80, 500, 2000][self.rng.usize(..3)];
        machine.calls_left = Some(self.rng.u32(1..longest));
    }

    /// Ends all faults. Kill a process that has died first.
    pub fn heal(&mut self) {
        self.disk.machine().pause_faults();
    }

    /// Whether the process has died. Nothing that it does from then on may count.
    pub fn has_died(&self) -> bool {
        self.disk.machine().is_dead()
    }

    /// Ends the process. Drop every other handle of its journal too, since they hold its lock.
    pub fn kill(&mut self) {
        self.process = None;
        self.disk.machine().calls_left = None;
    }

    /// The same, and the disk loses some of what was not synced.
    pub fn cut_power(&mut self) {
        self.kill();
        self.disk.machine().cut_power();
        self.clock.reboot();
    }

    /// Copies the data folder, in place of any earlier backup. Kill the process first.
    pub fn back_up(&mut self) {
        self.copy(&self.settings.data_dir, &Path::new(OFFLINE).join("backup"));
    }

    /// Puts the backup in place of the data folder. Kill the process first.
    pub fn restore(&mut self) {
        self.copy(&Path::new(OFFLINE).join("backup"), &self.settings.data_dir);
    }

    fn copy(&self, from: &Path, to: &Path) {
        let mut machine = self.disk.machine();
        machine.remove_tree(to);
        machine.copy_tree(from, to, Labels::Kept);
    }

    /// Writes everything out and seals, as a stop does.
    pub fn finish(&mut self) -> Result<()> {
        self.process().finish()
    }

    /// The records in all sealed EDR files.
    pub fn sealed_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (path, text) in self.files(".edr") {
            if path.ends_with(".edr") {
                lines.extend(text.lines().filter(|line| !line.starts_with('#')).map(str::to_owned));
            }
        }
        lines
    }

    /// The path and the text of each file whose path holds `part`.
    pub fn files(&self, part: &str) -> Vec<(String, String)> {
        let mut files = Vec::new();
        for (path, bytes) in self.disk.machine().files(part) {
            files.push((path.display().to_string(), String::from_utf8_lossy(&bytes).into_owned()));
        }
        files
    }
}
