//! How long Callbook has run, and where the wall clock has jumped.
//!
//! A *jump* is a step forward of the wall clock that neither our own running time nor the machine's
//! uptime explains. A long stop with the machine off looks the same. A file from before a jump may
//! be that much younger than it looks.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::{Clock, Uptime};

/// A smaller step is a restart of the machine, or a correction.
const TOLERANCE_SECS: u64 = 3600;
/// Past this, the two oldest are joined.
const MAX_JUMPS: usize = 64;

/// All the clocks at one moment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub running_secs: u64,
    pub wall_secs: u64,
    pub uptime: Option<Uptime>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Jump {
    /// What the wall clock showed when the jump was noticed.
    pub noticed_secs: u64,
    pub length_secs: u64,
}

pub(crate) struct Observation {
    pub wall_secs: u64,
    /// Oldest first.
    pub jumps: Vec<Jump>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Timeline {
    /// The most running time that any note has shown.
    pub running_secs: u64,
    last_reading: Option<Reading>,
    jumps: Vec<Jump>,
}

/// How long ago something was.
#[derive(Debug, Clone, Copy)]
pub struct Age {
    /// By the wall clock.
    pub seeming: Duration,
    /// Without the jumps since.
    pub certain: Duration,
}

impl Observation {
    pub fn age_of(&self, time_secs: u64) -> Age {
        let seeming_secs = self.wall_secs.saturating_sub(time_secs);
        let mut certain_secs = seeming_secs;
        for jump in self.jumps.iter().filter(|jump| jump.noticed_secs > time_secs) {
            certain_secs = certain_secs.saturating_sub(jump.length_secs);
        }
        Age {
            seeming: Duration::from_secs(seeming_secs),
            certain: Duration::from_secs(certain_secs),
        }
    }
}

impl Reading {
    pub fn take(clock: &dyn Clock, running_secs: u64) -> Self {
        Self { running_secs, wall_secs: clock.wall_secs(), uptime: clock.uptime() }
    }

    /// How much time is known to have passed since an earlier reading.
    fn secs_since(&self, earlier: &Self) -> u64 {
        match (self.uptime, earlier.uptime) {
            (Some(now), Some(then)) if now.boot_id == then.boot_id => {
                now.secs.saturating_sub(then.secs)
            }
            _ => self.running_secs.saturating_sub(earlier.running_secs),
        }
    }
}

impl Timeline {
    pub fn observe(&mut self, reading: Reading) -> Observation {
        if let Some(last) = self.last_reading {
            let expected_secs = last.wall_secs + reading.secs_since(&last);
            if reading.wall_secs > expected_secs + TOLERANCE_SECS {
                let length_secs = reading.wall_secs - expected_secs;
                self.add_jump(Jump { noticed_secs: reading.wall_secs, length_secs });
            } else if reading.wall_secs + TOLERANCE_SECS < expected_secs {
                self.undo_jumps(reading.wall_secs, expected_secs - reading.wall_secs);
            }
        }
        self.last_reading = Some(reading);
        self.running_secs = self.running_secs.max(reading.running_secs);
        Observation { wall_secs: reading.wall_secs, jumps: self.jumps.clone() }
    }

    pub fn without_jumps(&self) -> Self {
        Self { jumps: Vec::new(), ..self.clone() }
    }

    fn add_jump(&mut self, jump: Jump) {
        self.jumps.push(jump);
        if self.jumps.len() > MAX_JUMPS {
            let oldest = self.jumps.remove(0);
            self.jumps[0].length_secs += oldest.length_secs;
        }
    }

    /// A step back undoes the jumps that it goes back over. It is no credit for a later jump: files
    /// that are written while the clock is behind look older than they are.
    fn undo_jumps(&mut self, now_secs: u64, mut back_secs: u64) {
        for jump in self.jumps.iter_mut().rev() {
            if jump.noticed_secs <= now_secs {
                break;
            }
            let undone_secs = back_secs.min(jump.length_secs);
            jump.length_secs -= undone_secs;
            jump.noticed_secs = now_secs;
            back_secs -= undone_secs;
        }
        self.jumps.retain(|jump| jump.length_secs > TOLERANCE_SECS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400;
    const START: u64 = 1000 * DAY;

    fn reading(running_secs: u64, wall_secs: u64, boot_id: u128, uptime_secs: u64) -> Reading {
        Reading { running_secs, wall_secs, uptime: Some(Uptime { boot_id, secs: uptime_secs }) }
    }

    fn lengths(readings: &[Reading]) -> Vec<u64> {
        let mut timeline = Timeline::default();
        timeline.observe(reading(0, START, 1, 0));
        for &reading in readings {
            timeline.observe(reading);
        }
        timeline.jumps.iter().map(|jump| jump.length_secs).collect()
    }

    #[test]
    fn uptime_explains_a_long_stop_and_nothing_explains_one_with_the_machine_off() {
        assert_eq!(lengths(&[reading(0, START + 31 * DAY, 1, 31 * DAY)]), [0; 0]);
        assert_eq!(lengths(&[reading(0, START + 600, 2, 5)]), [0; 0]);
        assert_eq!(lengths(&[reading(0, START + 31 * DAY, 2, 5)]), [31 * DAY]);
    }

    #[test]
    fn a_step_back_undoes_an_earlier_jump_but_not_a_later_one() {
        let ahead = reading(0, START + 31 * DAY, 1, 0);
        let behind = reading(0, START - 31 * DAY, 1, 0);
        let right = reading(0, START, 1, 0);
        assert_eq!(lengths(&[ahead]), [31 * DAY]);
        assert_eq!(lengths(&[ahead, right]), [0; 0]);
        assert_eq!(lengths(&[ahead, reading(0, START + DAY, 1, 0)]), [DAY]);
        assert_eq!(lengths(&[behind, right]), [31 * DAY]);
        let at_day = |day: u64| reading(0, START + day * DAY, 1, 0);
        assert_eq!(lengths(&[at_day(10), at_day(20), at_day(5)]), [5 * DAY]);
    }

    #[test]
    fn many_jumps_take_bounded_room_and_lose_no_time() {
        let readings: Vec<_> = (1..=100).map(|days| reading(0, START + days * DAY, 1, 0)).collect();
        let lengths = lengths(&readings);
        assert_eq!(lengths.len(), MAX_JUMPS);
        assert_eq!(lengths.iter().sum::<u64>(), 100 * DAY);
    }
}
