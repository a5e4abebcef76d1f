//! Tells apart the things that a file holds: records, headers, banners, JSON objects and the rest.
//!
//! One file may mix them all, since people join files and pipe searches into each other.

mod ends;
mod gaps;
mod lines;

use memchr::{memchr, memrchr, memrchr_iter};

use crate::json;
use crate::time::{self, STAMP_BYTES};
use ends::{banner_end, json_end, trace_end};
use lines::{is_rule, line_end, starts_banner};

pub use gaps::nul_gap;
pub(crate) use gaps::{ends_trace, next_run};
pub(crate) use lines::is_banner_title;
pub use lines::{is_blank, line_start, strip_bom};

/// A line that ends whatever came before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineStart {
    /// An EDR.
    Edr,
    /// The first line of a trace.
    Trace,
    /// An EDR file's header.
    Header,
    /// An EDR file's footer.
    Footer,
}

/// What an [`Item`] looks like. Whether it is well-formed is for its parser to say.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// One EDR line.
    Edr,
    /// A trace, with all its lines.
    Trace,
    /// An EDR file's header.
    Header,
    /// An EDR file's footer.
    Footer,
    /// The banner of an application log.
    Banner,
    /// A JSON object, on one line or several.
    Json,
    /// Blank lines, or the brackets and commas of an array of objects.
    Padding,
    /// A line that is none of these.
    Other,
}

/// One thing in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item<'a> {
    /// What it looks like.
    pub kind: Kind,
    /// Its bytes, without a byte-order mark before them or padding after them.
    pub bytes: &'a [u8],
    /// How far it is to the next item.
    pub length: usize,
    /// It had a byte-order mark before it.
    pub bom: bool,
    /// Its last line ends in CR LF.
    pub crlf: bool,
    /// The input ends in it, with no line break.
    pub unfinished: bool,
}

/// Reads the item at the start of `bytes`, which are taken to be all that there is.
///
/// A caller that has only part of a file cannot trust the last items: more bytes may extend them.
///
/// ```
/// use callbook_format::layout::{Kind, first_item};
///
/// let item = first_item(b"2026-03-01 09:15:02.118<0>PLAY\r\n#FOOTER|").expect("there are bytes");
/// assert_eq!((item.kind, item.bytes.len(), item.length, item.crlf), (Kind::Edr, 30, 32, true));
/// ```
#[inline(always)]
pub fn first_item(input: &[u8]) -> Option<Item<'_>> {
    if input.is_empty() {
        return None;
    }
    // Nearly every item is an EDR line that ends in LF alone.
    if input.get(STAMP_BYTES) == Some(&b'<')
        && time::has_stamp_shape(input)
        && let Some(end) = memchr(b'\n', input)
        && end > STAMP_BYTES
        && input[end - 1] != b'\r'
    {
        return Some(Item {
            kind: Kind::Edr,
            bytes: &input[..end],
            length: end + 1,
            bom: false,
            crlf: false,
            unfinished: false,
        });
    }
    Some(first_of_any_kind(input))
}

fn first_of_any_kind(input: &[u8]) -> Item<'_> {
    let bytes = strip_bom(input);
    let (kind, end) = match line_start(bytes) {
        Some(LineStart::Edr) => (Kind::Edr, line_end(bytes, 0)),
        Some(LineStart::Header) => (Kind::Header, line_end(bytes, 0)),
        Some(LineStart::Footer) => (Kind::Footer, line_end(bytes, 0)),
        Some(LineStart::Trace) => (Kind::Trace, trace_end(bytes)),
        None => unstamped_item(bytes),
    };
    let whole = &bytes[..end];
    let content = whole.strip_suffix(b"\n").unwrap_or(whole);
    let crlf = content.ends_with(b"\r");
    let bom_bytes = input.len() - bytes.len();
    Item {
        kind,
        bytes: without_padding(content, kind),
        length: bom_bytes + end,
        bom: bom_bytes > 0,
        crlf,
        unfinished: end == bytes.len() && !whole.ends_with(b"\n") && !crlf,
    }
}

#[inline]
fn without_padding(mut content: &[u8], kind: Kind) -> &[u8] {
    while kind == Kind::Trace
        && let Some(at) = memrchr(b'\n', content)
        && is_blank(&content[at..])
    {
        content = &content[..at];
    }
    while let [rest @ .., b'\r'] = content {
        content = rest;
    }
    if kind == Kind::Json { content.trim_ascii() } else { content }
}

/// The kind and the length of an item that is no record, header or footer.
fn unstamped_item(bytes: &[u8]) -> (Kind, usize) {
    let is_padding = |byte: u8| is_blank(&[byte]) || matches!(byte, b'[' | b']' | b',');
    let Some(padding) = bytes.iter().position(|&byte| !is_padding(byte)) else {
        return (Kind::Padding, bytes.len());
    };
    if let Some(last_break) = memrchr(b'\n', &bytes[..padding]) {
        return (Kind::Padding, last_break + 1);
    }
    if bytes[padding] == b'{' {
        return if padding > 0 { (Kind::Padding, padding) } else { (Kind::Json, json_end(bytes)) };
    }
    if starts_banner(bytes) {
        return (Kind::Banner, banner_end(bytes));
    }
    (Kind::Other, line_end(bytes, 0))
}

/// Every item of `bytes`, each with its offset.
#[inline]
pub fn items(bytes: &[u8]) -> impl Iterator<Item = (usize, Item<'_>)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = next;
        let item = first_item(&bytes[offset..])?;
        next += item.length;
        Some((offset, item))
    })
}

/// How many of these bytes are whole items, whatever may follow them. `json` says that the input is
/// JSON, whose strings may hold lines that look like records.
pub fn whole_items_length(bytes: &[u8], json: bool) -> usize {
    let lines_end = memrchr(b'\n', bytes).map_or(0, |at| at + 1);
    let mut end = last_sure_start(&bytes[..lines_end], json);
    while let Some(item) = first_item(&bytes[end..]) {
        if !is_whole(&item, bytes, end, lines_end) {
            break;
        }
        end += item.length;
    }
    end
}

/// The offset of the last line that starts an item whatever stands before it, or 0.
fn last_sure_start(lines: &[u8], json: bool) -> usize {
    let without_last_break = &lines[..lines.len().saturating_sub(1)];
    for line_break in memrchr_iter(b'\n', without_last_break) {
        let line = &lines[line_break + 1..];
        let starts_item = if json { line.starts_with(b"{\"") } else { line_start(line).is_some() };
        if starts_item {
            return line_break + 1;
        }
    }
    0
}

/// Whether the item at `start` stays as it is, whatever follows `bytes`. Their last whole line ends
/// at `lines_end`.
fn is_whole(item: &Item<'_>, bytes: &[u8], start: usize, lines_end: usize) -> bool {
    let end = start + item.length;
    let is_in_whole_lines = end <= lines_end;
    let whole_line_follows = end < lines_end;
    let anything_follows = end < bytes.len();
    match item.kind {
        // A line that is cut off may only seem to be the title of a banner that ends the trace.
        Kind::Trace => {
            whole_line_follows && start + trace_end(&bytes[start..lines_end]) < lines_end
        }
        Kind::Banner => whole_line_follows,
        // The next line may make it the start of a banner.
        Kind::Other if is_rule(item.bytes) => whole_line_follows,
        Kind::Padding => is_in_whole_lines || anything_follows,
        Kind::Json => match json::value_length(strip_bom(&bytes[start..])) {
            Ok(_) => is_in_whole_lines || anything_follows,
            Err(fault) => {
                let goes_wrong_in_a_whole_line =
                    fault.column().is_some_and(|column| start + column <= lines_end);
                goes_wrong_in_a_whole_line && (whole_line_follows || !item.bytes.contains(&b'\n'))
            }
        },
        Kind::Edr | Kind::Header | Kind::Footer | Kind::Other => is_in_whole_lines,
    }
}
