//! Numbers, times and records as people read them, for the terminal and the web page alike.

use callbook_format::edr::Edr;
use callbook_format::{text, time};

/// `1,234,567`
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let mut text = String::new();
    for (index, digit) in digits.char_indices() {
        let digits_left = digits.len() - index;
        if index > 0 && digits_left.is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 file`, `1,200 files`
pub fn count(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", grouped(number))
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

/// `2026-03-01 09:15:02`
pub fn stamp_to_the_second(ms: i64) -> String {
    let mut text = stamp(ms);
    text.truncate(text.len() - ".000".len());
    text
}

/// The width of a histogram's bucket: `minute`, `5 minutes`.
pub fn period(ms: i64) -> String {
    let (unit_ms, unit) = match ms {
        86_400_000.. => (86_400_000, "day"),
        3_600_000.. => (3_600_000, "hour"),
        60_000.. => (60_000, "minute"),
        _ => (1000, "second"),
    };
    if ms == unit_ms { unit.to_owned() } else { count((ms / unit_ms).unsigned_abs(), unit) }
}

/// Text of several lines, with every control character but LF made harmless.
pub fn printable_lines(whole: &str) -> String {
    let mut lines = Vec::new();
    for line in whole.split('\n') {
        let line = line.trim_end_matches('\r').replace('\t', "    ");
        lines.push(text::printable(&line).into_owned());
    }
    lines.join("\n")
}

/// `CALLED=0800111 NOTE="50% off" PID=[300, 301]`
pub fn fields(edr: &Edr<'_>) -> String {
    let mut fields = Vec::new();
    for (name, value) in edr.fields() {
        let items: Vec<String> = value.items().map(|item| quote_if_needed(&item)).collect();
        let items = items.join(", ");
        if value.is_list() {
            fields.push(format!("{name}=[{items}]"));
        } else {
            fields.push(format!("{name}={items}"));
        }
    }
    fields.join(" ")
}

fn quote_if_needed(item: &str) -> String {
    if item.is_empty() || item.contains([' ', ',', '"', '[']) {
        format!("\"{item}\"")
    } else {
        item.to_owned()
    }
}
