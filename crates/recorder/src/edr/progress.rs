//! The journal has one position for EDRs, which is that of the lane that is furthest behind.

use std::sync::Arc;

use parking_lot::Mutex;

/// One lane's share in that position.
pub(super) struct Progress {
    /// For each lane, a position before which it needs nothing.
    positions: Arc<Mutex<Vec<u64>>>,
    lane: usize,
}

impl Progress {
    pub fn for_lanes(count: usize, start: u64) -> Vec<Self> {
        let positions = Arc::new(Mutex::new(vec![start; count]));
        (0..count).map(|lane| Self { positions: Arc::clone(&positions), lane }).collect()
    }

    /// The position of all lanes, if this one were at `own`.
    pub fn of_all_with(&self, own: u64) -> u64 {
        let mut slowest = own;
        for (lane, &position) in self.positions.lock().iter().enumerate() {
            if lane != self.lane {
                slowest = slowest.min(position);
            }
        }
        slowest
    }

    /// Lets the other lanes note this position. The notes that it depends on must be synced.
    pub fn publish(&self, own: u64) {
        self.positions.lock()[self.lane] = own;
    }
}
