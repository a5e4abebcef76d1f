//! A trace as it stands in a file: a line with a prefix, and any further lines of its text.

use std::borrow::Cow;

use super::{Log, NO_COMPONENT, NO_THREAD, Trace, TraceId, TraceTime, call_index_digits, escape};
use crate::time::{self, DateOrder, STAMP_BYTES};
use crate::{Fault, text};

const NO_CALL: &str = "###########";
const APPLICATION_COMPONENT_WIDTH: usize = 10;
/// Fewer digits would let a component such as `TCA` pass for a call, where the column is empty.
const MIN_CALL_DIGITS: usize = 6;

impl<'a> Trace<'a> {
    /// Reads one record: all its lines, without the last line break. `crlf` says that its lines
    /// end in CR LF, so that the CRs are not part of the text.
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
        let (id_at, trace_id) = TraceId::find(line).ok_or_else(|| {
            Fault::at(line, STAMP_BYTES + 1, "a trace id such as `[T000939]` in the line")
        })?;
        let (call_index, rest) = call_column(line[STAMP_BYTES..id_at].trim_ascii());
        let (component, thread) = match memchr::memchr(b'[', rest) {
            None => (rest, None),
            Some(open) if rest.ends_with(b"]") => {
                (&rest[..open], Some(&rest[open + 1..rest.len() - 1]))
            }
            Some(_) => return Err(Fault::at(line, id_at, "`]` after the thread")),
        };
        let body = &record[id_at + 9..];
        let (level, text) =
            escape::read_text(text::decode(body.strip_prefix(b" ").unwrap_or(body)), crlf);
        let label = |bytes: &'a [u8]| Some(text::decode(bytes)).filter(|label| !label.is_empty());
        Ok(Self {
            time: TraceTime::Local(local_ms),
            level,
            log: if thread.is_none() && call_index.is_some() {
                Log::Application
            } else {
                Log::System
            },
            call_index,
            component: label(component.trim_ascii()),
            thread: thread.and_then(label),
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

/// Splits the call column, which may be empty, from what follows it.
fn call_column(columns: &[u8]) -> (Option<Cow<'_, str>>, &[u8]) {
    let (first, rest) =
        columns.split_at(columns.iter().position(u8::is_ascii_whitespace).unwrap_or(columns.len()));
    match call_index_digits(first) {
        Some(digits) if digits >= MIN_CALL_DIGITS && digits + 2 == first.len() => {
            (Some(text::decode(first)), rest)
        }
        _ if first.iter().all(|&byte| byte == b'#') => (None, rest),
        _ => (None, columns),
    }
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
