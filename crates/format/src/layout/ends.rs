//! Where the items that may have several lines end. Each function is given bytes that start with
//! its kind of item.

use super::lines::{is_rule, line_end, line_start, starts_banner, strip_bom};
use crate::{json, limits};

const MAX_BANNER_LINES: usize = 12;
const BOM_FIRST_BYTE: u8 = 0xEF;

/// A trace runs until another item starts.
pub(super) fn trace_end(bytes: &[u8]) -> usize {
    let mut end = line_end(bytes, 0);
    while end < bytes.len() {
        let line = strip_bom(&bytes[end..]);
        if line_start(line).is_some() || starts_banner(line) {
            break;
        }
        end = line_end(bytes, end);
    }
    end
}

/// A banner runs to its third line of dashes.
pub(super) fn banner_end(bytes: &[u8]) -> usize {
    let mut end = 0;
    let mut rules = 0;
    for _ in 0..MAX_BANNER_LINES {
        if rules == 3 || line_start(&bytes[end..]).is_some() {
            break;
        }
        let next = line_end(bytes, end);
        if is_rule(&bytes[end..next]) {
            rules += 1;
        }
        end = next;
    }
    end
}

/// Where the line ends, if it plainly holds one object: it ends in the only `}` that could close one,
/// and the next line could not be the inside of a string.
fn json_line_end(bytes: &[u8]) -> Option<usize> {
    for at in memchr::memchr2_iter(b'}', b'\n', bytes) {
        match &bytes[at..] {
            [b'}', b'\n'] | [b'}', b'\n', b'{', b'"', ..] => return Some(at + 2),
            [b'}', b'}', ..] | [b'}', b',', b'"', ..] | [b'}', b',', b' ', b'"', ..] => {}
            _ => break,
        }
    }
    None
}

pub(super) fn json_end(bytes: &[u8]) -> usize {
    if let Some(end) = json_line_end(bytes) {
        return end;
    }
    let within_limit = &bytes[..bytes.len().min(limits::RECORD_BYTES)];
    let Ok(end) = json::value_length(within_limit) else { return broken_json_end(bytes) };
    let spaces =
        bytes[end..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r')).count();
    match bytes.get(end + spaces) {
        None => bytes.len(),
        Some(b'\n') => end + spaces + 1,
        // Another object, the rest of an array or another file follows on the same line.
        Some(&(b'{' | b',' | b']' | BOM_FIRST_BYTE)) => end,
        Some(_) => line_end(bytes, end),
    }
}

/// A broken object costs its line. If it is spread over lines, it costs those up to its `}`.
fn broken_json_end(bytes: &[u8]) -> usize {
    let mut end = line_end(bytes, 0);
    let is_spread = bytes[..end].trim_ascii() == b"{";
    if !is_spread {
        return end;
    }
    while end < bytes.len() {
        let line = &bytes[end..line_end(bytes, end)];
        if line.trim_ascii_start().starts_with(b"{") || line_start(line).is_some() {
            break;
        }
        end += line.len();
        if line.starts_with(b"}") {
            break;
        }
    }
    end
}
