//! What some records of one call say about it. Two summaries merge into that of all their records.

use callbook_format::edr::Edr;
use callbook_format::trace::{Trace, TraceId};
use serde::{Deserialize, Serialize};

use super::{Call, Member, Outcome};
use crate::record::trace_party;
use crate::{Record, is_failure_event};

/// A reused name that has been silent for this long names a new call.
pub(super) const REUSE_GAP_MS: i64 = 6 * 3_600_000;
/// A second start within this long, with no end between, is another application's view of the first.
const SAME_START_MS: i64 = 60_000;
/// Times of each kind that are kept: the earliest.
const MAX_TIMES: usize = 64;

/// Text from a record. Of two, the one with the lower rank, and then the earlier, is kept.
type Ranked = Option<(u8, i64, String)>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub first_ms: i64,
    pub last_ms: i64,
    pub records: u64,
    /// One of the records passed the filter.
    pub matched: bool,
    pub members: Vec<Member>,
    calling: Ranked,
    called: Ranked,
    failure: Ranked,
    abandoned: bool,
    released: bool,
    /// What the EDRs show, and what the traces show. They see different legs, so they are not mixed.
    legs: [Milestones; 2],
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Milestones {
    started: Option<i64>,
    routed: Vec<i64>,
    answered: Option<i64>,
    ended: Vec<i64>,
}

fn earliest<T: Ord>(a: &mut Option<T>, b: Option<T>) {
    if b.is_some() && (a.is_none() || b < *a) {
        *a = b;
    }
}

impl Milestones {
    fn merge(&mut self, other: Self) {
        earliest(&mut self.started, other.started);
        earliest(&mut self.answered, other.answered);
        for (times, more) in [(&mut self.routed, other.routed), (&mut self.ended, other.ended)] {
            times.extend(more);
            times.sort_unstable();
            times.truncate(MAX_TIMES);
        }
    }

    /// The ring time and the talk time.
    fn durations(&self) -> (Option<u64>, Option<u64>) {
        let Some(answered) = self.answered else { return (None, None) };
        let rang = self
            .routed
            .iter()
            .copied()
            .rfind(|&ms| ms <= answered)
            .or(self.started.filter(|&ms| ms <= answered));
        (
            rang.map(|ms| answered.abs_diff(ms)),
            self.ended.iter().find(|&&ms| ms >= answered).map(|ms| ms.abs_diff(answered)),
        )
    }
}

impl Summary {
    pub fn of(record: &Record<'_>, matched: bool) -> Self {
        let time_ms = record.time_ms();
        let mut summary =
            Self { first_ms: time_ms, last_ms: time_ms, records: 1, matched, ..Self::default() };
        match record {
            Record::Edr(edr) => summary.read_edr(edr),
            Record::Trace { trace, .. } => summary.read_trace(trace),
        }
        summary
    }

    fn read_edr(&mut self, edr: &Edr<'_>) {
        let (time_ms, leg) = (self.first_ms, &mut self.legs[0]);
        match edr.event() {
            "INITIALDP" | "IN-INVITE-ALEG" => leg.started = Some(time_ms),
            "TERMINATION" => leg.routed.push(time_ms),
            "ANSWER" => leg.answered = Some(time_ms),
            "TEARDOWN" => leg.ended.push(time_ms),
            "ABANDON" => self.abandoned = true,
            "RELEASE" | "DECLINE" => {
                self.released = true;
                leg.ended.push(time_ms);
            }
            event if is_failure_event(event) => {
                let said =
                    edr.field("EXCEPTION").map(|text| text.text()).filter(|text| !text.is_empty());
                self.failure = Some((
                    said.is_none().into(),
                    time_ms,
                    said.map_or_else(|| event.to_owned(), String::from),
                ));
            }
            _ => {}
        }
        let rank = u8::from(leg.started.is_none());
        for (name, value) in edr.fields().filter(|(_, value)| !value.raw().is_empty()) {
            match name {
                "CALLING" => self.calling = Some((rank, time_ms, value.text().into_owned())),
                "CALLED" => self.called = Some((rank, time_ms, value.text().into_owned())),
                _ => {}
            }
        }
    }

    fn read_trace(&mut self, trace: &Trace<'_>) {
        let (time_ms, leg) = (self.first_ms, &mut self.legs[1]);
        match trace.trace_id {
            Some(TraceId::RINGING) => leg.started = Some(time_ms),
            Some(TraceId::CONNECTED) => leg.answered = Some(time_ms),
            Some(TraceId::CALL_END) => leg.ended.push(time_ms),
            _ => {}
        }
        // The message that a call has connected may name the parties the other way round.
        let rank = 2 + u8::from(leg.started.is_none());
        let party =
            |role: &str| trace_party(trace, role).map(|party| (rank, time_ms, party.to_owned()));
        (self.calling, self.called) = (party("CALLING"), party("CALLED"));
    }

    pub fn merge(&mut self, other: Self) {
        if self.records == 0 {
            (self.first_ms, self.last_ms) = (other.first_ms, other.last_ms);
        }
        (self.first_ms, self.last_ms) =
            (self.first_ms.min(other.first_ms), self.last_ms.max(other.last_ms));
        self.records += other.records;
        self.matched |= other.matched;
        self.members.extend(other.members);
        earliest(&mut self.calling, other.calling);
        earliest(&mut self.called, other.called);
        earliest(&mut self.failure, other.failure);
        self.abandoned |= other.abandoned;
        self.released |= other.released;
        self.legs.iter_mut().zip(other.legs).for_each(|(leg, more)| leg.merge(more));
    }

    /// Whether `next`, which has the same reusable name and comes at `next_ms`, begins another call.
    pub fn is_followed_by_reuse(&self, next: &Self, next_ms: i64, leg: usize) -> bool {
        let starts_again =
            self.legs[leg].started.zip(next.legs[leg].started).is_some_and(|(first, again)| {
                again - first > SAME_START_MS
                    || (again > first
                        && (!self.legs[leg].ended.is_empty()
                            || self.abandoned
                            || self.failure.is_some()))
            });
        self.records > 0 && (next_ms - self.last_ms > REUSE_GAP_MS || starts_again)
    }

    pub fn into_call(mut self, id: String) -> Call {
        let [edrs, traces] = &self.legs;
        let outcome = match () {
            () if self.failure.is_some() => Outcome::Failed,
            () if edrs.answered.is_some() => Outcome::Answered,
            () if self.abandoned => Outcome::Abandoned,
            () if self.released => Outcome::Released,
            () if traces.answered.is_some() => Outcome::Answered,
            () => Outcome::Unknown,
        };
        let (ring_ms, talk_ms) =
            if edrs.answered.is_none() && outcome == Outcome::Answered { traces } else { edrs }
                .durations();
        self.members.sort_by_key(|member| (member.time_ms, member.place));
        let text = |ranked: Ranked| ranked.map(|(.., text)| text);
        Call {
            id,
            start_ms: self.first_ms,
            end_ms: self.last_ms,
            calling: text(self.calling),
            called: text(self.called),
            outcome,
            ring_ms,
            talk_ms,
            records: self.records,
            failure: text(self.failure),
            members: self.members,
        }
    }
}
