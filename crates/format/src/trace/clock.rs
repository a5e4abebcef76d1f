//! Wall-clock times to instants and back, through the hours that repeat or are skipped.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::TraceTime;

const MINUTE_MS: i64 = 60_000;
/// Threads log a little out of order. A step back of up to this much is not the clocks changing.
const DISORDER_MS: i64 = MINUTE_MS;
/// A line this much later than the one after it says nothing about that one.
const UNRELATED_MS: i64 = 6 * 60 * MINUTE_MS;

/// Reads the times of one log, in order.
///
/// A time that the clocks showed twice is the earlier one, until the lines before it show that
/// the clocks have gone back. A time that they skipped is read with the offset from before.
#[derive(Debug, Clone)]
pub struct LocalClock {
    zone: TimeZone,
    previous_ms: Option<i64>,
    /// A minute of the wall clock, and the offsets that it can have: the earlier instant's first.
    minute: Option<(i64, [i64; 2])>,
}

impl LocalClock {
    /// A clock that has seen no lines.
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, previous_ms: None, minute: None }
    }

    /// The instant, in milliseconds since 1970, at which the wall clock showed `local_ms`.
    pub fn instant_ms(&mut self, local_ms: i64) -> i64 {
        let [early, late] = self.candidates(local_ms);
        let gone_back = self
            .previous_ms
            .is_some_and(|previous| (early + DISORDER_MS..late + UNRELATED_MS).contains(&previous));
        *self.previous_ms.insert(if gone_back { late } else { early })
    }

    /// What the wall clock showed at an instant.
    pub fn local_ms(&self, instant_ms: i64) -> i64 {
        Timestamp::from_millisecond(instant_ms)
            .map_or(instant_ms, |at| instant_ms + offset_ms(self.zone.to_offset(at)))
    }

    /// The wall clock's time and the instant of a trace. `now_ms` stands in for a time that is not
    /// stated, and decides a repeated hour that is now under way.
    pub fn place(&mut self, time: TraceTime, now_ms: i64) -> (i64, i64) {
        match time {
            TraceTime::Unstated => (self.local_ms(now_ms), now_ms),
            TraceTime::Instant(instant_ms) => (self.local_ms(instant_ms), instant_ms),
            TraceTime::Local(local_ms) => {
                let live = self
                    .candidates(local_ms)
                    .into_iter()
                    .find(|ms| ms.abs_diff(now_ms) < 10 * MINUTE_MS as u64);
                self.previous_ms = live.or(self.previous_ms);
                (local_ms, live.unwrap_or_else(|| self.instant_ms(local_ms)))
            }
        }
    }

    /// Whether the zone's offset changes within two days of these wall-clock times or between
    /// them. Where it does not, a line's time does not depend on the lines before it.
    pub fn near_change(&self, from_local_ms: i64, to_local_ms: i64) -> bool {
        const MARGIN_MS: i64 = 2 * 24 * 60 * MINUTE_MS;
        let Ok(from) = Timestamp::from_millisecond(from_local_ms.min(to_local_ms) - MARGIN_MS)
        else {
            return false;
        };
        let until_ms = from_local_ms.max(to_local_ms) + MARGIN_MS;
        self.zone
            .following(from)
            .next()
            .is_some_and(|change| change.timestamp().as_millisecond() <= until_ms)
    }

    /// Forgets the lines that it has seen.
    pub fn reset(&mut self) {
        self.previous_ms = None;
    }

    fn candidates(&mut self, local_ms: i64) -> [i64; 2] {
        let minute = local_ms.div_euclid(MINUTE_MS);
        let offsets = match self.minute {
            Some((cached, offsets)) if cached == minute => offsets,
            _ => self.minute.insert((minute, self.offsets(minute * MINUTE_MS))).1,
        };
        offsets.map(|offset| local_ms - offset)
    }

    fn offsets(&self, local_ms: i64) -> [i64; 2] {
        // Only the last day of the year 9999 is out of range.
        let Ok(wall) = Timestamp::from_millisecond(local_ms) else { return [0; 2] };
        match self.zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(wall)).offset() {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Gap { before: offset, .. } => [offset; 2],
            AmbiguousOffset::Fold { before, after } => [before, after],
        }
        .map(offset_ms)
    }
}

fn offset_ms(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * 1000
}
