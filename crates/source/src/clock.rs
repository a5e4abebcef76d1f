//! Carries the clock of trace times from one block to the next.
//!
//! Traces have local times. When the clocks go back an hour comes twice, and only the lines before
//! a trace say which of the two it is in.

use std::os::unix::fs::FileExt;

use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::message::parse_trace;
use callbook_format::trace::{LocalClock, TraceTime};
use callbook_format::{text, time};

use crate::cut::Planned;
use crate::sniff::Sniff;

/// Takes the clock past a block without reading it, and returns whether that could be done.
/// `next_line` is the start of the line after the block.
pub fn skip_clock_over(
    clock: &mut LocalClock,
    sniff: Sniff,
    block: &Planned,
    next_line: &[u8],
) -> bool {
    // Without a header it may be the output of a search, with traces among its EDRs.
    if sniff.has_header && layout::line_start(next_line) == Some(LineStart::Edr) {
        return true;
    }
    if sniff.is_json {
        return false;
    }
    let mut stamp = [0; time::STAMP_BYTES];
    if block.file.read_exact_at(&mut stamp, block.cut.offset).is_err() {
        // The ordinary read meets the error too, and reports it.
        return false;
    }
    let Some(first_ms) = time::parse_stamp(&stamp) else { return false };
    let Some(last_ms) = time::parse_stamp(next_line) else { return false };
    if clock.near_change(first_ms, last_ms) {
        return false;
    }
    clock.reset();
    true
}

/// Takes the clock past a block. Returns whether the block has traces near a change of the clocks.
/// Only then are all of its lines looked at.
pub fn advance_clock(clock: &mut LocalClock, bytes: &[u8], is_json: bool) -> bool {
    let first_ms = if is_json { trace_times(bytes).next() } else { first_stamp(bytes) };
    let Some(first_ms) = first_ms else { return false };
    let last_ms = if is_json { last_json_time(bytes) } else { last_stamp(bytes) };
    if !clock.near_change(first_ms, last_ms.unwrap_or(first_ms)) {
        clock.reset();
        return false;
    }
    let mut has_traces = false;
    for local_ms in trace_times(bytes) {
        clock.instant_ms(local_ms);
        has_traces = true;
    }
    has_traces
}

fn trace_times(bytes: &[u8]) -> impl Iterator<Item = i64> {
    layout::items(bytes).filter_map(|(_, item)| local_time_of(item))
}

fn local_time_of(item: Item<'_>) -> Option<i64> {
    match item.kind {
        Kind::Trace => time::parse_stamp(item.bytes),
        Kind::Json => {
            let json = text::decode(item.bytes);
            let trace = parse_trace(json.as_bytes()).ok()?;
            match trace.time {
                TraceTime::Local(local_ms) => Some(local_ms),
                _ => None,
            }
        }
        _ => None,
    }
}

fn last_json_time(bytes: &[u8]) -> Option<i64> {
    let last_object = memchr::memmem::rfind(bytes, b"\n{").unwrap_or(0);
    trace_times(&bytes[last_object..]).last()
}

fn stamp_at(bytes: &[u8], start: usize) -> Option<i64> {
    time::parse_stamp(layout::strip_bom(&bytes[start..]))
}

fn first_stamp(bytes: &[u8]) -> Option<i64> {
    if let Some(ms) = stamp_at(bytes, 0) {
        return Some(ms);
    }
    memchr::memchr_iter(b'\n', bytes).find_map(|at| stamp_at(bytes, at + 1))
}

fn last_stamp(bytes: &[u8]) -> Option<i64> {
    memchr::memrchr_iter(b'\n', bytes).find_map(|at| stamp_at(bytes, at + 1))
}
