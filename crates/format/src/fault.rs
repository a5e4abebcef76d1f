//! The one error type: where the input is wrong, what was expected and what was found.

use std::fmt;

use crate::text;

const EXCERPT_BYTES: usize = 40;

/// Why some input is not what it should be. Its text is one line, and safe on a terminal.
///
/// ```
/// use callbook_format::Fault;
///
/// let fault = Fault::value("a whole number", b"ten").within("records");
/// assert_eq!(fault.to_string(), "records: expected a whole number, found `ten`");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault(Box<Details>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Details {
    attribute: Option<String>,
    column: Option<usize>,
    expected: String,
    found: String,
}

impl Fault {
    /// A fault whose finding is already in words.
    #[cold]
    pub fn new(expected: impl Into<String>, found: impl Into<String>) -> Self {
        let expected = expected.into();
        let found = found.into();
        Self(Box::new(Details { attribute: None, column: None, expected, found }))
    }

    /// A fault that quotes the start of the wrong value.
    #[cold]
    pub fn value(expected: impl Into<String>, found: &[u8]) -> Self {
        Self::new(expected, quote(found))
    }

    /// A fault at `offset` of `input`, which quotes what stands there.
    #[cold]
    pub(crate) fn at(input: &[u8], offset: usize, expected: impl Into<String>) -> Self {
        let found = match input.get(offset..) {
            Some(rest) if !rest.is_empty() => quote(rest),
            _ => "the end of the line".to_owned(),
        };
        let mut fault = Self::new(expected, found);
        fault.0.column = Some(offset + 1);
        fault
    }

    /// Names the attribute that holds the fault. Outer names are put before inner ones.
    #[cold]
    #[must_use]
    pub fn within(mut self, attribute: impl AsRef<[u8]>) -> Self {
        let outer = excerpt(attribute.as_ref());
        self.0.attribute = Some(match self.0.attribute.take() {
            Some(inner) => format!("{outer}.{inner}"),
            None => outer,
        });
        self
    }

    /// The attribute of the message that is wrong, such as `correlation.app_name`.
    pub fn attribute(&self) -> Option<&str> {
        self.0.attribute.as_deref()
    }

    /// The byte at which the input goes wrong, counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.0.column
    }
}

/// The start of some bytes, as text that is safe to show.
fn excerpt(bytes: &[u8]) -> String {
    let mut end = bytes.len().min(EXCERPT_BYTES);
    // A character that has begun is shown whole. It has at most three more bytes.
    let latest_end = bytes.len().min(EXCERPT_BYTES + 3);
    while end < latest_end && continues_character(bytes[end]) {
        end += 1;
    }
    let mut shown = String::new();
    for chunk in bytes[..end].utf8_chunks() {
        shown.push_str(&text::printable(chunk.valid()));
        for byte in chunk.invalid() {
            shown.push_str(&format!("\\x{byte:02X}"));
        }
    }
    if end < bytes.len() {
        shown.push('…');
    }
    shown
}

fn continues_character(byte: u8) -> bool {
    byte & 0xC0 == 0x80
}

fn quote(bytes: &[u8]) -> String {
    if bytes.is_empty() { "nothing".to_owned() } else { format!("`{}`", excerpt(bytes)) }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { attribute, column, expected, found } = &*self.0;
        if let Some(attribute) = attribute {
            write!(out, "{attribute}: ")?;
        }
        write!(out, "expected {expected}, found {found}")?;
        match column {
            Some(column) => write!(out, " at column {column}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Fault {}
