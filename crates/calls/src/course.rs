//! How a call went: its marks in time order, and the outcome and the times that they show.

use crate::mark::{Failure, Mark};
use crate::meaning::{CallLevel, Meaning, Meanings};
use crate::outcome::Outcome;
use crate::rules::ServiceId;

/// The marks that count in one call, in the order in which they happened.
pub(crate) struct Course<'a> {
    pub marks: Vec<&'a Mark>,
    /// The first answer at the first level that has one. The call's times are that level's.
    pub answer: Option<&'a Mark>,
}

impl<'a> Course<'a> {
    pub fn of(all: &'a [Mark], service: Option<ServiceId>) -> Self {
        let mut marks = Vec::with_capacity(all.len());
        for mark in all {
            if mark.counts_in(service) {
                marks.push(mark);
            }
        }
        // The sort is stable, and the marks come in an order that their files have no part in.
        marks.sort_by_key(|mark| (mark.time_ms, turn_within_millisecond(mark)));
        let mut so_far = Meanings::default();
        marks.retain(|mark| {
            let counts = !so_far.has_any(mark.kind.unless_after);
            if counts {
                so_far = so_far.with_all(mark.kind.means);
            }
            counts
        });
        Self { answer: best_answer(&marks), marks }
    }

    /// To an answer from the last attempt before it, or else from the start. Those of the
    /// answer's own level come first.
    pub fn ring_ms(&self, answer: &Mark) -> Option<u64> {
        let mut rang = self.rang_at(answer, |mark| mark.kind.level == answer.kind.level);
        if rang.is_none() && answer.is_from_edr() {
            rang = self.rang_at(answer, Mark::is_from_edr);
        }
        Some(answer.time_ms.abs_diff(rang?))
    }

    fn rang_at(&self, answer: &Mark, counts: impl Fn(&Mark) -> bool) -> Option<i64> {
        let mut rang = None;
        for &mark in &self.marks {
            if std::ptr::eq(mark, answer) {
                break;
            }
            let is_first_start = rang.is_none() && mark.has(Meaning::Start);
            if counts(mark) && (is_first_start || mark.is_request(Meaning::Attempt)) {
                rang = Some(mark.time_ms);
            }
        }
        rang
    }

    /// The sum of the talks that have an end. An answer during a talk is the same talk seen again.
    pub fn talk_ms(&self) -> Option<u64> {
        let level = self.answer?.kind.level;
        let mut total_ms = None;
        let mut talking_since = None;
        for &mark in &self.marks {
            match talking_since {
                None if mark.has(Meaning::Answer) && mark.kind.level == level => {
                    talking_since = Some(mark);
                }
                Some(answer) if ends_talk(mark, answer) => {
                    *total_ms.get_or_insert(0) += mark.time_ms.abs_diff(answer.time_ms);
                    talking_since = None;
                }
                _ => {}
            }
        }
        total_ms
    }

    /// From one answer to the end of its talk.
    pub fn talk_ms_from(&self, answer: &Mark) -> Option<u64> {
        let place = self.marks.iter().position(|&mark| std::ptr::eq(mark, answer))?;
        let end = self.marks[place + 1..].iter().find(|mark| ends_talk(mark, answer))?;
        Some(end.time_ms.abs_diff(answer.time_ms))
    }
}

/// Records of one millisecond have no order, so they are given the one that calls usually have.
fn turn_within_millisecond(mark: &Mark) -> u8 {
    if mark.kind.unless_after != Meanings::default() {
        return 6;
    }
    if mark.is_request(Meaning::Start) {
        return 0;
    }
    if mark.is_request(Meaning::Attempt) {
        return 1;
    }
    // What comes of an attempt is passed on to the caller after it.
    match (mark.has(Meaning::Answer), mark.has(Meaning::Attempt)) {
        (true, true) => 2,
        (true, false) => 3,
        (false, true) => 4,
        (false, false) => 5,
    }
}

/// The first answer at the first level that has one.
pub(crate) fn best_answer<'a>(marks: &[&'a Mark]) -> Option<&'a Mark> {
    let answers = marks.iter().copied().filter(|mark| mark.has(Meaning::Answer));
    answers.min_by_key(|mark| mark.kind.level)
}

fn ends_talk(mark: &Mark, answer: &Mark) -> bool {
    // Several phones may ring at once. The refusal of one does not end the talk with another.
    let is_of_another_attempt = mark.has(Meaning::Attempt) && answer.has(Meaning::Attempt);
    // A voice menu, which the traces are of, may end long before its call does.
    let is_in_view = mark.is_from_edr() || answer.kind.level == CallLevel::Trace;
    mark.has_any(Meanings::TALK_ENDS) && is_in_view && !is_of_another_attempt
}

/// The outcome of a call or of an attempt.
pub(crate) struct Verdict<'a> {
    pub outcome: Outcome,
    /// Of the marks that decided it, the one whose cause is given.
    pub cause_from: Option<&'a Mark>,
    pub failure: Option<&'a str>,
}

impl<'a> Verdict<'a> {
    /// The marks are in the order in which they happened.
    pub fn of(marks: &[&'a Mark]) -> Self {
        let last_answer = marks.iter().rposition(|mark| mark.has(Meaning::Answer));
        let unrecovered = &marks[last_answer.unwrap_or(0)..];
        let has = |marks: &[&Mark], meaning| marks.iter().any(|mark| mark.has(meaning));
        let gives_cause = |mark: &Mark, meaning| mark.has(meaning) && mark.has_cause();
        let first = |marks: &[&'a Mark], meaning| {
            marks.iter().copied().find(|mark| gives_cause(mark, meaning))
        };
        let mut verdict = Self { outcome: Outcome::Unknown, cause_from: None, failure: None };
        if has(unrecovered, Meaning::Fail) {
            verdict.outcome = Outcome::Failed;
            verdict.cause_from = first(unrecovered, Meaning::Fail);
            verdict.failure = failure_text(unrecovered);
        } else if last_answer.is_some() {
            verdict.outcome = Outcome::Answered;
            verdict.cause_from = first(marks, Meaning::Answer);
        } else if has(marks, Meaning::Abandon) {
            verdict.outcome = Outcome::Abandoned;
            verdict.cause_from = first(marks, Meaning::Abandon);
        } else if has(marks, Meaning::Release) {
            verdict.outcome = Outcome::Released;
            // The call went on after each refusal but the last.
            verdict.cause_from =
                marks.iter().copied().rfind(|mark| gives_cause(mark, Meaning::Release));
        }
        verdict
    }
}

/// The words of the first failure that has some, or else the name of the first.
fn failure_text<'a>(marks: &[&'a Mark]) -> Option<&'a str> {
    let mut first_name = None;
    for mark in marks {
        match mark.failure() {
            Some(Failure::InWords(text)) => return Some(text),
            Some(Failure::ByName(name)) if first_name.is_none() => first_name = Some(name.as_str()),
            _ => {}
        }
    }
    first_name
}
