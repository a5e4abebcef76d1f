//! Walks over one JSON value, handing out names and scalars as slices of the input.

use super::string::{Escape, Text};
use crate::Fault;
use crate::class::{Class, Digit, JsonPlain};
use crate::text;

const MAX_DEPTH: usize = 64;

/// A value that is not an array or an object.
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
    fn skip_space(&mut self) {
        self.peek();
    }

    /// Passes over `byte` if it is next, apart from white space, and says whether it was.
    #[inline(always)]
    pub fn take(&mut self, byte: u8) -> bool {
        let found = self.bytes.get(self.at) == Some(&byte) || self.peek() == Some(byte);
        if found {
            self.at += 1;
        }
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
        let start = self.at + 1;
        let end = C::end(self.bytes, start);
        if self.bytes.get(end) != Some(&b'"') {
            return None;
        }
        self.at = end + 1;
        Some(&self.bytes[start..end])
    }

    #[inline(always)]
    fn string_inside(&mut self) -> Result<Text<'a>, Fault> {
        let start = self.at;
        self.at = JsonPlain::end(self.bytes, start);
        if self.bytes.get(self.at) != Some(&b'"') {
            return self.unusual_string(start);
        }
        self.at += 1;
        Ok(Text { raw: &self.bytes[start..self.at - 1], has_escapes: false })
    }

    /// Reads on from the first escape, control character or byte that is not ASCII.
    fn unusual_string(&mut self, start: usize) -> Result<Text<'a>, Fault> {
        let mut has_escapes = false;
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
            let Some(escape) = Escape::parse(&self.bytes[self.at..]) else {
                return Err(self.fault(expected));
            };
            self.at += escape.length;
            has_escapes = true;
        }
        let raw = &self.bytes[start..self.at];
        if let Err(error) = str::from_utf8(raw) {
            return Err(Fault::at(self.bytes, start + error.valid_up_to(), "UTF-8 text"));
        }
        self.at += 1;
        Ok(Text { raw, has_escapes })
    }

    #[inline(always)]
    pub fn scalar(&mut self, expected: &str) -> Result<Scalar<'a>, Fault> {
        match self.peek() {
            Some(b'"') => self.string().map(Scalar::Text),
            Some(b'-' | b'0'..=b'9') => self.number().map(Scalar::Number),
            _ => self.literal(expected),
        }
    }

    #[inline]
    fn literal(&mut self, expected: &str) -> Result<Scalar<'a>, Fault> {
        if self.word(b"true") {
            Ok(Scalar::Bool(true))
        } else if self.word(b"false") {
            Ok(Scalar::Bool(false))
        } else if self.word(b"null") {
            Ok(Scalar::Null)
        } else {
            Err(self.fault(expected))
        }
    }

    /// Passes over `null` if it is next, and says whether it was.
    #[inline]
    pub fn null(&mut self) -> bool {
        self.peek() == Some(b'n') && self.word(b"null")
    }

    fn word(&mut self, word: &[u8]) -> bool {
        let found = self.bytes[self.at..].starts_with(word);
        if found {
            self.at += word.len();
        }
        found
    }

    /// A whole number up to `max`, bare or as a string of digits.
    #[inline(always)]
    pub fn integer(&mut self, expected: &str, max: u64) -> Result<u64, Fault> {
        self.skip_space();
        let start = self.at;
        let number = match self.scalar(expected)? {
            // Languages that keep every number as a float write whole ones so.
            Scalar::Number(digits) => text::decimal(digits.strip_suffix(b".0").unwrap_or(digits)),
            Scalar::Text(digits) => text::decimal(&digits.bytes()),
            Scalar::Bool(_) | Scalar::Null => None,
        };
        match number {
            Some(number) if number <= max => Ok(number),
            _ => Err(Fault::value(expected, &self.bytes[start..self.at])),
        }
    }

    #[inline]
    fn number(&mut self) -> Result<&'a [u8], Fault> {
        let start = self.at;
        if self.bytes.get(self.at) == Some(&b'-') {
            self.at += 1;
        }
        self.digits()?;
        if self.bytes.get(self.at) == Some(&b'.') {
            self.at += 1;
            self.digits()?;
        }
        if matches!(self.bytes.get(self.at), Some(b'e' | b'E')) {
            self.at += 1;
            if matches!(self.bytes.get(self.at), Some(b'+' | b'-')) {
                self.at += 1;
            }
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
            _ => {
                self.scalar("a JSON value")?;
                Ok(())
            }
        }
    }
}

/// The length of the JSON value at the start of `bytes`.
///
/// # Errors
///
/// No whole value stands there, or it is nested more than 64 deep.
pub fn value_length(bytes: &[u8]) -> Result<usize, Fault> {
    let mut reader = Reader::new(bytes);
    reader.skip_value()?;
    Ok(reader.at)
}

/// Calls `take` with the bytes of each item of the array that `bytes` holds.
///
/// # Errors
///
/// The bytes are not exactly one JSON array. The items before the fault have been taken by then.
pub fn array_items<'a>(bytes: &'a [u8], mut take: impl FnMut(&'a [u8])) -> Result<(), Fault> {
    let mut reader = Reader::new(bytes);
    reader.array(|reader, _| {
        reader.skip_space();
        let start = reader.at;
        reader.skip_value()?;
        take(&bytes[start..reader.at]);
        Ok(())
    })?;
    reader.finish()
}
