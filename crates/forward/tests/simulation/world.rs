//! A node, a centre and the wires between them, and what must hold when all is quiet again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use callbook_format::trace::Level;
use callbook_forward::{Break, OUTPUT, Sender};
use callbook_recorder::simulation::Rig;
use callbook_recorder::{Intake, Journal, OutputSettings};
use fastrand::Rng;
use parking_lot::Mutex;

use crate::wire::Wire;

const STEPS: usize = 900;
const LONG_OUTAGE: Duration = Duration::from_secs(400 * 86_400);

/// A mistake that the simulation must notice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sabotage {
    NodeNotesWhatItSent,
    CountBeforeRecords,
    CountAfterRecords,
}

/// What the seeds have come across.
#[derive(Debug, Default)]
pub struct Totals {
    pub records: usize,
    pub deaths: u64,
    pub connections: u64,
    pub takeovers: u64,
    pub restores: u64,
    pub adoptions: u64,
    pub kept: usize,
}

/// Where a record belongs.
#[derive(Debug, Clone, Copy)]
enum Kind {
    Edr {
        stream: &'static str,
    },
    Trace {
        host: &'static str,
    },
    /// Below the centre's level.
    Noise,
    /// In a stream for which the centre has no room.
    Refused,
}

pub struct World {
    rng: Rng,
    sabotage: Option<Sabotage>,
    node_rig: Rig,
    centre_rig: Rig,
    /// Each is `None` while its process is down.
    node: Option<Arc<Journal>>,
    centre: Option<Arc<Journal>>,
    sender: Option<Sender>,
    wire: Option<Wire>,
    /// The node has let go of these, and the centre has not.
    old_wires: Vec<Wire>,
    /// By number.
    records: Vec<Kind>,
    acked: Arc<Mutex<BTreeSet<usize>>>,
    may_restore: bool,
    /// What had been acknowledged when the node's backup was made.
    backed_up: Option<BTreeSet<usize>>,
    was_restored: bool,
    is_centre_full: bool,
    is_healed: bool,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut node_rig = Rig::new(rng.u64(..), "edge");
        let max_backlog_bytes = [Some(2000), Some(1 << 30)][rng.usize(..2)];
        node_rig.settings.other_outputs.push(OutputSettings { output: OUTPUT, max_backlog_bytes });
        node_rig.settings.config_file = Some("/etc/node.toml".into());
        node_rig.settings.writes_edr_files = false;
        node_rig.settings.writes_trace_files = false;

        let mut centre_rig = Rig::new(rng.u64(..), "central");
        centre_rig.settings.levels.set("NOISE", Level::Error);
        let is_centre_full = sabotage.is_none() && rng.u32(..4) == 0;
        if is_centre_full {
            let settings = &mut centre_rig.settings;
            let others = (0..254).map(|number| format!("other{number}"));
            for name in others.chain(["a".to_owned(), "b".to_owned()]) {
                settings.streams.insert(name, settings.edr.clone());
            }
        }
        Self {
            may_restore: sabotage.is_none() && !is_centre_full && rng.u32(..3) == 0,
            rng,
            sabotage,
            node_rig,
            centre_rig,
            node: None,
            centre: None,
            sender: None,
            wire: None,
            old_wires: Vec::new(),
            records: Vec::new(),
            acked: Arc::default(),
            backed_up: None,
            was_restored: false,
            is_centre_full,
            is_healed: false,
        }
    }

    pub fn run(mut self, totals: &mut Totals) -> Result<(), String> {
        for _ in 0..STEPS {
            self.start_what_is_down();
            self.step(totals)?;
            self.bury_the_dead(totals);
        }
        self.settle(totals)?;
        totals.records += self.acked.lock().len();
        self.check(totals)
    }

    fn start_what_is_down(&mut self) {
        if self.node.is_none() {
            if !self.is_healed {
                self.node_rig.draw_faults();
            }
            self.node = self.node_rig.start().ok();
            let journal = self.node.as_ref();
            self.sender = journal.map(|journal| Sender::new(journal, "central:7460").unwrap());
        }
        if self.centre.is_none() {
            if !self.is_healed {
                self.centre_rig.draw_faults();
            }
            self.centre = self.centre_rig.start().ok();
        }
    }

    fn step(&mut self, totals: &mut Totals) -> Result<(), String> {
        match self.rng.u32(..200) {
            0..20 => self.submit_records(),
            20..50 if self.node.is_some() => self.node_rig.take_turn(),
            50..90 if self.centre.is_some() => self.centre_rig.take_turn(),
            90..115 => self.send(totals)?,
            115..145 => self.deliver(),
            145..175 => self.hear(totals)?,
            175..185 => drop(self.sender.as_mut().map(Sender::note)),
            185..191 => self.deliver_late(),
            191..195 => self.hang_up(),
            195 => self.stop_node(totals),
            196 => self.stop_centre(totals),
            197 if !self.may_restore => self.centre_rig.advance(LONG_OUTAGE),
            198 => {
                self.node_rig.advance(Duration::from_secs(400));
                self.centre_rig.advance(Duration::from_secs(400));
            }
            _ => {}
        }
        Ok(())
    }

    fn submit_records(&mut self) {
        let Some(journal) = &self.node else { return };
        let mut intake = Intake::new(journal);
        let first = self.records.len();
        for number in first..first + self.rng.usize(1..6) {
            let kind = match self.rng.u32(..8) {
                0 => Kind::Trace { host: "edge" },
                1 => Kind::Trace { host: "watched" },
                2 => Kind::Noise,
                3 if self.is_centre_full => Kind::Refused,
                3..6 => Kind::Edr { stream: "a" },
                _ => Kind::Edr { stream: "b" },
            };
            let edr = |stream: &str| {
                format!(
                    r#"{{"stream":"{stream}","at":1,"event":"E","fields":{{"N":"n{number}n"}}}}"#
                )
            };
            let message = match kind {
                Kind::Edr { stream } => edr(stream),
                Kind::Refused => edr("late"),
                Kind::Noise => format!(r#"{{"content":"n{number}n","traceComponent":"NOISE"}}"#),
                Kind::Trace { host } => {
                    intake.set_host(if host == "edge" { None } else { Some(host) });
                    format!(r#"{{"content":"n{number}n"}}"#)
                }
            };
            intake.add(message.as_bytes()).unwrap();
            self.records.push(kind);
        }
        let numbers = first..self.records.len();
        let acked = Arc::clone(&self.acked);
        let done = move |stored: Result<u64, _>| {
            if stored.is_ok() {
                acked.lock().extend(numbers);
            }
        };
        journal.submit(intake.take(), Box::new(done));
    }

    fn send(&mut self, totals: &mut Totals) -> Result<(), String> {
        let Some(sender) = &mut self.sender else { return Ok(()) };
        let mut lines = Vec::new();
        let result = match &self.wire {
            Some(_) => sender.fill(&mut lines).map(drop),
            None => sender.greet(None).map(|greeting| lines = greeting),
        };
        if self.node_rig.has_died() {
            return Ok(());
        }
        if let Err(ending) = result {
            return self.end_connection(ending, totals);
        }
        if self.wire.is_none() {
            totals.connections += 1;
        } else if self.sabotage == Some(Sabotage::NodeNotesWhatItSent) && !lines.is_empty() {
            let journal = self.node.as_ref().unwrap();
            journal.note_progress(OUTPUT, journal.end(), 0).ok();
        }
        self.wire.get_or_insert_default().send(&lines);
        Ok(())
    }

    fn deliver(&mut self) {
        if let (Some(wire), Some(journal)) = (&mut self.wire, &self.centre) {
            wire.deliver(journal, self.rng.usize(1..20), self.sabotage);
        }
    }

    fn deliver_late(&mut self) {
        let Some(journal) = &self.centre else { return };
        if !self.old_wires.is_empty() {
            let index = self.rng.usize(..self.old_wires.len());
            self.old_wires[index].deliver(journal, self.rng.usize(1..20), self.sabotage);
        }
    }

    fn hear(&mut self, totals: &mut Totals) -> Result<(), String> {
        let (Some(sender), Some(wire)) = (&mut self.sender, &self.wire) else { return Ok(()) };
        let Some(reply) = wire.next_reply() else {
            if wire.is_cut() {
                self.hang_up();
            }
            return Ok(());
        };
        if String::from_utf8_lossy(&reply).contains("superseded") {
            totals.takeovers += 1;
        }
        match sender.hear(&reply) {
            Ok(()) => Ok(()),
            Err(ending) => self.end_connection(ending, totals),
        }
    }

    fn end_connection(&mut self, ending: Break, totals: &mut Totals) -> Result<(), String> {
        self.hang_up();
        match ending {
            Break::Impasse(cause) if self.was_restored && cause.contains("another copy") => {
                totals.adoptions += 1;
                // If the note fails, the greeting after it makes up for that.
                self.sender.as_mut().unwrap().adopt().ok();
                Ok(())
            }
            // A sabotaged node is told, rightly, that the centre has what it cannot account for.
            Break::Impasse(cause) if self.sabotage.is_some() && cause.contains("another copy") => {
                self.sender.as_mut().unwrap().adopt().ok();
                Ok(())
            }
            Break::Impasse(cause) => Err(format!("a false alarm: {cause}")),
            Break::Fault(cause) if cause.starts_with("it ") => Err(format!("the centre: {cause}")),
            _ => Ok(()),
        }
    }

    fn hang_up(&mut self) {
        if let Some(sender) = &mut self.sender {
            sender.hang_up();
        }
        self.old_wires.extend(self.wire.take());
        if self.old_wires.len() > 3 {
            self.old_wires.remove(0);
        }
    }

    fn bury_the_dead(&mut self, totals: &mut Totals) {
        if self.node_rig.has_died() {
            self.stop_node(totals);
        }
        if self.centre_rig.has_died() {
            self.stop_centre(totals);
        }
    }

    fn stop_node(&mut self, totals: &mut Totals) {
        totals.deaths += 1;
        self.hang_up();
        self.sender = None;
        self.node = None;
        if self.rng.bool() {
            self.node_rig.kill();
        } else {
            self.node_rig.cut_power();
        }
        if !self.may_restore || self.is_healed {
            return;
        }
        match (self.rng.u32(..4), &self.backed_up) {
            (0, _) => {
                self.node_rig.back_up();
                self.backed_up = Some(self.acked.lock().clone());
            }
            (1, Some(backed_up)) => {
                totals.restores += 1;
                self.node_rig.restore();
                self.was_restored = true;
                // What came after the backup may or may not have been forwarded.
                self.acked.lock().clone_from(backed_up);
            }
            _ => {}
        }
    }

    fn stop_centre(&mut self, totals: &mut Totals) {
        totals.deaths += 1;
        self.old_wires.clear();
        if let Some(wire) = &mut self.wire {
            wire.cut();
        }
        self.centre = None;
        if self.rng.bool() {
            self.centre_rig.kill();
        } else {
            self.centre_rig.cut_power();
        }
    }

    /// Ends all faults, and runs until the node has no backlog.
    fn settle(&mut self, totals: &mut Totals) -> Result<(), String> {
        self.is_healed = true;
        self.node_rig.heal();
        self.centre_rig.heal();
        self.start_what_is_down();
        let journal = Arc::clone(self.node.as_ref().ok_or("the node does not start")?);
        let mut quiet_rounds = 0;
        for _ in 0..5000 {
            self.node_rig.commit().ok();
            self.send(totals)?;
            self.deliver();
            self.centre_rig.commit().map_err(|error| error.to_string())?;
            self.hear(totals)?;
            self.sender.as_mut().unwrap().note().map_err(|error| error.to_string())?;
            quiet_rounds = if journal.lag_bytes(OUTPUT) == 0 { quiet_rounds + 1 } else { 0 };
            if quiet_rounds == 10 {
                let finished = self.node_rig.finish().and(self.centre_rig.finish());
                return finished.map_err(|error| error.to_string());
            }
        }
        Err("the backlog does not go".to_owned())
    }

    fn check(&self, totals: &mut Totals) -> Result<(), String> {
        let mut places: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        for (path, text) in self.centre_rig.files("/var/data/") {
            if path.ends_with(".edr") || path.ends_with(".out") {
                for number in numbers_in(&text) {
                    places.entry(number).or_default().push(path.clone());
                }
            }
        }
        let kept_at_node = kept_in(&self.node_rig);
        let kept_at_centre = kept_in(&self.centre_rig);
        totals.kept += kept_at_node.len();
        let acked = self.acked.lock();
        for (number, kind) in self.records.iter().enumerate() {
            let places = places.remove(&number).unwrap_or_default();
            let (belongs_in, is_there) = match kind {
                Kind::Edr { stream } => (format!("/edr/{stream}_"), !places.is_empty()),
                Kind::Trace { host } => (format!("/log/{host}/"), !places.is_empty()),
                Kind::Noise => ("no file".to_owned(), true),
                Kind::Refused => {
                    let is_kept =
                        kept_at_node.contains(&number) && kept_at_centre.contains(&number);
                    ("no file".to_owned(), is_kept)
                }
            };
            if acked.contains(&number) && !is_there {
                return Err(format!("{kind:?} {number} is missing"));
            }
            if matches!(kind, Kind::Edr { .. }) && places.len() > 1 {
                return Err(format!("{kind:?} {number} is there twice: {places:?}"));
            }
            if self.sabotage.is_none() && places.iter().any(|path| !path.contains(&belongs_in)) {
                return Err(format!("{kind:?} {number} is in {places:?}"));
            }
            if !matches!(kind, Kind::Refused) && kept_at_node.contains(&number) {
                return Err(format!("{kind:?} {number} was set aside"));
            }
        }
        Ok(())
    }
}

/// The records that stand whole in `rejected/`.
fn kept_in(rig: &Rig) -> BTreeSet<usize> {
    let mut kept = BTreeSet::new();
    for (_, text) in rig.files("/rejected/") {
        for line in text.lines().filter(|line| line.starts_with(r#"{"stream":"late""#)) {
            kept.extend(numbers_in(line));
        }
    }
    kept
}

/// Each record's line ends in `n`, its number and `n`.
fn numbers_in(text: &str) -> Vec<usize> {
    let mut numbers = Vec::new();
    for line in text.lines() {
        if let Some(start) = line.trim_end_matches(['"', '}']).strip_suffix('n')
            && let Some((_, digits)) = start.rsplit_once('n')
            && let Ok(number) = digits.parse()
        {
            numbers.push(number);
        }
    }
    numbers
}
