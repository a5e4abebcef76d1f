//! What this collector's journal keeps of one partition.

use callbook_recorder::Journal;

use super::probe::PartitionId;
use crate::lanes::{Lanes, noted_number};

/// The numbers that are kept beside the marks.
pub(super) struct Noted {
    /// This journal has dealt with the offsets from `first` to `reached`. Its marks say nothing of
    /// what comes before `first`.
    pub first: i64,
    pub reached: Option<i64>,
    pub newest_ms: Option<i64>,
    pub generation: u64,
}

/// The names of a partition's lanes.
pub(super) struct Memory {
    /// `<topic> <number>`. The cluster follows, unless it is the first that had such a partition:
    /// the first release did not tell clusters apart, and its marks must still be found.
    name: String,
    cluster: u32,
}

impl Memory {
    pub fn of(id: &PartitionId, cluster: u32, journal: &Journal) -> Self {
        let plain = Self { name: format!("{} {}", id.topic, id.number), cluster };
        let qualified = Self { name: format!("{} @{cluster:08x}", plain.name), cluster };
        if qualified.number("cluster", journal).is_some() {
            return qualified;
        }
        match plain.number("cluster", journal) {
            Some(owner) if owner != u64::from(cluster) => qualified,
            _ => plain,
        }
    }

    pub fn read(&self, journal: &Journal) -> Noted {
        Noted {
            first: self.number("first", journal).unwrap_or(0).cast_signed(),
            reached: self.number("next", journal).map(u64::cast_signed),
            newest_ms: self.number("newest", journal).map(u64::cast_signed),
            generation: self.number("generation", journal).unwrap_or(0),
        }
    }

    pub fn write(&self, noted: &Noted, lanes: &mut Lanes) {
        lanes.set_number(self.lane("cluster"), u64::from(self.cluster));
        lanes.set_number(self.lane("first"), noted.first.cast_unsigned());
        if let Some(reached) = noted.reached {
            lanes.set_number(self.lane("next"), reached.cast_unsigned());
        }
        if let Some(newest_ms) = noted.newest_ms {
            lanes.set_number(self.lane("newest"), newest_ms.cast_unsigned());
        }
        if noted.generation > 0 {
            lanes.set_number(self.lane("generation"), noted.generation);
        }
    }

    pub fn mark(&self, origin: &str, generation: u64, journal: &Journal) -> Option<u64> {
        noted_number(journal, &self.mark_lane(origin, generation))
    }

    pub fn mark_lane(&self, origin: &str, generation: u64) -> String {
        match generation {
            0 => format!("{origin} {}", self.name),
            generation => format!("{origin} {} {generation}", self.name),
        }
    }

    fn number(&self, what: &str, journal: &Journal) -> Option<u64> {
        noted_number(journal, &self.lane(what))
    }

    /// No topic has a colon in its name, so this is never the lane of a mark.
    fn lane(&self, what: &str) -> String {
        format!("partition {what}: {}", self.name)
    }
}
