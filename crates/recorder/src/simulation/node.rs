//! One data folder, with its senders and, while it lives, its process.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::clock::FakeClock;
use super::disk::FakeDisk;
use super::process::{BROKER, Process, Published};
use super::senders::{Poster, Producer, Sent};
use crate::error::Error;
use crate::file_output::{Adoption, FileOutput};
use crate::seal::Reason;
use crate::settings::{OutputSettings, Settings, StreamSettings};

pub const FAR_FOLDER: &str = "/mnt/far";

pub struct Node {
    /// In the ids of its messages.
    pub name: &'static str,
    pub settings: Settings,
    pub process: Option<Process>,
    producers: [Producer; 2],
    poster: Poster,
}

/// Small limits, so that a short run has many files and segments. The stream `far` is on a mount.
pub fn draw_settings(rng: &mut Rng, data_dir: &str, hostname: &str) -> Settings {
    let mut settings = Settings::new(Path::new(data_dir), hostname);
    settings.config_file = Some("/etc/callbook.toml".into());
    settings.edr.max_file_edrs = rng.u64(1..20);
    settings.edr.max_file_bytes = rng.u64(200..2000);
    settings.edr.max_flush_edrs = rng.u64(1..5);
    settings.edr.max_file_age = Duration::from_secs(rng.u64(1..30));
    settings.edr.retry_interval = Duration::from_secs(1);
    let far = StreamSettings { directory: FAR_FOLDER.into(), ..settings.edr.clone() };
    settings.streams.insert("far".to_owned(), far);
    settings.trace.max_file_bytes = rng.u64(300..3000);
    settings.trace.file_count = 10_000;
    settings.trace.call_idle = Duration::from_secs(rng.u64(2..60));
    settings.segment_bytes = [1, 3000, 1 << 20][rng.usize(..3)];
    settings.other_outputs.push(OutputSettings { output: BROKER, max_backlog_bytes: None });
    settings
}

pub fn on_healthy_disk(error: Error) -> String {
    format!("on a healthy disk: {error}")
}

impl Node {
    pub fn new(name: &'static str, settings: Settings) -> Self {
        let producers = ["one", "two"].map(|id| Producer::new(&format!("{name}-{id}")));
        Self { name, settings, process: None, producers, poster: Poster::new(name) }
    }

    /// What each of its senders has sent, or is yet to.
    pub fn sent(&self) -> Vec<&[Sent]> {
        let mut sent: Vec<&[Sent]> = self.producers.iter().map(|it| &it.messages[..]).collect();
        sent.extend(self.poster.requests.iter().map(Vec::as_slice));
        sent
    }

    pub fn acknowledged(&self) -> Vec<Sent> {
        let mut messages = self.poster.accepted_messages();
        for producer in &self.producers {
            messages.extend_from_slice(producer.acknowledged());
        }
        messages
    }

    pub fn start(&mut self, disk: &FakeDisk, clock: &Arc<FakeClock>) -> Result<(), Error> {
        if self.process.is_none() {
            self.process = Some(Process::start(disk, clock, &self.settings)?);
        }
        Ok(())
    }

    pub fn kill(&mut self) {
        self.process = None;
        for producer in &mut self.producers {
            producer.disconnect(false);
        }
    }

    /// One of its parts or senders does one thing. Failures are what this is about, so they are
    /// dropped here: the checks at the end judge what was made of them.
    pub fn take_turn(&mut self, rng: &mut Rng, published: &mut Published) -> Result<(), String> {
        let Some(process) = &mut self.process else { return Ok(()) };
        let journal = &process.journal;
        let producer = &mut self.producers[rng.usize(..2)];
        let lane = rng.usize(..process.lanes.len());
        match rng.u32(..90) {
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
            52..54 => drop(journal.trim()),
            54..57 => drop(journal.trim_wholly()),
            _ if !journal.is_established() => {}
            57..72 => drop(process.lanes[lane].step()),
            72..74 => drop(process.lanes[lane].seal_now(None, Reason::Rotate)),
            74..82 => drop(process.traces.step()),
            82..85 => drop(process.rejected.step()),
            85 => drop(journal.note_clock()),
            _ => drop(process.publish(published)?),
        }
        Ok(())
    }

    /// Has every sender add some more, and get all of its messages acknowledged.
    pub fn finish_sending(&mut self, rng: &mut Rng) -> Result<(), String> {
        let journal = &self.process.as_ref().unwrap().journal;
        for producer in &mut self.producers {
            producer.add_messages(rng);
        }
        for number in self.poster.unaccepted() {
            self.poster.post(journal, number);
        }
        for _ in 0..1000 {
            if self.producers.iter().all(Producer::is_done) && self.poster.unaccepted().is_empty() {
                return Ok(());
            }
            for producer in &mut self.producers {
                producer.act(journal, 1000)?;
            }
            for _ in 0..3 {
                journal.commit_next().map_err(on_healthy_disk)?;
            }
        }
        Err("the recorder takes no new work".to_owned())
    }

    /// Runs `callbook adopt` as a person would who looks up what the collector has.
    pub fn adopt(&mut self, disk: &FakeDisk) -> Result<(), Error> {
        let Some(process) = &mut self.process else { return Ok(()) };
        let mut adoption = Adoption::default();
        loop {
            let names = match process.adopt(&adoption) {
                Err(Error::Undecided { names, .. }) => names,
                other => return other.map(drop),
            };
            let machine = disk.machine();
            for name in names {
                assert!(
                    !adoption.collected.contains(&name) && !adoption.write_again.contains(&name)
                );
                if machine.collected.iter().any(|(path, _)| path.ends_with(&name)) {
                    adoption.collected.push(name);
                } else {
                    adoption.write_again.push(name);
                }
            }
        }
    }
}
