//! The clocks: the wall clock for names and stamps, and a steady one for every interval.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

/// Tells the time.
pub trait Clock: Send + Sync {
    /// Microseconds since 1970. It may step either way.
    fn wall_us(&self) -> i64;

    /// Time since some fixed moment of this run. It never steps.
    fn steady(&self) -> Duration;

    /// How long the machine has been up, if it says. This measures the time between two runs.
    fn uptime(&self) -> Option<Uptime>;

    /// Milliseconds since 1970.
    fn wall_ms(&self) -> i64 {
        self.wall_us().div_euclid(1000)
    }

    /// Seconds since 1970.
    fn wall_secs(&self) -> u64 {
        let secs = self.wall_us() / 1_000_000;
        secs.max(0).unsigned_abs()
    }
}

/// The time since the machine was started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Uptime {
    /// Differs after each start of the machine.
    pub boot_id: u128,
    /// Seconds since that start.
    pub secs: u64,
}

/// The machine's clocks.
#[derive(Debug)]
pub struct SystemClock {
    started: Instant,
}

impl Default for SystemClock {
    fn default() -> Self {
        Self { started: Instant::now() }
    }
}

impl Clock for SystemClock {
    fn wall_us(&self) -> i64 {
        match SystemTime::UNIX_EPOCH.elapsed() {
            Ok(since) => since.as_micros() as i64,
            Err(_) => 0,
        }
    }

    fn steady(&self) -> Duration {
        self.started.elapsed()
    }

    fn uptime(&self) -> Option<Uptime> {
        let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        let boot_id = u128::from_str_radix(&boot_id.trim().replace('-', ""), 16).ok()?;
        let uptime = std::fs::read_to_string("/proc/uptime").ok()?;
        let (secs, _fraction) = uptime.split_once('.')?;
        Some(Uptime { boot_id, secs: secs.parse().ok()? })
    }
}
