//! The rules for names. Those that end up in a path can name nothing outside their folder.

use crate::class::{App, Class, Digit, Host, Name};
use crate::{Fault, limits};

/// The stream of a message that names none.
pub const DEFAULT_STREAM: &str = "n2svcd";

pub(crate) const NAME_RULE: &str = "a letter, then letters, digits, `_` or `-`";

/// Checks the name of an event or a field.
///
/// # Errors
///
/// It is not a letter followed by letters, digits, `_` or `-`.
#[inline]
pub fn check_name(name: &[u8]) -> Result<(), Fault> {
    if name.first().is_some_and(u8::is_ascii_alphabetic) && Name::all(name) {
        return Ok(());
    }
    Err(Fault::value(format!("a name ({NAME_RULE})"), name))
}

/// Checks the name of a stream.
///
/// # Errors
///
/// It is not a letter followed by letters, digits or `_`, or is longer than
/// [`limits::STREAM_NAME_CHARS`].
#[inline]
pub fn check_stream(name: &[u8]) -> Result<(), Fault> {
    if check_name(name).is_err() || name.contains(&b'-') {
        return Err(Fault::value("a stream name (a letter, then letters, digits or `_`)", name));
    }
    check_length("a stream name", name.len(), limits::STREAM_NAME_CHARS)
}

/// Checks a host name that is to be part of keys, and of the names of files and folders.
///
/// # Errors
///
/// It is empty, starts with `.`, or is longer than [`limits::HOST_NAME_CHARS`]. Or it has something
/// other than letters, digits, `-`, `_`, `:` and `.`.
#[inline]
pub fn check_host(name: &[u8]) -> Result<(), Fault> {
    if name.first().is_none_or(|&first| first == b'.') || !Host::all(name) {
        let rule = "a host name (letters, digits, `-`, `_`, `:`, and `.` except at the start)";
        return Err(Fault::value(rule, name));
    }
    check_length("a host name", name.len(), limits::HOST_NAME_CHARS)
}

/// Checks an application's name, with or without the `:N` that numbers its copies.
///
/// # Errors
///
/// The name is empty, or has something other than letters, digits, spaces, `_` and `-`.
#[inline]
pub fn check_app(name: &[u8]) -> Result<(), Fault> {
    if !name.is_empty() && app_end(name, 0) == name.len() {
        return Ok(());
    }
    let rule =
        "an application name (letters, digits, spaces, `_` or `-`, then perhaps `:` and a number)";
    Err(Fault::value(rule, name))
}

/// Checks a producer's id.
///
/// # Errors
///
/// It is empty, has a control character, or is longer than [`limits::PRODUCER_ID_CHARS`].
pub fn check_producer(id: &str) -> Result<(), Fault> {
    if id.is_empty() || id.contains(char::is_control) {
        return Err(Fault::value("a producer id of printable characters", id.as_bytes()));
    }
    check_length("a producer id", id.chars().count(), limits::PRODUCER_ID_CHARS)
}

/// Where the application name that starts at `from` ends; `from` if there is none.
#[inline]
fn app_end(bytes: &[u8], from: usize) -> usize {
    let end = App::end(bytes, from);
    if end == from || bytes.get(end) != Some(&b':') {
        return end;
    }
    let copy_end = Digit::end_plain(bytes, end + 1);
    if copy_end > end + 1 { copy_end } else { end }
}

#[inline]
fn check_length(what: &str, chars: usize, limit: usize) -> Result<(), Fault> {
    if chars <= limit {
        return Ok(());
    }
    Err(Fault::new(format!("{what} of at most {limit} characters"), chars.to_string()))
}
