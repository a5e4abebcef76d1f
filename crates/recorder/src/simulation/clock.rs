//! Clocks that move only when they are told to.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::clock::{Clock, Uptime};

pub const START_SECS: u64 = 1_772_356_502;
pub const DAY_MS: i64 = 86_400_000;

#[derive(Default)]
pub struct FakeClock {
    steady_ms: AtomicU64,
    wall_step_ms: AtomicI64,
    boots: AtomicU64,
}

impl FakeClock {
    pub fn advance(&self, ms: u64) {
        self.steady_ms.fetch_add(ms, Relaxed);
    }

    pub fn step_wall(&self, ms: i64) {
        self.wall_step_ms.fetch_add(ms, Relaxed);
    }

    pub fn reboot(&self) {
        self.boots.fetch_add(1, Relaxed);
    }
}

impl Clock for FakeClock {
    fn wall_us(&self) -> i64 {
        let passed_ms = self.steady_ms.load(Relaxed) as i64 + self.wall_step_ms.load(Relaxed);
        (START_SECS as i64 * 1000 + passed_ms) * 1000
    }

    fn steady(&self) -> Duration {
        Duration::from_millis(self.steady_ms.load(Relaxed))
    }

    fn uptime(&self) -> Option<Uptime> {
        Some(Uptime { boot_id: self.boots.load(Relaxed).into(), secs: self.steady().as_secs() })
    }
}
