//! The journal: an append-only, checksummed log in segments, and the state that its notes add up to.
//!
//! Invariants:
//! - A *position* counts the bytes of frames since the data folder was made. A frame keeps its
//!   position when it is written again to another segment.
//! - Each run writes under a new random *origin*. So an origin and a position never name two
//!   records, even if the data folder is cloned or restored.
//! - The `State` holds only what is synced, and followers read only below its `end`.
//! - A producer's count and an input's position are in the same frame as their records, so they
//!   survive or vanish together.
//! - A segment starts with the whole state, and gets its name only once it is synced. Recovery
//!   therefore reads one segment, however long the backlog is.
//! - A segment in which a write or a sync failed is never written or trusted again past that point.
//! - A segment is removed only when every output has durably noted that it is past it.
//! - Nothing is acknowledged unless the segment was still in the data folder after its sync.

mod admission;
mod batch;
mod claims;
mod commit;
mod cursors;
mod damage;
mod doubts;
mod entry;
mod follower;
mod frame;
mod inputs;
mod job;
mod note;
mod origins;
mod producers;
mod queue;
mod recovery;
mod replay;
mod report;
mod requests;
mod segment;
mod signal;
mod site;
mod state;
mod switching;
mod timeline;
mod trim;
mod version_1;
mod writer;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, RwLock};

pub use batch::Batch;
pub use entry::{Entry, StoredTrace};
pub use follower::{Follower, Sought};
pub use frame::Frame;
pub use inputs::{InputPosition, MAX_POSITIONS};
pub use job::{Completion, Greeting, InputLease, Session};
pub use origins::Origin;
pub use timeline::Age;

pub(crate) use admission::MAX_STREAMS;
pub(crate) use claims::{Claim, Fingerprint, Leniency};
pub(crate) use note::{Note, Standing};
pub(crate) use origins::Id;
pub(crate) use signal::Signal;
pub(crate) use site::Site;
pub(crate) use state::{PendingSeal, State, StreamState};
pub(crate) use timeline::Observation;

use crate::board::Board;
use crate::clock::Clock;
use crate::disk::Store;
use crate::error::{Error, Result};
use crate::home::Home;
use crate::lasting_fault::LastingFault;
use crate::output::Output;
use crate::settings::Settings;

/// Outputs' memos are stored as the positions of an input of this name.
const MEMOS: &str = "output memos";

/// Called with the duration of each sync of the journal.
pub type SyncObserver = Box<dyn Fn(Duration) + Send + Sync>;

/// The journal of one data folder. It is shared by all senders and outputs.
pub struct Journal {
    pub(crate) store: Store,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) home: Home,
    pub(crate) run: Run,
    pub(crate) streams_in_use: admission::StreamsInUse,
    folder: PathBuf,
    settings: RwLock<Arc<Settings>>,
    // Where more than one of these is held, they are taken in this order.
    /// Held while segments are removed, or an output goes back to them.
    trimming: Mutex<()>,
    writer: Mutex<writer::Writer>,
    pub(crate) state: Mutex<State>,
    /// The first position of each segment. It is empty until this run has synced one of its own.
    segments: Mutex<BTreeSet<u64>>,
    health: Mutex<Health>,
    queue: Mutex<job::Queue>,
    queued: Condvar,
    leases: Mutex<job::Leases>,
    /// Where each damaged stretch that this run has met starts.
    damage: Mutex<BTreeSet<u64>>,
    pub(crate) board: Mutex<Board>,
    signals: signal::Signals,
    on_sync: OnceLock<SyncObserver>,
}

/// What was settled when this run started.
pub(crate) struct Run {
    /// The same for every run of this data folder and of its copies.
    pub node: Id,
    /// This run's alone.
    pub id: Id,
    /// Everything before this position was stored by earlier runs.
    pub start: u64,
    /// Where the run before wrote to.
    pub earlier_site: Option<Site>,
    /// This data folder is a copy, and a process still has the one that it was copied from.
    pub original_is_in_use: bool,
    /// The running time of all earlier runs.
    earlier_secs: u64,
    began: Duration,
}

#[derive(Default)]
struct Health {
    lasting_fault: LastingFault,
    error: Option<Error>,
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

    /// The host name and the data folder's id, which tell this daemon from any other.
    pub fn name(&self) -> String {
        format!("{}/{}", self.settings().hostname, self.run.node)
    }

    /// Text that changes with the host name, and in a copy of the data folder's files.
    pub fn home_mark(&self) -> String {
        let hostname = self.settings().hostname.clone();
        match &self.state.lock().site {
            Some(site) => format!("{hostname}/{}", site.fingerprint),
            None => hostname,
        }
    }

    /// Text that no other process has, not even a copy of this one.
    pub fn random_id(&self) -> Result<String> {
        Ok(origins::Id::random()?.to_string())
    }

    /// The position after the last frame that is synced.
    pub fn end(&self) -> u64 {
        self.state.lock().end
    }

    /// The origin of the record at `position`.
    pub fn origin_at(&self, position: u64) -> Origin {
        self.state.lock().origins.at(position)
    }

    /// How much of the journal is kept for an output.
    pub fn lag_bytes(&self, output: Output) -> u64 {
        self.state.lock().lag_bytes(output)
    }

    /// Whether an output's backlog is half way to the size at which senders wait.
    pub fn is_near_limit(&self, output: Output) -> bool {
        let settings = self.settings().outputs().find(|settings| settings.output == output);
        let limit_bytes = settings.and_then(|settings| settings.max_backlog_bytes);
        limit_bytes.is_some_and(|limit_bytes| self.lag_bytes(output) > limit_bytes / 2)
    }

    /// The position that an output is known to be past.
    pub fn progress(&self, output: Output) -> u64 {
        self.state.lock().cursor(output).done
    }

    /// How many records an output was ever made to miss.
    pub fn missed(&self, output: Output) -> u64 {
        self.state.lock().cursor(output).missed
    }

    /// Notes durably that an output is past `position`, having skipped `missed` more records.
    pub fn note_progress(&self, output: Output, position: u64, missed: u64) -> Result<()> {
        self.note(vec![Note::Progress { output: output.name.to_owned(), position, missed }])
    }

    /// Notes in one frame that an output is past `position`, a few bytes that only the output
    /// understands, and the records that it has set aside. No backlog holds this up.
    pub fn note_progress_with(
        &self,
        output: Output,
        position: u64,
        memo: Vec<u8>,
        set_aside: Batch,
    ) -> Result<()> {
        let memo =
            InputPosition { key: output.name.to_owned(), value: memo, lifetime: Duration::MAX };
        let running_secs = self.running_secs();
        let notes = vec![
            Note::Progress { output: output.name.to_owned(), position, missed: 0 },
            Note::Input { input: MEMOS.to_owned(), positions: vec![memo], running_secs },
        ];
        self.note_beside(set_aside, |_| notes)
    }

    /// Syncs the records that an output has set aside. No backlog holds this up.
    pub fn keep(&self, set_aside: Batch) -> Result<()> {
        self.note_beside(set_aside, |_| Vec::new())
    }

    /// What an output last gave to [`Journal::note_progress_with`].
    pub fn memo(&self, output: Output) -> Option<Vec<u8>> {
        self.input_position(MEMOS, output.name)
    }

    /// The position that an input last stored under this key.
    pub fn input_position(&self, input: &str, key: &str) -> Option<Vec<u8>> {
        self.state.lock().inputs.get(input, key).map(<[u8]>::to_vec)
    }

    /// How many positions an input has.
    pub fn count_input_positions(&self, input: &str) -> usize {
        self.state.lock().inputs.len(input)
    }

    /// Shows `take` the key, the value and the remaining lifetime of each position of an input.
    /// Nothing is stored meanwhile, so it must be quick.
    pub fn each_input_position(&self, input: &str, take: impl FnMut(&str, &[u8], Duration)) {
        let now_secs = self.running_secs();
        self.state.lock().inputs.each(input, now_secs, take);
    }

    /// Waits until there may be something new for an output, or for `timeout`. Only one thread of
    /// an output may use this.
    pub fn wait(&self, output: Output, timeout: Duration) {
        self.signals.first_of(output).wait(timeout);
    }

    /// Ends an output's [`Journal::wait`].
    pub fn wake(&self, output: Output) {
        self.signals.raise_named(output.name);
    }

    /// A signal for one more thread of an output.
    pub(crate) fn new_signal(&self, output: Output) -> Arc<Signal> {
        self.signals.add(output)
    }

    /// Whether what recovery found has been made durable, so that outputs may act on it.
    pub(crate) fn is_established(&self) -> bool {
        !self.segments.lock().is_empty()
    }

    /// Whether the journal is still kept for EDRs that an earlier run stored.
    pub(crate) fn has_edrs_of_earlier_runs(&self) -> bool {
        let cursor = self.state.lock().cursor(Output::EDR);
        cursor.done < cursor.wanted.min(self.run.start)
    }

    /// How long Callbook has run on this data folder, in all. Idle times are measured in this, so
    /// that setting the clock makes nothing expire.
    pub(crate) fn running_secs(&self) -> u64 {
        self.run.earlier_secs + (self.clock.steady() - self.run.began).as_secs()
    }

    /// Reads the clocks. Returns the time, and the steps of the wall clock that nothing explains.
    pub(crate) fn observe_clock(&self) -> timeline::Observation {
        let reading = timeline::Reading::take(&*self.clock, self.running_secs());
        self.state.lock().timeline.observe(reading)
    }

    /// How long ago a moment was, with and without the clock's jumps since.
    pub fn age_of(&self, time_ms: i64) -> Age {
        self.observe_clock().age_of((time_ms / 1000).max(0).cast_unsigned())
    }

    /// Stores the running time, which would otherwise be lost in a crash.
    pub(crate) fn note_clock(&self) -> Result<()> {
        self.observe_clock();
        self.note_with(|state| vec![Note::Clock(state.timeline.clone())])
    }

    /// Takes the wall clock for right from now on. Returns whether it was in doubt.
    pub(crate) fn accept_clock(&self) -> Result<bool> {
        let was_in_doubt = !self.observe_clock().jumps.is_empty();
        self.note_with(|state| vec![Note::Clock(state.timeline.without_jumps())])?;
        Ok(was_in_doubt)
    }
}
