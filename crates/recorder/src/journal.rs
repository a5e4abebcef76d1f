//! The journal: an append-only, checksummed log in segments, and the state that its notes add up to.
//!
//! Invariants:
//! - A *position* counts the bytes of frames since the data folder was made. It is never reused
//!   within one origin, and a frame keeps it when it is written again to another segment.
//! - The `State` holds only what is synced, and followers read only below its `end`.
//! - A producer's count is in the same frame as its records, so they survive or vanish together.
//! - A segment starts with the whole state, and gets its name only once it is synced. Recovery
//!   therefore reads one segment, however long the backlog is.
//! - A segment in which a write or a sync failed is never written or trusted again past that point.
//! - A segment is removed only when every output has durably noted that it is past it.

mod commit;
mod damage;
mod entry;
mod follower;
mod frame;
mod note;
mod producers;
mod queue;
mod recovery;
mod segment;
mod state;
mod writer;

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, RwLock};

pub use entry::{Entry, StoredTrace};
pub use follower::Follower;
pub use frame::Frame;
pub use note::Output;
pub use queue::{Completion, Greeting, Session};

pub(crate) use frame::FrameBuilder;
pub(crate) use note::{Note, Reason, Seal};
pub(crate) use state::{State, StreamState};

use crate::disk::Store;
use crate::error::{Error, Result};
use crate::{Clock, Settings, Status, Trouble};

/// Called with the duration of each sync of the journal.
pub type SyncObserver = Box<dyn Fn(Duration) + Send + Sync>;

/// The journal of one data folder. It is shared by all senders and outputs.
pub struct Journal {
    pub(crate) store: Store,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) admitted_streams: RwLock<HashSet<String>>,
    pub(crate) status: Mutex<Status>,
    /// Nothing of an earlier run was found.
    pub(crate) is_new: bool,
    folder: PathBuf,
    settings: RwLock<Arc<Settings>>,
    // Where more than one of these is held, they are taken in this order.
    writer: Mutex<writer::Writer>,
    pub(crate) state: Mutex<State>,
    /// The first position of each segment. It is empty until this run has synced one of its own.
    segments: Mutex<BTreeSet<u64>>,
    health: Mutex<Health>,
    queue: Mutex<queue::Queue>,
    queued: Condvar,
    damage: Mutex<BTreeSet<u64>>,
    signals: [Signal; Output::ALL.len()],
    on_sync: OnceLock<SyncObserver>,
}

#[derive(Default)]
struct Health {
    trouble: Trouble,
    error: Option<Error>,
}

/// Wakes an output's thread.
#[derive(Default)]
struct Signal {
    raised: Mutex<bool>,
    changed: Condvar,
}

impl Journal {
    /// The settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.read())
    }

    pub(crate) fn change_settings(&self, change: impl FnOnce(&Settings) -> Settings) {
        let mut settings = self.settings.write();
        *settings = Arc::new(change(&settings));
    }

    /// Has `observer` told of every later sync. Only the first observer is kept.
    pub fn observe_syncs(&self, observer: SyncObserver) {
        self.on_sync.get_or_init(|| observer);
    }

    /// The random id within which positions are unique, in hex.
    pub fn origin(&self) -> String {
        hex(&self.state.lock().origin)
    }

    /// Why nothing can be stored, while that is so.
    pub fn failure(&self) -> Option<Error> {
        self.health.lock().error.clone()
    }

    /// How much of the journal is kept for an output.
    pub fn lag_bytes(&self, output: Output) -> u64 {
        self.state.lock().lag_bytes(output)
    }

    /// The position that an output is known to be past.
    pub fn progress(&self, output: Output) -> u64 {
        self.state.lock().cursor(output).done
    }

    /// How many records Kafka was ever made to miss because its backlog was full.
    pub fn kafka_missed(&self) -> u64 {
        self.state.lock().kafka_missed
    }

    /// The highest `callbook-id` number that is stored from one origin, topic and partition.
    pub fn collected_through(&self, lane: &str) -> Option<u64> {
        self.state.lock().collected.get(lane).map(|mark| mark.number)
    }

    /// Notes durably that Kafka is past `position`, having skipped `missed` more records.
    pub fn note_kafka_progress(&self, position: u64, missed: u64) -> Result<()> {
        self.note(vec![
            Note::Progress { output: Output::Kafka, position },
            Note::KafkaMissed(missed),
        ])
    }

    /// Shows an output's fault, or its end, in the status.
    pub fn set_output_error(&self, output: Output, error: Option<&str>) {
        self.status.lock().outputs.entry(output.name()).or_default().error =
            error.map(str::to_owned);
    }

    /// The messages that have been synced since the start.
    pub fn messages(&self) -> crate::Tally {
        self.status.lock().messages
    }

    /// A view of the whole recorder.
    pub fn status(&self) -> Status {
        let mut status = self.status.lock().clone();
        status.error = self.failure().map(|error| error.to_string());
        status.damaged = self.damage.lock().len() as u64;
        let state = self.state.lock();
        status.producers = state.producers.len();
        status.journal_bytes = self.segments.lock().first().map_or(0, |first| state.end - first);
        for output in
            Output::ALL.into_iter().filter(|&output| output != Output::Kafka || state.kafka_on)
        {
            status.outputs.entry(output.name()).or_default().lag_bytes = state.lag_bytes(output);
        }
        status
    }

    /// Waits until there may be something new for an output, or for `timeout`.
    pub fn wait(&self, output: Output, timeout: Duration) {
        let signal = &self.signals[output as usize];
        let mut raised = signal.raised.lock();
        if !*raised {
            signal.changed.wait_for(&mut raised, timeout);
        }
        *raised = false;
    }

    /// Ends an output's [`Journal::wait`].
    pub fn wake(&self, output: Output) {
        let signal = &self.signals[output as usize];
        *signal.raised.lock() = true;
        signal.changed.notify_one();
    }

    /// Whether what recovery found has been made durable, so that outputs may act on it.
    pub(crate) fn is_established(&self) -> bool {
        !self.segments.lock().is_empty()
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
