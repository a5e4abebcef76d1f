//! The names by which a call is known: whole keys, the idx that ends a key, and call indexes.

use callbook_format::edr::Key;
use callbook_format::trace::check_call_index;

const IDX_DIGITS: usize = 8;
/// The digits of a whole call index.
pub const CALL_INDEX_DIGITS: usize = 16;
const MIN_CALL_INDEX_DIGITS: usize = 6;
const CALL_INDEX_PREFIXES: [&str; 3] = ["VC", "RC", "TC"];

/// An instance of an application, which logs EDRs under its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Application<'a> {
    /// Its name.
    pub name: &'a str,
    /// Where it runs, if its key says.
    pub host: Option<&'a str>,
}

impl<'a> Application<'a> {
    /// The application that a key names. A key of no known form stands for itself.
    pub fn of_key(key: &'a str) -> Self {
        let parts = Key::parse(key).unwrap_or_default();
        Self { name: parts.app.unwrap_or(key), host: parts.host }
    }
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The digits of a call index, in upper case. It may lack its prefix if it has all sixteen.
#[inline]
pub fn call_digits(index: &str) -> Option<String> {
    // The catalogue asks this of every value, and most are told by their length and second letter.
    if index.len() != CALL_INDEX_DIGITS && !matches!(index.as_bytes(), [_, b'C' | b'c', ..]) {
        return None;
    }
    let (prefix, after_prefix) = index.split_at_checked(2)?;
    let digits = if CALL_INDEX_PREFIXES.iter().any(|known| known.eq_ignore_ascii_case(prefix)) {
        after_prefix
    } else if index.len() == CALL_INDEX_DIGITS {
        index
    } else {
        return None;
    };
    if digits.len() < MIN_CALL_INDEX_DIGITS || !is_hex(digits) {
        return None;
    }
    Some(digits.to_ascii_uppercase())
}

/// The idx at the end of a key.
#[inline]
pub fn idx_of(key: &str) -> Option<&str> {
    let start = key.len().checked_sub(IDX_DIGITS)?;
    let (before, idx) = key.split_at_checked(start)?;
    if before.ends_with(['~', '-']) { Some(idx) } else { None }
}

/// Whether a word has the form of an idx.
pub fn is_idx(word: &str) -> bool {
    word.len() == IDX_DIGITS && is_hex(word)
}

/// Whether a word is a whole key, which names one call for all time.
pub fn is_whole_key(word: &str) -> bool {
    Key::parse(word).is_ok_and(|key| key.idx.is_some())
}

/// Whether a word is a call index, in either case and with or without its prefix.
pub fn is_call_index(word: &str) -> bool {
    let upper = word.to_uppercase();
    check_call_index(&upper).is_ok() || check_call_index(&format!("VC{upper}")).is_ok()
}

/// Whether a key is a bare number, which later calls use again.
pub fn is_reusable(key: &str) -> bool {
    key.bytes().all(|byte| byte.is_ascii_digit())
}
