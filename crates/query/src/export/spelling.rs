//! How a text is spelled in a cell. In CSV it must stay text, whatever a spreadsheet makes of it.

use std::borrow::Cow;

use super::options::{Export, Format};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Spelling {
    #[default]
    AsItIs,
    ExactCsv,
    GuardedCsv,
}

impl Spelling {
    pub fn of(export: &Export) -> Self {
        match export.format {
            Format::Csv if export.exact => Self::ExactCsv,
            Format::Csv => Self::GuardedCsv,
            _ => Self::AsItIs,
        }
    }

    #[inline]
    pub fn push(self, text: &str, out: &mut Vec<u8>) {
        let found = kinds_in(text);
        let starts_plainly = text.bytes().next().is_none_or(|byte| byte.is_ascii_alphanumeric());
        if self == Self::GuardedCsv && (!starts_plainly || found & STARTS_CELL != 0) {
            push_quoted_if(found & NEEDS_QUOTES != 0, &guarded(text), out);
        } else {
            push_quoted_if(found & NEEDS_QUOTES != 0 && self != Self::AsItIs, text, out);
        }
    }
}

const NEEDS_QUOTES: u8 = 1;
/// See [`guarded`].
const STARTS_CELL: u8 = 2;

const KINDS_OF_BYTES: [u8; 256] = {
    let mut kinds = [0; 256];
    kinds[b',' as usize] = NEEDS_QUOTES;
    kinds[b'"' as usize] = NEEDS_QUOTES;
    kinds[b';' as usize] = STARTS_CELL;
    kinds[b'\n' as usize] = NEEDS_QUOTES | STARTS_CELL;
    kinds[b'\r' as usize] = NEEDS_QUOTES | STARTS_CELL;
    kinds
};

#[inline]
fn kinds_in(text: &str) -> u8 {
    let mut kinds = 0;
    for byte in text.bytes() {
        kinds |= KINDS_OF_BYTES[usize::from(byte)];
    }
    kinds
}

#[inline]
fn push_quoted_if(needs_quotes: bool, text: &str, out: &mut Vec<u8>) {
    let mut rest = text.as_bytes();
    if !needs_quotes {
        out.extend_from_slice(rest);
        return;
    }
    out.push(b'"');
    while let Some(at) = memchr::memchr(b'"', rest) {
        out.extend_from_slice(&rest[..=at]);
        out.push(b'"');
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
    out.push(b'"');
}

/// Whether a spreadsheet would run the cell. A signed number, such as `+6421555`, runs nothing.
fn would_run(text: &str) -> bool {
    let trimmed = text.trim_start();
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.starts_with(['\t', '\r'])
        || trimmed.starts_with(['=', '@'])
        || trimmed.strip_prefix(['+', '-']).is_some_and(|rest| !is_number(rest))
}

/// The text with a `'` before each part that a spreadsheet would run.
///
/// Many spreadsheets split a line at `;`. They then take no notice of the quotes around a cell, so a
/// new cell starts after each `;` and each line break in it.
fn guarded(text: &str) -> Cow<'_, str> {
    let mut guarded = String::new();
    if would_run(text) {
        guarded.push('\'');
    }
    let mut copied = 0;
    for at in memchr::memchr3_iter(b';', b'\n', b'\r', text.as_bytes()) {
        // Such a cell runs on into the next columns, so not even a signed number is harmless.
        let cell = text[at + 1..].trim_start_matches([' ', '\t', '"']);
        if cell.starts_with(['=', '@', '+', '-']) {
            guarded.push_str(&text[copied..=at]);
            guarded.push('\'');
            copied = at + 1;
        }
    }
    if guarded.is_empty() {
        return Cow::Borrowed(text);
    }
    guarded.push_str(&text[copied..]);
    Cow::Owned(guarded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_is_spelled_as_the_csv_crate_spells_its_guarded_text() {
        let mut rng = fastrand::Rng::with_seed(20);
        let pieces =
            ["a", "1", "é", "\u{A0}", " ", "\t", "\r", "\n", ",", ";", "\"", "=", "@", "+", "-"];
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..6)).map(|_| rng.choice(pieces).unwrap()).collect();
            for (spelling, expected) in
                [(Spelling::ExactCsv, text.as_str()), (Spelling::GuardedCsv, &guarded(&text))]
            {
                let mut writer = csv::Writer::from_writer(Vec::new());
                writer.write_record(["x", expected]).unwrap();
                let mut line = b"x,".to_vec();
                spelling.push(&text, &mut line);
                line.push(b'\n');
                assert_eq!(line, writer.into_inner().unwrap(), "{text:?}");
            }
        }
    }
}
