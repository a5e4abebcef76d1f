//! One EDR line: `<timestamp><<keys>><event>`, then any number of `|NAME=value`.

#[cfg(target_arch = "x86_64")]
mod avx2;

use std::borrow::Cow;

use super::key::{KEY_RULE, key_end};
use super::value::{Value, escape_at};
use crate::class::{Class, Name, SafeList, chunk_at, positions};
use crate::names::NAME_RULE;
use crate::time::{self, STAMP_BYTES};
use crate::{Fault, limits, text};
#[cfg(target_arch = "x86_64")]
use avx2::usual_shape;

const KEYS_START: usize = STAMP_BYTES + 1;

/// An EDR. It borrows its line, and decodes a value only when asked for it.
///
/// ```
/// let line = b"2026-03-01 09:15:02.118<2771>PLAY|PID=300,301";
/// let edr = callbook_format::edr::Edr::parse(line)?;
/// assert_eq!((edr.call(), edr.event()), (Some("2771"), "PLAY"));
/// assert!(edr.field("PID").is_some_and(|pid| pid.items().eq(["300", "301"])));
/// # Ok::<(), callbook_format::Fault>(())
/// ```
#[derive(Debug, Clone)]
pub struct Edr<'a> {
    /// Owned only if the line held raw bytes that are not UTF-8.
    line: Cow<'a, str>,
    shape: Shape,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Shape {
    time_ms: i64,
    keys_end: usize,
    event_end: usize,
    /// The names rise bytewise, so none is repeated.
    sorted: bool,
}

impl<'a> Edr<'a> {
    /// Reads a line, given without its line break.
    ///
    /// It accepts what can be read in one way only: characters that should have been escaped, a
    /// `%` that starts no escape, keys of an unknown form and repeated names.
    #[inline]
    pub fn parse(line: &'a [u8]) -> Result<Self, Fault> {
        let shape = usual_shape(line).map_or_else(|| scan::<false>(line), Ok)?;
        Ok(Self { line: text::decode(line), shape })
    }

    /// Checks that a line follows the format to the letter, and returns its time.
    #[inline]
    pub fn check(line: &[u8]) -> Result<i64, Fault> {
        let shape = usual_shape(line).map_or_else(|| scan::<true>(line), Ok)?;
        if !shape.sorted
            && let Some(name) = (Edr { line: text::decode(line), shape }).repeated_name()
        {
            return Err(Fault::new("each field once", format!("`{name}` more than once")));
        }
        Ok(shape.time_ms)
    }

    /// The whole line.
    #[inline]
    pub fn line(&self) -> &str {
        &self.line
    }

    /// The event's time, in milliseconds since 1970.
    #[inline]
    pub fn time_ms(&self) -> i64 {
        self.shape.time_ms
    }

    /// The keys, from the instance where the call began to the one that logged this.
    #[inline]
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        split(self.joined_keys(), b',')
    }

    /// The keys as they stand in the line, joined by commas.
    #[inline]
    pub fn joined_keys(&self) -> &str {
        &self.line[KEYS_START..self.shape.keys_end]
    }

    /// The key that names the call. An EDR with the key `0` belongs to none.
    #[inline]
    pub fn call(&self) -> Option<&str> {
        self.keys().find(|&key| key != "0")
    }

    /// The event's name.
    #[inline]
    pub fn event(&self) -> &str {
        &self.line[self.shape.keys_end + 1..self.shape.event_end]
    }

    /// The fields, in the order of the line.
    #[inline]
    pub fn fields(&self) -> impl Iterator<Item = (&str, Value<'_>)> {
        let (line, mut at) = (&*self.line, self.shape.event_end);
        std::iter::from_fn(move || {
            let name = at + 1;
            let (mut equals, mut is_plain) = (None, true);
            // One look at each 16 bytes finds the end of the name, of the value, and what is in it.
            for from in (name..line.len() + 1).step_by(16) {
                let chunk = chunk_at(line.as_bytes(), from);
                let ends = positions(chunk, b'|') | 1 << (line.len() - from).min(16);
                let (length, signs) = (ends.trailing_zeros(), positions(chunk, b'='));
                equals = equals.or((signs != 0).then(|| from + signs.trailing_zeros() as usize));
                is_plain &=
                    (positions(chunk, b',') | positions(chunk, b'%')).trailing_zeros() >= length;
                at = from + length as usize;
                if length < 16 {
                    break;
                }
            }
            Some((line.get(name..equals?)?, Value::new(line.get(equals? + 1..at)?, is_plain)))
        })
    }

    /// The first field with this name.
    #[inline]
    pub fn field(&self, name: &str) -> Option<Value<'_>> {
        self.fields().find(|&(found, _)| found == name).map(|(_, value)| value)
    }

    /// A name that more than one field has.
    #[inline]
    pub fn repeated_name(&self) -> Option<&str> {
        if self.shape.sorted {
            return None;
        }
        let mut names: Vec<&str> = self.fields().map(|(name, _)| name).collect();
        names.sort_unstable();
        names.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| pair[0])
    }

    /// Calls `take` once for each name. The values of a repeated name are joined into one list.
    #[inline]
    pub fn each_distinct_field(&self, mut take: impl FnMut(&str, Value<'_>)) {
        if self.repeated_name().is_none() {
            return self.fields().for_each(|(name, value)| take(name, value));
        }
        let mut joined: Vec<(&str, String)> = Vec::new();
        for (name, value) in self.fields() {
            match joined.iter_mut().find(|(earlier, _)| *earlier == name) {
                Some((_, list)) => list.extend([",", value.raw()]),
                None => joined.push((name, value.raw().to_owned())),
            }
        }
        joined.iter().for_each(|(name, list)| take(name, Value::new(list, false)));
    }
}

/// Splits at an ASCII byte. On short texts this is several times faster than `str::split`.
#[inline]
pub(super) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = if text.len() < 16 {
            text.bytes().position(|byte| byte == separator).unwrap_or(text.len())
        } else {
            find(text.as_bytes(), 0, separator)
        };
        rest = text.get(end + 1..);
        Some(&text[..end])
    })
}

/// The offset of the next `wanted`, or the length.
#[inline(always)]
fn find(bytes: &[u8], mut from: usize, wanted: u8) -> usize {
    while from < bytes.len() {
        match positions(chunk_at(bytes, from), wanted) {
            0 => from += 16,
            found => return from + found.trailing_zeros() as usize,
        }
    }
    bytes.len()
}

#[cfg(not(target_arch = "x86_64"))]
fn usual_shape(_: &[u8]) -> Option<Shape> {
    None
}

fn scan<const STRICT: bool>(line: &[u8]) -> Result<Shape, Fault> {
    if line.len() > limits::MESSAGE_BYTES {
        return Err(Fault::new("a line of at most 1 MiB", format!("{} bytes", line.len())));
    }
    let time_ms = time::parse_stamp(line)
        .filter(|_| line[4] == b'-')
        .ok_or_else(|| Fault::at(line, 0, "a real date and time, as `YYYY-MM-DD HH:MM:SS.sss`"))?;
    if line.get(STAMP_BYTES) != Some(&b'<') {
        return Err(Fault::at(line, STAMP_BYTES, "`<` and the keys"));
    }
    let keys_end = scan_keys::<STRICT>(line)?;
    let event_end = scan_name(line, keys_end + 1, "an event")?;
    let (mut at, mut fields, mut sorted) = (event_end, 0, true);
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
        let end = match key_end(line, at) {
            Some(end) if STRICT || matches!(line.get(end), Some(b',' | b'>')) => end,
            _ if STRICT => at,
            _ => {
                let is_key = |byte: &&u8| matches!(byte, b' '..=b'~') && !b",<>|".contains(byte);
                at + line[at..].iter().take_while(is_key).count()
            }
        };
        match line.get(end) {
            _ if end == at => return Err(Fault::at(line, at, KEY_RULE)),
            Some(b'>') => return Ok(end),
            Some(b',') => at = end + 1,
            _ => return Err(Fault::at(line, end, "`,` or `>` after a key")),
        }
    }
    Err(Fault::at(line, at, format!("at most {} keys", limits::KEYS)))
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
        at = match escape_at(&line[at..]) {
            Some(_) => at + 3,
            None => unescaped::<STRICT>(line, at).map(|()| at + 1)?,
        };
        at = SafeList::end(line, at);
    }
    Ok(at)
}

/// Judges a byte of a value that is neither safe nor part of an escape.
#[cold]
fn unescaped<const STRICT: bool>(line: &[u8], at: usize) -> Result<(), Fault> {
    let glued_edr = at
        .checked_sub(STAMP_BYTES)
        .filter(|&start| line[at] == b'<' && time::has_stamp_shape(&line[start..]));
    let glued_frame = [b"#HEADER|", b"#FOOTER|"].iter().any(|mark| line[at..].starts_with(*mark));
    if glued_frame || glued_edr.is_some() {
        let expected = "a line break before the next line (this one may be cut short)";
        return Err(Fault::at(line, glued_edr.unwrap_or(at), expected));
    }
    match line[at] {
        _ if !STRICT => Ok(()),
        b'%' => Err(Fault::at(line, at, "two hex digits after `%`")),
        byte => Err(Fault::at(line, at, format!("this byte to be escaped as `%{byte:02X}`"))),
    }
}
