//! Appends JSON strings and objects to a buffer.

use crate::class::{Class, JsonPlain};
use crate::text;

/// Appends `text` as a JSON string. Every control character is escaped, so it is safe on a terminal.
#[inline]
pub fn push_string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    let mut rest = text;
    loop {
        let (plain, unusual) = rest.split_at(JsonPlain::end(rest.as_bytes(), 0));
        out.extend_from_slice(plain.as_bytes());
        let Some(character) = unusual.chars().next() else { break };
        push_unusual(out, character);
        rest = &unusual[character.len_utf8()..];
    }
    out.push(b'"');
}

fn push_unusual(out: &mut Vec<u8>, character: char) {
    match character {
        '"' => out.extend_from_slice(b"\\\""),
        '\\' => out.extend_from_slice(b"\\\\"),
        '\n' => out.extend_from_slice(b"\\n"),
        '\r' => out.extend_from_slice(b"\\r"),
        '\t' => out.extend_from_slice(b"\\t"),
        _ if character.is_control() => {
            out.extend_from_slice(format!("\\u{:04x}", u32::from(character)).as_bytes());
        }
        _ => out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
    }
}

/// The first `length` of these bytes.
#[derive(Clone, Copy)]
pub(crate) struct ShortText {
    pub bytes: [u8; 16],
    pub length: usize,
}

/// A JSON object that is being appended to a buffer.
///
/// ```
/// let mut out = Vec::new();
/// let mut object = callbook_format::json::Object::new(&mut out);
/// object.string("event", "PLAY").number("records", 6);
/// object.finish();
/// assert_eq!(out, br#"{"event":"PLAY","records":6}"#);
/// ```
#[derive(Debug)]
#[must_use = "the closing brace is written by `finish`"]
pub struct Object<'a> {
    out: &'a mut Vec<u8>,
    member_a_line: bool,
    empty: bool,
}

impl<'a> Object<'a> {
    /// Starts an object on one line.
    #[inline]
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        out.push(b'{');
        Self { out, member_a_line: false, empty: true }
    }

    /// Starts an object with each member on a line of its own.
    pub(crate) fn spread(out: &'a mut Vec<u8>) -> Self {
        Self { member_a_line: true, ..Self::new(out) }
    }

    /// Starts a member, and returns the buffer to which its value must be appended.
    #[inline(always)]
    pub fn member(&mut self, name: &str) -> &mut Vec<u8> {
        self.separate();
        // Most names are literals, for which the compiler settles this and the copy.
        if name.bytes().all(JsonPlain::has) {
            self.out.push(b'"');
            self.out.extend_from_slice(name.as_bytes());
            self.out.push(b'"');
        } else {
            push_string(self.out, name);
        }
        self.out.push(b':');
        self.out
    }

    /// The same, for a name of ours, which needs no escapes.
    #[inline(always)]
    pub(crate) fn fixed_member(&mut self, name: &'static str) -> &mut Vec<u8> {
        self.separate();
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.out
    }

    /// Adds a name and a string that need no escapes. Copies of a fixed size are the quickest, so
    /// it writes too much and cuts off the rest.
    #[inline(always)]
    pub(crate) fn short_plain(&mut self, name: ShortText, value: ShortText) {
        const ROOM: usize = 40;
        self.separate();
        let start = self.out.len();
        // With `min`, the compiler sees that no bounds need checking.
        let name_end = 1 + name.length.min(16);
        let value_start = name_end + 3;
        let value_end = value_start + value.length.min(16);
        self.out.extend_from_slice(&[b'"'; ROOM]);
        let member = &mut self.out[start..start + ROOM];
        member[1..17].copy_from_slice(&name.bytes);
        member[name_end..value_start].copy_from_slice(b"\":\"");
        member[value_start..value_start + 16].copy_from_slice(&value.bytes);
        member[value_end] = b'"';
        self.out.truncate(start + value_end + 1);
    }

    #[inline(always)]
    fn separate(&mut self) {
        let is_first = self.empty;
        self.empty = false;
        if !is_first {
            self.out.push(b',');
        }
        if self.member_a_line {
            self.out.push(b'\n');
        }
    }

    /// Adds a string.
    #[inline(always)]
    pub fn string(&mut self, name: &str, value: &str) -> &mut Self {
        push_string(self.member(name), value);
        self
    }

    /// Adds a string, if there is one.
    #[inline(always)]
    pub fn optional(&mut self, name: &str, value: Option<&str>) -> &mut Self {
        match value {
            Some(value) => self.string(name, value),
            None => self,
        }
    }

    /// Adds a whole number.
    #[inline(always)]
    pub fn number(&mut self, name: &str, value: u64) -> &mut Self {
        text::push_decimal(self.member(name), value);
        self
    }

    /// Adds a time, as `2026-03-01T09:15:02.118Z`.
    #[inline(always)]
    pub fn time(&mut self, name: &'static str, ms: i64) -> &mut Self {
        self.plain(name, &crate::time::rfc3339(ms))
    }

    /// Adds an array of strings.
    #[inline]
    pub fn strings(
        &mut self,
        name: &str,
        values: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> &mut Self {
        let out = self.member(name);
        out.push(b'[');
        for (index, value) in values.into_iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            push_string(out, value.as_ref());
        }
        out.push(b']');
        self
    }

    /// Adds a string that is known to need no escapes.
    #[inline(always)]
    pub(crate) fn plain(&mut self, name: &'static str, value: &[u8]) -> &mut Self {
        let out = self.fixed_member(name);
        out.push(b'"');
        out.extend_from_slice(value);
        out.push(b'"');
        self
    }

    /// Closes the object.
    #[inline]
    pub fn finish(self) {
        self.out.extend_from_slice(if self.member_a_line { b"\n}" } else { b"}" });
    }
}
