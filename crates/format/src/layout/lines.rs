//! What a line looks like, judged by how it starts.

use memchr::memchr;

use super::LineStart;
use crate::call_index::call_index_digits;
use crate::class::positions;
use crate::time::{self, STAMP_BYTES};
use crate::trace_id::TraceId;

const BOM: &[u8] = b"\xEF\xBB\xBF";
const ESCAPE: u8 = 0x1B;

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
    let (stamp, rest) = bytes.split_first_chunk::<STAMP_BYTES>()?;
    let (&after_stamp, columns) = rest.split_first()?;
    // Two vectors that overlap cover the whole stamp.
    let breaks = positions(*stamp.first_chunk()?, b'\n') | positions(*stamp.last_chunk()?, b'\n');
    if breaks != 0 {
        return None;
    }
    match after_stamp {
        b'<' => Some(LineStart::Edr),
        b' ' | b'\t' if are_trace_columns(columns) => Some(LineStart::Trace),
        _ => None,
    }
}

/// Loose on purpose: a damaged record must be reported, not pass for text of the one before.
#[inline]
fn are_trace_columns(columns: &[u8]) -> bool {
    columns.starts_with(b"##")
        || call_index_digits(columns).is_some_and(|digits| digits >= 4)
        || first_line_has_trace_id(columns)
}

fn first_line_has_trace_id(bytes: &[u8]) -> bool {
    TraceId::find(&bytes[..line_end(bytes, 0)]).is_some()
}

/// A trace that was copied from a terminal or a web page, with a colour code before it or no-break
/// spaces in it. It cannot be read, and must not pass for text of the trace before.
#[inline]
fn is_pasted_trace(bytes: &[u8]) -> bool {
    let is_pasted = match bytes {
        [ESCAPE, b'[', code @ ..] => match code.iter().take(16).position(|&byte| byte == b'm') {
            Some(code_end) => time::has_stamp_shape(&code[code_end + 1..]),
            None => false,
        },
        // After the date comes a no-break space, in UTF-8 or in Windows-1252, and then the hour.
        [b'0'..=b'9', ..] => {
            matches!(bytes.get(10..), Some([0xC2, 0xA0, _, _, b':', ..] | [0xA0, _, _, b':', ..]))
        }
        _ => false,
    };
    is_pasted && first_line_has_trace_id(bytes)
}

pub(crate) fn is_banner_title(line: &[u8]) -> bool {
    !line.starts_with(b"\\") && line.trim_ascii_end().ends_with(b" - LOG FILE")
}

/// Whether it is a line of dashes, as a banner has.
pub(super) fn is_rule(line: &[u8]) -> bool {
    line.starts_with(b"-----") && line.trim_ascii_end().iter().all(|&byte| byte == b'-')
}

/// The offset just past the line that starts at `from`.
#[inline]
pub(super) fn line_end(bytes: &[u8], from: usize) -> usize {
    memchr(b'\n', &bytes[from..]).map_or(bytes.len(), |at| from + at + 1)
}

pub(super) fn starts_banner(bytes: &[u8]) -> bool {
    if !bytes.starts_with(b"-") {
        return false;
    }
    let title_start = line_end(bytes, 0);
    let title = &bytes[title_start..line_end(bytes, title_start)];
    is_rule(&bytes[..title_start])
        && is_banner_title(title)
        && line_start(strip_bom(title)).is_none()
}
