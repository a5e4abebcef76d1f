//! Tells apart the things that a file holds: records, headers, banners, JSON objects and the rest.
//!
//! One file may mix them all, since people join files and pipe searches into each other.

use memchr::memchr;

use crate::json;
use crate::time::{self, STAMP_BYTES};
use crate::trace::{TraceId, call_index_digits};

const BOM: &[u8] = b"\xEF\xBB\xBF";
const MAX_BANNER_LINES: usize = 12;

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

/// Removes a UTF-8 byte-order mark.
#[inline]
pub fn strip_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(BOM).unwrap_or(bytes)
}

/// Whether a line holds only white space, or the Ctrl-Z with which DOS ends a file.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | 0x1A))
}

/// What the line at the start of `bytes` begins, if anything.
#[inline]
pub fn line_start(bytes: &[u8]) -> Option<LineStart> {
    if !time::has_stamp_shape(bytes) {
        return match bytes.first_chunk()? {
            b"#HEADER|" => Some(LineStart::Header),
            b"#FOOTER|" => Some(LineStart::Footer),
            _ if is_pasted_trace(bytes) => Some(LineStart::Trace),
            _ => None,
        };
    }
    let (stamp, rest) = bytes.split_at(STAMP_BYTES);
    let has_break = |part: Option<&[u8; 16]>| {
        part.is_some_and(|part| crate::class::positions(*part, b'\n') != 0)
    };
    let (&next, columns) = rest
        .split_first()
        .filter(|_| !has_break(stamp.first_chunk()) && !has_break(stamp.last_chunk()))?;
    if next == b'<' {
        return Some(LineStart::Edr);
    }
    // Loose on purpose: a damaged record must be reported, not pass for text of the one before.
    let is_trace = columns.starts_with(b"##")
        || call_index_digits(columns).is_some_and(|digits| digits >= 4)
        || TraceId::find(&columns[..memchr(b'\n', columns).unwrap_or(columns.len())]).is_some();
    (matches!(next, b' ' | b'\t') && is_trace).then_some(LineStart::Trace)
}

/// A trace that was copied from a terminal or a web page, with a colour code before it or no-break
/// spaces in it. It cannot be read, and must not pass for text of the trace before.
#[inline]
fn is_pasted_trace(bytes: &[u8]) -> bool {
    let is_pasted = match bytes {
        [0x1B, b'[', code @ ..] => code
            .iter()
            .take(16)
            .position(|&byte| byte == b'm')
            .is_some_and(|end| time::has_stamp_shape(&code[end + 1..])),
        [b'0'..=b'9', ..] => {
            matches!(bytes.get(10..), Some([0xC2, 0xA0, _, _, b':', ..] | [0xA0, _, _, b':', ..]))
        }
        _ => false,
    };
    is_pasted && TraceId::find(&bytes[..line_end(bytes, 0)]).is_some()
}

pub(crate) fn is_banner_title(line: &[u8]) -> bool {
    !line.starts_with(b"\\") && line.trim_ascii_end().ends_with(b" - LOG FILE")
}

fn is_rule(line: &[u8]) -> bool {
    line.starts_with(b"-----") && line.trim_ascii_end().iter().all(|&byte| byte == b'-')
}

/// The offset just past the line that starts at `from`.
#[inline]
fn line_end(bytes: &[u8], from: usize) -> usize {
    memchr(b'\n', &bytes[from..]).map_or(bytes.len(), |at| from + at + 1)
}

fn starts_banner(bytes: &[u8]) -> bool {
    if !bytes.starts_with(b"-") {
        return false;
    }
    let title = line_end(bytes, 0);
    let line = &bytes[title..line_end(bytes, title)];
    is_rule(&bytes[..title]) && is_banner_title(line) && line_start(strip_bom(line)).is_none()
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
        && let Some(end) =
            memchr(b'\n', input).filter(|&end| end > STAMP_BYTES && input[end - 1] != b'\r')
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
    first_of_any_kind(input)
}

fn first_of_any_kind(input: &[u8]) -> Option<Item<'_>> {
    let bytes = strip_bom(input);
    let (kind, end) = match line_start(bytes) {
        Some(LineStart::Edr) => (Kind::Edr, line_end(bytes, 0)),
        Some(LineStart::Header) => (Kind::Header, line_end(bytes, 0)),
        Some(LineStart::Footer) => (Kind::Footer, line_end(bytes, 0)),
        Some(LineStart::Trace) => (Kind::Trace, trace_end(bytes)),
        None => unstamped_item(bytes),
    };
    let whole = &bytes[..end];
    let mut content = whole.strip_suffix(b"\n").unwrap_or(whole);
    let crlf = content.ends_with(b"\r");
    content = without_padding(content, kind);
    let unfinished = end == bytes.len() && !whole.ends_with(b"\n") && !crlf;
    let bom = bytes.len() < input.len();
    Some(Item {
        kind,
        bytes: content,
        length: input.len() - bytes.len() + end,
        bom,
        crlf,
        unfinished,
    })
}

#[inline]
fn without_padding(mut content: &[u8], kind: Kind) -> &[u8] {
    while kind == Kind::Trace
        && let Some(at) = memchr::memrchr(b'\n', content).filter(|&at| is_blank(&content[at..]))
    {
        content = &content[..at];
    }
    while let [rest @ .., b'\r'] = content {
        content = rest;
    }
    if kind == Kind::Json { content.trim_ascii() } else { content }
}

fn trace_end(bytes: &[u8]) -> usize {
    let mut end = line_end(bytes, 0);
    while end < bytes.len() {
        let line = strip_bom(&bytes[end..]);
        if line_start(line).is_some() || starts_banner(line) {
            break;
        }
        end = line_end(bytes, end);
    }
    end
}

fn unstamped_item(bytes: &[u8]) -> (Kind, usize) {
    let is_padding = |byte: &&u8| is_blank(&[**byte]) || b"[],".contains(byte);
    let padding = bytes.iter().take_while(is_padding).count();
    let last_break = memchr::memrchr(b'\n', &bytes[..padding]);
    match bytes.get(padding) {
        None => (Kind::Padding, padding),
        _ if let Some(at) = last_break => (Kind::Padding, at + 1),
        Some(b'{') if padding > 0 => (Kind::Padding, padding),
        Some(b'{') => (Kind::Json, json_end(bytes)),
        _ if starts_banner(bytes) => (Kind::Banner, banner_end(bytes)),
        _ => (Kind::Other, line_end(bytes, 0)),
    }
}

/// A banner runs to its third line of dashes.
fn banner_end(bytes: &[u8]) -> usize {
    let (mut end, mut rules) = (0, 0);
    for _ in 0..MAX_BANNER_LINES {
        if rules == 3 || line_start(&bytes[end..]).is_some() {
            break;
        }
        let next = line_end(bytes, end);
        rules += usize::from(is_rule(&bytes[end..next]));
        end = next;
    }
    end
}

/// Where the line ends, if it plainly holds one object: it ends in the only `}` that could close one,
/// and the next line could not be the inside of a string.
fn json_line_end(bytes: &[u8]) -> Option<usize> {
    for at in memchr::memchr2_iter(b'}', b'\n', bytes) {
        match &bytes[at..] {
            [b'}', b'\n'] | [b'}', b'\n', b'{', b'"', ..] => return Some(at + 2),
            [b'}', b'}', ..] | [b'}', b',', b'"', ..] | [b'}', b',', b' ', b'"', ..] => {}
            _ => break,
        }
    }
    None
}

fn json_end(bytes: &[u8]) -> usize {
    if let Some(end) = json_line_end(bytes) {
        return end;
    }
    let near = &bytes[..bytes.len().min(crate::limits::RECORD_BYTES)];
    if let Ok(end) = json::value_length(near) {
        let rest =
            bytes[end..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r')).count();
        match bytes.get(end + rest) {
            None => return bytes.len(),
            Some(b'\n') => return end + rest + 1,
            Some(b'{' | b',' | b']' | 0xEF) => return end,
            Some(_) => return line_end(bytes, end),
        }
    }
    // A broken object costs its line. If it is spread over lines, it costs those up to its `}`.
    let mut end = line_end(bytes, 0);
    let mut open = bytes[..end].trim_ascii() == b"{";
    while open && end < bytes.len() {
        let line = &bytes[end..line_end(bytes, end)];
        if line.trim_ascii_start().starts_with(b"{") || line_start(line).is_some() {
            break;
        }
        open = !line.starts_with(b"}");
        end += line.len();
    }
    end
}

/// Every item of `bytes`, each with its offset.
#[inline]
pub fn items(bytes: &[u8]) -> impl Iterator<Item = (usize, Item<'_>)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (offset, item) = (next, first_item(&bytes[next..])?);
        next += item.length;
        Some((offset, item))
    })
}

/// How many of these bytes are whole items, whatever may follow them. `json` says that the input is
/// JSON, whose strings may hold lines that look like records.
pub fn whole_items_length(bytes: &[u8], json: bool) -> usize {
    let lines_end = memchr::memrchr(b'\n', bytes).map_or(0, |at| at + 1);
    let mut starts =
        memchr::memrchr_iter(b'\n', &bytes[..lines_end.saturating_sub(1)]).map(|at| at + 1);
    let starts_item =
        |line: &[u8]| if json { line.starts_with(b"{\"") } else { line_start(line).is_some() };
    let mut end = starts.find(|&at| starts_item(&bytes[at..lines_end])).unwrap_or(0);
    while let Some(item) = first_item(&bytes[end..]) {
        let next = end + item.length;
        let is_whole = match item.kind {
            // A line that is cut off may only seem to be the title of a banner that ends the trace.
            Kind::Trace => next < lines_end && end + trace_end(&bytes[end..lines_end]) < lines_end,
            Kind::Banner => next < lines_end,
            Kind::Other if is_rule(item.bytes) => next < lines_end,
            Kind::Padding => next <= lines_end || next < bytes.len(),
            Kind::Json => match json::value_length(strip_bom(&bytes[end..])) {
                Ok(_) => next <= lines_end || next < bytes.len(),
                Err(fault) => {
                    let goes_wrong_in_a_whole_line =
                        fault.column().is_some_and(|column| end + column <= lines_end);
                    goes_wrong_in_a_whole_line && (next < lines_end || !item.bytes.contains(&b'\n'))
                }
            },
            _ => next <= lines_end,
        };
        if !is_whole {
            break;
        }
        end = next;
    }
    end
}
