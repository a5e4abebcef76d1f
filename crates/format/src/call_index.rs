//! The call index, which names the call that a trace belongs to: `VC`, `RC` or `TC`, and hex digits.

use crate::Fault;

pub(crate) const PREFIX_BYTES: usize = 2;
const WRITTEN_DIGITS: usize = 16;

/// Checks a call index that is to be written.
///
/// # Errors
///
/// It is not `VC`, `RC` or `TC`, followed by exactly 16 hex digits.
pub fn check_call_index(index: &str) -> Result<(), Fault> {
    let digits = call_index_digits(index.as_bytes());
    if digits == Some(WRITTEN_DIGITS) && index.len() == PREFIX_BYTES + WRITTEN_DIGITS {
        return Ok(());
    }
    Err(Fault::value("`VC`, `RC` or `TC`, then 16 hex digits", index.as_bytes()))
}

/// How many hex digits follow the prefix of the call index at the start of `bytes`.
pub(crate) fn call_index_digits(bytes: &[u8]) -> Option<usize> {
    let [b'V' | b'R' | b'T', b'C', digits @ ..] = bytes else { return None };
    Some(digits.iter().take_while(|byte| byte.is_ascii_hexdigit()).count())
}
