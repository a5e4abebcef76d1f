//! Reads the parts of a usual message. Each method gives `None` for anything unusual.

use std::cmp::Ordering;

use super::{Buffer, Field, MAX_FIELDS, MAX_KEYS, SIZE, Span};
use crate::class::{Class, Digit, LowerHex, Name, Safe};
use crate::json::Escape;
use crate::{edr, limits, names, time};

/// One pass over one message. It is apart from the encoder so that it can stay in registers.
pub(super) struct Parser<'a> {
    /// The message, a zero, and then what has been rewritten: values with escapes, lists and keys.
    input: &'a mut Buffer,
    at: usize,
    /// Where the next rewritten byte goes.
    spare: usize,
}

impl<'a> Parser<'a> {
    #[inline(always)]
    pub fn new(input: &'a mut Buffer, message: &[u8]) -> Self {
        input[..message.len()].copy_from_slice(message);
        // No class has a zero, so every scan stops here.
        input[message.len()] = 0;
        Self { input, at: 0, spare: message.len() + 1 }
    }

    #[inline(always)]
    pub fn offset(&self) -> usize {
        self.at
    }

    #[inline(always)]
    pub fn bytes(&self, span: Span) -> &[u8] {
        &self.input[usize::from(span.start)..usize::from(span.end)]
    }

    #[inline(always)]
    fn chunk<const N: usize>(&self, at: usize) -> [u8; N] {
        let mut chunk = [0; N];
        chunk.copy_from_slice(&self.input[at % SIZE..][..N]);
        chunk
    }

    #[inline(always)]
    pub fn byte_after(&self, bytes: usize) -> u8 {
        self.input[(self.at + bytes) % SIZE]
    }

    /// Passes over these bytes if they are next, and says whether they were.
    #[inline(always)]
    fn take<const N: usize>(&mut self, bytes: &[u8; N]) -> bool {
        if self.chunk(self.at) != *bytes {
            return false;
        }
        self.at += N;
        true
    }

    #[inline(always)]
    pub fn expect<const N: usize>(&mut self, bytes: &[u8; N]) -> Option<()> {
        if self.take(bytes) { Some(()) } else { None }
    }

    /// The same, for bytes that one space may follow.
    #[inline(always)]
    pub fn expect_spaced<const N: usize>(&mut self, bytes: &[u8; N]) -> Option<()> {
        self.expect(bytes)?;
        if self.byte_after(0) == b' ' {
            // As a branch, this is predicted. As a sum, all that follows would wait for the byte.
            std::hint::cold_path();
            self.at += 1;
        }
        Some(())
    }

    #[inline(always)]
    pub fn take_comma(&mut self) -> bool {
        self.expect_spaced(b",").is_some()
    }

    /// The inside of a string that is all of one class.
    #[inline(always)]
    fn string<C: Class>(&mut self) -> Option<Span> {
        if self.byte_after(0) != b'"' {
            return None;
        }
        let start = self.at + 1;
        let end = C::end_at(|at| self.chunk(at), start, b'"')?;
        self.at = end + 1;
        Some(Span::new(start, end))
    }

    /// A string that starts with a letter, and has only what names have.
    #[inline(always)]
    pub fn name(&mut self) -> Option<Span> {
        if !self.byte_after(1).is_ascii_alphabetic() {
            return None;
        }
        self.string::<Name>()
    }

    /// From 1 to 15 digits, so that one vector holds them and what ends them.
    #[inline(always)]
    fn digits(&mut self) -> Option<Span> {
        let start = self.at;
        let count = Digit::outside(self.chunk(start)).trailing_zeros() as usize;
        if !(1..16).contains(&count) {
            return None;
        }
        self.at += count;
        Some(Span::new(start, self.at))
    }

    #[inline(always)]
    fn integer(&mut self) -> Option<u64> {
        let digits = self.digits()?;
        let mut number = 0;
        for digit in self.bytes(digits) {
            number = number * 10 + u64::from(digit - b'0');
        }
        Some(number)
    }

    /// Reads `[seconds, microseconds]`.
    #[inline(always)]
    pub fn time_ms(&mut self) -> Option<i64> {
        self.expect(b"[")?;
        let seconds = self.integer()?;
        self.expect_spaced(b",")?;
        let micros = self.integer()?;
        self.expect(b"]")?;
        if seconds > time::MAX_SECONDS || micros >= 1_000_000 {
            return None;
        }
        Some((seconds * 1000 + micros / 1000) as i64)
    }

    /// Reads an array of keys, and returns how many there are.
    #[inline(always)]
    pub fn gids(&mut self, keys: &mut [Span; MAX_KEYS + 1]) -> Option<usize> {
        self.expect(b"[")?;
        for (index, key) in keys[..MAX_KEYS].iter_mut().enumerate() {
            // Its end is found first, so that what follows need not wait for each of its parts.
            *key = self.string::<Safe>()?;
            let end = edr::current_key_end(|at| self.chunk(at), usize::from(key.start))?;
            if end != usize::from(key.end) {
                return None;
            }
            if !self.take_comma() {
                self.expect(b"]")?;
                return Some(index + 1);
            }
        }
        None
    }

    /// Reads `correlation`, and rewrites it as a key.
    #[inline(always)]
    pub fn own_key(&mut self, default_host: &[u8]) -> Option<Span> {
        let mut host = None;
        let mut app = None;
        let mut epoch = None;
        let mut idx = None;
        self.expect(b"{")?;
        loop {
            // The fifth letter tells which name it can be, but for two that have an `n` there.
            match self.byte_after(5) {
                b'n' if self.byte_after(1) == b'h' && host.is_none() => {
                    self.expect_spaced(b"\"hostname\":")?;
                    host = Some(self.string::<Safe>()?);
                }
                b'n' if app.is_none() => {
                    self.expect_spaced(b"\"app_name\":")?;
                    app = Some(self.string::<Safe>()?);
                }
                b'e' if epoch.is_none() => {
                    self.expect_spaced(b"\"app_epoch\":")?;
                    // The general encoder drops leading zeros.
                    if self.byte_after(0) == b'0' {
                        return None;
                    }
                    epoch = Some(self.digits()?);
                }
                b'a' if idx.is_none() => {
                    self.expect_spaced(b"\"instance_idx\":")?;
                    idx = Some(self.string::<LowerHex>()?);
                }
                _ => return None,
            }
            if !self.take_comma() {
                break;
            }
        }
        self.expect(b"}")?;
        let app = app?;
        let epoch = epoch?;
        let idx = idx?;
        if idx.length() != 8 {
            return None;
        }
        names::check_app(self.bytes(app)).ok()?;

        let start = self.spare;
        if let Some(host) = host {
            names::check_host(self.bytes(host)).ok()?;
            self.copy(host);
        } else if default_host.len() <= limits::HOST_NAME_CHARS {
            self.put(default_host);
        } else {
            return None;
        }
        for part in [app, epoch, idx] {
            self.put(b"~");
            self.copy(part);
        }
        Some(Span::new(start, self.spare))
    }

    /// Reads the fields into the order of their names, and returns how many there are.
    #[inline(always)]
    pub fn fields(&mut self, fields: &mut [Field; MAX_FIELDS]) -> Option<usize> {
        self.expect(b"{")?;
        if self.take(b"}") {
            return Some(0);
        }
        for count in 0..MAX_FIELDS {
            let name = self.name()?;
            let beyond_name = u64::MAX.checked_shr(8 * name.length() as u32).unwrap_or(0);
            let prefix = u64::from_be_bytes(self.chunk(usize::from(name.start))) & !beyond_name;
            self.expect_spaced(b":")?;
            let value = self.value()?;
            self.insert_in_order(fields, count, Field { prefix, name, value })?;
            if !self.take_comma() {
                self.expect(b"}")?;
                return Some(count + 1);
            }
        }
        None
    }

    /// Puts a field among the first `count`. Gives `None` if one of them has its name.
    #[inline(always)]
    fn insert_in_order(
        &self,
        fields: &mut [Field; MAX_FIELDS],
        count: usize,
        field: Field,
    ) -> Option<()> {
        let mut place = count;
        while place > 0 && fields[place - 1].prefix >= field.prefix {
            let earlier = fields[place - 1];
            if earlier.prefix == field.prefix {
                match self.bytes(earlier.name).cmp(self.bytes(field.name)) {
                    Ordering::Less => break,
                    Ordering::Equal => return None,
                    Ordering::Greater => {}
                }
            }
            fields[place] = earlier;
            place -= 1;
        }
        fields[place] = field;
        Some(())
    }

    /// A field's value, as it is to stand in the line.
    #[inline(always)]
    fn value(&mut self) -> Option<Span> {
        if let Some(plain) = self.plain_scalar() {
            return Some(plain);
        }
        let start = self.spare;
        if !self.take(b"[") {
            self.rewrite_scalar()?;
        } else if !self.take(b"]") {
            loop {
                self.rewrite_scalar()?;
                if !self.take_comma() {
                    break;
                }
                self.put(b",");
            }
            self.expect(b"]")?;
        }
        Some(Span::new(start, self.spare))
    }

    /// A value that stands in the line as it does in the message. At any other, nothing is taken.
    #[inline(always)]
    fn plain_scalar(&mut self) -> Option<Span> {
        if self.byte_after(0) == b'"' {
            return self.string::<Safe>();
        }
        let start = self.at;
        if self.number().is_none() {
            self.at = start;
            return None;
        }
        Some(Span::new(start, self.at))
    }

    /// Passes over a number that has no exponent.
    #[inline(always)]
    fn number(&mut self) -> Option<()> {
        self.take(b"-");
        self.digits()?;
        if self.take(b".") {
            self.digits()?;
        }
        Some(())
    }

    #[inline(always)]
    fn rewrite_scalar(&mut self) -> Option<()> {
        if let Some(plain) = self.plain_scalar() {
            self.copy(plain);
        } else if self.take(b"\"") {
            self.rewrite_string()?;
        } else if self.take(b"true") {
            self.put(b"1");
        } else if self.take(b"false") {
            self.put(b"0");
        } else {
            self.expect(b"null")?;
        }
        Some(())
    }

    /// Rewrites the rest of a string, whose opening quote has been taken.
    #[inline(always)]
    fn rewrite_string(&mut self) -> Option<()> {
        let start = self.at;
        loop {
            match self.byte_after(0) {
                b'"' => break,
                b'\\' => {
                    let escape = Escape::parse(&self.input[self.at..])?;
                    for byte in escape.character.encode_utf8(&mut [0; 4]).bytes() {
                        self.put_in_value(byte);
                    }
                    self.at += escape.length;
                }
                // The zero after the message is one of these.
                ..b' ' => return None,
                byte => {
                    self.put_in_value(byte);
                    self.at += 1;
                }
            }
        }
        str::from_utf8(&self.input[start..self.at]).ok()?;
        self.at += 1;
        Some(())
    }

    #[inline(always)]
    fn put_in_value(&mut self, byte: u8) {
        if edr::is_safe(byte) {
            self.put(&[byte]);
        } else {
            self.put(&edr::escape_of(byte));
        }
    }

    /// Adds bytes to what has been rewritten.
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.input[self.spare..][..bytes.len()].copy_from_slice(bytes);
        self.spare += bytes.len();
    }

    /// Adds a part of the message to what has been rewritten, a vector at a time.
    #[inline(always)]
    fn copy(&mut self, part: Span) {
        let mut copied = 0;
        while copied < part.length() {
            let chunk = self.chunk::<16>(usize::from(part.start) + copied);
            self.input[(self.spare + copied) % SIZE..][..16].copy_from_slice(&chunk);
            copied += 16;
        }
        self.spare += part.length();
    }
}
