//! What the program asks of the machine that it runs on.

use std::path::PathBuf;

use jiff::tz::{Offset, TimeZone};
use rustix::process::{Resource, Rlimit};

pub fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// A zone by its name, as an offset such as `+13:00`, or as a POSIX rule.
pub fn zone(name: &str) -> Result<TimeZone, String> {
    let offset = || {
        let at_noon = format!("1970-01-02T12:00{name}")
            .parse::<jiff::Timestamp>()
            .ok()
            .filter(|_| name.starts_with(['+', '-']))?;
        Offset::from_seconds((36 * 3600 - at_noon.as_second()) as i32).ok().map(TimeZone::fixed)
    };
    // Without its dates of change, a rule such as `UTC+2` is more likely a mistake: it means -02:00.
    let rule = || TimeZone::posix(name).ok().filter(|_| name.contains(','));
    let utc = name.eq_ignore_ascii_case("UTC").then_some(TimeZone::UTC);
    utc.or_else(|| TimeZone::get(name).ok()).or_else(offset).or_else(rule).ok_or_else(|| {
        let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        match callbook_query::nearest(name, known.iter().map(String::as_str)) {
            Some(near) => format!("there is no time zone `{name}`; did you mean {near}?"),
            None => format!("there is no time zone `{name}`; give a name such as Europe/London, or an offset such as +13:00"),
        }
    })
}

/// The usual cases, without the list of every zone that `jiff` first makes. That list takes a
/// twentieth of the time of searching a million records.
fn plainly_named_machine_zone() -> Option<TimeZone> {
    const ZONES: &str = "/usr/share/zoneinfo/";
    let name = match std::env::var_os("TZ") {
        Some(name) => name.into_string().ok()?,
        None => std::fs::read_link("/etc/localtime")
            .ok()?
            .to_str()?
            .split_once("zoneinfo/")?
            .1
            .to_owned(),
    };
    let is_plain = (name == "UTC" || name.contains('/'))
        && name.split('/').all(|part| part.starts_with(|first: char| first.is_ascii_uppercase()))
        && name.bytes().all(|byte| byte.is_ascii_alphabetic() || b"/_".contains(&byte));
    if !is_plain || std::env::var_os("TZDIR").is_some() {
        return None;
    }
    TimeZone::tzif(&name, &std::fs::read(format!("{ZONES}{name}")).ok()?).ok()
}

pub fn machine_zone() -> TimeZone {
    plainly_named_machine_zone().map_or_else(TimeZone::try_system, Ok).unwrap_or_else(|error| {
        if std::env::var_os("TZ").is_some() {
            crate::terminal::say(format_args!("warning: TZ names no zone that is known here, so trace times are taken as UTC ({error})"));
        }
        TimeZone::UTC
    })
}

pub fn cache_dir() -> Option<PathBuf> {
    let absolute =
        |name: &str| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))
}

/// Records hold phone numbers, so what the recorder makes is closed to other users.
pub fn restrict_new_files(group_access: bool) {
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(if group_access {
        0o007
    } else {
        0o077
    }));
}

/// The usual limit of 1,024 open files is less than the connections and streams that we take.
pub fn raise_open_file_limit() -> u64 {
    let limit = rustix::process::getrlimit(Resource::Nofile);
    let wanted = limit.maximum.unwrap_or(u64::MAX).min(65_536).max(limit.current.unwrap_or(0));
    let raised =
        rustix::process::setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
    raised.map_or(limit.current.unwrap_or(u64::MAX), |()| wanted)
}

/// Lets the recorder's threads go first. On Linux this affects only the calling thread and those
/// that it starts.
pub fn lower_this_threads_priority() {
    if let Err(error) = rustix::process::setpriority_process(None, 19) {
        tracing::debug!("cannot lower a thread's priority: {error}");
    }
}

pub fn random_hex() -> anyhow::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|cause| anyhow::anyhow!("the system has no random numbers: {cause}"))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
