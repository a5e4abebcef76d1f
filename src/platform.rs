//! What the program asks of the machine that it runs on.

use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use rustix::fs::Mode;
use rustix::process::{Resource, Rlimit};

use crate::terminal;

const ZONE_FOLDER: &str = "/usr/share/zoneinfo";
const WANTED_OPEN_FILES: u64 = 65_536;

pub fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// The machine's time zone, or UTC if it has none.
pub fn machine_zone() -> TimeZone {
    if let Some(zone) = plainly_named_machine_zone() {
        return zone;
    }
    let error = match TimeZone::try_system() {
        Ok(zone) => return zone,
        Err(error) => error,
    };
    if std::env::var_os("TZ").is_some() {
        terminal::say(format_args!(
            "warning: TZ names no zone that is known here, so trace times are taken as UTC ({error})"
        ));
    }
    TimeZone::UTC
}

/// The usual cases, without the list of every zone that `jiff` first makes. That list takes a
/// twentieth of the time of searching a million records.
fn plainly_named_machine_zone() -> Option<TimeZone> {
    let name = machine_zone_name()?;
    if !is_plain_zone_name(&name) || std::env::var_os("TZDIR").is_some() {
        return None;
    }
    let rules = std::fs::read(Path::new(ZONE_FOLDER).join(&name)).ok()?;
    TimeZone::tzif(&name, &rules).ok()
}

fn machine_zone_name() -> Option<String> {
    if let Some(name) = std::env::var_os("TZ") {
        return name.into_string().ok();
    }
    let target = std::fs::read_link("/etc/localtime").ok()?;
    let (_, name) = target.to_str()?.split_once("zoneinfo/")?;
    Some(name.to_owned())
}

/// `UTC`, or a name like `America/New_York`. Anything else may be a rule or a path.
fn is_plain_zone_name(name: &str) -> bool {
    if name != "UTC" && !name.contains('/') {
        return false;
    }
    for part in name.split('/') {
        let has_capital = part.starts_with(|first: char| first.is_ascii_uppercase());
        let is_words = part.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
        if !has_capital || !is_words {
            return false;
        }
    }
    true
}

pub fn cache_dir() -> Option<PathBuf> {
    if let Some(folder) = absolute_path_in("XDG_CACHE_HOME") {
        return Some(folder);
    }
    let home = absolute_path_in("HOME")?;
    Some(home.join(".cache"))
}

fn absolute_path_in(variable: &str) -> Option<PathBuf> {
    let path = PathBuf::from(std::env::var_os(variable)?);
    if path.is_absolute() { Some(path) } else { None }
}

/// Who may use a file.
#[derive(Clone, Copy)]
pub enum OpenTo {
    Owner,
    OwnerAndGroup,
}

/// Records hold phone numbers, so what the recorder makes is closed to other users.
pub fn restrict_new_files(open_to: OpenTo) {
    let withheld = match open_to {
        OpenTo::Owner => 0o077,
        OpenTo::OwnerAndGroup => 0o007,
    };
    rustix::process::umask(Mode::from_raw_mode(withheld));
}

/// The usual limit of 1,024 open files is less than the connections and streams that we take.
/// Returns the limit that is then in force.
pub fn raise_open_file_limit() -> u64 {
    let limit = rustix::process::getrlimit(Resource::Nofile);
    // `None` stands for no limit.
    let current = limit.current.unwrap_or(u64::MAX);
    let allowed = limit.maximum.unwrap_or(u64::MAX);
    let wanted = WANTED_OPEN_FILES.min(allowed);
    if current >= wanted {
        return current;
    }
    let raised = Rlimit { current: Some(wanted), maximum: limit.maximum };
    match rustix::process::setrlimit(Resource::Nofile, raised) {
        Ok(()) => wanted,
        Err(_) => current,
    }
}
