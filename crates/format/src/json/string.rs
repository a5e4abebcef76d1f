//! The inside of a JSON string, and its escapes.

use std::borrow::Cow;
use std::ops::Range;

use crate::text;

/// The length of `\u0000`.
const UNIT_BYTES: usize = 6;
const HIGH_SURROGATES: Range<u32> = 0xD800..0xDC00;
const LOW_SURROGATES: Range<u32> = 0xDC00..0xE000;

/// The inside of a string, whose escapes and UTF-8 have been checked.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    pub(super) raw: &'a [u8],
    pub(super) has_escapes: bool,
}

impl<'a> Text<'a> {
    /// Hands over the decoded text in pieces, with no allocation.
    #[inline]
    pub fn pieces(self, mut take: impl FnMut(&[u8])) {
        let mut rest = self.raw;
        while self.has_escapes
            && let Some(at) = memchr::memchr(b'\\', rest)
        {
            take(&rest[..at]);
            let escape = Escape::parse(&rest[at..]).expect("the reader has checked each escape");
            take(escape.character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[at + escape.length..];
        }
        take(rest);
    }

    #[inline(always)]
    pub fn bytes(self) -> Cow<'a, [u8]> {
        if self.has_escapes { Cow::Owned(self.unescaped()) } else { Cow::Borrowed(self.raw) }
    }

    #[inline(always)]
    pub fn string(self) -> Cow<'a, str> {
        if self.has_escapes {
            Cow::Owned(text::decode_owned(self.unescaped()))
        } else {
            text::decode(self.raw)
        }
    }

    fn unescaped(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.raw.len());
        self.pieces(|piece| bytes.extend_from_slice(piece));
        bytes
    }
}

/// A backslash and what follows it.
pub(crate) struct Escape {
    pub character: char,
    pub length: usize,
}

impl Escape {
    /// Reads the escape at the start of `bytes`.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let character = match *bytes.get(1)? {
            same @ (b'"' | b'\\' | b'/') => char::from(same),
            b'b' => '\u{8}',
            b'f' => '\u{C}',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            _ => return Self::parse_utf16(bytes),
        };
        Some(Self { character, length: 2 })
    }

    fn parse_utf16(bytes: &[u8]) -> Option<Self> {
        let first = utf16_unit(bytes)?;
        if !HIGH_SURROGATES.contains(&first) {
            return Some(Self { character: char::from_u32(first)?, length: UNIT_BYTES });
        }
        let second = utf16_unit(&bytes[UNIT_BYTES..])?;
        if !LOW_SURROGATES.contains(&second) {
            return None;
        }
        let high_bits = first - HIGH_SURROGATES.start;
        let low_bits = second - LOW_SURROGATES.start;
        let character = char::from_u32(0x10000 + (high_bits << 10) + low_bits)?;
        Some(Self { character, length: 2 * UNIT_BYTES })
    }
}

/// The number in the `\uXXXX` at the start of `bytes`.
fn utf16_unit(bytes: &[u8]) -> Option<u32> {
    let digits = bytes.get(..UNIT_BYTES)?.strip_prefix(b"\\u")?;
    let mut unit = 0;
    for &digit in digits {
        unit = unit * 16 + char::from(digit).to_digit(16)?;
    }
    Some(unit)
}
