//! Time zones as people name them.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use crate::spelling::nearest;

/// A zone by its name, as an offset such as `+13:00`, or as a POSIX rule. `Err` says what to type.
pub fn parse(name: &str) -> Result<TimeZone, String> {
    if name.eq_ignore_ascii_case("UTC") {
        return Ok(TimeZone::UTC);
    }
    if let Ok(zone) = TimeZone::get(name) {
        return Ok(zone);
    }
    if let Some(offset) = parse_offset(name) {
        return Ok(TimeZone::fixed(offset));
    }
    // Without its dates of change, a rule such as `UTC+2` is more likely a mistake: it means -02:00.
    if name.contains(',')
        && let Ok(zone) = TimeZone::posix(name)
    {
        return Ok(zone);
    }
    let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
    let advice = match nearest(name, known.iter().map(String::as_str)) {
        Some(near) => format!("did you mean {near}?"),
        None => "give a name such as Europe/London, or an offset such as +13:00".to_owned(),
    };
    Err(format!("there is no time zone `{name}`; {advice}"))
}

/// `jiff` reads an offset only as the end of a time, so this gives it one.
fn parse_offset(text: &str) -> Option<Offset> {
    const SECOND_NOON_SECS: i64 = 36 * 3600;
    if !text.starts_with(['+', '-']) {
        return None;
    }
    let noon_there: Timestamp = format!("1970-01-02T12:00{text}").parse().ok()?;
    Offset::from_seconds((SECOND_NOON_SECS - noon_there.as_second()) as i32).ok()
}
