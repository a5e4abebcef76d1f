//! One run: the recorder's parts take turns with the senders, the failures and the clock.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;

use super::check;
use super::disk::{FakeDisk, Site};
use super::senders::{Poster, Producer, Sent};
use crate::disk::Store;
use crate::edr::EdrOutput;
use crate::journal::{Entry, Follower, Output, Reason, StoredTrace};
use crate::logs::{LogOutput, RejectedLog, TraceLogs};
use crate::recorder::FileOutput;
use crate::{Clock, Error, Journal, Settings};

#[derive(Default)]
pub struct FakeClock {
    steady_ms: AtomicU64,
    wall_step_us: AtomicI64,
}

impl FakeClock {
    pub fn advance(&self, ms: u64) {
        self.steady_ms.fetch_add(ms, Relaxed);
    }

    pub fn step_wall(&self, ms: i64) {
        self.wall_step_us.fetch_add(ms * 1000, Relaxed);
    }
}

impl Clock for FakeClock {
    fn wall_us(&self) -> i64 {
        1_772_356_502_000_000
            + self.steady_ms.load(Relaxed) as i64 * 1000
            + self.wall_step_us.load(Relaxed)
    }

    fn steady(&self) -> Duration {
        Duration::from_millis(self.steady_ms.load(Relaxed))
    }
}

/// Everything that dies with the process.
pub struct Process {
    pub journal: Arc<Journal>,
    pub edr: EdrOutput,
    traces: LogOutput<TraceLogs>,
    rejected: LogOutput<RejectedLog>,
    kafka: Follower,
}

impl Process {
    pub fn start(
        disk: &FakeDisk,
        clock: &Arc<FakeClock>,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let journal =
            Journal::recover(Store(Arc::new(disk.clone())), clock.clone(), settings.clone())?;
        Ok(Self {
            edr: EdrOutput::new(&journal),
            traces: LogOutput::new(&journal, TraceLogs::new(&journal)),
            rejected: LogOutput::new(&journal, RejectedLog::new(settings)),
            kafka: Follower::new(&journal, Output::Kafka),
            journal,
        })
    }

    pub fn finish(&mut self) -> Result<(), Error> {
        (0..4).try_for_each(|_| self.journal.commit_next())?;
        self.edr.finish().and(self.traces.finish()).and(self.rejected.finish())?;
        self.journal.trim(true)
    }
}

#[derive(Default)]
pub struct Totals {
    pub power_cuts: u64,
    pub kills: u64,
    pub failed_calls: u64,
    pub edrs: u64,
    pub traces: u64,
    pub files: u64,
    pub sync_sites: BTreeSet<Site>,
}

impl Totals {
    pub fn add(&mut self, run: &Self) {
        self.power_cuts += run.power_cuts;
        self.kills += run.kills;
        self.failed_calls += run.failed_calls;
        self.edrs += run.edrs;
        self.traces += run.traces;
        self.files += run.files;
    }
}

struct World {
    rng: Rng,
    disk: FakeDisk,
    clock: Arc<FakeClock>,
    settings: Settings,
    producers: [Producer; 2],
    poster: Poster,
    /// What a broker would hold: each record's text, by its position.
    published: BTreeMap<u64, String>,
    crashes: bool,
    totals: Totals,
}

pub fn run(seed: u64, skipped_sync: Option<Site>) -> Result<Totals, String> {
    let mut world = World::new(seed, skipped_sync);
    let mut process = None;
    for _ in 0..world.rng.u32(50..400) {
        match &mut process {
            None => process = Process::start(&world.disk, &world.clock, &world.settings).ok(),
            Some(process) => world.take_turn(process)?,
        }
        if world.disk.machine().is_dead() {
            process = None;
            world.crash();
        }
    }
    world.settle(process)
}

impl World {
    fn new(seed: u64, skipped_sync: Option<Site>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut settings = Settings::new(Path::new("/var/data"), "host");
        settings.edr.max_file_edrs = rng.u64(1..20);
        settings.edr.max_file_bytes = rng.u64(200..2000);
        settings.edr.max_flush_edrs = rng.u64(1..5);
        (settings.edr.max_file_age, settings.edr.retry_interval) =
            (Duration::from_secs(rng.u64(1..30)), Duration::from_secs(1));
        let far = crate::StreamSettings { directory: "/mnt/far".into(), ..settings.edr.clone() };
        settings.streams.insert("far".to_owned(), far);
        (settings.trace.max_file_bytes, settings.trace.file_count) = (rng.u64(300..3000), 10_000);
        settings.trace.call_idle = Duration::from_secs(rng.u64(2..60));
        settings.segment_bytes = [1, 3000, 1 << 20][rng.usize(..3)];
        settings.kafka = true;

        let (disk, crashes) = (FakeDisk::default(), rng.u32(..8) > 0);
        let mut machine = disk.machine();
        (machine.rng, machine.skipped_sync) = (rng.fork(), skipped_sync);
        machine.failure_odds = [None, Some(40), Some(300)][rng.usize(..3)];
        machine.collector_odds = [None, Some(3), Some(100)][rng.usize(..3)];
        machine.vandal_odds = (!crashes).then_some(150);
        machine.dies_after_failed_sync = crashes && rng.bool();
        machine.calls_left = crashes.then(|| rng.u32(1..500));
        drop(machine);
        let producers = [Producer::new("one"), Producer::new("two")];
        let (poster, published, totals) = Default::default();
        Self {
            rng,
            disk,
            clock: Arc::default(),
            settings,
            producers,
            poster,
            published,
            crashes,
            totals,
        }
    }

    fn take_turn(&mut self, process: &mut Process) -> Result<(), String> {
        let (journal, rng) = (&process.journal, &mut self.rng);
        let producer = &mut self.producers[rng.usize(..2)];
        // Failures are what this is about; the checks at the end judge what was made of them.
        match rng.u32(..100) {
            0..22 => {
                producer.add_messages(rng);
                producer.act(journal, rng.usize(1..12))?;
            }
            22..24 => producer.disconnect(true),
            24..28 => {
                self.poster.add_request(rng);
                self.poster.post(journal, self.poster.requests.len() - 1);
                self.poster.post(journal, rng.usize(..self.poster.requests.len()));
            }
            28..52 => drop(journal.commit_next()),
            52..59 => self.clock.advance(rng.u64(..2500)),
            59 => self.clock.step_wall(rng.i64(-5000..5000)),
            60 => {
                self.disk.machine().broken =
                    rng.choice(["write", "sync", "rename", "/mnt", "journal", "manifest", "/log"])
            }
            61..65 => self.disk.machine().broken = None,
            65 => self.disk.machine().delete_open_files(false),
            66..71 => drop(journal.trim(rng.bool())),
            _ if !journal.is_established() => {}
            71..83 => drop(process.edr.step()),
            83..85 => drop(process.edr.seal_now(None, Reason::Rotate)),
            85..93 => drop(process.traces.step()),
            93..96 => drop(process.rejected.step()),
            _ => drop(self.publish(process)?),
        }
        Ok(())
    }

    fn publish(&mut self, process: &mut Process) -> Result<Result<(), Error>, String> {
        while let Ok(Some(frame)) = process.kafka.next_frame() {
            for (position, entry) in frame.entries() {
                let text = match entry {
                    Entry::Edr { line, .. } => String::from_utf8_lossy(line).into_owned(),
                    Entry::Trace { encoded, .. } => {
                        StoredTrace::decode(encoded).unwrap().trace.text.into_owned()
                    }
                    _ => continue,
                };
                if self
                    .published
                    .insert(position, text.clone())
                    .is_some_and(|earlier| earlier != text)
                {
                    return Err(format!("position {position} was published with two records"));
                }
            }
        }
        Ok(process.journal.note_kafka_progress(process.kafka.position(), 0))
    }

    fn crash(&mut self) {
        self.producers.iter_mut().for_each(|producer| producer.disconnect(false));
        let mut machine = self.disk.machine();
        if self.rng.bool() {
            machine.cut_power();
            self.totals.power_cuts += 1;
        } else {
            self.totals.kills += 1;
        }
        // The short lives end inside recovery itself.
        let longest = [30, 300, 1500][self.rng.usize(..3)];
        machine.calls_left = Some(self.rng.u32(1..longest));
    }

    /// Mends the disk, lets the senders finish, stops, cuts the power, and checks what is left.
    fn settle(mut self, mut process: Option<Process>) -> Result<Totals, String> {
        if self.crashes && self.rng.bool() {
            process = None;
            self.crash();
        }
        let mut machine = self.disk.machine();
        (machine.calls_left, machine.failure_odds, machine.broken, machine.vandal_odds) =
            (None, None, None, None);
        drop(machine);
        let healthy = |error: Error| format!("on a healthy disk: {error}");
        let mut process = process
            .map_or_else(|| Process::start(&self.disk, &self.clock, &self.settings), Ok)
            .map_err(healthy)?;
        self.producers.iter_mut().for_each(|producer| producer.add_messages(&mut self.rng));
        self.poster
            .unaccepted()
            .into_iter()
            .for_each(|number| self.poster.post(&process.journal, number));
        for round in 0.. {
            if self.producers.iter().all(Producer::is_done) && self.poster.unaccepted().is_empty() {
                break;
            } else if round == 1000 {
                return Err("the recorder takes no new work".to_owned());
            }
            self.producers
                .iter_mut()
                .try_for_each(|producer| producer.act(&process.journal, 1000))?;
            (0..3).try_for_each(|_| process.journal.commit_next()).map_err(healthy)?;
        }
        self.publish(&mut process)?.and_then(|()| process.finish()).map_err(healthy)?;

        let mut machine = self.disk.machine();
        if machine.files(".journal").len() != 1 {
            return Err("segments that no output needs were kept".to_owned());
        }
        machine.cut_power();
        machine.collect();
        let mut senders: Vec<&[Sent]> =
            self.producers.iter().map(|producer| &producer.messages[..]).collect();
        senders.extend(self.poster.requests.iter().map(Vec::as_slice));
        (self.totals.edrs, self.totals.files) = check::edrs(&machine, &senders)?;
        self.totals.traces = check::logs(&machine, &senders)?;
        check::published(&self.published, &senders)?;
        (self.totals.failed_calls, self.totals.sync_sites) =
            (machine.failed_calls, machine.sync_sites.clone());
        match machine.files("/damaged/").first() {
            Some((path, _)) => {
                Err(format!("damage was reported where there was none: {}", path.display()))
            }
            None => Ok(self.totals),
        }
    }
}
