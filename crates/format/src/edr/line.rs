//! One EDR line: `<timestamp><<keys>><event>`, then any number of `|NAME=value`.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod json;
mod scan;

use std::borrow::Cow;

use super::split::split;
use super::value::Value;
use crate::class::{chunk_at, positions};
use crate::time::STAMP_BYTES;
use crate::{Fault, text};
#[cfg(target_arch = "x86_64")]
use avx2::usual_shape;
use scan::scan;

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

/// What reading a line found out about it.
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
    ///
    /// # Errors
    ///
    /// The time, the keys, the event or a field's name is malformed, the line is past a
    /// [limit](crate::limits), or another line starts within it.
    #[inline]
    pub fn parse(line: &'a [u8]) -> Result<Self, Fault> {
        let shape = match usual_shape(line) {
            Some(shape) => shape,
            None => scan::<false>(line)?,
        };
        Ok(Self { line: text::decode(line), shape })
    }

    /// Checks that a line follows the format to the letter, and returns its time.
    ///
    /// # Errors
    ///
    /// Whatever [`Edr::parse`] refuses, and also what it only tolerates.
    #[inline]
    pub fn check(line: &[u8]) -> Result<i64, Fault> {
        let shape = match usual_shape(line) {
            Some(shape) => shape,
            None => scan::<true>(line)?,
        };
        if !shape.sorted {
            let edr = Edr { line: text::decode(line), shape };
            if let Some(name) = edr.repeated_name() {
                return Err(Fault::new("each field once", format!("`{name}` more than once")));
            }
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
        Fields { line: &self.line, at: self.shape.event_end }
    }

    /// The first field with this name.
    #[inline]
    pub fn field(&self, name: &str) -> Option<Value<'_>> {
        for (found, value) in self.fields() {
            if found == name {
                return Some(value);
            }
        }
        None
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
            for (name, value) in self.fields() {
                take(name, value);
            }
            return;
        }
        let mut joined: Vec<(&str, String)> = Vec::new();
        for (name, value) in self.fields() {
            match joined.iter_mut().find(|(earlier, _)| *earlier == name) {
                Some((_, list)) => {
                    list.push(',');
                    list.push_str(value.raw());
                }
                None => joined.push((name, value.raw().to_owned())),
            }
        }
        for (name, list) in &joined {
            take(name, Value::new(list, false));
        }
    }
}

/// The fields of a line that is known to be well-formed.
struct Fields<'a> {
    line: &'a str,
    /// The `|` before the next field, or the end of the line.
    at: usize,
}

impl<'a> Iterator for Fields<'a> {
    type Item = (&'a str, Value<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let line = self.line;
        if self.at >= line.len() {
            return None;
        }
        let name_start = self.at + 1;
        let mut equals = None;
        let mut is_plain = true;
        let mut from = name_start;
        // One look at each 16 bytes finds the end of the name, of the value, and what is in it.
        loop {
            let chunk = chunk_at(line.as_bytes(), from);
            let end_of_line = 1 << (line.len() - from).min(16);
            let length = (positions(chunk, b'|') | end_of_line).trailing_zeros();
            let signs = positions(chunk, b'=');
            if equals.is_none() && signs != 0 {
                equals = Some(from + signs.trailing_zeros() as usize);
            }
            let commas_and_escapes = positions(chunk, b',') | positions(chunk, b'%');
            is_plain &= commas_and_escapes.trailing_zeros() >= length;
            from += length as usize;
            if length < 16 {
                break;
            }
        }
        self.at = from;
        let equals = equals?;
        let name = line.get(name_start..equals)?;
        let value = line.get(equals + 1..from)?;
        Some((name, Value::new(value, is_plain)))
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn usual_shape(_: &[u8]) -> Option<Shape> {
    None
}
