//! Times as people type them: a date, a date and time, or an age.

use callbook_format::Fault;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, ZonedDateTime};

const EXPECTED: &str = "a date (`2026-03-01`), a date and time (`2026-03-01 09:15`, \
                        UTC unless it ends as `+13:00`) or an age (`2h`)";

/// Reads a time, as milliseconds since 1970. It is UTC unless it says otherwise, and an age counts
/// back from `now_ms`.
pub(crate) fn parse_time(typed: &str, now_ms: i64) -> Result<i64, Fault> {
    let mut text = typed.trim().trim_end_matches(" UTC").to_owned();
    // The year-first dates of trace files are taken too. A zone's name keeps its slash.
    if text.as_bytes().get(4) == Some(&b'/') {
        text = text.replacen('/', "-", 2);
    }
    let time = with_zone(&text).or_else(|| in_utc(&text)).or_else(|| age(&text, now_ms));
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

fn in_utc(text: &str) -> Option<Timestamp> {
    // A zone in brackets that could not be read must not be ignored.
    if text.contains('[') {
        return None;
    }
    let time: DateTime = text.parse().ok()?;
    TimeZone::UTC.to_timestamp(time).ok()
}

fn age(text: &str, now_ms: i64) -> Option<Timestamp> {
    // `09:15:00` reads as a span, but is surely meant as a time of day.
    if text.contains(':') {
        return None;
    }
    let age: Span = text.parse().ok()?;
    let now = TimeZone::UTC.to_datetime(Timestamp::from_millisecond(now_ms).ok()?);
    let then = now.checked_sub(age.abs()).ok()?;
    TimeZone::UTC.to_timestamp(then).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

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
            assert_eq!(parse_time(typed, noon + 86_400_000), Ok(noon), "{typed}");
        }
        assert_eq!(parse_time("1970-01-01 01:00+01:00", 5), Ok(0));
        assert_eq!(parse_time("2026-03-01", 0), Ok(noon - 43_200_000));
        for typed in ["01/03/2026", "09:15:00", "2026-02-30", "soon", ""] {
            assert!(parse_time(typed, 0).is_err(), "{typed}");
        }
    }
}
