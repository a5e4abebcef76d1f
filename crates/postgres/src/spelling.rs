//! Text that PostgreSQL cannot hold: a NUL, bytes that are not UTF-8, and more than an index takes.

use std::borrow::Cow;

use callbook_format::edr::push_escaped;
use percent_encoding::percent_decode_str;

/// An index takes about 2,700 bytes.
const MAX_NAME_BYTES: usize = 1000;

/// The names of the members of one row that are not as they were. They are its `escaped` column.
#[derive(Default)]
pub(crate) struct Escaped {
    pub names: Vec<String>,
}

impl Escaped {
    /// The text itself, or all of it as an EDR spells it.
    pub fn text<'a>(&mut self, name: &str, text: &'a str) -> Cow<'a, str> {
        if !text.contains('\0') {
            return Cow::Borrowed(text);
        }
        self.add(name);
        Cow::Owned(spelled(text.as_bytes()))
    }

    /// The same, for a column that has an index.
    pub fn name<'a>(&mut self, name: &str, text: &'a str) -> Cow<'a, str> {
        let held = as_name(text);
        if held != text {
            self.add(name);
        }
        held
    }

    pub fn add(&mut self, name: &str) {
        if self.names.last().is_none_or(|last| last != name) {
            self.names.push(name.to_owned());
        }
    }
}

/// A text that is too long is cut, and ends in a checksum of the whole.
pub(crate) fn as_name(text: &str) -> Cow<'_, str> {
    let mut name = Cow::Borrowed(text);
    if text.contains('\0') {
        name = Cow::Owned(spelled(text.as_bytes()));
    }
    if name.len() <= MAX_NAME_BYTES {
        return name;
    }
    let start = &name[..name.floor_char_boundary(MAX_NAME_BYTES - 16)];
    Cow::Owned(format!("{start}…{:08x}", crc32fast::hash(text.as_bytes())))
}

pub(crate) fn spelled(bytes: &[u8]) -> String {
    let mut out = Vec::new();
    push_escaped(&mut out, bytes);
    out.into_iter().map(char::from).collect()
}

/// Undoes [`Escaped::text`].
pub(crate) fn unspelled(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Whether a value of an EDR's line can be held once its escapes are undone.
pub(crate) fn can_be_held(raw: &str) -> bool {
    !raw.contains('%') || percent_decode_str(raw).decode_utf8().is_ok_and(|it| !it.contains('\0'))
}

/// The same EDR, with an escape for each NUL and each byte that is not UTF-8.
pub(crate) fn with_escapes(line: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(0, line).is_none() && str::from_utf8(line).is_ok() {
        return Cow::Borrowed(line);
    }
    let mut out = Vec::new();
    for chunk in line.utf8_chunks() {
        out.extend_from_slice(chunk.valid().replace('\0', "%00").as_bytes());
        push_escaped(&mut out, chunk.invalid());
    }
    Cow::Owned(out)
}
