//! Keeps any text one message of one level. The format has no escapes, so four are added.
//!
//! Each is one more backslash, in a place where a reader would otherwise go wrong:
//! - before a `TRACE` text that starts with a level's word;
//! - before a later line that would start a record;
//! - before a run of NULs that a record follows, which a reader takes for what a crash left;
//! - after a text that ends in a blank line or a CR, which a reader takes for padding.
//!
//! Backslashes that already stand in such a place get one more too, so reading is exact.

use std::borrow::Cow;

use super::Level;
use crate::layout;

/// The level whose word the text starts with, and what follows that word and its space.
fn split_level(text: &str) -> Option<(Level, &str)> {
    for level in [Level::Error, Level::Warning, Level::Info] {
        if let Some(after_word) = text.strip_prefix(level.as_str())
            && let Some(rest) = after_word.strip_prefix(' ')
        {
            return Some((level, rest));
        }
    }
    None
}

fn looks_like_level(text: &str) -> bool {
    split_level(text.trim_start_matches('\\')).is_some()
}

fn looks_like_record(line: &str) -> bool {
    let line = line.trim_start_matches('\\').as_bytes();
    layout::line_start(layout::strip_bom(line)).is_some() || layout::is_banner_title(line)
}

fn ends_like_padding(text: &str) -> bool {
    let text = text.trim_end_matches('\\');
    text.ends_with('\r')
        || text.rsplit_once('\n').is_some_and(|(_, last)| layout::is_blank(last.as_bytes()))
}

/// The offset of each run of NULs that would end the trace.
fn false_gaps(text: &str) -> Vec<usize> {
    let mut starts = Vec::new();
    let mut from = 0;
    while let Some(run) = layout::next_run(text.as_bytes(), from) {
        if layout::ends_trace(text.as_bytes(), &run) {
            starts.push(run.start);
        }
        from = run.end;
    }
    starts
}

fn escape_false_gaps(text: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    for start in false_gaps(&text).into_iter().rev() {
        text.to_mut().insert(start, '\\');
    }
    text
}

fn unescape_false_gaps(mut text: Cow<'_, str>) -> Cow<'_, str> {
    for start in false_gaps(&text).into_iter().rev() {
        if text[..start].ends_with('\\') {
            text.to_mut().remove(start - 1);
        }
    }
    text
}

pub(super) fn write_text(out: &mut Vec<u8>, level: Level, text: &str) {
    let text = &*escape_false_gaps(text);
    if level != Level::Trace {
        out.extend_from_slice(level.as_str().as_bytes());
        out.push(b' ');
    } else if looks_like_level(text) {
        out.push(b'\\');
    }
    for (index, line) in text.split('\n').enumerate() {
        if index > 0 {
            out.extend_from_slice(if looks_like_record(line) { b"\n\\" } else { b"\n" });
        }
        out.extend_from_slice(line.as_bytes());
    }
    if ends_like_padding(text) {
        out.push(b'\\');
    }
}

pub(super) fn read_text(body: Cow<'_, str>, crlf: bool) -> (Level, Cow<'_, str>) {
    let (level, text) = match body {
        Cow::Borrowed(body) => read_borrowed(body, crlf),
        Cow::Owned(body) => {
            let (level, text) = read_borrowed(&body, crlf);
            (level, text.into_owned().into())
        }
    };
    (level, unescape_false_gaps(text))
}

fn read_borrowed(body: &str, crlf: bool) -> (Level, Cow<'_, str>) {
    let (level, mut text) = split_level(body).unwrap_or((Level::Trace, body));
    if level == Level::Trace
        && let Some(rest) = text.strip_prefix('\\')
        && looks_like_level(rest)
    {
        text = rest;
    }
    if let Some(rest) = text.strip_suffix('\\')
        && ends_like_padding(rest)
    {
        text = rest;
    }
    let Some((first, later)) = text.split_once('\n') else { return (level, text.into()) };
    let mut joined = first.to_owned();
    for line in later.split('\n') {
        if crlf && joined.ends_with('\r') {
            joined.pop();
        }
        joined.push('\n');
        match line.strip_prefix('\\') {
            Some(rest) if looks_like_record(rest) => joined.push_str(rest),
            _ => joined.push_str(line),
        }
    }
    (level, joined.into())
}
