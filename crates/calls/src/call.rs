//! One call, and its records.

use callbook_format::json::Object;
use callbook_format::layout::{self, Item, Kind};
use callbook_format::text;
use callbook_format::trace::{Level, LocalClock};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::first_values::FirstValues;
use crate::outcome::{Cause, Outcome};
use crate::place::Place;
use crate::record::Record;

/// One call.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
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
    /// What kind of call it is, such as `voice`, if a rule says.
    pub service: Option<String>,
    /// Whether it was answered, whatever came of it then.
    pub connected: bool,
    /// From being routed to the first answer.
    pub ring_ms: Option<u64>,
    /// The sum of the times from an answer to its end.
    pub talk_ms: Option<u64>,
    /// How many records it has.
    pub records: u64,
    /// What the failure said, if it failed.
    pub failure: Option<String>,
    /// That of the record that decided the outcome.
    pub cause: Option<Cause>,
    /// Each time that it was routed somewhere, in order.
    pub attempts: Vec<Attempt>,
    /// Its records in time order, if they were asked for.
    pub members: Vec<Member>,
    /// Its first value of each field that was asked for.
    pub first_values: FirstValues,
}

/// How much of a [`Call`] is looked at. Each has all of the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Its start, end, outcome, service, cause and talk time, and whether it connected.
    Figures,
    /// Who called whom.
    Parties,
    /// Everything.
    Whole,
}

impl Call {
    /// Makes `target` a copy, with the memory that it already has for what most calls hold.
    pub fn copy_into(&self, target: &mut Self) {
        let mut old = std::mem::take(target);
        old.id.clone_from(&self.id);
        old.calling.clone_from(&self.calling);
        old.called.clone_from(&self.called);
        old.service.clone_from(&self.service);
        old.attempts.resize_with(self.attempts.len(), Attempt::default);
        for (copy, attempt) in old.attempts.iter_mut().zip(&self.attempts) {
            let mut to = copy.to.take();
            to.clone_from(&attempt.to);
            *copy = Attempt { to, cause: attempt.cause.clone(), ..*attempt };
        }
        *target = Self {
            id: old.id,
            calling: old.calling,
            called: old.called,
            service: old.service,
            attempts: old.attempts,
            failure: self.failure.clone(),
            cause: self.cause.clone(),
            members: self.members.clone(),
            first_values: self.first_values.clone(),
            ..*self
        };
    }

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
        write_times(&mut object, self.ring_ms, self.talk_ms);
        object.number("records", self.records);
        object.optional("failure", self.failure.as_deref());
        object.optional("service", self.service.as_deref());
        let connected = if self.connected { "true" } else { "false" };
        object.member("connected").extend_from_slice(connected.as_bytes());
        object.optional("cause", self.cause_code());
        self.write_json_attempts(object.member("attempts"));
        object.finish();
        out.push(b'\n');
    }

    /// Appends its attempts as a JSON array.
    pub fn write_json_attempts(&self, out: &mut Vec<u8>) {
        out.push(b'[');
        for (index, attempt) in self.attempts.iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            let mut object = Object::new(out);
            object.time("start", attempt.start_ms);
            object.optional("to", attempt.to.as_deref());
            object.string("outcome", attempt.outcome.as_str());
            write_times(&mut object, attempt.ring_ms, attempt.talk_ms);
            object.finish();
        }
        out.push(b']');
    }

    /// Its records, without the traces that are less severe than `level`.
    pub fn records_from(&self, level: Option<Level>) -> Vec<(&Member, Record<'_>)> {
        let mut records = Vec::new();
        for member in &self.members {
            let Some(record) = member.record() else { continue };
            if let Record::Trace { trace, .. } = &record
                && level.is_some_and(|level| trace.level > level)
            {
                continue;
            }
            records.push((member, record));
        }
        records
    }

    /// Its cause as it was written.
    pub fn cause_code(&self) -> Option<&str> {
        Some(&self.cause.as_ref()?.code)
    }
}

fn write_times(object: &mut Object<'_>, ring_ms: Option<u64>, talk_ms: Option<u64>) {
    if let Some(ring_ms) = ring_ms {
        object.number("ring_ms", ring_ms);
    }
    if let Some(talk_ms) = talk_ms {
        object.number("talk_ms", talk_ms);
    }
}

/// One routing of a call to somewhere.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attempt {
    /// When it was routed.
    pub start_ms: i64,
    /// Where to.
    pub to: Option<String>,
    /// How that went.
    pub outcome: Outcome,
    /// From the routing to its answer.
    pub ring_ms: Option<u64>,
    /// From its answer to the next end.
    pub talk_ms: Option<u64>,
    /// That of the record that decided its outcome.
    pub cause: Option<Cause>,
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
