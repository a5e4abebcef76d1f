//! One run: the recorder's parts take turns with the senders, the failures, the clock and, in half
//! of the runs, an operator. Every EDR must end up in exactly one sealed file.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

use super::check;
use super::clock::{DAY_MS, FakeClock};
use super::disk::{FakeDisk, Labels, MOUNT, OFFLINE, Site};
use super::node::{Node, draw_settings, on_healthy_disk};
use super::process::{Process, Published};
use crate::error::Error;
use crate::settings::Settings;
use crate::stored_path::rebase;

/// It ends as the first node's name does, so that their files' names can be mixed up.
const NEIGHBOUR: &str = "x_host";

#[derive(Debug, Default)]
pub struct Totals {
    pub power_cuts: u64,
    pub kills: u64,
    pub failed_calls: u64,
    pub moves_and_copies: u64,
    pub renamed_hosts: u64,
    pub unmounts: u64,
    pub replaced_folders: u64,
    pub refused_intruders: u64,
    pub clock_jumps: u64,
    pub shared_runs: u64,
    pub edrs: u64,
    pub traces: u64,
    pub files: u64,
}

pub struct Outcome {
    pub sync_sites: BTreeSet<Site>,
}

struct World<'a> {
    rng: Rng,
    disk: FakeDisk,
    clock: Arc<FakeClock>,
    /// The first is the one that the operator handles. Any second shares its mounted folders.
    nodes: Vec<Node>,
    published: Published,
    crashes: bool,
    has_operator: bool,
    is_unmounted: bool,
    /// The first node's data folder has been moved away under its process.
    is_displaced: bool,
    /// Something has happened after which the recorder may rightly ask for a person.
    may_need_adoption: bool,
    /// Makes the names of new folders and hosts.
    changes: u32,
    totals: &'a mut Totals,
}

pub fn run(seed: u64, skipped_sync: Option<Site>, totals: &mut Totals) -> Result<Outcome, String> {
    let mut world = World::new(seed, skipped_sync, totals);
    for _ in 0..world.rng.u32(50..400) {
        world.take_turn()?;
        if world.disk.machine().is_dead() {
            world.crash()?;
        }
    }
    world.settle()
}

impl<'a> World<'a> {
    fn new(seed: u64, skipped_sync: Option<Site>, totals: &'a mut Totals) -> Self {
        let mut rng = Rng::with_seed(seed);
        let has_operator = rng.bool();
        let mut nodes = vec![Node::new("first", draw_settings(&mut rng, "/var/data", "host"))];
        if has_operator && rng.u32(..3) == 0 {
            nodes.push(Node::new("second", draw_settings(&mut rng, "/var/other", NEIGHBOUR)));
            totals.shared_runs += 1;
        }
        if nodes.len() > 1 || rng.bool() {
            for node in &mut nodes {
                node.settings.trace.directory = "/mnt/log".into();
            }
        }
        let disk = FakeDisk::default();
        let crashes = rng.u32(..8) > 0;
        let mut machine = disk.machine();
        machine.rng = rng.fork();
        machine.skipped_sync = skipped_sync;
        machine.failure_odds = [None, Some(80), Some(600)][rng.usize(..3)];
        machine.collector_odds = [None, Some(5), Some(100)][rng.usize(..3)];
        machine.lacks_creation_times = rng.u32(..5) == 0;
        if crashes {
            machine.dies_after_failed_sync = rng.bool();
            machine.calls_left = Some(rng.u32(1..800));
        } else {
            machine.vandal_odds = Some(150);
        }
        // A rename whose outcome could not be looked up, of a file that is then deleted.
        let may_need_adoption = machine.lacks_creation_times || !crashes;
        drop(machine);
        Self {
            rng,
            disk,
            clock: Arc::default(),
            nodes,
            published: Published::new(),
            crashes,
            has_operator,
            is_unmounted: false,
            is_displaced: false,
            may_need_adoption,
            changes: 0,
            totals,
        }
    }

    fn take_turn(&mut self) -> Result<(), String> {
        let rng = &mut self.rng;
        let index = rng.usize(..self.nodes.len());
        let node = &mut self.nodes[index];
        if node.process.is_none() {
            return match node.start(&self.disk, &self.clock) {
                Err(error @ Error::Folder { .. }) => Err(format!("a start was refused: {error}")),
                _ => Ok(()),
            };
        }
        match rng.u32(..108) {
            0..7 => self.clock.advance(rng.u64(..2500)),
            7 => self.clock.step_wall(rng.i64(-5000..5000)),
            8 => {
                let parts = [
                    "write",
                    "sync",
                    "rename",
                    "write_label",
                    MOUNT,
                    "journal",
                    "manifest",
                    "/log",
                ];
                self.disk.machine().broken = rng.choice(parts);
            }
            9..13 => self.disk.machine().broken = None,
            13 => self.disk.machine().delete_open_files(false),
            14..18 if self.has_operator => self.operate_while_running()?,
            _ => node.take_turn(rng, &mut self.published)?,
        }
        Ok(())
    }

    fn operate_while_running(&mut self) -> Result<(), String> {
        if self.is_displaced {
            return self.put_data_folder_back();
        }
        if self.is_unmounted && self.rng.bool() {
            return self.mount();
        }
        match self.rng.u32(..8) {
            0 => {
                self.clock.step_wall(self.rng.i64(-40..=60) * DAY_MS);
                self.totals.clock_jumps += 1;
            }
            1 if self.are_mounted_folders_labelled() => self.unmount(),
            2 if self.are_mounted_folders_labelled() => self.replace_far_folder(),
            3 if self.are_mounted_folders_labelled() => self.start_intruder()?,
            4 if self.nodes[0].process.is_some() => {
                let data_dir = &self.nodes[0].settings.data_dir;
                self.disk.machine().move_tree(data_dir, &Path::new(OFFLINE).join("displaced"));
                self.is_displaced = true;
                self.totals.moves_and_copies += 1;
            }
            // Nobody adopts a bare mount point.
            5 if !self.is_unmounted => {
                for node in &mut self.nodes {
                    node.adopt(&self.disk).ok();
                }
            }
            6 if self.crashes => {
                if let Some(process) = &mut self.nodes[0].process {
                    process.finish().ok();
                }
                self.nodes[0].kill();
                self.operate_while_stopped();
            }
            _ => {}
        }
        Ok(())
    }

    fn operate_while_stopped(&mut self) {
        self.changes += 1;
        let settings = &mut self.nodes[0].settings;
        let from = settings.data_dir.clone();
        let to = PathBuf::from(format!("/var/data{}", self.changes));
        let mut machine = self.disk.machine();
        match self.rng.u32(..8) {
            0 if machine.exists(&from) => {
                machine.move_tree(&from, &to);
                follow_data_folder(settings, &to);
                self.totals.moves_and_copies += 1;
            }
            1 if machine.exists(&from) => {
                let labels = if self.rng.bool() { Labels::Kept } else { Labels::Dropped };
                machine.copy_tree(&from, &to, labels);
                machine.remove_tree(&from);
                follow_data_folder(settings, &to);
                // A copy does not show whether a file that is missing from it was collected.
                self.may_need_adoption = true;
                self.totals.moves_and_copies += 1;
            }
            2 => {
                settings.hostname = format!("host{}", self.changes);
                self.totals.renamed_hosts += 1;
            }
            3 if !self.is_unmounted => {
                let far = settings.streams.get_mut("far").unwrap();
                far.directory = format!("/mnt/far{}", self.changes).into();
                // The first folder may fail to answer for a file that was being sealed there.
                self.may_need_adoption = true;
                self.totals.replaced_folders += 1;
            }
            _ => {}
        }
    }

    /// Until then a node cannot know one folder from another.
    fn are_mounted_folders_labelled(&self) -> bool {
        let is_labelled = |node: &Node| {
            let Some(process) = &node.process else { return false };
            let state = process.journal.state.lock();
            node.settings.output_folders().iter().all(|folder| {
                let claim = state.claims.at(folder.role, &folder.path);
                let is_ours =
                    claim.is_some_and(|it| it.is_labelled && it.hostname == node.settings.hostname);
                is_ours || !folder.path.starts_with(MOUNT)
            })
        };
        !self.is_unmounted && self.nodes.iter().all(is_labelled)
    }

    fn far_folder(&self) -> PathBuf {
        self.nodes[0].settings.stream("far").directory.clone()
    }

    fn unmount(&mut self) {
        let mut machine = self.disk.machine();
        machine.move_tree(Path::new(MOUNT), &Path::new(OFFLINE).join("unmounted"));
        // The folder itself may be the mount point, and then it stays.
        let left = if self.rng.bool() { self.far_folder() } else { MOUNT.into() };
        machine.make_folder(&left);
        self.is_unmounted = true;
        self.totals.unmounts += 1;
    }

    fn mount(&mut self) -> Result<(), String> {
        let mut machine = self.disk.machine();
        if machine.has_anything_in(Path::new(MOUNT)) {
            return Err("something was written under the mount point".to_owned());
        }
        machine.remove_tree(Path::new(MOUNT));
        machine.move_tree(&Path::new(OFFLINE).join("unmounted"), Path::new(MOUNT));
        self.is_unmounted = false;
        Ok(())
    }

    fn replace_far_folder(&mut self) {
        let mut machine = self.disk.machine();
        machine.collect();
        machine.remove_tree(&self.far_folder());
        machine.make_folder(&self.far_folder());
        self.may_need_adoption = true;
        self.totals.replaced_folders += 1;
    }

    /// A second data folder with the first one's name and mounted folders, new or cloned.
    fn start_intruder(&mut self) -> Result<(), String> {
        let mut settings = self.nodes[0].settings.clone();
        let original = settings.data_dir.clone();
        follow_data_folder(&mut settings, &Path::new(OFFLINE).join("intruder"));
        let mut machine = self.disk.machine();
        if !machine.has_anything_in(&self.far_folder()) {
            return Ok(());
        }
        if self.rng.bool() {
            machine.copy_tree(&original, &settings.data_dir, Labels::Kept);
        }
        let faults = machine.pause_faults();
        drop(machine);
        let first = self.nodes[0].process.as_ref().unwrap();
        // Until its first commit, the journal does not say where it is now.
        let has_its_folders = first.journal.is_established()
            && settings.output_folders().iter().all(|folder| {
                !folder.path.starts_with(MOUNT)
                    || crate::folders::inspect(&first.journal, folder).is_ok()
            });
        let started = Process::start(&self.disk, &self.clock, &settings).map(drop);
        let mut machine = self.disk.machine();
        machine.resume_faults(faults);
        machine.remove_tree(&settings.data_dir);
        match started {
            Err(Error::Folder { .. }) => self.totals.refused_intruders += 1,
            other if has_its_folders => {
                return Err(format!("an intruder was not refused: {other:?}"));
            }
            _ => {}
        }
        Ok(())
    }

    fn put_data_folder_back(&mut self) -> Result<(), String> {
        let data_dir = &self.nodes[0].settings.data_dir;
        if let Some(process) = &self.nodes[0].process
            && process.journal.commit_next().is_ok()
        {
            return Err("the journal did not notice that its folder was gone".to_owned());
        }
        let mut machine = self.disk.machine();
        if machine.exists(data_dir) {
            return Err("the data folder was made again after it was moved".to_owned());
        }
        machine.move_tree(&Path::new(OFFLINE).join("displaced"), data_dir);
        self.is_displaced = false;
        Ok(())
    }

    fn crash(&mut self) -> Result<(), String> {
        for node in &mut self.nodes {
            node.kill();
        }
        if self.is_displaced {
            self.put_data_folder_back()?;
        }
        let mut machine = self.disk.machine();
        if self.rng.bool() {
            machine.cut_power();
            self.clock.reboot();
            self.totals.power_cuts += 1;
        } else {
            self.totals.kills += 1;
        }
        // The short lives end inside recovery itself.
        let longest = [80, 500, 2000][self.rng.usize(..3)];
        machine.calls_left = Some(self.rng.u32(1..longest));
        drop(machine);
        if self.has_operator {
            self.operate_while_stopped();
        }
        Ok(())
    }

    /// Mends the disk, lets the senders finish, stops, cuts the power, and checks what is left.
    fn settle(mut self) -> Result<Outcome, String> {
        if self.crashes && self.rng.bool() {
            self.crash()?;
        }
        self.disk.machine().pause_faults();
        if self.is_displaced {
            self.put_data_folder_back()?;
        }
        if self.is_unmounted {
            self.mount()?;
        }
        for node in &mut self.nodes {
            node.start(&self.disk, &self.clock).map_err(on_healthy_disk)?;
            node.finish_sending(&mut self.rng)?;
            if self.may_need_adoption {
                node.adopt(&self.disk).map_err(on_healthy_disk)?;
            }
            let process = node.process.as_mut().unwrap();
            process.publish(&mut self.published)?.map_err(on_healthy_disk)?;
            process.finish().map_err(on_healthy_disk)?;
        }

        let mut machine = self.disk.machine();
        if machine.files(".journal").len() != self.nodes.len() {
            return Err("segments that no output needs were kept".to_owned());
        }
        machine.cut_power();
        machine.collect();
        let mut sent = Vec::new();
        for node in &self.nodes {
            let sealed = check::edrs(&machine, node)?;
            self.totals.edrs += sealed.edrs;
            self.totals.files += sealed.files;
            sent.extend(node.sent());
        }
        self.totals.traces += check::logs(&machine, &sent)?;
        check::published(&self.published, &sent)?;
        if let Some((path, _)) = machine.files("/damaged/").first() {
            return Err(format!("damage was reported where there was none: {}", path.display()));
        }
        self.totals.failed_calls += machine.failed_calls;
        Ok(Outcome { sync_sites: machine.sync_sites.clone() })
    }
}

/// Changes the settings as giving another `--data-dir` would.
pub fn follow_data_folder(settings: &mut Settings, to: &Path) {
    let from = std::mem::replace(&mut settings.data_dir, to.to_owned());
    rebase(&mut settings.edr.directory, &from, to);
    rebase(&mut settings.trace.directory, &from, to);
}
