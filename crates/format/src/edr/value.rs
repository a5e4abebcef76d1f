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
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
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
        let (plain, list) =
            if self.is_plain { (Some(self.raw.into()), None) } else { (None, Some(self.raw)) };
        plain
            .into_iter()
            .chain(list.into_iter().flat_map(|list| super::line::split(list, b',').map(unescape)))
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
        let (byte, length) = escape_at(rest).map_or((first, 1), |byte| (byte, 3));
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8(bytes).unwrap_or_else(|error| text::decode(error.as_bytes()).into_owned())
}
