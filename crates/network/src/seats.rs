//! The open connections of one protocol: a bounded number, of which the silent make way first.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub const MAX_CONNECTIONS: usize = 1024;
/// When the table is full, a connection that has been silent for this long makes way.
const EVICTABLE_AFTER: Duration = Duration::from_secs(5);
const NEVER: u64 = 0;

pub struct Table {
    seats: Mutex<HashMap<u64, Arc<Activity>>>,
    next_id: AtomicU64,
    started: Instant,
}

#[derive(Default)]
struct Activity {
    /// When it last said something that was accepted, in milliseconds since the table began.
    active_at_ms: AtomicU64,
    evicted: CancellationToken,
}

/// One connection's place in the table.
pub struct Seat {
    table: Arc<Table>,
    id: u64,
    activity: Arc<Activity>,
}

impl Table {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            seats: Mutex::default(),
            next_id: AtomicU64::new(0),
            started: Instant::now(),
        })
    }

    pub fn connections(&self) -> usize {
        self.seats.lock().len()
    }

    /// `None` if the table is full, and nobody in it is silent.
    pub(crate) fn take_seat(self: &Arc<Self>) -> Option<Seat> {
        let mut seats = self.seats.lock();
        if seats.len() >= MAX_CONNECTIONS && !self.evict_from(&mut seats) {
            return None;
        }
        Some(self.add_to(&mut seats))
    }

    /// A seat even past the limit.
    pub(crate) fn take_extra_seat(self: &Arc<Self>) -> Seat {
        self.add_to(&mut self.seats.lock())
    }

    /// Ends one silent connection, if there is any.
    pub(crate) fn evict_one(&self) {
        self.evict_from(&mut self.seats.lock());
    }

    fn add_to(self: &Arc<Self>, seats: &mut HashMap<u64, Arc<Activity>>) -> Seat {
        let id = self.next_id.fetch_add(1, Relaxed);
        let activity = Arc::new(Activity::default());
        seats.insert(id, Arc::clone(&activity));
        Seat { table: Arc::clone(self), id, activity }
    }

    /// The oldest connection that has never spoken goes first, then the one silent for longest.
    fn evict_from(&self, seats: &mut HashMap<u64, Arc<Activity>>) -> bool {
        let quietest =
            seats.iter().min_by_key(|(id, activity)| (activity.active_at_ms.load(Relaxed), **id));
        let Some((&id, activity)) = quietest else { return false };
        let active_at_ms = activity.active_at_ms.load(Relaxed);
        let silence = self.started.elapsed().saturating_sub(Duration::from_millis(active_at_ms));
        if active_at_ms != NEVER && silence < EVICTABLE_AFTER {
            return false;
        }
        activity.evicted.cancel();
        seats.remove(&id);
        true
    }
}

impl Seat {
    pub fn mark_active(&self) {
        let now_ms = self.table.started.elapsed().as_millis() as u64;
        self.activity.active_at_ms.store(now_ms.max(NEVER + 1), Relaxed);
    }

    /// Puts the connection among the first to make way.
    pub fn mark_refused(&self) {
        self.activity.active_at_ms.store(NEVER, Relaxed);
    }

    pub async fn evicted(&self) {
        self.activity.evicted.cancelled().await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.table.seats.lock().remove(&self.id);
    }
}
