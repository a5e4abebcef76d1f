//! Numbers, times and durations as people read them, for the terminal and the web page alike.

use std::fmt::Write;

use callbook_format::edr::{Edr, Key};
use callbook_format::time;

/// Whether what was typed is only digits, with or without a `+` before them.
pub fn is_phone_number(typed: &str) -> bool {
    typed.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit())
}

/// `1,234,567`
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 file`, `1,200 files`
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// `12.3 MB`
pub fn bytes(bytes: u64) -> String {
    match bytes {
        ..1000 => format!("{bytes} B"),
        1000..1_000_000 => format!("{:.1} kB", bytes as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1} MB", bytes as f64 / 1e6),
        _ => format!("{:.1} GB", bytes as f64 / 1e9),
    }
}

/// `4.2s`, `1m01s`, `2h05m`, `3d04h`
pub fn duration(ms: u64) -> String {
    let secs = ms / 1000;
    match secs {
        ..60 => format!("{secs}.{}s", ms % 1000 / 100),
        60..3600 => format!("{}m{:02}s", secs / 60, secs % 60),
        3600..86_400 => format!("{}h{:02}m", secs / 3600, secs / 60 % 60),
        _ => format!("{}d{:02}h", secs / 86_400, secs / 3600 % 24),
    }
}

/// `+4.200`, in seconds
pub fn elapsed(ms: i64) -> String {
    format!("+{}.{:03}", ms / 1000, ms % 1000)
}

/// `2026-03-01 09:15:02.118`
pub fn stamp(ms: i64) -> String {
    String::from_utf8_lossy(&time::dashed(ms)).into_owned()
}

/// The width of a histogram's bucket: `5 minutes`.
pub fn period(ms: i64) -> String {
    let units = [(86_400_000, "day"), (3_600_000, "hour"), (60_000, "minute")];
    let (unit_ms, unit) =
        units.into_iter().find(|&(unit_ms, _)| ms >= unit_ms).unwrap_or((1000, "second"));
    if ms == unit_ms { unit.to_owned() } else { count((ms / unit_ms).unsigned_abs(), unit) }
}

/// The application and the host that a key names. A key of no known form stands for itself.
pub fn party(key: &str) -> (&str, Option<&str>) {
    let parts = Key::parse(key).unwrap_or_default();
    (parts.app.unwrap_or(key), parts.host)
}

/// `CALLED=0800111 NOTE="50% off" PID=[300, 301]`
pub fn fields(edr: &Edr<'_>) -> String {
    let quoted = |item: &str| {
        if item.is_empty() || item.contains([' ', ',', '"', '[']) {
            format!("\"{item}\"")
        } else {
            item.to_owned()
        }
    };
    let mut text = String::new();
    for (name, value) in edr.fields() {
        let items = value.items().map(|item| quoted(&item)).collect::<Vec<_>>().join(", ");
        let (gap, (open, close)) = (
            if text.is_empty() { "" } else { " " },
            if value.is_list() { ("[", "]") } else { ("", "") },
        );
        write!(text, "{gap}{name}={open}{items}{close}").ok();
    }
    text
}
