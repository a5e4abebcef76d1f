//! Undoes what a log's way to the reader added: prefixes, JSON around each line, and colours.
//!
//! A record's own text can look like any of these. So nothing is undone in a file whose records
//! stand clean, and [`judge`] decides that from its first lines.

mod assemble;
mod envelope;
mod form;
mod grep;
mod left_out;
mod paste;
mod prefix;
mod source_state;
mod syslog;
mod unwrap;

use callbook_format::layout::{self, Kind};
use memchr::memmem;

pub(crate) use assemble::Order;
pub use paste::{Naming, unpasted};
pub(crate) use paste::{Paste, Unpaste, without_colours};
pub(crate) use unwrap::Unwrap;

use crate::likeness::{RecordStart, record_start};
use form::Form;

/// What a file's first lines show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Its records stand at the starts of their lines, once this is undone.
    Bare(Paste),
    /// They stand behind prefixes, or inside other programs' JSON.
    Wrapped,
    /// There is no record yet.
    Undecided {
        /// Some line has a known prefix, so records may come behind such.
        has_prefixes: bool,
    },
}

/// `head` must end at the end of a line, or of the file.
pub(crate) fn judge(head: &[u8], mut naming: Naming) -> Verdict {
    let head = layout::strip_bom(head);
    if layout::first_item(head).is_some_and(|item| item.kind == Kind::Banner) {
        naming = Naming::TraceLog;
    }
    let mut has_prefixes = false;
    let mut offset = 0;
    let has = |name: &str| memmem::find(head, name.as_bytes()).is_some();
    let mut has_messages = None;
    for whole_line in head.split_inclusive(|&byte| byte == b'\n') {
        let line = whole_line.trim_ascii_end();
        let mut paste = Paste::default();
        paste.learn(line, naming);
        let bare = paste.undo(line);
        if record_start(&bare).is_some() {
            paste.learn_from_all(&head[offset..], naming);
            return Verdict::Bare(paste);
        }
        if Form::find(line, 0).is_some() || Form::of_container(line).is_some() {
            return Verdict::Wrapped;
        }
        if starts_json(line)
            && *has_messages.get_or_insert_with(|| has(r#""content""#) || has(r#""event""#))
        {
            return Verdict::Bare(Paste::default());
        }
        has_prefixes = has_prefixes || prefix::has_any(line);
        offset += whole_line.len();
    }
    Verdict::Undecided { has_prefixes }
}

/// The first line of a clean log that has a record behind a prefix, and is read as a trace's text.
/// So it is if the trace quotes it, but not if two logs were joined.
pub(crate) fn first_wrapped_line_in_trace(head: &[u8]) -> Option<u64> {
    let mut is_in_trace = false;
    for (number, line) in (1..).zip(head.split(|&byte| byte == b'\n')) {
        match record_start(line) {
            Some(start) => is_in_trace = start == RecordStart::Trace,
            None if is_in_trace && Form::find(line, 0).is_some() => return Some(number),
            None => {}
        }
    }
    None
}

/// An object, or an array of them, on one line or spread over many.
pub(crate) fn starts_json(line: &[u8]) -> bool {
    let line = line.trim_ascii_start();
    let inside = line.strip_prefix(b"[").unwrap_or(line).trim_ascii_start();
    inside.starts_with(b"{") || line == b"["
}
