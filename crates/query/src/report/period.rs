//! Cuts time into buckets by a zone's clocks, so that a day may have 23 or 25 hours.

use std::fmt;
use std::str::FromStr;

use callbook_format::Fault;
use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::question::Question;
use crate::render;
use crate::zone::Zone;

const DAY_MS: i64 = 86_400_000;
/// 1970 began on a Thursday, and weeks begin on Monday.
const FIRST_MONDAY_MS: i64 = 4 * DAY_MS;
const MAX_MONTHS: i64 = 1200;
const MAX_DAYS: i64 = 36_525;
const EXPECTED: &str = "a period from 1s to 100y, such as 15m, 1h, 1d, 1w or 1mo";

/// The width of a report's buckets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Period {
    /// So many seconds on the clock. An hour that the clocks show twice is two buckets.
    Seconds(i64),
    /// So many days of the calendar. Whole weeks begin on Monday.
    Days(i64),
    /// So many months, counted from a January.
    Months(i64),
}

/// A stretch of time, in milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bucket {
    /// When it starts.
    pub start_ms: i64,
    /// When the next one does.
    pub end_ms: i64,
}

impl Bucket {
    /// The part of it that is in a question's range.
    pub fn within(self, question: &Question) -> Self {
        Self {
            start_ms: self.start_ms.max(question.since_ms.unwrap_or(i64::MIN)),
            end_ms: self.end_ms.min(question.until_ms.unwrap_or(i64::MAX)),
        }
    }
}

impl FromStr for Period {
    type Err = Fault;

    fn from_str(typed: &str) -> Result<Self, Fault> {
        let span: Option<Span> = typed.trim().parse().ok();
        span.and_then(Self::of_span).ok_or_else(|| Fault::value(EXPECTED, typed.as_bytes()))
    }
}

/// `hour`, `15 minutes`
impl fmt::Display for Period {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (number, unit) = match *self {
            Self::Seconds(secs) if secs % 3600 == 0 => (secs / 3600, "hour"),
            Self::Seconds(secs) if secs % 60 == 0 => (secs / 60, "minute"),
            Self::Seconds(secs) => (secs, "second"),
            Self::Days(days) if days % 7 == 0 => (days / 7, "week"),
            Self::Days(days) => (days, "day"),
            Self::Months(months) if months % 12 == 0 => (months / 12, "year"),
            Self::Months(months) => (months, "month"),
        };
        if number == 1 {
            return out.write_str(unit);
        }
        out.write_str(&render::count(number.unsigned_abs(), unit))
    }
}

impl Period {
    fn of_span(span: Span) -> Option<Self> {
        let has_fraction = span.get_milliseconds() != 0
            || span.get_microseconds() != 0
            || span.get_nanoseconds() != 0;
        if !span.is_positive() || has_fraction {
            return None;
        }
        let months = i64::from(span.get_years()) * 12 + i64::from(span.get_months());
        let days = i64::from(span.get_weeks()) * 7 + i64::from(span.get_days());
        let minutes = (days * 24 + i64::from(span.get_hours())) * 60 + span.get_minutes();
        let secs = minutes * 60 + span.get_seconds();
        if months > MAX_MONTHS || secs > MAX_DAYS * 86_400 || (months > 0 && secs > 0) {
            None
        } else if months > 0 {
            Some(Self::Months(months))
        } else if secs % 86_400 == 0 {
            Some(Self::Days(secs / 86_400))
        } else {
            Some(Self::Seconds(secs))
        }
    }

    /// About how long one bucket is.
    pub(super) fn usual_ms(self) -> i64 {
        match self {
            Self::Seconds(secs) => secs * 1000,
            Self::Days(days) => days * DAY_MS,
            Self::Months(months) => months * 30 * DAY_MS,
        }
    }

    /// A bucket's start as people read it, with no more digits than it needs.
    pub fn stamp(self, start_ms: i64, zone: &Zone) -> String {
        match self {
            Self::Seconds(secs) if secs % 60 == 0 => {
                zone.stamp_up_to(start_ms, "2026-03-01 09:15".len())
            }
            Self::Seconds(_) => zone.stamp_to_the_second(start_ms),
            Self::Days(_) => zone.stamp(start_ms)[.."2026-03-01".len()].to_owned(),
            Self::Months(_) => zone.stamp(start_ms)[.."2026-03".len()].to_owned(),
        }
    }

    /// The most characters that such a stamp has. In an hour that comes twice, it has an offset.
    pub fn stamp_chars(self, zone: &Zone) -> usize {
        let may_repeat = matches!(self, Self::Seconds(_)) && next_change(0, zone).is_some();
        self.stamp(0, &Zone::default()).len() + if may_repeat { "+01:00".len() } else { 0 }
    }

    /// The bucket that a moment is in.
    pub fn bucket_at(self, ms: i64, zone: &Zone) -> Bucket {
        Bucket { start_ms: self.start_at(ms, zone), end_ms: self.end_at(ms, zone) }
    }

    fn start_at(self, mut ms: i64, zone: &Zone) -> i64 {
        loop {
            let wall_ms = zone.wall_ms(ms);
            let start_ms = ms - (wall_ms - self.on_the_wall(wall_ms).start_ms);
            match last_change(ms, zone) {
                Some(change_ms) if change_ms >= start_ms => {
                    if self.starts_at_change(change_ms, zone) {
                        return change_ms;
                    }
                    ms = change_ms - 1;
                }
                _ => return start_ms,
            }
        }
    }

    fn end_at(self, mut ms: i64, zone: &Zone) -> i64 {
        loop {
            let wall_ms = zone.wall_ms(ms);
            let end_ms = ms + (self.on_the_wall(wall_ms).end_ms - wall_ms);
            match next_change(ms, zone) {
                Some(change_ms) if change_ms <= end_ms => {
                    if self.starts_at_change(change_ms, zone) {
                        return change_ms;
                    }
                    ms = change_ms;
                }
                _ => return end_ms,
            }
        }
    }

    /// Whether a bucket starts at a moment at which the clocks are changed.
    fn starts_at_change(self, change_ms: i64, zone: &Zone) -> bool {
        let wall_ms = zone.wall_ms(change_ms);
        let start_ms = self.on_the_wall(wall_ms).start_ms;
        let has_moved_on = start_ms > zone.wall_ms(change_ms - 1);
        // A day that goes back to its midnight is still the same day.
        has_moved_on || (start_ms == wall_ms && matches!(self, Self::Seconds(_)))
    }

    /// The bucket of a time, all as the clocks show them.
    fn on_the_wall(self, wall_ms: i64) -> Bucket {
        let origin_ms = match self {
            Self::Months(months) => return months_around(wall_ms, months),
            Self::Days(days) if days % 7 == 0 => FIRST_MONDAY_MS,
            Self::Days(_) | Self::Seconds(_) => 0,
        };
        let start_ms = wall_ms - (wall_ms - origin_ms).rem_euclid(self.usual_ms());
        Bucket { start_ms, end_ms: start_ms + self.usual_ms() }
    }
}

fn months_around(wall_ms: i64, months: i64) -> Bucket {
    let as_if_utc = Timestamp::from_millisecond(wall_ms).unwrap_or(Timestamp::MAX);
    let date = Offset::UTC.to_datetime(as_if_utc);
    let month = i64::from(date.year()) * 12 + i64::from(date.month()) - 1;
    let first = month - month.rem_euclid(months);
    // East of Greenwich, the clocks may be past the end of the calendar.
    let end_ms = start_of_month(first + months).max(wall_ms + 1);
    Bucket { start_ms: start_of_month(first), end_ms }
}

/// Months are counted from January of the year 0. One after the year 9999 starts as that ends.
fn start_of_month(month: i64) -> i64 {
    const END_OF_9999_MS: i64 = 253_402_300_800_000;
    let date = Date::new(month.div_euclid(12) as i16, month.rem_euclid(12) as i8 + 1, 1);
    match date.and_then(|date| Offset::UTC.to_timestamp(date.into())) {
        Ok(start) => start.as_millisecond(),
        Err(_) => END_OF_9999_MS,
    }
}

/// The latest change of the zone's clocks that is not after this moment.
fn last_change(ms: i64, zone: &Zone) -> Option<i64> {
    // Changes fall on whole seconds.
    let next_second = Timestamp::from_second(ms.div_euclid(1000) + 1).ok()?;
    Some(zone.rules().preceding(next_second).next()?.timestamp().as_millisecond())
}

/// The first change after it.
fn next_change(ms: i64, zone: &Zone) -> Option<i64> {
    let this_second = Timestamp::from_second(ms.div_euclid(1000)).ok()?;
    Some(zone.rules().following(this_second).next()?.timestamp().as_millisecond())
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;

    const LONDON: &str = "GMT0BST,M3.5.0/1,M10.5.0";
    /// Its clocks change at midnight, and go back from 01:00 to 00:00.
    const HAVANA: &str = "CST5CDT,M3.2.0/0,M11.1.0/1";
    /// Its clocks go back from midnight to 23:00.
    const SANTIAGO: &str = "<-04>4<-03>,M9.1.6/24,M4.1.6/24";
    /// Its clocks change by half an hour.
    const LORD_HOWE: &str = "<+1030>-10:30<+11>-11,M10.1.0,M4.1.0";

    fn zone(name: &str) -> Zone {
        Zone::named(name, || TimeZone::UTC).unwrap()
    }

    fn ms(time: &str) -> i64 {
        time.parse::<Timestamp>().unwrap().as_millisecond()
    }

    #[test]
    fn a_bucket_follows_the_clocks_of_its_zone() {
        for (zone_name, every, moment, start, minutes) in [
            (LONDON, "1d", "2026-03-29T12:00Z", "2026-03-29T00:00Z", 23 * 60),
            (LONDON, "24h", "2026-10-25T23:59Z", "2026-10-24T23:00Z", 25 * 60),
            (LONDON, "1h", "2026-10-25T00:30Z", "2026-10-25T00:00Z", 60),
            (LONDON, "1h", "2026-10-25T01:30Z", "2026-10-25T01:00Z", 60),
            (LONDON, "6h", "2026-10-25T03:00Z", "2026-10-24T23:00Z", 7 * 60),
            (LONDON, "1w", "2026-03-01T12:00Z", "2026-02-23T00:00Z", 7 * 1440),
            (LONDON, "1mo", "2026-03-31T22:59Z", "2026-03-01T00:00Z", 31 * 1440 - 60),
            (LONDON, "3mo", "2026-05-05T00:00Z", "2026-03-31T23:00Z", 91 * 1440),
            (HAVANA, "1d", "2026-03-08T12:00Z", "2026-03-08T05:00Z", 23 * 60),
            (HAVANA, "1d", "2026-11-01T12:00Z", "2026-11-01T04:00Z", 25 * 60),
            (SANTIAGO, "1d", "2026-04-05T03:30Z", "2026-04-04T03:00Z", 25 * 60),
            (LORD_HOWE, "1h", "2026-04-04T15:10Z", "2026-04-04T14:00Z", 90),
            ("+05:45", "1h", "2026-03-01T09:00Z", "2026-03-01T08:15Z", 60),
            ("UTC", "1d", "1969-12-31T12:00Z", "1969-12-31T00:00Z", 1440),
        ] {
            let bucket = every.parse::<Period>().unwrap().bucket_at(ms(moment), &zone(zone_name));
            let expected = Bucket { start_ms: ms(start), end_ms: ms(start) + minutes * 60_000 };
            assert_eq!(bucket, expected, "{zone_name} {every} {moment}");
        }
    }

    #[test]
    fn buckets_leave_no_gap_and_do_not_overlap() {
        let mut rng = fastrand::Rng::with_seed(23);
        for zone_name in [LONDON, HAVANA, SANTIAGO, LORD_HOWE] {
            let zone = zone(zone_name);
            for every in ["45m", "1h", "2h", "7h", "36h", "1d", "3d", "1w", "1mo", "1y"] {
                let period: Period = every.parse().unwrap();
                let mut bucket = period.bucket_at(ms("2026-03-01T00:00Z"), &zone);
                while bucket.end_ms < ms("2026-11-10T00:00Z") {
                    let next = period.bucket_at(bucket.end_ms, &zone);
                    assert_eq!(next.start_ms, bucket.end_ms, "{zone_name} {every}");
                    for within in [rng.i64(next.start_ms..next.end_ms), next.end_ms - 1] {
                        assert_eq!(period.bucket_at(within, &zone), next, "{zone_name} {every}");
                    }
                    bucket = next;
                }
            }
        }
    }

    #[test]
    fn the_first_and_the_last_moment_that_a_record_can_have_are_in_a_bucket() {
        for zone_name in ["UTC", LONDON, LORD_HOWE, SANTIAGO] {
            for every in ["1s", "1d", "1w", "1mo", "100y"] {
                for moment in [-62_167_219_200_000, 253_402_300_799_999] {
                    let bucket =
                        every.parse::<Period>().unwrap().bucket_at(moment, &zone(zone_name));
                    let holds = (bucket.start_ms..bucket.end_ms).contains(&moment);
                    assert!(holds, "{zone_name} {every} {moment}");
                }
            }
        }
    }

    #[test]
    fn a_period_that_makes_no_buckets_is_refused() {
        for typed in ["", "0s", "-1h", "1", "500ms", "1.5s", "1mo 1d", "101y", "hourly"] {
            assert!(typed.parse::<Period>().is_err(), "{typed}");
        }
        assert_eq!("90m".parse::<Period>().unwrap().to_string(), "90 minutes");
    }
}
