//! A record that has been read, and where it was found.

use std::borrow::Cow;

use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::layout::{Item, Kind};
use callbook_format::message::parse_trace;
use callbook_format::trace::{Level, LocalClock, Trace, TraceId, TraceTime};
use callbook_format::{Fault, limits, text};

use crate::scan::Block;

/// The members of a trace that a filter or `--by` can name, as it names an EDR's fields.
pub(crate) const TRACE_FIELDS: [&str; 11] = [
    "call_index",
    "level",
    "component",
    "thread",
    "thread_id",
    "trace_id",
    "text",
    "account_id",
    "application_id",
    "source",
    "source_name",
];

/// An EDR or a trace.
#[derive(Debug, Clone)]
pub enum Record<'a> {
    /// An EDR.
    Edr(Edr<'a>),
    /// A trace.
    Trace {
        /// The trace.
        trace: Trace<'a>,
        /// Its time on the wall clock.
        local_ms: i64,
        /// Its time in UTC.
        instant_ms: i64,
    },
}

/// Whether an event means that the call failed.
pub fn is_failure_event(event: &str) -> bool {
    matches!(event, "SHUTDOWN" | "TCAP-ABORT" | "SETUP-ERR") || event.ends_with("-SHUTDOWN")
}

/// Reads a JSON trace, which may have been saved as Windows-1252, and hands it to `take`.
pub(crate) fn json_trace<T>(bytes: &[u8], take: impl FnOnce(Trace<'_>) -> Option<T>) -> Option<T> {
    take(parse_trace(text::decode(bytes).as_bytes()).ok()?)
}

impl<'a> Record<'a> {
    /// Reads an item that is an EDR, a trace or a JSON object, whose bytes must then be UTF-8.
    #[inline]
    pub(crate) fn parse(
        kind: Kind,
        bytes: &'a [u8],
        crlf: bool,
        clock: &mut LocalClock,
    ) -> Result<Self, Fault> {
        let trace = match kind {
            Kind::Edr => return Edr::parse(bytes).map(Self::Edr),
            _ if bytes.len() > limits::RECORD_BYTES => {
                return Err(callbook_format::message::too_long(bytes.len() as u64));
            }
            Kind::Json => parse_trace(bytes)?,
            _ => Trace::parse(bytes, crlf)?,
        };
        let (local_ms, instant_ms) = match trace.time {
            TraceTime::Local(local_ms) => (local_ms, clock.instant_ms(local_ms)),
            TraceTime::Instant(instant_ms) => (clock.local_ms(instant_ms), instant_ms),
            _ => return Err(Fault::new("the time of a saved trace", "none").within("timestamp")),
        };
        Ok(Self::Trace { trace, local_ms, instant_ms })
    }

    /// When it happened, in milliseconds since 1970.
    #[inline]
    pub fn time_ms(&self) -> i64 {
        match self {
            Self::Edr(edr) => edr.time_ms(),
            Self::Trace { instant_ms, .. } => *instant_ms,
        }
    }

    /// Whether it is a failure event or an `ERROR`.
    pub fn is_failure(&self) -> bool {
        match self {
            Self::Edr(edr) => is_failure_event(edr.event()),
            Self::Trace { trace, .. } => trace.level == Level::Error,
        }
    }

    /// Whether any item of the field satisfies `test`.
    #[inline]
    pub(crate) fn any_value(&self, name: &str, mut test: impl FnMut(&str) -> bool) -> bool {
        match self {
            Self::Edr(edr) => edr
                .fields()
                .any(|(found, value)| found == name && value.items().any(|item| test(&item))),
            Self::Trace { trace, .. } => trace_field(trace, name).is_some_and(|value| test(&value)),
        }
    }

    /// Adds its members to a JSON object.
    #[inline]
    pub fn write_members(&self, object: &mut Object<'_>) {
        match self {
            Self::Edr(edr) => edr.write_json(object),
            Self::Trace { trace, instant_ms, .. } => trace.write_json(object, *instant_ms),
        }
    }

    /// Appends it as a line of JSON.
    #[inline]
    pub fn write_json_line(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        self.write_members(&mut object);
        object.finish();
        out.push(b'\n');
    }
}

pub(crate) fn trace_field<'a>(trace: &'a Trace<'_>, name: &str) -> Option<Cow<'a, str>> {
    let borrowed = |label: &'a Option<Cow<'_, str>>| label.as_deref().map(Cow::Borrowed);
    match name {
        "call_index" => borrowed(&trace.call_index),
        "level" => Some(trace.level.as_str().into()),
        "component" => borrowed(&trace.component),
        "thread" => trace.thread_parts().map(|(name, _)| name.into()),
        "thread_id" => trace.thread_parts()?.1.map(|id| id.to_string().into()),
        "trace_id" => trace.trace_id.map(|id| id.to_string().into()),
        "text" => Some(Cow::Borrowed(&trace.text)),
        "account_id" => borrowed(&trace.account_id),
        "application_id" => borrowed(&trace.application_id),
        "source" => borrowed(&trace.source),
        "source_name" => borrowed(&trace.source_name),
        _ => None,
    }
}

/// The number or user name after `From` or `To`, in a trace that says a call rings or connects.
pub(crate) fn trace_party<'a>(trace: &'a Trace<'_>, role: &str) -> Option<&'a str> {
    trace.trace_id.filter(|&id| id == TraceId::RINGING || id == TraceId::CONNECTED)?;
    let (_, after) = trace.text.split_once(if role == "CALLING" { " From" } else { "| To" })?;
    let address = after.split(" | ").next()?.trim_start_matches([':', ' ']);
    let address = address.split_once('<').map_or(address, |(_, inside)| inside);
    let user = ["sip:", "sips:", "tel:"]
        .iter()
        .find_map(|scheme| address.strip_prefix(scheme))
        .unwrap_or(address);
    user.split(['@', ';', '>', ' ']).next().filter(|user| !user.is_empty())
}

/// A record in its place.
pub struct Found<'a> {
    /// The record.
    pub record: &'a Record<'a>,
    pub(crate) item: Item<'a>,
    pub(crate) block: &'a Block<'a>,
    pub(crate) offset: usize,
}

impl Found<'_> {
    /// The file, as it was named.
    pub fn file(&self) -> &str {
        &self.block.source.input.name
    }

    /// The line on which it starts. This waits for the blocks before it to be counted.
    pub fn line(&self) -> u64 {
        self.block.first_line.wait() + self.block.lines_before(self.offset)
    }

    /// Sorts as the records stand in the files.
    pub fn place(&self) -> (u32, u64) {
        (self.block.source.index as u32, self.block.cut.offset + self.offset as u64)
    }

    /// Sorts by time, and as the files do where that is the same.
    pub fn time_key(&self) -> [u8; 20] {
        let (file, offset) = self.place();
        let mut key = [0; 20];
        key[..8].copy_from_slice(&crate::sorter::time_key(self.record.time_ms()));
        key[8..12].copy_from_slice(&file.to_be_bytes());
        key[12..].copy_from_slice(&offset.to_be_bytes());
        key
    }

    /// Appends the lines as they stand in the file, ending in LF. A trace that was saved as JSON
    /// is written as a line too, so that the output is one kind of text.
    pub fn write_lines(&self, out: &mut Vec<u8>) {
        match self.record {
            Record::Trace { trace, local_ms, .. } if self.item.kind == Kind::Json => {
                return trace.write_line(out, *local_ms, Default::default());
            }
            Record::Trace { .. } if self.item.crlf => out
                .extend_from_slice(text::decode(self.item.bytes).replace("\r\n", "\n").as_bytes()),
            Record::Trace { .. } => out.extend_from_slice(text::decode(self.item.bytes).as_bytes()),
            Record::Edr(_) => out.extend_from_slice(self.item.bytes),
        }
        out.push(b'\n');
    }
}
