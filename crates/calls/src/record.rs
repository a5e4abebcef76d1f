//! A record that has been read.

use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::layout::Kind;
use callbook_format::trace::{LocalClock, Trace, TraceTime};
use callbook_format::{Fault, limits, message};

use crate::keys::call_digits;
use crate::trace_fields::trace_field;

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

impl<'a> Record<'a> {
    /// Reads an item that is an EDR, a trace or a JSON object, whose bytes must then be UTF-8.
    #[inline]
    pub fn parse(
        kind: Kind,
        bytes: &'a [u8],
        crlf: bool,
        clock: &mut LocalClock,
    ) -> Result<Self, Fault> {
        if kind == Kind::Edr {
            return Edr::parse(bytes).map(Self::Edr);
        }
        if bytes.len() > limits::RECORD_BYTES {
            return Err(message::too_long(bytes.len() as u64));
        }
        let trace = match kind {
            Kind::Json => message::parse_trace(bytes)?,
            _ => Trace::parse(bytes, crlf)?,
        };
        match trace.time {
            TraceTime::Local(local_ms) => {
                Ok(Self::Trace { trace, local_ms, instant_ms: clock.instant_ms(local_ms) })
            }
            TraceTime::Instant(instant_ms) => {
                Ok(Self::Trace { trace, local_ms: clock.local_ms(instant_ms), instant_ms })
            }
            _ => Err(Fault::new("the time of a saved trace", "none").within("timestamp")),
        }
    }

    /// When it happened, in milliseconds since 1970.
    #[inline]
    pub fn time_ms(&self) -> i64 {
        match self {
            Self::Edr(edr) => edr.time_ms(),
            Self::Trace { instant_ms, .. } => *instant_ms,
        }
    }

    /// The name by which it knows its call: an EDR's first key, or a trace's call index.
    pub fn call_name(&self) -> Option<&str> {
        match self {
            Self::Edr(edr) => edr.call(),
            Self::Trace { trace, .. } => trace.call_index.as_deref(),
        }
    }

    /// Whether any item of the field satisfies `test`.
    #[inline]
    pub fn any_value(&self, field: &str, mut test: impl FnMut(&str) -> bool) -> bool {
        match self {
            Self::Edr(edr) => {
                for (name, value) in edr.fields() {
                    if name != field {
                        continue;
                    }
                    let passes = if value.is_list() {
                        value.items().any(|item| test(&item))
                    } else {
                        test(&value.text())
                    };
                    if passes {
                        return true;
                    }
                }
                false
            }
            Self::Trace { trace, .. } => {
                trace_field(trace, field).is_some_and(|value| test(&value))
            }
        }
    }

    /// Shows `take` each item of the field.
    #[inline]
    pub fn each_value(&self, field: &str, mut take: impl FnMut(&str)) {
        self.any_value(field, |value| {
            take(value);
            false
        });
    }

    /// The digits of each call index in its link field.
    pub fn linked_indexes(&self, link_field: &str) -> Vec<String> {
        let mut indexes = Vec::new();
        self.each_value(link_field, |index| {
            if let Some(digits) = call_digits(index) {
                indexes.push(digits);
            }
        });
        indexes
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

    /// The same, with the file and the line that it came from.
    pub fn write_json_line_with_source(&self, file: &str, line: u64, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        self.write_members(&mut object);
        object.string("file", file);
        object.number("line", line);
        object.finish();
        out.push(b'\n');
    }
}
