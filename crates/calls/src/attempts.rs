//! Shares a call's marks out among its attempts.
//!
//! A mark that is both an attempt and a result is the response to an earlier attempt that has had
//! none. If there is no such attempt, it is a request and its response in one record.

use crate::call::Attempt;
use crate::course::{Course, Verdict, best_answer};
use crate::mark::Mark;
use crate::meaning::{CallLevel, Meaning, Meanings};
use crate::rules::Rules;

/// One attempt, and what came of it.
pub(crate) struct Leg<'a> {
    request: &'a Mark,
    results: Vec<&'a Mark>,
    has_response: bool,
    is_answered: bool,
    is_over: bool,
}

/// The attempts of one level, since each level sees the same ones.
pub(crate) fn legs_of<'a>(course: &Course<'a>) -> Vec<Leg<'a>> {
    let mut legs = Vec::new();
    let Some(level) = level_of_attempts(course) else { return legs };
    let heeds_traces =
        level == CallLevel::Trace || course.answer.is_some_and(|answer| !answer.is_from_edr());
    for &mark in &course.marks {
        let is_result = mark.has_any(Meanings::RESULTS);
        if mark.has(Meaning::Attempt) && mark.kind.level == level {
            if is_result {
                add_response(&mut legs, mark);
            } else {
                legs.push(Leg::new(mark));
            }
        } else if is_result
            && (mark.is_from_edr() || heeds_traces)
            && let Some(leg) = current_leg(&mut legs, mark)
            && leg.is_open_to(mark)
        {
            leg.add_result(mark);
        }
    }
    legs
}

/// That of the answer, if it has attempts. Otherwise the first that has.
fn level_of_attempts(course: &Course<'_>) -> Option<CallLevel> {
    let answer_level = course.answer.map(|answer| answer.kind.level);
    let attempts = course.marks.iter().filter(|mark| mark.has(Meaning::Attempt));
    let levels = attempts.map(|mark| mark.kind.level);
    levels.min_by_key(|&level| (Some(level) != answer_level, level))
}

fn add_response<'a>(legs: &mut Vec<Leg<'a>>, response: &'a Mark) {
    let place = place_of_request(legs, response).unwrap_or(legs.len());
    if place == legs.len() {
        legs.push(Leg::new(response));
    }
    legs[place].has_response = true;
    legs[place].add_result(response);
}

fn place_of_request(legs: &[Leg<'_>], response: &Mark) -> Option<usize> {
    let mut best: Option<usize> = None;
    for (place, leg) in legs.iter().enumerate() {
        let target = leg.request.to();
        let is_elsewhere = target.is_some() && response.to().is_some() && target != response.to();
        if leg.has_response || is_elsewhere {
            continue;
        }
        // The attempt that is given up is the older one, and so is one that makes way for the next.
        let is_for_older = response.has(Meaning::Abandon) || makes_way_for(response, leg);
        if best.is_none() || !is_for_older {
            best = Some(place);
        }
    }
    best
}

/// The next attempt often begins in the very millisecond in which the last one ends.
fn makes_way_for(result: &Mark, leg: &Leg<'_>) -> bool {
    result.time_ms == leg.request.time_ms && !result.has(Meaning::Answer)
}

fn current_leg<'l, 'a>(legs: &'l mut [Leg<'a>], result: &Mark) -> Option<&'l mut Leg<'a>> {
    let (last, earlier) = legs.split_last_mut()?;
    match earlier.last_mut() {
        Some(previous) if makes_way_for(result, last) && !previous.is_over => Some(previous),
        _ => Some(last),
    }
}

impl<'a> Leg<'a> {
    fn new(request: &'a Mark) -> Self {
        Self {
            request,
            results: Vec::new(),
            has_response: false,
            is_answered: false,
            is_over: false,
        }
    }

    fn is_open_to(&self, result: &Mark) -> bool {
        if !self.is_over {
            return true;
        }
        // What seemed to end it may have been of one phone among several that it rang.
        let is_own_answer =
            result.has(Meaning::Answer) && result.kind.level == self.request.kind.level;
        is_own_answer && !self.has_response && !self.is_answered
    }

    fn add_result(&mut self, result: &'a Mark) {
        self.results.push(result);
        if result.has(Meaning::Answer) {
            self.is_answered = true;
            self.is_over = false;
        }
        let endings = if self.is_answered { Meanings::TALK_ENDS } else { Meanings::SETBACKS };
        self.is_over |= result.has_any(endings);
    }

    /// How long it rang, if this answer is its own and of its level.
    pub fn ring_ms_before(&self, answer: &Mark) -> Option<u64> {
        let is_own = self.results.iter().any(|&result| std::ptr::eq(result, answer));
        if is_own && answer.kind.level == self.request.kind.level {
            return self.ring_ms(answer);
        }
        None
    }

    fn ring_ms(&self, answer: &Mark) -> Option<u64> {
        // A record that holds its own response has only one time.
        if !self.request.is_request(Meaning::Attempt) {
            return None;
        }
        Some(answer.time_ms.abs_diff(self.request.time_ms))
    }

    pub fn to_attempt(&self, course: &Course<'_>, has_talk: bool, rules: &Rules) -> Attempt {
        let verdict = Verdict::of(&self.results);
        let to = self.request.to().or_else(|| self.results.iter().find_map(|mark| mark.to()));
        let mut attempt = Attempt {
            start_ms: self.request.time_ms,
            to: to.map(str::to_owned),
            outcome: verdict.outcome,
            ring_ms: None,
            talk_ms: None,
            cause: verdict.cause_from.and_then(|mark| mark.cause(rules)),
        };
        if let Some(answer) = best_answer(&self.results) {
            attempt.ring_ms = self.ring_ms(answer);
            if has_talk {
                attempt.talk_ms = course.talk_ms_from(answer);
            }
        }
        attempt
    }
}
