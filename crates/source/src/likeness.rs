//! Whether a line is a record, has one inside it, or looks like what is left of one.

use std::sync::LazyLock;

use callbook_format::layout::{self, LineStart};
use memchr::memmem;
use regex::bytes::Regex;

/// Compiles a pattern of this crate. It matches bytes, so that no encoding gets in its way.
pub(crate) fn pattern(text: &str) -> Regex {
    match Regex::new(&format!("(?-u){text}")) {
        Ok(regex) => regex,
        Err(error) => panic!("a pattern of the program's own is wrong: {error}"),
    }
}

/// How a record starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RecordStart {
    /// An EDR, a header or a footer.
    OneLine,
    /// More lines of its text may follow.
    Trace,
    /// A JSON record or message.
    Json,
}

pub(crate) fn record_start(line: &[u8]) -> Option<RecordStart> {
    let line = layout::strip_bom(line);
    match layout::line_start(line) {
        Some(LineStart::Trace) => Some(RecordStart::Trace),
        Some(_) => Some(RecordStart::OneLine),
        None if line.starts_with(b"{") && is_record_or_message(line) => Some(RecordStart::Json),
        None => None,
    }
}

/// Other programs log JSON too, so one member's name is not enough.
fn is_record_or_message(json: &[u8]) -> bool {
    static KIND: LazyLock<Regex> = LazyLock::new(|| pattern(r#""kind":\s*"(edr|trace)""#));
    let has = |name: &str| memmem::find(json, name.as_bytes()).is_some();
    let is_trace = has(r#""content""#) && (has(r#""traceID""#) || has(r#""traceLevel""#));
    is_trace || is_edr_message(json) || (KIND.is_match(json) && has(r#""time""#))
}

pub(crate) fn is_edr_message(json: &[u8]) -> bool {
    static LINE: LazyLock<Regex> = LazyLock::new(|| pattern(r#""line"\s*:\s*"\d{4}-\d\d-\d\d "#));
    let has = |name: &str| memmem::find(json, name.as_bytes()).is_some();
    (has(r#""at""#) && has(r#""event""#)) || (has(r#""line""#) && LINE.is_match(json))
}

/// Whether a record stands anywhere in the text, also inside a JSON string.
pub(crate) fn has_record_inside(text: &[u8]) -> bool {
    static RECORD: LazyLock<Regex> = LazyLock::new(|| {
        let edr = r":\d\d\.\d{3}(<|\\u003c)[^>\n]+(>|\\u003e)[A-Za-z]";
        let trace = r":\d\d\.\d{3}[ \t\xC2\xA0].*\[T\d{6}\]";
        let frame = r"#HEADER\|FILENAME=|#FOOTER\|TIME_FINISH=";
        let json = r#"kind\\*": ?\\*"(edr|trace)\\*", ?\\*"time|traceID\\*": ?\\*"\[T\d{6}"#;
        pattern(&format!("{edr}|{trace}|{frame}|{json}"))
    });
    RECORD.is_match(text)
}

/// Whether a line that is no record has the marks of one.
pub fn looks_like_damaged_record(line: &[u8]) -> bool {
    let has = |byte: u8| line.contains(&byte);
    let is_like_trace = memmem::find(line, b"[T0").is_some();
    let is_like_edr = has(b'<') && has(b'>') && (has(b'|') || has(b'~'));
    is_like_trace || is_like_edr || has(0)
}
