//! Times as people type them: a date, a date and time, or an age.

use callbook_format::Fault;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, ZonedDateTime};

/// Reads a time, as milliseconds since 1970. It is UTC unless it says otherwise, and an age counts
/// back from `now_ms`.
///
/// ```
/// assert_eq!(callbook_query::parse_time("2h", 7_200_000), Ok(0));
/// assert_eq!(callbook_query::parse_time("1970-01-01 01:00+01:00", 5), Ok(0));
/// ```
pub fn parse_time(typed: &str, now_ms: i64) -> Result<i64, Fault> {
    // The year-first dates of trace files are taken too. A zone's name keeps its slash.
    let mut text = typed.trim().trim_end_matches(" UTC").to_owned();
    if text.as_bytes().get(4) == Some(&b'/') {
        text = text.replacen('/', "-", 2);
    }
    let exact = || {
        text.parse::<Timestamp>()
            .or_else(|_| text.parse::<ZonedDateTime>().map(|zoned| zoned.timestamp()))
            .ok()
    };
    let in_utc = || {
        TimeZone::UTC
            .to_timestamp(text.parse::<DateTime>().ok().filter(|_| !text.contains('['))?)
            .ok()
    };
    let age = || {
        let now = TimeZone::UTC.to_datetime(Timestamp::from_millisecond(now_ms).ok()?);
        TimeZone::UTC
            .to_timestamp(
                now.checked_sub(text.parse::<Span>().ok().filter(|_| !text.contains(':'))?.abs())
                    .ok()?,
            )
            .ok()
    };
    let expected = "a date (`2026-03-01`), a date and time (`2026-03-01 09:15`, UTC unless it ends as `+13:00`) or an age (`2h`)";
    exact()
        .or_else(in_utc)
        .or_else(age)
        .map(Timestamp::as_millisecond)
        .ok_or_else(|| Fault::value(expected, typed.as_bytes()))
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
        assert_eq!(parse_time("2026-03-01", 0), Ok(noon - 43_200_000));
        for typed in ["01/03/2026", "09:15:00", "2026-02-30", "soon", ""] {
            assert!(parse_time(typed, 0).is_err(), "{typed}");
        }
    }
}
