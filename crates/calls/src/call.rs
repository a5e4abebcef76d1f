//! One call, and its records.

use callbook_format::json::Object;
use callbook_format::layout::{self, Item, Kind};
use callbook_format::text;
use callbook_format::trace::LocalClock;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::outcome::Outcome;
use crate::record::Record;

/// One call.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Call {
    /// Its first key, or the digits of its call index if it has only traces.
    pub id: String,
    /// The time of its first record.
    pub start_ms: i64,
    /// The time of its last record.
    pub end_ms: i64,
    /// Who called.
    pub calling: Option<String>,
    /// Whom.
    pub called: Option<String>,
    /// How it went.
    pub outcome: Outcome,
    /// From being routed to being answered.
    pub ring_ms: Option<u64>,
    /// From being answered to the end.
    pub talk_ms: Option<u64>,
    /// How many records it has.
    pub records: u64,
    /// What its first failure said.
    pub failure: Option<String>,
    /// Its records in time order, if they were asked for.
    pub members: Vec<Member>,
}

impl Call {
    /// Appends the call as a line of JSON.
    pub fn write_json_line(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object.string("kind", "call");
        object.string("call", &self.id);
        object.time("start", self.start_ms);
        object.time("end", self.end_ms);
        object.optional("calling", self.calling.as_deref());
        object.optional("called", self.called.as_deref());
        object.string("outcome", self.outcome.as_str());
        if let Some(ring_ms) = self.ring_ms {
            object.number("ring_ms", ring_ms);
        }
        if let Some(talk_ms) = self.talk_ms {
            object.number("talk_ms", talk_ms);
        }
        object.number("records", self.records);
        object.optional("failure", self.failure.as_deref());
        object.finish();
        out.push(b'\n');
    }
}

/// Sorts as records stand in the files.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The file's place among those that were read.
    pub file_index: u32,
    /// The record's offset in it.
    pub offset: u64,
}

/// A copy of one record, which outlives the reading of its file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Member {
    /// The file that has it.
    pub file: String,
    /// The line on which it starts.
    pub line: u64,
    /// As it stands there.
    pub raw: Vec<u8>,
    crlf: bool,
    pub(crate) time_ms: i64,
    pub(crate) place: Place,
}

impl Member {
    /// Copies the record that was read from `item`.
    pub fn new(record: &Record<'_>, item: Item<'_>, file: &str, line: u64, place: Place) -> Self {
        let raw = match item.kind {
            Kind::Json => text::decode(item.bytes).into_owned().into_bytes(),
            _ => item.bytes.to_vec(),
        };
        Self { file: file.to_owned(), line, raw, crlf: item.crlf, time_ms: record.time_ms(), place }
    }

    /// The record. It was read once already, so it reads again.
    pub fn record(&self) -> Option<Record<'_>> {
        let kind = layout::first_item(&self.raw)?.kind;
        // Any zone will do, since the instant that was found the first time is put back.
        let mut clock = LocalClock::new(TimeZone::UTC);
        let mut record = Record::parse(kind, &self.raw, self.crlf, &mut clock).ok()?;
        if let Record::Trace { instant_ms, .. } = &mut record {
            *instant_ms = self.time_ms;
        }
        Some(record)
    }
}
