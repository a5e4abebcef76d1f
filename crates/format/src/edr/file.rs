//! The first and the last line of an EDR file.

use super::value::{Value, push_escaped};
use crate::{Fault, text};

/// The first line of an EDR file: `#HEADER|FILENAME=…|TIME_START=…|HOSTNAME=…`
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// Where the file was sealed. It may have been moved since.
    pub filename: String,
    /// When the file was opened, in seconds since 1970.
    pub time_start: u64,
    /// The host that wrote it.
    pub hostname: String,
}

/// The last line of an EDR file: `#FOOTER|TIME_FINISH=…|NUM_EDRS=…|NUM_BYTES=…`
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Footer {
    /// When the file was closed, in seconds since 1970.
    pub time_finish: u64,
    /// The number of EDR lines.
    pub num_edrs: u64,
    /// Every byte before the footer, the header's included.
    pub num_bytes: u64,
}

impl Header {
    /// Reads the line, given without its line break.
    ///
    /// # Errors
    ///
    /// It is no header, a field is missing or repeated, or the time is not a whole number.
    pub fn parse(line: &[u8]) -> Result<Self, Fault> {
        let line = text::decode(line);
        let [filename, start, hostname] =
            fields(&line, "#HEADER", ["FILENAME", "TIME_START", "HOSTNAME"])?;
        Ok(Self {
            filename: filename.text().into_owned(),
            time_start: number(start, "TIME_START")?,
            hostname: hostname.text().into_owned(),
        })
    }

    /// Appends a header and its line break. A path is bytes, since it need not be UTF-8.
    pub fn write(out: &mut Vec<u8>, path: &[u8], time_start: u64, hostname: &str) {
        out.extend_from_slice(b"#HEADER|FILENAME=");
        push_escaped(out, path);
        out.extend_from_slice(format!("|TIME_START={time_start}|HOSTNAME=").as_bytes());
        push_escaped(out, hostname.as_bytes());
        out.push(b'\n');
    }
}

impl Footer {
    /// Reads the line, given without its line break.
    ///
    /// # Errors
    ///
    /// It is no footer, or a field is missing, repeated or not a whole number.
    pub fn parse(line: &[u8]) -> Result<Self, Fault> {
        let line = text::decode(line);
        let [finish, edrs, bytes] =
            fields(&line, "#FOOTER", ["TIME_FINISH", "NUM_EDRS", "NUM_BYTES"])?;
        Ok(Self {
            time_finish: number(finish, "TIME_FINISH")?,
            num_edrs: number(edrs, "NUM_EDRS")?,
            num_bytes: number(bytes, "NUM_BYTES")?,
        })
    }

    /// Appends a footer and its line break.
    pub fn write(out: &mut Vec<u8>, time_finish: u64, num_edrs: u64, num_bytes: u64) {
        let line = format!(
            "#FOOTER|TIME_FINISH={time_finish}|NUM_EDRS={num_edrs}|NUM_BYTES={num_bytes}\n"
        );
        out.extend_from_slice(line.as_bytes());
    }
}

/// Finds three fields, in any order and among any others.
fn fields<'a>(line: &'a str, mark: &str, names: [&str; 3]) -> Result<[Value<'a>; 3], Fault> {
    let mut parts = line.split('|');
    if parts.next() != Some(mark) {
        return Err(Fault::at(line.as_bytes(), 0, format!("`{mark}|`")));
    }
    let mut found = [None; 3];
    for part in parts {
        let Some((name, value)) = part.split_once('=') else {
            return Err(Fault::value(format!("`NAME=value` in the {mark} line"), part.as_bytes()));
        };
        let Some(index) = names.iter().position(|&wanted| wanted == name) else { continue };
        if found[index].is_some() {
            return Err(Fault::new(format!("{name} once in the {mark} line"), "it twice"));
        }
        found[index] = Some(Value::new(value, false));
    }
    let required = |index: usize| match found[index] {
        Some(value) => Ok(value),
        None => Err(Fault::new(format!("{} in the {mark} line", names[index]), "none")),
    };
    Ok([required(0)?, required(1)?, required(2)?])
}

fn number(value: Value<'_>, name: &str) -> Result<u64, Fault> {
    let digits = value.raw().as_bytes();
    text::decimal(digits).ok_or_else(|| Fault::value("a whole number", digits).within(name))
}
