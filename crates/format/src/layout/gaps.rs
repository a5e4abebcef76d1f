//! Tells the NUL bytes that a crash or a rotation left from those that are a record's own.

use std::ops::Range;

use memchr::memchr;

use super::lines::{is_blank, line_end, line_start, starts_banner, strip_bom};
use super::{Item, Kind};

/// A trace's text may hold NULs, so it takes this many to end a trace.
const MIN_NULS_IN_TRACE: usize = 8;
/// JSON spells a NUL with six bytes, so no message within the limit has a run of this many.
const NULS_OF_NO_RECORD: usize = 192 << 10;

/// The first *gap* in the item that starts `bytes`: a run of NULs that belongs to no record.
///
/// A crash leaves such a run, and so does emptying a log while its writer goes on. A run is a gap if
/// a record follows it at once, if the bytes end in it, or if no record could hold it.
///
/// ```
/// use callbook_format::layout::{first_item, nul_gap};
///
/// let bytes = b"\0\0\02026-03-01 09:15:02.118<0>PLAY\n";
/// let item = first_item(bytes).expect("there are bytes");
/// assert_eq!(nul_gap(bytes, &item), Some(0..3));
/// ```
pub fn nul_gap(bytes: &[u8], item: &Item<'_>) -> Option<Range<usize>> {
    let item_bytes = bytes.get(..item.length)?;
    let mut from = 0;
    while let Some(run) = next_run(item_bytes, from) {
        if is_gap(bytes, &run, item.kind) {
            return Some(run);
        }
        from = run.end;
    }
    None
}

fn is_gap(bytes: &[u8], run: &Range<usize>, kind: Kind) -> bool {
    let after = strip_bom(&bytes[run.end..]);
    if after.is_empty() || run.len() >= NULS_OF_NO_RECORD {
        return true;
    }
    if kind == Kind::Trace {
        return ends_trace(bytes, run) && !bytes[..run.start].ends_with(b"\\");
    }
    let fills_its_line = run.start == 0 && is_blank(&after[..line_end(after, 0)]);
    let json_follows = kind != Kind::Edr && after.starts_with(b"{\"");
    fills_its_line || json_follows || line_start(after).is_some() || starts_banner(after)
}

/// Whether the run would end the trace that it stands in, but for a backslash before it.
pub(crate) fn ends_trace(bytes: &[u8], run: &Range<usize>) -> bool {
    run.len() >= MIN_NULS_IN_TRACE && line_start(strip_bom(&bytes[run.end..])).is_some()
}

/// The first run of NULs at or after `from`.
pub(crate) fn next_run(bytes: &[u8], from: usize) -> Option<Range<usize>> {
    let start = from + memchr(0, &bytes[from..])?;
    let length = bytes[start..].iter().take_while(|&&byte| byte == 0).count();
    Some(start..start + length)
}
