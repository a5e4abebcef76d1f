//! Walks over one JSON value, handing out names and scalars as slices of the input.

use std::borrow::Cow;

use crate::Fault;
use crate::class::{Class, Digit, JsonPlain};
use crate::text;

const MAX_DEPTH: usize = 64;

/// The inside of a string, whose escapes and UTF-8 have been checked.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    raw: &'a [u8],
    escaped: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Scalar<'a> {
    Text(Text<'a>),
    /// As it was typed.
    Number(&'a [u8]),
    Bool(bool),
    Null,
}

pub(crate) struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Text<'a> {
    /// Hands over the decoded text in pieces, with no allocation.
    #[inline]
    pub fn pieces(self, mut take: impl FnMut(&[u8])) {
        let mut rest = self.raw;
        while let Some(at) = self.escaped.then(|| memchr::memchr(b'\\', rest)).flatten() {
            take(&rest[..at]);
            let Some((character, length)) = unescape(&rest[at..]) else { return };
            take(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[at + length..];
        }
        take(rest);
    }

    #[inline(always)]
    pub fn bytes(self) -> Cow<'a, [u8]> {
        if self.escaped { Cow::Owned(self.unescaped()) } else { Cow::Borrowed(self.raw) }
    }

    fn unescaped(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.raw.len());
        self.pieces(|piece| bytes.extend_from_slice(piece));
        bytes
    }

    #[inline(always)]
    pub fn string(self) -> Cow<'a, str> {
        match self.bytes() {
            Cow::Borrowed(bytes) => text::decode(bytes),
            Cow::Owned(bytes) => Cow::Owned(
                String::from_utf8(bytes)
                    .unwrap_or_else(|error| text::decode(error.as_bytes()).into_owned()),
            ),
        }
    }
}

/// The character that the escape at the start of `bytes` stands for, and the escape's length.
fn unescape(bytes: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, &digit| Some(unit * 16 + char::from(digit).to_digit(16)?))
    };
    let character = match *bytes.get(1)? {
        same @ (b'"' | b'\\' | b'/') => char::from(same),
        b'b' => '\u{8}',
        b'f' => '\u{C}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let high = unit(0)?;
            if !(0xD800..0xDC00).contains(&high) {
                return Some((char::from_u32(high)?, 6));
            }
            let low = unit(6).filter(|low| (0xDC00..0xE000).contains(low))?;
            return Some((char::from_u32(0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00))?, 12));
        }
    };
    Some((character, 2))
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.bytes.get(self.at)? {
                b' ' | b'\t' | b'\r' | b'\n' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    pub fn take(&mut self, byte: u8) -> bool {
        let found = self.bytes.get(self.at) == Some(&byte) || self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[inline(always)]
    pub fn expect(&mut self, byte: u8, expected: &str) -> Result<(), Fault> {
        if self.take(byte) { Ok(()) } else { Err(self.fault(expected)) }
    }

    #[cold]
    pub fn fault(&self, expected: &str) -> Fault {
        Fault::at(self.bytes, self.at, expected)
    }

    /// Requires that nothing but white space is left.
    #[inline]
    pub fn finish(&mut self) -> Result<(), Fault> {
        match self.peek() {
            None => Ok(()),
            Some(_) => Err(self.fault("nothing after the closing bracket")),
        }
    }

    /// Calls `member` with each name. It must read the value; its faults get the name.
    #[inline(always)]
    pub fn object(
        &mut self,
        mut member: impl FnMut(&mut Self, &[u8]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.expect(b'{', "a JSON object")?;
        if self.take(b'}') {
            return Ok(());
        }
        loop {
            self.expect(b'"', "a name in double quotes")?;
            let name = self.string_inside()?.bytes();
            self.expect(b':', "`:` after the name")?;
            member(self, &name).map_err(|fault| fault.within(&name))?;
            if !self.take(b',') {
                return self.expect(b'}', "`,` or `}`");
            }
        }
    }

    /// Calls `item` at the start of each item, with its index.
    #[inline(always)]
    pub fn array(
        &mut self,
        mut item: impl FnMut(&mut Self, usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        self.expect(b'[', "an array")?;
        if self.take(b']') {
            return Ok(());
        }
        for index in 0.. {
            item(self, index)?;
            if !self.take(b',') {
                break;
            }
        }
        self.expect(b']', "`,` or `]`")
    }

    #[inline(always)]
    pub fn string(&mut self) -> Result<Text<'a>, Fault> {
        self.expect(b'"', "a string")?;
        self.string_inside()
    }

    /// Takes a string that is all of one class, or leaves the reader where it was.
    #[inline(always)]
    pub fn string_of<C: Class>(&mut self) -> Option<&'a [u8]> {
        if self.peek() != Some(b'"') {
            return None;
        }
        let (start, end) = (self.at + 1, C::end(self.bytes, self.at + 1));
        (self.bytes.get(end) == Some(&b'"')).then(|| {
            self.at = end + 1;
            &self.bytes[start..end]
        })
    }

    #[inline(always)]
    fn string_inside(&mut self) -> Result<Text<'a>, Fault> {
        let start = self.at;
        self.at = JsonPlain::end(self.bytes, start);
        if self.bytes.get(self.at) != Some(&b'"') {
            return self.unusual_string(start);
        }
        self.at += 1;
        Ok(Text { raw: &self.bytes[start..self.at - 1], escaped: false })
    }

    fn unusual_string(&mut self, start: usize) -> Result<Text<'a>, Fault> {
        let mut escaped = false;
        loop {
            let Some(skip) = memchr::memchr2(b'"', b'\\', &self.bytes[self.at..]) else {
                self.at = self.bytes.len();
                return Err(self.fault("a closing `\"`"));
            };
            self.at += skip;
            if self.bytes[self.at] == b'"' {
                break;
            }
            let expected = "a JSON escape such as `\\\\`, `\\n` or `\\u00e9` (surrogates in pairs)";
            self.at += unescape(&self.bytes[self.at..]).ok_or_else(|| self.fault(expected))?.1;
            escaped = true;
        }
        let raw = &self.bytes[start..self.at];
        if let Err(error) = str::from_utf8(raw) {
            return Err(Fault::at(self.bytes, start + error.valid_up_to(), "UTF-8 text"));
        }
        self.at += 1;
        Ok(Text { raw, escaped })
    }

    #[inline(always)]
    pub fn scalar(&mut self, expected: &str) -> Result<Scalar<'a>, Fault> {
        match self.peek() {
            Some(b'"') => self.string().map(Scalar::Text),
            Some(b'-' | b'0'..=b'9') => self.number().map(Scalar::Number),
            _ if self.word(b"true") => Ok(Scalar::Bool(true)),
            _ if self.word(b"false") => Ok(Scalar::Bool(false)),
            _ if self.null() => Ok(Scalar::Null),
            _ => Err(self.fault(expected)),
        }
    }

    #[inline]
    pub fn null(&mut self) -> bool {
        self.peek() == Some(b'n') && self.word(b"null")
    }

    fn word(&mut self, word: &[u8]) -> bool {
        let found = self.bytes[self.at..].starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// A whole number up to `max`, bare or as a string of digits.
    #[inline(always)]
    pub fn integer(&mut self, expected: &str, max: u64) -> Result<u64, Fault> {
        self.peek();
        let start = self.at;
        let number = match self.scalar(expected)? {
            // Languages that keep every number as a float write whole ones so.
            Scalar::Number(digits) => text::decimal(digits.strip_suffix(b".0").unwrap_or(digits)),
            Scalar::Text(digits) => text::decimal(&digits.bytes()),
            Scalar::Bool(_) | Scalar::Null => None,
        };
        number
            .filter(|&number| number <= max)
            .ok_or_else(|| Fault::value(expected, &self.bytes[start..self.at]))
    }

    #[inline]
    fn number(&mut self) -> Result<&'a [u8], Fault> {
        let start = self.at;
        self.at += usize::from(self.bytes.get(start) == Some(&b'-'));
        self.digits()?;
        if self.bytes.get(self.at) == Some(&b'.') {
            self.at += 1;
            self.digits()?;
        }
        if matches!(self.bytes.get(self.at), Some(b'e' | b'E')) {
            self.at += 1 + usize::from(matches!(self.bytes.get(self.at + 1), Some(b'+' | b'-')));
            self.digits()?;
        }
        Ok(&self.bytes[start..self.at])
    }

    #[inline(always)]
    fn digits(&mut self) -> Result<(), Fault> {
        let end = Digit::end(self.bytes, self.at);
        if end == self.at {
            return Err(self.fault("a digit"));
        }
        self.at = end;
        Ok(())
    }

    pub fn skip_value(&mut self) -> Result<(), Fault> {
        self.skip_nested(0)
    }

    fn skip_nested(&mut self, depth: usize) -> Result<(), Fault> {
        match self.peek() {
            Some(b'{' | b'[') if depth == MAX_DEPTH => {
                Err(self.fault("at most 64 levels of nesting"))
            }
            Some(b'{') => self.object(|reader, _| reader.skip_nested(depth + 1)),
            Some(b'[') => self.array(|reader, _| reader.skip_nested(depth + 1)),
            _ => self.scalar("a JSON value").map(drop),
        }
    }
}

/// The length of the JSON value at the start of `bytes`.
pub fn value_length(bytes: &[u8]) -> Result<usize, Fault> {
    let mut reader = Reader::new(bytes);
    reader.skip_value()?;
    Ok(reader.at)
}

/// Calls `take` with the bytes of each item of the array that `bytes` holds.
pub fn array_items<'a>(bytes: &'a [u8], mut take: impl FnMut(&'a [u8])) -> Result<(), Fault> {
    let mut reader = Reader::new(bytes);
    reader.array(|reader, _| {
        reader.peek();
        let start = reader.at;
        reader.skip_value()?;
        take(&bytes[start..reader.at]);
        Ok(())
    })?;
    reader.finish()
}
