//! The Kafka publisher and collector of Callbook: one output of the journal, and one input.
//!
//! This crate is a part of the `callbook` program, and the only user of librdkafka.

mod client;
mod collect;
mod publish;
mod settings;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callbook_recorder::Journal;
use callbook_recorder::journal::Output;
use parking_lot::Mutex;
use serde::Serialize;

pub use settings::{Collect, Property, Settings, Topics};

/// Why Kafka cannot be used. It never holds a secret.
#[derive(Debug, thiserror::Error)]
#[error("kafka: {0}")]
pub struct Error(String);

/// What has been published and collected since the start.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Records that the broker has confirmed.
    pub published: u64,
    /// How much of the journal is kept for Kafka.
    pub lag_bytes: u64,
    /// Records that were too large for the broker, and were set aside.
    pub too_large: u64,
    /// Records that were ever skipped because the backlog was full.
    pub missed: u64,
    /// Messages that were collected and synced.
    pub collected: u64,
    /// Messages that were dropped as repeats.
    pub repeats: u64,
    /// The latest thing that went wrong, even if it has mended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error: Option<String>,
}

struct Shared {
    journal: Arc<Journal>,
    settings: Settings,
    status: Mutex<Status>,
    stop_collecting: AtomicBool,
    /// Until when the publisher may go on, once it has been told to stop.
    publish_until: Mutex<Option<Instant>>,
}

/// The running publisher and collector.
pub struct Kafka {
    shared: Arc<Shared>,
    threads: Mutex<[Option<JoinHandle<()>>; 2]>,
}

impl Kafka {
    /// Starts what the settings ask for. The broker need not be up.
    pub fn start(settings: Settings, journal: &Arc<Journal>) -> Result<Self, Error> {
        let (status, stop_collecting, publish_until) = Default::default();
        let shared = Arc::new(Shared {
            journal: Arc::clone(journal),
            settings,
            status,
            stop_collecting,
            publish_until,
        });
        let publisher =
            shared.settings.publishes().then(|| publish::Publisher::new(&shared)).transpose()?;
        let collector = shared
            .settings
            .collect
            .as_ref()
            .map(|collect| collect::Collector::new(&shared, collect))
            .transpose()?;
        let threads = [
            publisher
                .map(|publisher| spawn("kafka-publish", move || publisher.run()))
                .transpose()?,
            collector
                .map(|collector| spawn("kafka-collect", move || collector.run()))
                .transpose()?,
        ];
        Ok(Self { shared, threads: Mutex::new(threads) })
    }

    /// What has been published and collected.
    pub fn status(&self) -> Status {
        let journal = &self.shared.journal;
        Status {
            lag_bytes: journal.lag_bytes(Output::Kafka),
            missed: journal.kafka_missed(),
            ..self.shared.status.lock().clone()
        }
    }

    /// Stores and commits what was consumed, and leaves the group. Call it while the journal runs.
    pub fn stop_collecting(&self) {
        self.shared.stop_collecting.store(true, Ordering::Release);
        join(self.threads.lock()[1].take());
    }

    /// Publishes for up to `patience` more, and stops. Returns how many records are left for the
    /// next run, if there are few enough to count at once.
    pub fn stop_publishing(&self, patience: Duration) -> Option<u64> {
        *self.shared.publish_until.lock() = Some(Instant::now() + patience);
        self.shared.journal.wake(Output::Kafka);
        join(self.threads.lock()[0].take());
        publish::count_unpublished(&self.shared)
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Error> {
    std::thread::Builder::new()
        .name(name.to_owned())
        .spawn(work)
        .map_err(|cause| Error(format!("cannot start a thread: {cause}")))
}

fn join(thread: Option<JoinHandle<()>>) {
    if let Some(Err(panic)) = thread.map(JoinHandle::join) {
        std::panic::resume_unwind(panic);
    }
}
