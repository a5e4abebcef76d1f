//! The line of a manifest. A manifest lists the sealed EDR files of one stream, one JSON line each.
//!
//! ```
//! use callbook_format::manifest::Line;
//!
//! let mut line = Line::default();
//! line.stream = "ivr".to_owned();
//! line.number = 7;
//! let mut text = Vec::new();
//! line.write(&mut text);
//! assert!(text.starts_with(br#"{"version":1,"stream":"ivr","number":7,"#));
//! assert_eq!(Line::parse(&text), Ok(line));
//! ```

use std::fmt;

use crate::json::{Object, Reader, Scalar};
use crate::{Fault, layout, text};

/// The version of the format that this crate writes, and the newest that it reads.
pub const VERSION: u64 = 1;

/// What was known of one EDR file when it was sealed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// The version of the format.
    pub version: u64,
    /// The stream whose records the file holds.
    pub stream: String,
    /// The file's number. Each file of a stream has the next one.
    pub number: u64,
    /// The file's name, without its folder.
    pub name: String,
    /// How many EDRs it holds.
    pub records: u64,
    /// Its length.
    pub bytes: u64,
    /// When its records begin, in RFC 3339.
    pub first_time: String,
    /// When its records end, in RFC 3339.
    pub last_time: String,
    /// The SHA-256 of the whole file, in lower-case hex.
    pub sha256: String,
    /// Why it was sealed, as one word such as `age` or `count`.
    pub reason: String,
    /// When it was sealed, in RFC 3339.
    pub sealed_time: String,
    /// The stream's records before this position of the journal are in this file or earlier ones.
    pub journal_position: u64,
}

/// Why some text was not read as a [`Line`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParseError {
    /// It has this version, which is later than [`VERSION`].
    NewerVersion(u64),
    /// It is no line of a manifest.
    Malformed(Fault),
}

impl Default for Line {
    /// A line of the current version, to be filled in.
    fn default() -> Self {
        Self {
            version: VERSION,
            stream: String::new(),
            number: 0,
            name: String::new(),
            records: 0,
            bytes: 0,
            first_time: String::new(),
            last_time: String::new(),
            sha256: String::new(),
            reason: String::new(),
            sealed_time: String::new(),
            journal_position: 0,
        }
    }
}

impl Line {
    /// Reads a line, with or without its line break. Unknown members are ignored.
    ///
    /// # Errors
    ///
    /// The line has a newer version, is not a JSON object, or lacks a member.
    pub fn parse(line: &[u8]) -> Result<Self, ParseError> {
        let members = Members::read(line)?;
        Ok(Self {
            version: members.number("version")?,
            records: members.number("records")?,
            first_time: members.text("first_time")?,
            last_time: members.text("last_time")?,
            reason: members.text("reason")?,
            sealed_time: members.text("sealed_time")?,
            journal_position: members.number("journal_position")?,
            ..Self::identity(&members)?
        })
    }

    /// Reads only what is needed to check a file: `stream`, `number`, `name`, `bytes` and `sha256`.
    /// The other fields keep their defaults.
    ///
    /// # Errors
    ///
    /// The line has a newer version, is not a JSON object, or lacks one of those five members.
    pub fn parse_identity(line: &[u8]) -> Result<Self, ParseError> {
        Self::identity(&Members::read(line)?)
    }

    fn identity(members: &Members<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            stream: members.text("stream")?,
            number: members.number("number")?,
            name: members.text("name")?,
            bytes: members.number("bytes")?,
            sha256: members.text("sha256")?,
            ..Self::default()
        })
    }

    /// Appends the line and its line break.
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object.number("version", self.version);
        object.string("stream", &self.stream);
        object.number("number", self.number);
        object.string("name", &self.name);
        object.number("records", self.records);
        object.number("bytes", self.bytes);
        object.string("first_time", &self.first_time);
        object.string("last_time", &self.last_time);
        object.string("sha256", &self.sha256);
        object.string("reason", &self.reason);
        object.string("sealed_time", &self.sealed_time);
        object.number("journal_position", self.journal_position);
        object.finish();
        out.push(b'\n');
    }
}

/// The members of a line that are not arrays or objects, each with its name.
struct Members<'a>(Vec<(Vec<u8>, Scalar<'a>)>);

impl<'a> Members<'a> {
    fn read(line: &'a [u8]) -> Result<Self, ParseError> {
        let line = layout::strip_bom(line);
        // The JSON reader takes any byte within a string. Here, zeros are what a power cut leaves.
        if let Some(at) = line.trim_ascii_end().iter().position(|&byte| is_damage(byte)) {
            return Err(Fault::at(line, at, "no control character").into());
        }
        let mut members = Self(Vec::new());
        let mut reader = Reader::new(line);
        reader.object(|reader, name| {
            if matches!(reader.peek(), Some(b'[' | b'{')) {
                return reader.skip_value();
            }
            members.0.push((name.to_vec(), reader.scalar("a JSON value")?));
            Ok(())
        })?;
        reader.finish()?;
        // This comes before any other member is judged, since a later version may change them all.
        match members.number("version") {
            Ok(version) if version > VERSION => Err(ParseError::NewerVersion(version)),
            _ => Ok(members),
        }
    }

    /// The last member with this name.
    fn get(&self, wanted: &str) -> Result<Scalar<'a>, Fault> {
        for (name, value) in self.0.iter().rev() {
            if name == wanted.as_bytes() {
                return Ok(*value);
            }
        }
        Err(Fault::new("this required member", "none").within(wanted))
    }

    fn text(&self, name: &str) -> Result<String, Fault> {
        match self.get(name)? {
            Scalar::Text(text) => Ok(text.string().into_owned()),
            _ => Err(Fault::new("a string", "another kind of value").within(name)),
        }
    }

    fn number(&self, name: &str) -> Result<u64, Fault> {
        let Scalar::Number(digits) = self.get(name)? else {
            return Err(Fault::new("a whole number", "another kind of value").within(name));
        };
        let has_leading_zero = digits.len() > 1 && digits[0] == b'0';
        match text::decimal(digits) {
            Some(number) if !has_leading_zero => Ok(number),
            _ => Err(Fault::value("a whole number", digits).within(name)),
        }
    }
}

fn is_damage(byte: u8) -> bool {
    byte < b' ' && !matches!(byte, b'\t' | b'\r' | b'\n')
}

impl From<Fault> for ParseError {
    fn from(fault: Fault) -> Self {
        Self::Malformed(fault)
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NewerVersion(found) => {
                write!(out, "expected a format version up to {VERSION}, found {found}")
            }
            Self::Malformed(fault) => fault.fmt(out),
        }
    }
}

impl std::error::Error for ParseError {}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = concat!(
        r#"{"version":1,"stream":"ivr","number":12,"name":"ivr_h_20260301091502118000_12.edr","#,
        r#""records":3,"bytes":400,"first_time":"2026-03-01T09:15:02.118Z","#,
        r#""last_time":"2026-03-01T09:15:03.000Z","sha256":"00ff","reason":"age","#,
        r#""sealed_time":"2026-03-01T09:20:02.118Z","journal_position":18446744073709551615}"#,
        "\n"
    );

    #[test]
    fn a_stored_line_is_written_back_byte_for_byte() {
        let line = Line::parse(STORED.as_bytes()).unwrap();
        assert_eq!((line.number, line.records, line.bytes), (12, 3, 400));
        let mut written = Vec::new();
        line.write(&mut written);
        assert_eq!(written, STORED.as_bytes());
    }

    #[test]
    fn what_editors_and_later_releases_add_is_ignored() {
        let edited = format!("\u{FEFF}{}", STORED.replace("}\n", ", \"x\": [{}]}\r\n"));
        assert_eq!(
            Line::parse(edited.as_bytes()).unwrap(),
            Line::parse(STORED.as_bytes()).unwrap()
        );
    }

    #[test]
    fn five_members_identify_a_file() {
        let short = br#"{"stream":"s","number":1,"name":"n","bytes":2,"sha256":"","records":"?"}"#;
        assert_eq!(Line::parse_identity(short).unwrap().bytes, 2);
        assert!(matches!(Line::parse(short), Err(ParseError::Malformed(_))));
    }

    #[test]
    fn a_newer_version_is_told_apart_whatever_else_it_holds() {
        let newer = br#"{"stream":[1],"version":2}"#;
        assert_eq!(Line::parse(newer), Err(ParseError::NewerVersion(2)));
        assert_eq!(Line::parse_identity(newer), Err(ParseError::NewerVersion(2)));
    }

    #[test]
    fn damage_is_refused() {
        for (good, bad) in [
            ("00ff", "0\0\0f"),
            (":12,", ":02,"),
            (":12,", ":\"12\","),
            (":12,", ":-12,"),
            ("\"name\"", "\"nome\""),
            ("}\n", ""),
            ("}\n", "}{"),
        ] {
            let parsed = Line::parse_identity(STORED.replace(good, bad).as_bytes());
            assert!(matches!(parsed, Err(ParseError::Malformed(_))), "{bad}: {parsed:?}");
        }
    }
}
