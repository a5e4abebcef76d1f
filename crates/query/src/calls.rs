//! Puts records together into calls.
//!
//! EDRs belong to the call that their first key names, and traces to the one that their call index
//! names. An EDR's link field ties the two together. Bare numbers and call indexes are reused, so
//! their records are split where a new use plainly begins.

mod assemble;
mod summary;
mod zone;

use std::collections::BTreeSet;

use callbook_format::json::Object;
use callbook_format::layout::{self, Kind};
use callbook_format::trace::LocalClock;
use serde::{Deserialize, Serialize};

use crate::filter::{Keys, call_digits};
use crate::problem::{Error, Result};
use crate::{Filter, Found, Reader, Record};
use assemble::Assembly;

/// Up to this many calls are looked up by their keys. With more, every record is read.
const MAX_LOOKED_UP: usize = 2000;
/// Links are followed from EDRs to traces and back this many times.
const MAX_LINK_ROUNDS: usize = 4;

/// How a call went, as far as its records show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// It was answered, and nothing failed.
    Answered,
    /// The caller gave up.
    Abandoned,
    /// The service refused or ended it.
    Released,
    /// It has a failure event.
    Failed,
    /// The records do not say. A healthy call may have no answer or end.
    Unknown,
}

impl Outcome {
    /// Every outcome.
    pub const ALL: [Self; 5] =
        [Self::Answered, Self::Abandoned, Self::Released, Self::Failed, Self::Unknown];

    /// The outcome's word.
    pub fn as_str(self) -> &'static str {
        ["answered", "abandoned", "released", "failed", "unknown"][self as usize]
    }
}

impl std::str::FromStr for Outcome {
    type Err = callbook_format::Fault;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        let outcome =
            Self::ALL.into_iter().find(|outcome| outcome.as_str().eq_ignore_ascii_case(word));
        outcome.ok_or_else(|| {
            Self::Err::value("answered, abandoned, released, failed or unknown", word.as_bytes())
        })
    }
}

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

/// One record of a call.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The file that has it.
    pub file: String,
    /// The line on which it starts.
    pub line: u64,
    /// As it stands there.
    pub raw: Vec<u8>,
    crlf: bool,
    time_ms: i64,
    place: (u32, u64),
}

impl Member {
    /// Keeps a record.
    pub fn of(found: &Found<'_>) -> Self {
        let raw = match found.item.kind {
            Kind::Json => callbook_format::text::decode(found.item.bytes).into_owned().into_bytes(),
            _ => found.item.bytes.to_vec(),
        };
        let (file, line) = (found.file().to_owned(), found.line());
        Self {
            file,
            line,
            raw,
            crlf: found.item.crlf,
            time_ms: found.record.time_ms(),
            place: found.place(),
        }
    }

    /// The record. It was read once already, so it reads again.
    pub fn record(&self) -> Option<Record<'_>> {
        let kind = layout::first_item(&self.raw)?.kind;
        let mut record = Record::parse(
            kind,
            &self.raw,
            self.crlf,
            &mut LocalClock::new(jiff::tz::TimeZone::UTC),
        )
        .ok()?;
        if let Record::Trace { instant_ms, .. } = &mut record {
            *instant_ms = self.time_ms;
        }
        Some(record)
    }
}

impl Call {
    /// Appends the call as a line of JSON.
    pub fn write_json_line(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object
            .string("kind", "call")
            .string("call", &self.id)
            .time("start", self.start_ms)
            .time("end", self.end_ms);
        object
            .optional("calling", self.calling.as_deref())
            .optional("called", self.called.as_deref());
        object.string("outcome", self.outcome.as_str());
        for (name, value) in
            [("ring_ms", self.ring_ms), ("talk_ms", self.talk_ms), ("records", Some(self.records))]
        {
            value.inspect(|&value| _ = object.number(name, value));
        }
        object.optional("failure", self.failure.as_deref());
        object.finish();
        out.push(b'\n');
    }
}

/// The calls that some records belong to, by their names.
#[derive(Default, PartialEq)]
struct Names {
    first_keys: BTreeSet<String>,
    indexes: BTreeSet<String>,
}

impl Names {
    fn add(&mut self, record: &Record<'_>, link_field: &str) {
        match record {
            Record::Edr(edr) => {
                let Some(call) = edr.call() else { return };
                if !self.first_keys.contains(call) {
                    self.first_keys.insert(call.to_owned());
                }
                self.indexes.extend(linked_indexes(record, link_field));
            }
            Record::Trace { trace, .. } => self.indexes.extend(trace.call().map(String::from)),
        }
    }

    /// Adds more, and says whether that is still few enough to look up.
    fn merge(&mut self, more: Self) -> bool {
        self.first_keys.extend(more.first_keys);
        self.indexes.extend(more.indexes);
        self.first_keys.len() + self.indexes.len() <= MAX_LOOKED_UP
    }
}

fn linked_indexes(record: &Record<'_>, link_field: &str) -> Vec<String> {
    let mut indexes = Vec::new();
    record.any_value(link_field, |index| {
        indexes.extend(call_digits(index));
        false
    });
    indexes
}

impl Reader {
    /// Hands over each call that has a matching record, in the order in which they started.
    ///
    /// A filtered read takes several passes: see [`Reader::make_rereadable`].
    pub fn calls(&self, filter: &Filter, take: impl FnMut(Call) -> Result<()>) -> Result<()> {
        self.assemble(filter, false, take)
    }

    /// The calls that a key, an 8-digit idx or a call index names, with their records. Only those
    /// with a record that also passes `filter` count.
    pub fn find_calls(&self, key: &str, filter: &Filter) -> Result<Vec<Call>> {
        let (mut filter, mut calls) = (filter.clone(), Vec::new());
        filter.add_key(key);
        self.assemble(&filter, true, |call| {
            calls.push(call);
            Ok(())
        })?;
        Ok(calls)
    }

    fn assemble(
        &self,
        filter: &Filter,
        keep_members: bool,
        take: impl FnMut(Call) -> Result<()>,
    ) -> Result<()> {
        let mut filter = Filter { sees_parties: true, ..filter.clone() };
        if let Some(keys) = &mut filter.keys {
            keys.link_field = Some(self.link_field.clone());
        }
        let mut names = if filter.wants_all() { None } else { self.names_of(&filter)? };
        for round in 1.. {
            let mut gather = Filter::default();
            if let Some(Names { first_keys, indexes }) = &names {
                let link_field = Some(self.link_field.clone());
                gather.keys = Some(Keys {
                    whole: first_keys.clone(),
                    indexes: indexes.clone(),
                    link_field,
                    ..Keys::default()
                });
            } else if keep_members {
                return Err(Error::Refused(format!(
                    "that names more than {MAX_LOOKED_UP} calls; `callbook calls --key` lists them"
                )));
            }
            if gather.keys.as_ref().is_some_and(|keys| keys.len() == 0) {
                break;
            }
            let (assembly, found) = Assembly::gather(self, &gather, &filter, keep_members)?;
            let Some(known) = &mut names else { return assembly.finish(self, take) };
            if round == MAX_LINK_ROUNDS
                || (found.first_keys.is_subset(&known.first_keys)
                    && found.indexes.is_subset(&known.indexes))
            {
                return assembly.finish(self, take);
            }
            names = names.and_then(|mut known| known.merge(found).then_some(known));
        }
        Ok(())
    }

    /// `None` if the matching records belong to too many calls to look up.
    fn names_of(&self, filter: &Filter) -> Result<Option<Names>> {
        let (mut names, mut too_many) = (Names::default(), false);
        let visit =
            |names: &mut Names, found: &Found<'_>| names.add(found.record, &self.link_field);
        let read = self.records(filter, visit, |more| {
            too_many = !names.merge(more);
            if too_many { Err(Error::Stopped) } else { Ok(()) }
        });
        if too_many { Ok(None) } else { read.map(|()| Some(names)) }
    }
}
