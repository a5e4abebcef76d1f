//! One run: the platform, the watcher and the recorder take turns with the failures.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use callbook_recorder::journal::{Entry, Follower, StoredTrace};
use callbook_recorder::simulation::Rig;
use callbook_recorder::{Contents, Output, OutputSettings};
use fastrand::Rng;
use jiff::tz::TimeZone;
use tempfile::TempDir;

use super::Mistake;
use super::platform::Platform;
use crate::events::Events;
use crate::watcher::{Next, Watcher};
use crate::{After, Pattern, Settings, Status, Watch};

/// The trace files may repeat a trace after a crash, so the traces are counted in the journal.
const WITNESS: Output = Output { name: "witness", takes: Contents::TRACES };

#[derive(Debug, Default)]
pub struct Totals {
    kills: u64,
    power_cuts: u64,
    absences: u64,
    lines: u64,
}

/// A daemon that watches one folder.
pub struct Node {
    pub rig: Rig,
    pub folder: PathBuf,
    pub settings: Settings,
    pub watcher: Option<Watcher>,
    mistake: Option<Mistake>,
    has_events: bool,
    now: Duration,
    _scratch: TempDir,
}

impl Node {
    pub fn new(seed: u64, after: After) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let folder = scratch.path().join("watched");
        fs::create_dir(&folder).unwrap();
        let watch = Watch {
            pattern: Pattern::new(&folder).unwrap(),
            after,
            stream: None,
            host: None,
            zone: TimeZone::UTC,
            remember: Duration::from_secs(86_400),
        };
        let mut rig = Rig::new(seed, "node");
        rig.settings
            .other_outputs
            .push(OutputSettings { output: WITNESS, max_backlog_bytes: None });
        Self {
            rig,
            folder,
            settings: Settings { watches: vec![watch], own_folders: Vec::new() },
            watcher: None,
            mistake: None,
            has_events: false,
            now: Duration::ZERO,
            _scratch: scratch,
        }
    }

    /// A failing disk may prevent it.
    fn start(&mut self) {
        if self.watcher.is_none()
            && let Ok(journal) = self.rig.start()
        {
            let events = if self.has_events { Events::new() } else { Events::default() };
            let mut watcher = Watcher::new(self.settings.clone(), &journal, events);
            watcher.outbox.mistake = self.mistake;
            self.watcher = Some(watcher);
            self.now = Duration::ZERO;
        }
    }

    pub fn kill(&mut self) {
        self.watcher = None;
        self.rig.kill();
    }

    pub fn pass(&mut self, time: Duration) {
        self.now += time;
        self.rig.advance(time);
    }

    fn step(&mut self) -> Next {
        self.watcher.as_mut().unwrap().step(self.now).unwrap()
    }

    /// Runs on a healthy disk for some time.
    pub fn run_for(&mut self, time: Duration) -> Status {
        self.start();
        let end = self.now + time;
        let tick = (time / 60).max(Duration::from_millis(100));
        loop {
            let next = self.step();
            if next != Next::AtOnce {
                self.rig.commit().unwrap();
            }
            if next == Next::AtNextLook && self.now >= end {
                return self.watcher.as_ref().unwrap().status();
            } else if next == Next::AtNextLook {
                self.pass(tick);
            }
        }
    }

    /// The lines of the sealed files.
    pub fn edrs(&mut self) -> Vec<String> {
        self.rig.finish().unwrap();
        self.rig.sealed_lines()
    }

    /// The text of each trace in the journal.
    pub fn traces(&mut self) -> Vec<String> {
        let mut follower = Follower::new(&self.rig.start().unwrap(), WITNESS);
        let mut texts = Vec::new();
        while let Some(frame) = follower.next_frame().unwrap() {
            for (_, entry) in frame.entries() {
                if let Entry::Trace { encoded, .. } = entry {
                    texts.push(StoredTrace::decode(encoded).unwrap().trace.text.into_owned());
                }
            }
        }
        texts
    }
}

pub fn run(seed: u64, mistake: Option<Mistake>, totals: &mut Totals) -> Result<(), String> {
    let mut rng = Rng::with_seed(seed);
    let deletes = rng.bool();
    let mut node = Node::new(seed, if deletes { After::Delete } else { After::Keep });
    node.mistake = mistake;
    node.has_events = rng.bool();
    node.rig.draw_faults();
    let mut platform = Platform::new(&node.folder, rng.fork());
    let away = node.folder.with_file_name("away");
    for _ in 0..rng.u32(100..900) {
        node.start();
        match rng.u32(..100) {
            0..3 if away.exists() => fs::rename(&away, &node.folder).unwrap(),
            3 if rng.u32(..3) == 0 && !away.exists() => {
                fs::rename(&node.folder, &away).unwrap();
                totals.absences += 1;
            }
            4..24 if !away.exists() => platform.act(),
            24..34 => node.pass(Duration::from_millis(rng.u64(..700))),
            34 if rng.u32(..3) == 0 => node.pass(Duration::from_secs(rng.u64(..70))),
            35..50 if node.watcher.is_some() => node.rig.take_turn(),
            50.. if node.watcher.is_some() => drop(node.step()),
            _ => {}
        }
        if node.rig.has_died() || rng.u32(..150) == 0 {
            node.kill();
            if rng.bool() {
                node.rig.cut_power();
                totals.power_cuts += 1;
            } else {
                totals.kills += 1;
            }
            node.rig.draw_faults();
        }
    }
    if away.exists() {
        fs::rename(&away, &node.folder).unwrap();
    }
    platform.finish();
    node.rig.heal();
    let status = node.run_for(Duration::from_secs(45));
    totals.lines += platform.written.len() as u64;
    check_lines(&mut node, &platform.written)?;
    if status.waiting_files > 0 || status.vanished_files > 0 || status.error.is_some() {
        return Err(format!("the status is {status:?}"));
    }
    let sealed_is_left = names_in(&node.folder).iter().any(|name| name.ends_with(".edr"));
    if deletes && sealed_is_left {
        return Err(format!("files are left: {:?}; {status:?}", names_in(&node.folder)));
    }
    Ok(())
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn check_lines(node: &mut Node, written: &[String]) -> Result<(), String> {
    let mut arrived = node.edrs();
    for text in node.traces() {
        arrived.extend(text.lines().filter(|line| !line.is_empty()).map(str::to_owned));
    }
    let mut counts: BTreeMap<&str, u32> = BTreeMap::new();
    for line in &arrived {
        *counts.entry(line).or_default() += 1;
    }
    for line in written {
        match counts.remove(line.as_str()) {
            Some(1) => {}
            Some(times) => return Err(format!("`{line:.50}` came {times} times")),
            None => return Err(format!("`{line:.50}` is lost")),
        }
    }
    match counts.pop_first() {
        Some((line, _)) => Err(format!("`{line:.50}` was never written")),
        None => Ok(()),
    }
}
