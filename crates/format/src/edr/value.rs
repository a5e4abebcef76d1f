//! Field values: percent escapes and lists.

use std::borrow::Cow;

use crate::class::{Class, Safe};
use crate::text;

/// Whether a byte stands in a value as it is.
#[inline]
pub fn is_safe(byte: u8) -> bool {
    Safe::has(byte)
}

/// Appends `bytes` with everything but the safe characters as `%XX`.
#[inline]
pub fn push_escaped(out: &mut Vec<u8>, bytes: &[u8]) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    let mut from = 0;
    loop {
        let end = Safe::end(bytes, from);
        out.extend_from_slice(&bytes[from..end]);
        let Some(&byte) = bytes.get(end) else { return };
        out.extend_from_slice(&[b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]);
        from = end + 1;
    }
}

/// The byte that the `%XX` at the start of `bytes` stands for.
#[inline]
pub(super) fn escape_at(bytes: &[u8]) -> Option<u8> {
    let &[b'%', high, low] = bytes.first_chunk()? else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

/// A field's value as it stands in the line. It is always text, or a list of texts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Value<'a>(pub(super) &'a str);

impl<'a> Value<'a> {
    /// The value with its escapes and commas.
    #[inline]
    pub fn raw(self) -> &'a str {
        self.0
    }

    /// Whether it has more than one item.
    #[inline]
    pub fn is_list(self) -> bool {
        self.0.bytes().any(|byte| byte == b',')
    }

    /// The decoded items. A scalar has one.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Cow<'a, str>> {
        super::line::split(self.0, b',').map(unescape)
    }

    /// The decoded value. The items of a list are joined by commas.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        unescape(self.0)
    }
}

/// Decodes `%XX`. A `%` that starts no escape stays, and bytes that are not UTF-8 are Windows-1252.
#[inline]
fn unescape(raw: &str) -> Cow<'_, str> {
    if raw.bytes().any(|byte| byte == b'%') {
        Cow::Owned(unescape_all(raw.as_bytes()))
    } else {
        Cow::Borrowed(raw)
    }
}

fn unescape_all(mut rest: &[u8]) -> String {
    let mut bytes = Vec::with_capacity(rest.len());
    while let Some(&first) = rest.first() {
        let (byte, length) = escape_at(rest).map_or((first, 1), |byte| (byte, 3));
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8(bytes).unwrap_or_else(|error| text::decode(error.as_bytes()).into_owned())
}
