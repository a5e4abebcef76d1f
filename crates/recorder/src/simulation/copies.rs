//! One run in which a data folder is copied, and both the copy and the original go on with the same
//! output folders: as a restored backup, or as a clone.
//!
//! Nobody can always tell here what was sealed. So the promise is: no EDR is sealed twice, no file
//! number and no id is used twice, and an EDR that is in no sealed file is in `damaged/`.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::check;
use super::clock::FakeClock;
use super::disk::{FakeDisk, Labels, OFFLINE, Site};
use super::node::{Node, draw_settings, on_healthy_disk};
use super::process::{Process, Published};
use super::senders::Sent;
use super::world::Outcome;
use crate::error::Error;

#[derive(Debug, Default)]
pub struct Totals {
    pub restores: u64,
    pub clones: u64,
    pub refusals: u64,
    pub edrs_set_aside: u64,
}

struct World<'a> {
    rng: Rng,
    disk: FakeDisk,
    clock: Arc<FakeClock>,
    published: Published,
    is_restore: bool,
    totals: &'a mut Totals,
}

pub fn run(seed: u64, skipped_sync: Option<Site>, totals: &mut Totals) -> Result<Outcome, String> {
    let mut rng = Rng::with_seed(!seed);
    let is_restore = rng.bool();
    let disk = FakeDisk::default();
    let mut world =
        World { rng, disk, clock: Arc::default(), published: Published::new(), is_restore, totals };
    let mut settings = draw_settings(&mut world.rng, "/var/data", "host");
    settings.edr.directory = "/mnt/edr".into();
    settings.trace.directory = "/mnt/log".into();
    let mut machine = world.disk.machine();
    machine.rng = world.rng.fork();
    machine.skipped_sync = skipped_sync;
    machine.collector_odds = [None, Some(50)][world.rng.usize(..2)];
    machine.lacks_creation_times = world.rng.u32(..5) == 0;
    drop(machine);

    let mut original = Node::new("first", settings.clone());
    world.live(&mut [&mut original])?;
    world.maybe_stop(&mut original);
    let backup = Path::new(OFFLINE).join("backup");
    world.disk.machine().copy_tree(&settings.data_dir, &backup, Labels::Kept);
    let mut owed = lines_of(&original.acknowledged());
    world.live(&mut [&mut original])?;

    if is_restore {
        world.maybe_stop(&mut original);
        original.kill();
        world.disk.machine().remove_tree(&settings.data_dir);
        world.disk.machine().sync_everything();
        // What only the lost journal had is gone. What had reached any file must stay.
        owed.extend(check::lines_in(&world.disk.machine(), ".edr"));
        world.totals.restores += 1;
    } else {
        settings.data_dir = "/var/clone".into();
        if world.rng.bool() {
            settings.hostname = "clone".to_owned();
        }
        world.maybe_stop(&mut original);
        world.totals.clones += 1;
    }
    // With the first folders left for good, a restored node cannot learn of their numbers.
    if !is_restore && settings.hostname == "clone" && world.rng.bool() {
        settings.edr.directory = "/mnt/own".into();
    }
    world.disk.machine().move_tree(&backup, &settings.data_dir);
    let mut copy = Node::new("second", settings);
    let mut nodes = vec![&mut copy];
    if !is_restore {
        nodes.push(&mut original);
    }
    world.live(&mut nodes)?;
    for node in nodes {
        world.finish(node)?;
        owed.extend(lines_of(&node.acknowledged()));
    }

    let mut machine = world.disk.machine();
    machine.cut_power();
    machine.collect();
    world.totals.edrs_set_aside += check::none_twice_and_all_kept(&machine, &owed)?;
    Ok(Outcome { sync_sites: machine.sync_sites.clone() })
}

fn lines_of(messages: &[Sent]) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for message in messages {
        if let Sent::Edr { line, .. } = message {
            lines.insert(line.clone());
        }
    }
    lines
}

impl World<'_> {
    fn live(&mut self, nodes: &mut [&mut Node]) -> Result<(), String> {
        for _ in 0..self.rng.u32(5..120) {
            let index = self.rng.usize(..nodes.len());
            self.start(nodes[index])?;
            match self.rng.u32(..100) {
                0..6 => self.clock.advance(self.rng.u64(..2500)),
                6 => nodes[index].kill(),
                7 => {
                    for node in nodes.iter_mut() {
                        node.kill();
                    }
                    self.disk.machine().cut_power();
                }
                _ => nodes[index].take_turn(&mut self.rng, &mut self.published)?,
            }
        }
        Ok(())
    }

    /// Follows the advice of any refusal.
    fn start(&mut self, node: &mut Node) -> Result<(), String> {
        if node.process.is_some() {
            return Ok(());
        }
        match node.start(&self.disk, &self.clock) {
            Err(Error::Folder { .. }) => {
                self.totals.refusals += 1;
                let process = Process::start_for_adoption(&self.disk, &self.clock, &node.settings);
                node.process = Some(process.map_err(on_healthy_disk)?);
                self.adopt(node)
            }
            Err(error) => Err(on_healthy_disk(error)),
            Ok(()) => node.process.as_mut().unwrap().prepare().map_err(on_healthy_disk),
        }
    }

    /// Also holds the recorder to its word, where it says that nothing need be done.
    fn adopt(&mut self, node: &mut Node) -> Result<(), String> {
        node.adopt(&self.disk).map_err(on_healthy_disk)?;
        if !self.is_restore {
            return Ok(());
        }
        let warnings = node.process.as_ref().unwrap().journal.status().warnings;
        let mut machine = self.disk.machine();
        for warning in warnings.iter().filter(|warning| warning.contains("nothing need be done")) {
            machine.collect();
            let (_, rest) = warning.split_once("kept in ").unwrap();
            let (path, _) = rest.split_once(". ").unwrap();
            let sealed = check::sealed_lines(&machine)?;
            if !check::lines_in(&machine, path).is_subset(&sealed) {
                return Err(format!("this is not true: {warning}"));
            }
        }
        Ok(())
    }

    fn maybe_stop(&mut self, node: &mut Node) {
        if let Some(process) = &mut node.process
            && self.rng.bool()
        {
            if self.rng.bool() {
                process.finish().unwrap();
            }
            node.kill();
        }
    }

    fn finish(&mut self, node: &mut Node) -> Result<(), String> {
        self.start(node)?;
        self.adopt(node)?;
        node.finish_sending(&mut self.rng)?;
        let process = node.process.as_mut().unwrap();
        process.publish(&mut self.published)?.map_err(on_healthy_disk)?;
        process.finish().map_err(on_healthy_disk)
    }
}
