//! Splits the short, comma-separated parts of a line.

use crate::class::{chunk_at, positions};

/// Splits at an ASCII byte. On short texts this is several times faster than `str::split`.
#[inline]
pub(super) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find(text.as_bytes(), separator);
        rest = text.get(end + 1..);
        Some(&text[..end])
    })
}

/// The offset of the first `wanted`, or the length.
#[inline(always)]
fn find(bytes: &[u8], wanted: u8) -> usize {
    if bytes.len() < 16 {
        return bytes.iter().position(|&byte| byte == wanted).unwrap_or(bytes.len());
    }
    let mut from = 0;
    while from < bytes.len() {
        let found = positions(chunk_at(bytes, from), wanted);
        if found != 0 {
            return from + found.trailing_zeros() as usize;
        }
        from += 16;
    }
    bytes.len()
}
