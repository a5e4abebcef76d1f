//! What rsyslog does to a message besides putting a prefix before it.

use std::borrow::Cow;
use std::sync::LazyLock;

use callbook_format::limits::RECORD_BYTES;
use callbook_format::text;
use regex::bytes::Regex;

use crate::likeness::{RecordStart, pattern, record_start};

const MAX_REPEATED_BYTES: usize = 8 * RECORD_BYTES;

pub(super) const UNESCAPED: &str =
    "rsyslog's #012, #011 and #015 are read as a line break, a tab and a CR";

/// The lines that were sent as this message.
pub(super) fn restore(message: &[u8]) -> Cow<'_, [u8]> {
    match repeated(message) {
        Some(lines) => Cow::Owned(lines),
        None => unescape(message),
    }
}

/// With `$RepeatedMsgReduction`, one line stands for the equal messages that followed another.
fn repeated(message: &[u8]) -> Option<Vec<u8>> {
    let rest = message.strip_prefix(b"message repeated ")?;
    let (count, rest) = rest.split_at(memchr::memchr(b' ', rest)?);
    let count: usize = text::decode(count).parse().ok()?;
    let once = rest.strip_prefix(b" times: [")?.strip_suffix(b"]")?;
    let once = unescape(once.strip_prefix(b" ").unwrap_or(once));
    if count.checked_mul(once.len() + 1)? > MAX_REPEATED_BYTES {
        return None;
    }
    Some(vec![&once[..]; count].join(&b'\n'))
}

/// A control character is written as `#` and three octal digits, to keep a message on one line.
/// A `#` is written as it is, and keyed digits such as `1#0123` have one too.
pub(super) fn unescape(message: &[u8]) -> Cow<'_, [u8]> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| pattern("#0(?:11|12|15|33)"));
    let start = record_start(message.strip_prefix(b" ").unwrap_or(message));
    // Only a trace's text has control characters.
    let may_have_controls = matches!(start, None | Some(RecordStart::Trace));
    let mut text = Vec::new();
    let mut copied = 0;
    for found in ESCAPE.find_iter(message) {
        let after = &message[found.end()..];
        let follows_escape = copied > 0 && copied == found.start();
        let is_in_number = !follows_escape && after.first().is_some_and(u8::is_ascii_digit);
        let control = match found.as_bytes() {
            b"#012" if record_start(after).is_some() => b'\n',
            _ if is_in_number || !may_have_controls => continue,
            b"#011" => b'\t',
            b"#012" => b'\n',
            b"#015" => b'\r',
            _ if after.starts_with(b"[") => 0x1B,
            _ => continue,
        };
        text.extend_from_slice(&message[copied..found.start()]);
        text.push(control);
        copied = found.end();
    }
    if copied == 0 {
        return Cow::Borrowed(message);
    }
    text.extend_from_slice(&message[copied..]);
    Cow::Owned(text)
}
