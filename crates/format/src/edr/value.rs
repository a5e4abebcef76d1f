//! Field values: percent escapes and lists.

use std::borrow::Cow;

use super::split::split;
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
    let mut from = 0;
    loop {
        let end = Safe::end(bytes, from);
        out.extend_from_slice(&bytes[from..end]);
        let Some(&byte) = bytes.get(end) else { return };
        out.extend_from_slice(&escape_of(byte));
        from = end + 1;
    }
}

#[inline]
pub(crate) fn escape_of(byte: u8) -> [u8; 3] {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    [b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]
}

/// The byte that the `%XX` at the start of `bytes` stands for.
#[inline]
pub(super) fn escape_at(bytes: &[u8]) -> Option<u8> {
    let &[b'%', high, low] = bytes.first_chunk()? else { return None };
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high * 16 + low) as u8)
}

/// A field's value as it stands in the line. It is always text, or a list of texts.
#[derive(Debug, Clone, Copy)]
pub struct Value<'a> {
    raw: &'a str,
    /// It is known to have no commas and no escapes, as most values do not.
    is_plain: bool,
}

impl<'a> Value<'a> {
    #[inline]
    pub(super) fn new(raw: &'a str, is_plain: bool) -> Self {
        Self { raw, is_plain }
    }

    /// The value with its escapes and commas.
    #[inline]
    pub fn raw(self) -> &'a str {
        self.raw
    }

    /// Whether it has more than one item.
    #[inline]
    pub fn is_list(self) -> bool {
        !self.is_plain && self.raw.contains(',')
    }

    /// The decoded items. A scalar has one.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Cow<'a, str>> {
        split(self.raw, b',').map(move |item| Value::new(item, self.is_plain).text())
    }

    /// The decoded value. The items of a list are joined by commas.
    #[inline]
    pub fn text(self) -> Cow<'a, str> {
        if self.is_plain { self.raw.into() } else { unescape(self.raw) }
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
        match escape_at(rest) {
            Some(byte) => {
                bytes.push(byte);
                rest = &rest["%XX".len()..];
            }
            None => {
                bytes.push(first);
                rest = &rest[1..];
            }
        }
    }
    text::decode_owned(bytes)
}
