//! Which call fails, dies or is left out, and who meddles just before it.

use std::io;
use std::panic::Location;
use std::path::Path;

use super::Machine;

/// What [`Machine::pause_faults`] has turned off.
pub struct Faults {
    calls_left: Option<u32>,
    failure_odds: Option<u32>,
    broken: Option<&'static str>,
    vandal_odds: Option<u32>,
}

impl Machine {
    pub fn is_dead(&self) -> bool {
        self.calls_left == Some(0)
    }

    pub fn pause_faults(&mut self) -> Faults {
        Faults {
            calls_left: self.calls_left.take(),
            failure_odds: self.failure_odds.take(),
            broken: self.broken.take(),
            vandal_odds: self.vandal_odds.take(),
        }
    }

    pub fn resume_faults(&mut self, faults: Faults) {
        self.calls_left = faults.calls_left;
        self.failure_odds = faults.failure_odds;
        self.broken = faults.broken;
        self.vandal_odds = faults.vandal_odds;
    }

    fn happens(&mut self, odds: Option<u32>) -> bool {
        odds.is_some_and(|odds| self.rng.u32(..odds) == 0)
    }

    pub(super) fn begin_call(&mut self, name: &str, path: &Path) -> io::Result<()> {
        self.calls_left = self.calls_left.map(|left| left.saturating_sub(1));
        if self.is_dead() {
            return Err(io::Error::other("the process is dead"));
        }
        if self.happens(self.collector_odds) {
            self.collect();
        }
        if self.happens(self.vandal_odds) {
            self.delete_open_files(true);
        }
        let broken =
            self.broken.is_some_and(|part| name == part || path.to_string_lossy().contains(part));
        // Syncs fail more often than other calls, since they are the ones that matter.
        if broken
            || self
                .happens(self.failure_odds.map(|odds| if name == "sync" { odds / 4 } else { odds }))
        {
            self.failed_calls += 1;
            return Err(io::Error::from_raw_os_error(if self.rng.bool() { 5 } else { 28 }));
        }
        Ok(())
    }

    pub(super) fn skips(&mut self, location: &'static Location<'static>) -> bool {
        let site = (location.file(), location.line());
        self.sync_sites.insert(site);
        self.skipped_sync == Some(site)
    }
}
