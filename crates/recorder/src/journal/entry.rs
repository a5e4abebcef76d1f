//! Entries: the records and notes inside a frame. Each is a tag, a length and that many bytes.

use std::borrow::Cow;

use callbook_format::trace::{Level, Log, Trace, TraceId, TraceTime};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

pub(super) const EDR: u8 = 1;
pub(super) const TRACE: u8 = 2;
pub(super) const REJECTED: u8 = 3;
const VERSION_1_NOTE: u8 = 4;
pub(super) const NOTE: u8 = 5;
pub(super) const ONLY_COPY: u8 = 6;
/// Added to the tag of a record that came from Kafka.
pub(super) const COLLECTED: u8 = 0x80;
pub(super) const PREFIX_BYTES: usize = 5;

/// One thing in the journal.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Entry<'a> {
    /// An EDR.
    Edr {
        /// Its stream's name.
        stream: &'a [u8],
        /// Its line, without a line break.
        line: &'a [u8],
        /// It came from Kafka.
        collected: bool,
    },
    /// A trace.
    Trace {
        /// What [`StoredTrace::decode`] reads.
        encoded: &'a [u8],
        /// It came from Kafka.
        collected: bool,
    },
    /// A refused message under its reason, as the lines that are kept.
    Rejected(&'a [u8]),
    /// The same, for an acknowledged record that an output could not take, and no file has.
    OnlyCopy(&'a [u8]),
    /// A change to the journal's own state.
    Note(&'a [u8]),
    /// The same, as version 1 of the journal wrote it.
    Version1Note(&'a [u8]),
}

impl<'a> Entry<'a> {
    /// Reads the entry at the start of `bytes`, and says how long it is.
    #[inline]
    pub(super) fn read(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let (&[tag, length @ ..], rest) = bytes.split_first_chunk::<PREFIX_BYTES>()?;
        let payload = rest.get(..u32::from_le_bytes(length) as usize)?;
        let collected = tag & COLLECTED != 0;
        let entry = match tag & !COLLECTED {
            EDR => {
                let (&name_bytes, named) = payload.split_first()?;
                let (stream, line) = named.split_at_checked(usize::from(name_bytes))?;
                Self::Edr { stream, line, collected }
            }
            TRACE => Self::Trace { encoded: payload, collected },
            REJECTED => Self::Rejected(payload),
            ONLY_COPY => Self::OnlyCopy(payload),
            NOTE => Self::Note(payload),
            VERSION_1_NOTE => Self::Version1Note(payload),
            _ => return None,
        };
        Some((entry, PREFIX_BYTES + payload.len()))
    }
}

/// A trace with what was settled when it arrived.
#[derive(Debug)]
#[non_exhaustive]
pub struct StoredTrace<'a> {
    /// The trace.
    pub trace: Trace<'a>,
    /// Its time on the wall clock.
    pub local_ms: i64,
    /// Its time in UTC.
    pub instant_ms: i64,
    /// The host that it was collected, forwarded or read from, if that is known.
    pub host: Option<&'a str>,
}

/// The stored form, which `postcard` writes in this order.
#[derive(Serialize, Deserialize)]
pub(super) struct TraceFields<'a> {
    local_ms: i64,
    instant_ms: i64,
    level: u8,
    application_log: bool,
    trace_id: Option<u32>,
    text: &'a str,
    host: Option<&'a str>,
    call_index: Option<&'a str>,
    component: Option<&'a str>,
    thread: Option<&'a str>,
    account_id: Option<&'a str>,
    application_id: Option<&'a str>,
    source: Option<&'a str>,
    source_name: Option<&'a str>,
}

impl<'a> TraceFields<'a> {
    pub fn new(
        trace: &'a Trace<'_>,
        local_ms: i64,
        instant_ms: i64,
        host: Option<&'a str>,
    ) -> Self {
        Self {
            local_ms,
            instant_ms,
            level: trace.level as u8,
            application_log: trace.log == Log::Application,
            trace_id: trace.trace_id.map(TraceId::number),
            text: &trace.text,
            host: host.filter(|host| !host.is_empty()),
            call_index: trace.call_index.as_deref(),
            component: trace.component.as_deref(),
            thread: trace.thread.as_deref(),
            account_id: trace.account_id.as_deref(),
            application_id: trace.application_id.as_deref(),
            source: trace.source.as_deref(),
            source_name: trace.source_name.as_deref(),
        }
    }
}

impl<'a> StoredTrace<'a> {
    /// Reads what an [`Entry::Trace`] holds.
    pub fn decode(encoded: &'a [u8]) -> Result<Self> {
        let unreadable =
            || Error::Stalled("the journal holds a trace that this version cannot read".to_owned());
        let fields: TraceFields<'a> = postcard::from_bytes(encoded).map_err(|_| unreadable())?;
        let mut trace = Trace::default();
        trace.call_index = fields.call_index.map(Cow::Borrowed);
        trace.component = fields.component.map(Cow::Borrowed);
        trace.thread = fields.thread.map(Cow::Borrowed);
        trace.account_id = fields.account_id.map(Cow::Borrowed);
        trace.application_id = fields.application_id.map(Cow::Borrowed);
        trace.source = fields.source.map(Cow::Borrowed);
        trace.source_name = fields.source_name.map(Cow::Borrowed);
        trace.time = TraceTime::Local(fields.local_ms);
        trace.level = *Level::ALL.get(usize::from(fields.level)).ok_or_else(unreadable)?;
        trace.log = if fields.application_log { Log::Application } else { Log::System };
        trace.trace_id = fields.trace_id.map(TraceId::new);
        trace.text = fields.text.into();
        let TraceFields { local_ms, instant_ms, host, .. } = fields;
        Ok(Self { trace, local_ms, instant_ms, host })
    }

    /// Appends the message that gives this trace at the same instant, in whatever zone it is read.
    pub fn write_message(mut self, out: &mut Vec<u8>) {
        // A message cannot state an instant before 1970, or in the last days of the year 9999.
        let stated_ms = 0..jiff::Timestamp::MAX.as_millisecond();
        if stated_ms.contains(&self.instant_ms) {
            self.trace.time = TraceTime::Instant(self.instant_ms);
        }
        self.trace.write_message(out);
    }
}
