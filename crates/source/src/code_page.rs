//! Text in an old code page: telling which it is, and reading it as UTF-8.

use std::borrow::Cow;
use std::io;
use std::str::FromStr;

use callbook_format::edr::push_escaped;
use callbook_format::layout::{self, LineStart};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1251};

use crate::rewrite::Rewrite;

/// With fewer bytes outside ASCII than this, a guess is not sure.
const MIN_SURE_BYTES: usize = 32;

/// An encoding that the user has named.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

/// A name that is no encoding's.
#[derive(Debug, thiserror::Error)]
#[error(
    "expected an encoding such as windows-1251, windows-1252, shift_jis (cp932), gbk (cp936), \
     euc-kr (cp949), utf-8 or utf-16le"
)]
pub struct UnknownEncoding;

impl FromStr for Encoding {
    type Err = UnknownEncoding;

    fn from_str(typed: &str) -> Result<Self, UnknownEncoding> {
        let name = typed.trim().to_ascii_lowercase();
        let number = name.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '-');
        let is_code_page = ["", "cp", "cp-", "ms", "win", "windows", "windows-"]
            .contains(&&name[..name.len() - number.len()]);
        let label = match number {
            "932" if is_code_page => "shift_jis".to_owned(),
            "936" if is_code_page => "gbk".to_owned(),
            "949" if is_code_page => "euc-kr".to_owned(),
            "950" if is_code_page => "big5".to_owned(),
            "866" if is_code_page => "ibm866".to_owned(),
            _ if is_code_page => format!("windows-{number}"),
            _ => name.replace("latin-1", "latin1").replace("euc_", "euc-"),
        };
        let found = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        match found {
            Some(found) if found.is_ascii_compatible() || Self(found).is_utf16() => Ok(Self(found)),
            _ => Err(UnknownEncoding),
        }
    }
}

impl Encoding {
    /// Its standard name.
    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub(crate) fn is_utf16(self) -> bool {
        self.0 == UTF_16LE || self.0 == UTF_16BE
    }

    pub(crate) fn is_code_page(self) -> bool {
        self.0 != UTF_8 && !self.is_utf16()
    }
}

/// The code page of some whole lines, if it is one of those that can be told for sure.
pub(crate) fn detect(lines: &[u8]) -> Option<Encoding> {
    if str::from_utf8(lines).is_ok() {
        return None;
    }
    let mut sample = Vec::new();
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        if str::from_utf8(line).is_err() {
            sample.extend_from_slice(line);
        } else if has_wide_character(line) {
            // UTF-8 with a damaged line is not text in a code page.
            return None;
        }
    }
    // In these scripts whole words are outside ASCII. In Western text single letters are.
    let outside_ascii = sample.iter().filter(|byte| !byte.is_ascii()).count();
    let pairs = sample.windows(2).filter(|pair| !pair[0].is_ascii() && !pair[1].is_ascii()).count();
    if outside_ascii < MIN_SURE_BYTES || pairs * 3 < outside_ascii {
        return None;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    if ![WINDOWS_1251, SHIFT_JIS, GBK, EUC_KR].contains(&guess) {
        return None;
    }
    guess.decode_without_bom_handling_and_without_replacement(&sample)?;
    Some(Encoding(guess))
}

/// Whether UTF-8 has a character of three bytes or more. Text in a code page rarely seems to.
fn has_wide_character(utf8: &[u8]) -> bool {
    utf8.iter().any(|&byte| byte >= 0xE0)
}

/// Reads a code page as UTF-8. A line that is not in that code page stays as it is.
pub(crate) struct FromCodePage {
    encoding: Encoding,
    /// Some line was not UTF-8, so one that looks like it does so by chance.
    is_proven: bool,
}

impl FromCodePage {
    pub fn new(encoding: Encoding, head_lines: &[u8]) -> Self {
        Self { encoding, is_proven: str::from_utf8(head_lines).is_err() }
    }

    /// A folder may have files in UTF-8 beside those that the encoding was named for.
    fn decode<'a>(&mut self, bytes: &'a [u8]) -> Option<Cow<'a, str>> {
        let encoding = self.encoding.0;
        if str::from_utf8(bytes).is_err() {
            self.is_proven = true;
        } else if encoding.is_single_byte() || (has_wide_character(bytes) && !self.is_proven) {
            return None;
        }
        encoding.decode_without_bom_handling_and_without_replacement(bytes)
    }

    /// An EDR is ASCII, and its values have the code page's bytes as `%XX`.
    fn write_edr(&mut self, line: &[u8], out: &mut Vec<u8>) {
        for part in line.split_inclusive(|byte| b"|=,\r\n".contains(byte)) {
            let end = part.iter().position(|byte| b"|=,\r\n".contains(byte));
            let (value, separator) = part.split_at(end.unwrap_or(part.len()));
            let bytes = unescape(value);
            // Callbook itself escapes UTF-8, whatever else its folder holds.
            let text = if str::from_utf8(&bytes).is_ok() { None } else { self.decode(&bytes) };
            match text {
                Some(text) => push_escaped(out, text.as_bytes()),
                None => out.extend_from_slice(value),
            }
            out.extend_from_slice(separator);
        }
    }
}

impl Rewrite for FromCodePage {
    fn lines(&mut self, lines: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        if lines.is_ascii() && !lines.contains(&b'%') {
            out.extend_from_slice(lines);
            return Ok(());
        }
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            if !line.is_ascii() {
                match self.decode(line) {
                    Some(text) => out.extend_from_slice(text.as_bytes()),
                    None => out.extend_from_slice(line),
                }
            } else if line.contains(&b'%') && layout::line_start(line) == Some(LineStart::Edr) {
                self.write_edr(line, out);
            } else {
                out.extend_from_slice(line);
            }
        }
        Ok(())
    }
}

fn unescape(mut value: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(value.len());
    while let [first, rest @ ..] = value {
        if let [b'%', high, low, after @ ..] = value
            && let Some(high) = char::from(*high).to_digit(16)
            && let Some(low) = char::from(*low).to_digit(16)
        {
            bytes.push((high * 16 + low) as u8);
            value = after;
        } else {
            bytes.push(*first);
            value = rest;
        }
    }
    bytes
}
