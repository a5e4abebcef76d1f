//! Time zones as people name them, and times as they read them there.

use callbook_calls::spelling::nearest;
use callbook_format::time;
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

/// The name that stands for the machine's own zone.
pub const LOCAL: &str = "local";

/// The zone in which someone types and reads times. The default is UTC.
#[derive(Debug, Clone)]
pub struct Zone {
    rules: TimeZone,
    name: String,
}

impl Default for Zone {
    fn default() -> Self {
        Self { rules: TimeZone::UTC, name: "UTC".to_owned() }
    }
}

impl Zone {
    /// A zone as [`parse`] takes it, or [`LOCAL`]. `Err` says what to type.
    pub fn named(name: &str, local: impl FnOnce() -> TimeZone) -> Result<Self, String> {
        let rules = if name.eq_ignore_ascii_case(LOCAL) { local() } else { parse(name)? };
        let name = rules.iana_name().unwrap_or(name).to_owned();
        Ok(Self { rules, name })
    }

    /// Such as `Europe/London` or `+13:00`.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn rules(&self) -> &TimeZone {
        &self.rules
    }

    /// What its clocks showed at an instant, as milliseconds since they showed 1970.
    pub(crate) fn wall_ms(&self, ms: i64) -> i64 {
        let Ok(instant) = Timestamp::from_millisecond(ms) else { return ms };
        ms + i64::from(self.rules.to_offset(instant).seconds()) * 1000
    }

    /// The first instant at which its clocks showed a time, or else when they would have.
    pub(crate) fn instant_ms(&self, wall_ms: i64) -> i64 {
        let Ok(as_if_utc) = Timestamp::from_millisecond(wall_ms) else { return wall_ms };
        let instant = self.rules.to_timestamp(Offset::UTC.to_datetime(as_if_utc));
        instant.map_or(wall_ms, |instant| instant.as_millisecond())
    }

    /// `2026-03-01 09:15:02.118`
    pub fn stamp(&self, ms: i64) -> String {
        self.stamp_up_to(ms, time::STAMP_BYTES)
    }

    /// `2026-03-01 09:15:02`
    pub fn stamp_to_the_second(&self, ms: i64) -> String {
        self.stamp_up_to(ms, time::STAMP_BYTES - ".000".len())
    }

    /// So many characters of a stamp. A time that the clocks showed twice also gets its offset.
    pub fn stamp_up_to(&self, ms: i64, length: usize) -> String {
        let wall_ms = self.wall_ms(ms);
        let mut text = String::from_utf8_lossy(&time::dashed(wall_ms)[..length]).into_owned();
        if self.was_shown_twice(wall_ms) {
            let minutes = (wall_ms - ms) / 60_000;
            let sign = if minutes < 0 { '-' } else { '+' };
            text += &format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60);
        }
        text
    }

    fn was_shown_twice(&self, wall_ms: i64) -> bool {
        let Ok(as_if_utc) = Timestamp::from_millisecond(wall_ms) else { return false };
        self.rules.to_ambiguous_timestamp(Offset::UTC.to_datetime(as_if_utc)).is_ambiguous()
    }
}

/// The zones that this machine knows and that are named for a place, in order.
pub fn places() -> Vec<String> {
    const AREAS: [&str; 9] = [
        "Africa",
        "America",
        "Antarctica",
        "Asia",
        "Atlantic",
        "Australia",
        "Europe",
        "Indian",
        "Pacific",
    ];
    let mut names = Vec::new();
    for name in jiff::tz::db().available() {
        if name.as_str().split_once('/').is_some_and(|(area, _)| AREAS.contains(&area)) {
            names.push(name.to_string());
        }
    }
    names.sort_unstable();
    names
}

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
