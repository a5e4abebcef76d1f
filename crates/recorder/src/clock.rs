//! The two clocks: the wall clock for names and stamps, a steady one for every interval.

use std::time::{Duration, Instant, SystemTime};

/// Tells the time.
pub trait Clock: Send + Sync {
    /// Microseconds since 1970. It may step either way.
    fn wall_us(&self) -> i64;

    /// Time since some fixed moment. It never steps.
    fn steady(&self) -> Duration;

    /// Milliseconds since 1970.
    fn wall_ms(&self) -> i64 {
        self.wall_us().div_euclid(1000)
    }

    /// Seconds since 1970.
    fn wall_secs(&self) -> u64 {
        (self.wall_us() / 1_000_000).max(0).unsigned_abs()
    }
}

/// The machine's clocks.
#[derive(Debug)]
pub struct SystemClock(Instant);

impl Default for SystemClock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn wall_us(&self) -> i64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64)
    }

    fn steady(&self) -> Duration {
        self.0.elapsed()
    }
}
