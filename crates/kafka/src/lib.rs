//! The Kafka publisher and collector of Callbook: one output of the journal, and one input.
//!
//! This crate is internal to the `callbook` program, and the only user of librdkafka.

mod client;
mod collect;
mod complaints;
mod lanes;
mod native;
mod publish;
mod settings;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use callbook_recorder::Journal;
use parking_lot::Mutex;
use serde::Serialize;

pub use client::check;
pub use lanes::OUTPUT;
pub use settings::{Collect, Property, Settings, Topics};

/// How long a stop waits for the collector to commit and to leave its group.
const COLLECTOR_PATIENCE: Duration = Duration::from_secs(4);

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
    /// Messages that the broker deleted before they were collected.
    pub deleted: u64,
    /// How often a partition was read again, as when its topic was made again or lost its end.
    pub rereads: u64,
    /// Messages that wait in the collector's partitions, as last seen. `None` with no collector.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub collector_lag_messages: Option<u64>,
    /// The collector's fault, while it lasts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub collector_error: Option<String>,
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

impl Shared {
    fn must_stop_collecting(&self) -> bool {
        self.stop_collecting.load(Ordering::Acquire)
    }
}

/// The running publisher and collector.
pub struct Kafka {
    shared: Arc<Shared>,
    publisher: Mutex<Option<JoinHandle<()>>>,
    collector: Mutex<Option<JoinHandle<()>>>,
}

impl Kafka {
    /// Starts what the settings ask for. The broker need not be up.
    pub fn start(settings: Settings, journal: &Arc<Journal>) -> Result<Self, Error> {
        let shared = Arc::new(Shared {
            journal: Arc::clone(journal),
            settings,
            status: Mutex::default(),
            stop_collecting: AtomicBool::new(false),
            publish_until: Mutex::default(),
        });

        // Both are made before either runs, so that a refusal leaves no thread behind.
        let mut publisher = None;
        if shared.settings.publishes() {
            publisher = Some(publish::Publisher::new(&shared)?);
        }
        let mut collector = None;
        if let Some(collect) = &shared.settings.collect {
            collector = Some(collect::Collector::new(&shared, collect)?);
        }

        let kafka = Self { shared, publisher: Mutex::default(), collector: Mutex::default() };
        if let Some(publisher) = publisher {
            *kafka.publisher.lock() = Some(spawn("kafka-publish", move || publisher.run())?);
        }
        if let Some(collector) = collector {
            *kafka.collector.lock() = Some(spawn("kafka-collect", move || collector.run())?);
        }
        Ok(kafka)
    }

    /// What has been published and collected.
    pub fn status(&self) -> Status {
        let mut status = self.shared.status.lock().clone();
        status.lag_bytes = self.shared.journal.lag_bytes(OUTPUT);
        status.missed = self.shared.journal.missed(OUTPUT);
        status
    }

    /// Stores and commits what was consumed, and leaves the group. Call it while the journal runs.
    ///
    /// It waits only a few seconds for a broker that does not answer.
    pub fn stop_collecting(&self) {
        self.shared.stop_collecting.store(true, Ordering::Release);
        let Some(thread) = self.collector.lock().take() else { return };
        let deadline = Instant::now() + COLLECTOR_PATIENCE;
        while !thread.is_finished() {
            if Instant::now() >= deadline {
                // librdkafka cannot be interrupted in a commit or a close. The thread can be left
                // behind, because it commits nothing that the journal has not synced.
                tracing::warn!(
                    "kafka collector: stopping without the broker's answer; \
                     what was not committed will be read again"
                );
                return;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        join(thread);
    }

    /// Publishes for up to `patience` more, and stops. Returns how many records are left for the
    /// next run, if there are few enough to count at once.
    pub fn stop_publishing(&self, patience: Duration) -> Option<u64> {
        *self.shared.publish_until.lock() = Some(Instant::now() + patience);
        self.shared.journal.wake(OUTPUT);
        if let Some(thread) = self.publisher.lock().take() {
            join(thread);
        }
        publish::count_unpublished(&self.shared)
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, Error> {
    std::thread::Builder::new()
        .name(name.to_owned())
        .spawn(work)
        .map_err(|cause| Error(format!("cannot start a thread: {cause}")))
}

fn join(thread: JoinHandle<()>) {
    if let Err(panic) = thread.join() {
        std::panic::resume_unwind(panic);
    }
}
