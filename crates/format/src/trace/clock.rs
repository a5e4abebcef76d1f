//! Wall-clock times to instants and back, through the hours that repeat or are skipped.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::TraceTime;

const MINUTE_MS: i64 = 60_000;
/// Threads log a little out of order. A step back of up to this much is not the clocks changing.
const DISORDER_MS: i64 = MINUTE_MS;
/// A line this much later than the one after it says nothing about that one.
const UNRELATED_MS: i64 = 6 * 60 * MINUTE_MS;

/// A trace this near to the present is taken to have just been logged.
const LIVE_MS: u64 = 10 * MINUTE_MS as u64;

/// Reads the times of one log, in order.
///
/// A time that the clocks showed twice is the earlier one, until the lines before it show that
/// the clocks have gone back. A time that they skipped is read with the offset from before.
#[derive(Debug, Clone)]
pub struct LocalClock {
    zone: TimeZone,
    previous_ms: Option<i64>,
    /// The minute that was last looked up in the zone. Most lines share it with the line before.
    minute: Option<Minute>,
}

/// A minute of the wall clock, and the offsets from UTC that it can have. They differ only where
/// the clocks showed it twice.
#[derive(Debug, Clone, Copy)]
struct Minute {
    number: i64,
    first_offset_ms: i64,
    second_offset_ms: i64,
}

/// The instants at which the wall clock showed some time. Nearly always they are the same.
struct Instants {
    early_ms: i64,
    late_ms: i64,
}

impl LocalClock {
    /// A clock that has seen no lines.
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, previous_ms: None, minute: None }
    }

    /// The instant, in milliseconds since 1970, at which the wall clock showed `local_ms`.
    pub fn instant_ms(&mut self, local_ms: i64) -> i64 {
        let Instants { early_ms, late_ms } = self.instants(local_ms);
        let after_going_back = early_ms + DISORDER_MS..late_ms + UNRELATED_MS;
        let has_gone_back = self.previous_ms.is_some_and(|ms| after_going_back.contains(&ms));
        let instant_ms = if has_gone_back { late_ms } else { early_ms };
        self.previous_ms = Some(instant_ms);
        instant_ms
    }

    /// What the wall clock showed at an instant.
    pub fn local_ms(&self, instant_ms: i64) -> i64 {
        match Timestamp::from_millisecond(instant_ms) {
            Ok(instant) => instant_ms + offset_ms(self.zone.to_offset(instant)),
            Err(_) => instant_ms,
        }
    }

    /// The wall clock's time and the instant of a trace. `now_ms` stands in for a time that is not
    /// stated, and decides a repeated hour that is now under way.
    pub fn place(&mut self, time: TraceTime, now_ms: i64) -> (i64, i64) {
        match time {
            TraceTime::Unstated => (self.local_ms(now_ms), now_ms),
            TraceTime::Instant(instant_ms) => (self.local_ms(instant_ms), instant_ms),
            TraceTime::Local(local_ms) => {
                let Instants { early_ms, late_ms } = self.instants(local_ms);
                for instant_ms in [early_ms, late_ms] {
                    if instant_ms.abs_diff(now_ms) < LIVE_MS {
                        self.previous_ms = Some(instant_ms);
                        return (local_ms, instant_ms);
                    }
                }
                (local_ms, self.instant_ms(local_ms))
            }
        }
    }

    /// Whether the zone's offset changes within two days of these wall-clock times or between
    /// them. Where it does not, a line's time does not depend on the lines before it.
    pub fn near_change(&self, from_local_ms: i64, to_local_ms: i64) -> bool {
        const MARGIN_MS: i64 = 2 * 24 * 60 * MINUTE_MS;
        let from_ms = from_local_ms.min(to_local_ms) - MARGIN_MS;
        let Ok(from) = Timestamp::from_millisecond(from_ms) else { return false };
        let until_ms = from_local_ms.max(to_local_ms) + MARGIN_MS;
        let Some(next_change) = self.zone.following(from).next() else { return false };
        next_change.timestamp().as_millisecond() <= until_ms
    }

    /// Forgets the lines that it has seen.
    pub fn reset(&mut self) {
        self.previous_ms = None;
    }

    fn instants(&mut self, local_ms: i64) -> Instants {
        let number = local_ms.div_euclid(MINUTE_MS);
        let minute = match self.minute {
            Some(minute) if minute.number == number => minute,
            _ => self.look_up_minute(number),
        };
        self.minute = Some(minute);
        Instants {
            early_ms: local_ms - minute.first_offset_ms,
            late_ms: local_ms - minute.second_offset_ms,
        }
    }

    fn look_up_minute(&self, number: i64) -> Minute {
        let with_offsets = |first: Offset, second: Offset| Minute {
            number,
            first_offset_ms: offset_ms(first),
            second_offset_ms: offset_ms(second),
        };
        // Only the last day of the year 9999 is out of range.
        let Ok(wall) = Timestamp::from_millisecond(number * MINUTE_MS) else {
            return with_offsets(Offset::UTC, Offset::UTC);
        };
        match self.zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(wall)).offset() {
            AmbiguousOffset::Unambiguous { offset } => with_offsets(offset, offset),
            AmbiguousOffset::Gap { before, .. } => with_offsets(before, before),
            AmbiguousOffset::Fold { before, after } => with_offsets(before, after),
        }
    }
}

fn offset_ms(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * 1000
}
