//! Times as people type them: a date, a date and time, or an age.

use callbook_format::Fault;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, ZonedDateTime};

const EXPECTED: &str = "a date (`2026-03-01`), a date and time (`2026-03-01 09:15`, \
                        which may end as `+13:00`) or an age (`2h`)";

/// Reads a time, as milliseconds since 1970. It is in `zone` unless it says otherwise, and an age
/// counts back from `now_ms`.
pub(crate) fn parse_time(typed: &str, zone: &TimeZone, now_ms: i64) -> Result<i64, Fault> {
    let utc = TimeZone::UTC;
    let zone = if typed.trim().ends_with(" UTC") { &utc } else { zone };
    let mut text = typed.trim().trim_end_matches(" UTC").to_owned();
    // The year-first dates of trace files are taken too. A zone's name keeps its slash.
    if text.as_bytes().get(4) == Some(&b'/') {
        text = text.replacen('/', "-", 2);
    }
    let time =
        with_zone(&text).or_else(|| in_zone(&text, zone)).or_else(|| age(&text, zone, now_ms));
    match time {
        Some(time) => Ok(time.as_millisecond()),
        None => Err(Fault::value(EXPECTED, typed.as_bytes())),
    }
}

fn with_zone(text: &str) -> Option<Timestamp> {
    if let Ok(time) = text.parse::<Timestamp>() {
        return Some(time);
    }
    let zoned: ZonedDateTime = text.parse().ok()?;
    Some(zoned.timestamp())
}

/// A time that the clocks showed twice is the earlier one.
fn in_zone(text: &str, zone: &TimeZone) -> Option<Timestamp> {
    // A zone in brackets that could not be read must not be ignored.
    if text.contains('[') {
        return None;
    }
    let time: DateTime = text.parse().ok()?;
    zone.to_timestamp(time).ok()
}

/// A day is one of the calendar, so it may have 23 or 25 hours.
fn age(text: &str, zone: &TimeZone, now_ms: i64) -> Option<Timestamp> {
    // `09:15:00` reads as a span, but is surely meant as a time of day.
    if text.contains(':') {
        return None;
    }
    let age: Span = text.parse().ok()?;
    let now = ZonedDateTime::new(Timestamp::from_millisecond(now_ms).ok()?, zone.clone());
    Some(now.checked_sub(age.abs()).ok()?.timestamp())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_utc(typed: &str, now_ms: i64) -> Result<i64, Fault> {
        parse_time(typed, &TimeZone::UTC, now_ms)
    }

    #[test]
    fn a_day_in_a_zone_may_have_23_or_25_hours() {
        let london = TimeZone::posix("GMT0BST,M3.5.0/1,M10.5.0").unwrap();
        let at = |typed: &str, now_ms| parse_time(typed, &london, now_ms).unwrap();
        assert_eq!(at("2026-03-30", 0) - at("2026-03-29", 0), 23 * 3_600_000);
        assert_eq!(at("2026-10-26", 0) - at("2026-10-25", 0), 25 * 3_600_000);
        assert_eq!(at("1d", at("2026-10-26", 0)), at("2026-10-25", 0));
        assert_eq!(at("24h", at("2026-10-26", 0)), at("2026-10-25 01:00", 0));
        assert_eq!(at("2026-07-01 12:00 UTC", 0), at("2026-07-01 13:00", 0));
    }

    #[test]
    fn each_form_is_read_and_an_ambiguous_one_is_refused() {
        let noon = 1_772_366_400_000;
        for typed in [
            "2026-03-01 12:00",
            "2026/03/01 12:00:00.000",
            "2026-03-01T12:00:00Z",
            "2026-03-02T01:00+13:00",
            "1d",
            "24h",
            "1440m",
        ] {
            assert_eq!(in_utc(typed, noon + 86_400_000), Ok(noon), "{typed}");
        }
        assert_eq!(in_utc("1970-01-01 01:00+01:00", 5), Ok(0));
        assert_eq!(in_utc("2026-03-01", 0), Ok(noon - 43_200_000));
        for typed in ["01/03/2026", "09:15:00", "2026-02-30", "soon", ""] {
            assert!(in_utc(typed, 0).is_err(), "{typed}");
        }
    }
}
