//! Reads any EDR line from left to right, and names its first fault.
//!
//! With `STRICT`, a line must follow the format to the letter. Without, it must only be readable.

use super::{KEYS_START, Shape};
use crate::class::{Class, Name, SafeList};
use crate::edr::key::{KEY_RULE, key_end};
use crate::edr::value::escape_at;
use crate::names::NAME_RULE;
use crate::time::{self, STAMP_BYTES};
use crate::{Fault, limits};

pub(super) fn scan<const STRICT: bool>(line: &[u8]) -> Result<Shape, Fault> {
    if line.len() > limits::MESSAGE_BYTES {
        return Err(Fault::new("a line of at most 1 MiB", format!("{} bytes", line.len())));
    }
    let time_ms = match time::parse_stamp(line) {
        // Only traces have their dates with slashes.
        Some(time_ms) if line[4] == b'-' => time_ms,
        _ => return Err(Fault::at(line, 0, "a real date and time, as `YYYY-MM-DD HH:MM:SS.sss`")),
    };
    if line.get(STAMP_BYTES) != Some(&b'<') {
        return Err(Fault::at(line, STAMP_BYTES, "`<` and the keys"));
    }
    let keys_end = scan_keys::<STRICT>(line)?;
    let event_end = scan_name(line, keys_end + 1, "an event")?;
    let mut at = event_end;
    let mut fields = 0;
    let mut sorted = true;
    let mut previous: &[u8] = b"";
    while at < line.len() {
        if line[at] != b'|' {
            return Err(Fault::at(line, at, "`|` or the end of the line after the event"));
        }
        let name_end = scan_name(line, at + 1, "a field")?;
        if line.get(name_end) != Some(&b'=') {
            return Err(Fault::at(line, name_end, "`=` after the field's name"));
        }
        let name = &line[at + 1..name_end];
        sorted &= previous.iter().lt(name);
        previous = name;
        fields += 1;
        at = scan_value::<STRICT>(line, name_end + 1).map_err(|fault| fault.within(name))?;
    }
    if fields > limits::FIELDS {
        return Err(Fault::new(format!("at most {} fields", limits::FIELDS), fields.to_string()));
    }
    Ok(Shape { time_ms, keys_end, event_end, sorted })
}

/// Returns the offset of the closing `>`.
#[inline]
fn scan_keys<const STRICT: bool>(line: &[u8]) -> Result<usize, Fault> {
    let mut at = KEYS_START;
    for _ in 0..limits::KEYS {
        let end = if STRICT { key_end(line, at).unwrap_or(at) } else { any_key_end(line, at) };
        if end == at {
            return Err(Fault::at(line, at, KEY_RULE));
        }
        match line.get(end) {
            Some(b'>') => return Ok(end),
            Some(b',') => at = end + 1,
            _ => return Err(Fault::at(line, end, "`,` or `>` after a key")),
        }
    }
    Err(Fault::at(line, at, format!("at most {} keys", limits::KEYS)))
}

/// Where the key that starts at `from` ends, whether or not its form is known.
#[inline(always)]
fn any_key_end(line: &[u8], from: usize) -> usize {
    if let Some(end) = key_end(line, from)
        && matches!(line.get(end), Some(b',' | b'>'))
    {
        return end;
    }
    let is_of_key = |byte: u8| matches!(byte, b' '..=b'~') && !b",<>|".contains(&byte);
    from + line[from..].iter().take_while(|&&byte| is_of_key(byte)).count()
}

#[inline(always)]
fn scan_name(line: &[u8], from: usize, of: &str) -> Result<usize, Fault> {
    if line.get(from).is_some_and(u8::is_ascii_alphabetic) {
        return Ok(Name::end(line, from));
    }
    Err(Fault::at(line, from, format!("{of} name ({NAME_RULE})")))
}

#[inline(always)]
fn scan_value<const STRICT: bool>(line: &[u8], from: usize) -> Result<usize, Fault> {
    let mut at = SafeList::end(line, from);
    while line.get(at).is_some_and(|&byte| byte != b'|') {
        if escape_at(&line[at..]).is_some() {
            at += "%XX".len();
        } else {
            check_unescaped::<STRICT>(line, at)?;
            at += 1;
        }
        at = SafeList::end(line, at);
    }
    Ok(at)
}

/// Judges a byte of a value that is neither safe nor part of an escape.
#[cold]
fn check_unescaped<const STRICT: bool>(line: &[u8], at: usize) -> Result<(), Fault> {
    if let Some(start) = start_of_another_line(line, at) {
        let expected = "a line break before the next line (this one may be cut short)";
        return Err(Fault::at(line, start, expected));
    }
    if !STRICT {
        return Ok(());
    }
    match line[at] {
        b'%' => Err(Fault::at(line, at, "two hex digits after `%`")),
        byte => Err(Fault::at(line, at, format!("this byte to be escaped as `%{byte:02X}`"))),
    }
}

/// Where another line starts, if `at` is the `#` of a header or a footer, or the `<` of an EDR.
fn start_of_another_line(line: &[u8], at: usize) -> Option<usize> {
    let rest = &line[at..];
    if rest.starts_with(b"#HEADER|") || rest.starts_with(b"#FOOTER|") {
        return Some(at);
    }
    let stamp_start = at.checked_sub(STAMP_BYTES)?;
    if line[at] == b'<' && time::has_stamp_shape(&line[stamp_start..]) {
        return Some(stamp_start);
    }
    None
}
