//! Instance keys, in each form that n2svcd has used.

use crate::Fault;
use crate::class::{App, Class, Digit, Host, LowerHex, chunk_at};
use crate::names;

const IDX_DIGITS: usize = 8;
pub(super) const KEY_RULE: &str = "a key (`host~app~epoch~idx`, `app-epoch-idx` or a number)";

/// One key of an EDR, taken apart. A key names an *instance*: one application's part in one call.
///
/// ```
/// use callbook_format::edr::Key;
///
/// let key = Key::parse("GW-SCP2-1772300004-7a000001")?;
/// assert_eq!((key.host, key.app, key.idx), (None, Some("GW-SCP2"), Some("7a000001")));
/// # Ok::<(), callbook_format::Fault>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Key<'a> {
    /// Only the current form has a host.
    pub host: Option<&'a str>,
    /// The application. A bare number has none, and no epoch or idx.
    pub app: Option<&'a str>,
    /// When the application started, in seconds.
    pub epoch: Option<&'a str>,
    /// The instance, as 8 hex digits.
    pub idx: Option<&'a str>,
}

impl<'a> Key<'a> {
    #[inline]
    pub(crate) fn check(key: &[u8]) -> Result<(), Fault> {
        if key_end(key, 0) == Some(key.len()) { Ok(()) } else { Err(Fault::value(KEY_RULE, key)) }
    }

    /// Reads a key in any form.
    ///
    /// # Errors
    ///
    /// It is not `host~app~epoch~idx`, `app-epoch-idx` or a number.
    pub fn parse(key: &'a str) -> Result<Self, Fault> {
        Self::check(key.as_bytes())?;
        if key.contains('~') {
            let mut parts = key.split('~');
            return Ok(Self {
                host: parts.next(),
                app: parts.next(),
                epoch: parts.next(),
                idx: parts.next(),
            });
        }
        if !key.contains('-') {
            return Ok(Self::default());
        }
        let mut parts = key.rsplitn(3, '-');
        Ok(Self { idx: parts.next(), epoch: parts.next(), app: parts.next(), host: None })
    }
}

/// Where the key that starts at `from` ends, if one does.
#[inline(always)]
pub(super) fn key_end(bytes: &[u8], from: usize) -> Option<usize> {
    current_key_end(|at| chunk_at(bytes, at), from).or_else(|| older_key_end(bytes, from))
}

/// The same for the current form alone. `chunk` gives the 16 bytes at an offset.
#[inline(always)]
pub(crate) fn current_key_end(
    chunk: impl Fn(usize) -> [u8; 16] + Copy,
    from: usize,
) -> Option<usize> {
    let app = after_part(from, Host::end_at(chunk, from, b'~'))?;
    let epoch = match after_part(app, App::end_at(chunk, app, b'~')) {
        Some(epoch) => epoch,
        None => {
            let copy_number = after_part(app, App::end_at(chunk, app, b':'))?;
            after_part(copy_number, Digit::end_at(chunk, copy_number, b'~'))?
        }
    };
    let idx = after_part(epoch, Digit::end_at(chunk, epoch, b'~'))?;
    let idx_digits = LowerHex::outside(chunk(idx)).trailing_zeros() as usize;
    if idx_digits == IDX_DIGITS { Some(idx + IDX_DIGITS) } else { None }
}

/// Where the next part starts, if this one has a separator and is not empty.
#[inline(always)]
fn after_part(start: usize, separator: Option<usize>) -> Option<usize> {
    let separator = separator?;
    if separator > start { Some(separator + 1) } else { None }
}

/// The same for `app-epoch-idx` and a bare number.
fn older_key_end(bytes: &[u8], from: usize) -> Option<usize> {
    let key = bytes.get(from..)?.split(|&byte| byte == b',' || byte == b'>').next()?;
    if is_number(key) {
        return Some(from + key.len());
    }
    // The application's name may have dashes of its own.
    let mut parts = key.rsplitn(3, |&byte| byte == b'-');
    let idx = parts.next()?;
    let epoch = parts.next()?;
    let app = parts.next()?;
    let is_idx = idx.len() == IDX_DIGITS && LowerHex::all(idx);
    if is_idx && is_number(epoch) && names::check_app(app).is_ok() {
        return Some(from + key.len());
    }
    None
}

fn is_number(digits: &[u8]) -> bool {
    !digits.is_empty() && Digit::all(digits)
}
