//! A trace as it stands in a file: a line with a prefix, and any further lines of its text.

use std::borrow::Cow;

use super::{Log, NO_COMPONENT, NO_THREAD, Trace, TraceTime, escape};
use crate::call_index::{self, call_index_digits};
use crate::time::{self, DateOrder, STAMP_BYTES};
use crate::trace_id::TraceId;
use crate::{Fault, text};

const NO_CALL: &str = "###########";
const APPLICATION_COMPONENT_WIDTH: usize = 10;
/// Fewer digits would let a component such as `TCA` pass for a call, where the column is empty.
const MIN_CALL_DIGITS: usize = 6;

impl<'a> Trace<'a> {
    /// Reads one record: all its lines, without the last line break. `crlf` says that its lines
    /// end in CR LF, so that the CRs are not part of the text.
    ///
    /// # Errors
    ///
    /// The first line lacks a real date and time, a trace id, or the `]` after its thread.
    ///
    /// ```
    /// use callbook_format::trace::{Level, Trace};
    ///
    /// let line = b"2026/03/01 09:15:02.118 ### VXML [VXML2 1 - 196] [T000939] ERROR Fetch failed";
    /// let trace = Trace::parse(line, false)?;
    /// assert_eq!((trace.level, &*trace.text), (Level::Error, "Fetch failed"));
    /// # Ok::<(), callbook_format::Fault>(())
    /// ```
    pub fn parse(record: &'a [u8], crlf: bool) -> Result<Self, Fault> {
        let line = &record[..memchr::memchr(b'\n', record).unwrap_or(record.len())];
        let expected = "a real date and time, as `yyyy/MM/dd`, `dd/MM/yyyy` or `yyyy-MM-dd`, then `HH:mm:ss.SSS`";
        let local_ms = time::parse_stamp(line).ok_or_else(|| Fault::at(line, 0, expected))?;
        let Some((id_at, trace_id)) = TraceId::find(line) else {
            let expected = "a trace id such as `[T000939]` in the line";
            return Err(Fault::at(line, STAMP_BYTES + 1, expected));
        };
        let (call_index, rest) = call_column(line[STAMP_BYTES..id_at].trim_ascii());
        let mut component = rest;
        let mut thread = None;
        if let Some(open) = memchr::memchr(b'[', rest) {
            if !rest.ends_with(b"]") {
                return Err(Fault::at(line, id_at, "`]` after the thread"));
            }
            component = &rest[..open];
            thread = Some(&rest[open + 1..rest.len() - 1]);
        }
        // Only application logs have a call and no column for the thread.
        let is_application = thread.is_none() && call_index.is_some();
        let after_id = &record[id_at + TraceId::BRACKETED_BYTES..];
        let body = after_id.strip_prefix(b" ").unwrap_or(after_id);
        let (level, text) = escape::read_text(text::decode(body), crlf);
        Ok(Self {
            time: TraceTime::Local(local_ms),
            level,
            log: if is_application { Log::Application } else { Log::System },
            call_index,
            component: text_unless_empty(component.trim_ascii()),
            thread: thread.and_then(text_unless_empty),
            trace_id: Some(trace_id),
            text,
            ..Self::default()
        })
    }

    /// Appends the record and its line break, with `local_ms` as the wall clock's time.
    pub fn write_line(&self, out: &mut Vec<u8>, local_ms: i64, order: DateOrder) {
        out.extend_from_slice(&time::slashed(local_ms, order));
        let component = self.component.as_deref().unwrap_or(NO_COMPONENT);
        for column in [self.call_index.as_deref().unwrap_or(NO_CALL), component] {
            out.push(b' ');
            out.extend_from_slice(column.as_bytes());
        }
        if self.log == Log::Application {
            let padding = APPLICATION_COMPONENT_WIDTH.saturating_sub(component.chars().count());
            out.resize(out.len() + padding, b' ');
        } else {
            out.extend_from_slice(b" [");
            out.extend_from_slice(self.thread.as_deref().unwrap_or(NO_THREAD).as_bytes());
            out.push(b']');
        }
        out.push(b' ');
        out.extend_from_slice(&self.trace_id.unwrap_or_default().bracketed());
        out.push(b' ');
        escape::write_text(out, self.level, &self.text);
        out.push(b'\n');
    }
}

#[inline]
fn text_unless_empty(bytes: &[u8]) -> Option<Cow<'_, str>> {
    if bytes.is_empty() { None } else { Some(text::decode(bytes)) }
}

/// Splits the call column, which may be empty, from what follows it.
fn call_column(columns: &[u8]) -> (Option<Cow<'_, str>>, &[u8]) {
    let first_end = columns.iter().position(u8::is_ascii_whitespace).unwrap_or(columns.len());
    let (first, rest) = columns.split_at(first_end);
    if let Some(digits) = call_index_digits(first)
        && digits >= MIN_CALL_DIGITS
        && call_index::PREFIX_BYTES + digits == first.len()
    {
        return (Some(text::decode(first)), rest);
    }
    let says_no_call = first.iter().all(|&byte| byte == b'#');
    if says_no_call { (None, rest) } else { (None, columns) }
}

/// Appends the banner with which an application log starts.
pub fn write_banner(out: &mut Vec<u8>, call_index: &str, local_ms: i64, order: DateOrder) {
    const RULE: &str = "------------------------------------";
    let start = time::slashed(local_ms, order);
    let banner = format!(
        "{RULE}\nCallbook - LOG FILE\nVersion: {}\n{RULE}\nCall Index: {call_index}\nStart Time: {}\n{RULE}\n",
        env!("CARGO_PKG_VERSION"),
        text::decode(&start),
    );
    out.extend_from_slice(banner.as_bytes());
}
