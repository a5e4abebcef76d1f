//! What some records of one call say about it. Two summaries merge into that of all their records.

use callbook_format::edr::Edr;
use callbook_format::trace::Trace;
use serde::{Deserialize, Serialize};

use crate::call::{Call, Member};
use crate::meaning::{self, FAILURE_FIELD, Meaning};
use crate::outcome::Outcome;
use crate::party::Party;
use crate::record::Record;

/// A reused name that has been silent for this long names a new call.
pub(crate) const REUSE_GAP_MS: i64 = 6 * 3_600_000;
/// A second start within this long, with no end between, is another application's view of the first.
const SAME_START_MS: i64 = 60_000;
/// Times of each kind that are kept: the earliest.
const MAX_TIMES: usize = 64;

/// EDRs and traces see different legs of a call, so their times are never mixed.
#[derive(Debug, Clone, Copy)]
pub enum Origin {
    /// What the EDRs show.
    Edrs,
    /// What the traces show.
    Traces,
}

/// What some records of one call say about it. The default is the summary of no records.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Summary {
    /// The time of the first record.
    pub first_ms: i64,
    pub(crate) last_ms: i64,
    records: u64,
    /// One of the records passed the filters.
    pub matched: bool,
    /// The records themselves, where they are kept.
    pub members: Vec<Member>,
    calling: Option<Candidate<PartySource>>,
    called: Option<Candidate<PartySource>>,
    failure: Option<Candidate<FailureSource>>,
    abandoned: bool,
    released: bool,
    from_edrs: Milestones,
    from_traces: Milestones,
}

/// Text from a record. Of two, the one from the better source is kept, and then the earlier.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Candidate<S> {
    source: S,
    time_ms: i64,
    text: String,
}

/// The best comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum PartySource {
    StartingEdr,
    OtherEdr,
    RingingTrace,
    /// The message that a call has connected may name the parties the other way round.
    OtherTrace,
}

/// The best comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum FailureSource {
    Field,
    EventName,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Milestones {
    started: Option<i64>,
    routed: Vec<i64>,
    answered: Option<i64>,
    ended: Vec<i64>,
}

fn keep_least<T: Ord>(kept: &mut Option<T>, other: Option<T>) {
    let Some(other) = other else { return };
    if kept.as_ref().is_none_or(|kept| other < *kept) {
        *kept = Some(other);
    }
}

fn keep_earliest_times(times: &mut Vec<i64>, more: Vec<i64>) {
    times.extend(more);
    times.sort_unstable();
    times.truncate(MAX_TIMES);
}

impl Milestones {
    fn note(&mut self, meaning: Meaning, time_ms: i64) {
        match meaning {
            Meaning::Start => self.started = Some(time_ms),
            Meaning::Attempt => self.routed.push(time_ms),
            Meaning::Answer => self.answered = Some(time_ms),
            Meaning::End | Meaning::Release => self.ended.push(time_ms),
            Meaning::Abandon | Meaning::Fail | Meaning::Problem => {}
        }
    }

    fn merge(&mut self, other: Self) {
        keep_least(&mut self.started, other.started);
        keep_least(&mut self.answered, other.answered);
        keep_earliest_times(&mut self.routed, other.routed);
        keep_earliest_times(&mut self.ended, other.ended);
    }

    /// To the answer from the last routing before it, or else from the start.
    fn ring_ms(&self) -> Option<u64> {
        let answered = self.answered?;
        let routed = self.routed.iter().copied().rfind(|&ms| ms <= answered);
        let rang = routed.or(self.started)?;
        if rang > answered {
            return None;
        }
        Some(answered.abs_diff(rang))
    }

    /// From the answer to the first end after it.
    fn talk_ms(&self) -> Option<u64> {
        let answered = self.answered?;
        let ended = self.ended.iter().find(|&&ms| ms >= answered)?;
        Some(ended.abs_diff(answered))
    }
}

impl Summary {
    /// The summary of one record. `matched` says whether it passed the filters.
    pub fn of(record: &Record<'_>, matched: bool) -> Self {
        let time_ms = record.time_ms();
        let mut summary =
            Self { first_ms: time_ms, last_ms: time_ms, records: 1, matched, ..Self::default() };
        match record {
            Record::Edr(edr) => summary.read_edr(edr, time_ms),
            Record::Trace { trace, .. } => summary.read_trace(trace, time_ms),
        }
        summary
    }

    fn read_edr(&mut self, edr: &Edr<'_>, time_ms: i64) {
        let mut source = PartySource::OtherEdr;
        if let Some(meaning) = meaning::of_event(edr.event()) {
            self.from_edrs.note(meaning, time_ms);
            match meaning {
                Meaning::Start => source = PartySource::StartingEdr,
                Meaning::Abandon => self.abandoned = true,
                Meaning::Release => self.released = true,
                Meaning::Fail => self.failure = Some(failure_of(edr, time_ms)),
                _ => {}
            }
        }
        for (name, value) in edr.fields() {
            if let Some(party) = Party::of_field(name)
                && !value.raw().is_empty()
            {
                let text = value.text().into_owned();
                self.set_party(party, Candidate { source, time_ms, text });
            }
        }
    }

    fn read_trace(&mut self, trace: &Trace<'_>, time_ms: i64) {
        let Some(meaning) = meaning::of_trace_id(trace.trace_id) else { return };
        self.from_traces.note(meaning, time_ms);
        let source = match meaning {
            Meaning::Start => PartySource::RingingTrace,
            _ => PartySource::OtherTrace,
        };
        for party in Party::BOTH {
            if let Some(text) = party.in_trace(trace) {
                self.set_party(party, Candidate { source, time_ms, text: text.to_owned() });
            }
        }
    }

    fn set_party(&mut self, party: Party, candidate: Candidate<PartySource>) {
        match party {
            Party::Calling => self.calling = Some(candidate),
            Party::Called => self.called = Some(candidate),
        }
    }

    /// Takes in the summary of more records of the same call.
    pub fn merge(&mut self, other: Self) {
        if self.records == 0 {
            self.first_ms = other.first_ms;
            self.last_ms = other.last_ms;
        }
        self.first_ms = self.first_ms.min(other.first_ms);
        self.last_ms = self.last_ms.max(other.last_ms);
        self.records += other.records;
        self.matched |= other.matched;
        self.members.extend(other.members);
        keep_least(&mut self.calling, other.calling);
        keep_least(&mut self.called, other.called);
        keep_least(&mut self.failure, other.failure);
        self.abandoned |= other.abandoned;
        self.released |= other.released;
        self.from_edrs.merge(other.from_edrs);
        self.from_traces.merge(other.from_traces);
    }

    fn milestones(&self, origin: Origin) -> &Milestones {
        match origin {
            Origin::Edrs => &self.from_edrs,
            Origin::Traces => &self.from_traces,
        }
    }

    /// Whether `next`, which has the same reusable name and comes at `next_ms`, begins another call.
    pub fn is_followed_by_reuse(&self, next: &Self, next_ms: i64, origin: Origin) -> bool {
        if self.records == 0 {
            return false;
        }
        if next_ms - self.last_ms > REUSE_GAP_MS {
            return true;
        }
        let milestones = self.milestones(origin);
        let Some(started) = milestones.started else { return false };
        let Some(started_again) = next.milestones(origin).started else { return false };
        let has_ended = !milestones.ended.is_empty() || self.abandoned || self.failure.is_some();
        started_again - started > SAME_START_MS || (started_again > started && has_ended)
    }

    fn outcome(&self) -> Outcome {
        if self.failure.is_some() {
            Outcome::Failed
        } else if self.from_edrs.answered.is_some() {
            Outcome::Answered
        } else if self.abandoned {
            Outcome::Abandoned
        } else if self.released {
            Outcome::Released
        } else if self.from_traces.answered.is_some() {
            Outcome::Answered
        } else {
            Outcome::Unknown
        }
    }

    /// The call, once all of its records are in.
    pub fn into_call(mut self, id: String) -> Call {
        debug_assert!(self.records > 0, "a call has at least one record");
        self.members.sort_by_key(|member| (member.time_ms, member.place));
        let outcome = self.outcome();
        let only_traces_answer = outcome == Outcome::Answered && self.from_edrs.answered.is_none();
        let times = if only_traces_answer { &self.from_traces } else { &self.from_edrs };
        Call {
            id,
            start_ms: self.first_ms,
            end_ms: self.last_ms,
            calling: self.calling.map(|candidate| candidate.text),
            called: self.called.map(|candidate| candidate.text),
            outcome,
            ring_ms: times.ring_ms(),
            talk_ms: times.talk_ms(),
            records: self.records,
            failure: self.failure.map(|candidate| candidate.text),
            members: self.members,
        }
    }
}

fn failure_of(edr: &Edr<'_>, time_ms: i64) -> Candidate<FailureSource> {
    if let Some(value) = edr.field(FAILURE_FIELD) {
        let text = value.text().into_owned();
        if !text.is_empty() {
            return Candidate { source: FailureSource::Field, time_ms, text };
        }
    }
    Candidate { source: FailureSource::EventName, time_ms, text: edr.event().to_owned() }
}
