//! Which run wrote which stretch of the journal.
//!
//! A clone or a restored copy of a data folder goes on from the same position as the original, with
//! other records. Since each run has a random id, the two never give their records the same name.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// Eight random bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Id(pub [u8; 8]);

impl Id {
    pub fn random() -> Result<Self> {
        let mut bytes = [0; 8];
        getrandom::fill(&mut bytes)
            .map_err(|cause| Error::Stalled(format!("no random numbers: {cause}")))?;
        Ok(Self(bytes))
    }

    pub fn parse(digits: &str) -> Option<Self> {
        let number = u64::from_str_radix(digits, 16).ok()?;
        Some(Self(number.to_be_bytes()))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&base16ct::lower::encode_string(&self.0))
    }
}

/// The random id under which a stretch of the journal was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    /// 32 hex digits. The first 16 are the same for all runs of a data folder and of its copies.
    pub id: String,
    /// The stretch. It starts and ends between two frames.
    pub positions: Range<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Origins {
    pub node: Id,
    /// Oldest first, and never empty.
    runs: Vec<Stretch>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Stretch {
    run: Id,
    start: u64,
}

impl Origins {
    /// With everything so far written by one run.
    pub fn new(node: Id, run: Id) -> Self {
        Self { node, runs: vec![Stretch { run, start: 0 }] }
    }

    /// Everything from `start` on is written by this run.
    pub fn begin_run(&mut self, run: Id, start: u64) {
        self.runs.retain(|earlier| earlier.start < start);
        self.runs.push(Stretch { run, start });
    }

    /// Forgets the runs that ended at or before `position`.
    pub fn forget_before(&mut self, position: u64) {
        self.runs.drain(..self.index_at(position));
    }

    /// No origin is known before this position.
    pub fn start(&self) -> u64 {
        self.runs[0].start
    }

    pub fn at(&self, position: u64) -> Origin {
        let index = self.index_at(position);
        let stretch = self.runs[index];
        let id = format!("{}{}", self.node, stretch.run);
        Origin { id, positions: stretch.start..self.end_of(index) }
    }

    /// Where a run's stretch ends, if the journal still has any of it.
    pub fn end_of_run(&self, run: Id) -> Option<u64> {
        let index = self.runs.iter().position(|stretch| stretch.run == run)?;
        Some(self.end_of(index))
    }

    fn index_at(&self, position: u64) -> usize {
        let started = self.runs.partition_point(|stretch| stretch.start <= position);
        started.saturating_sub(1)
    }

    fn end_of(&self, index: usize) -> u64 {
        match self.runs.get(index + 1) {
            Some(next) => next.start,
            None => u64::MAX,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_keeps_the_origin_of_the_run_that_stored_it() {
        let mut origins = Origins::new(Id([1; 8]), Id([2; 8]));
        origins.begin_run(Id([3; 8]), 100);
        origins.begin_run(Id([4; 8]), 100);
        origins.begin_run(Id([5; 8]), 250);
        assert_eq!(origins.at(99).id, "01010101010101010202020202020202");
        assert_eq!(origins.at(100).id, "01010101010101010404040404040404");
        assert_eq!(origins.at(249).positions, 100..250);
        origins.forget_before(249);
        assert_eq!(origins.end_of_run(Id([2; 8])), None);
        assert_eq!(origins.end_of_run(Id([4; 8])), Some(250));
        assert_eq!(origins.at(250).positions, 250..u64::MAX);
    }
}
