//! A call's records as a ladder: a rung for each record, and a lane for each application and host.

use std::collections::HashSet;

use callbook_calls::keys::Application;
use callbook_calls::{Call, Member, Record};
use callbook_format::text::printable;
use callbook_query::{Settings, render};
use maud::{Markup, html};

use crate::record;

/// With more lanes than this, each is drawn narrower.
const ROOMY_LANES: usize = 5;

struct Rung<'a> {
    member: &'a Member,
    record: &'a Record<'a>,
    /// A trace has none.
    lane: Option<usize>,
    /// These are drawn just above it.
    handovers: Vec<Handover>,
    /// And so are these: the places of the attempts that begin at its time.
    attempts: Vec<usize>,
}

/// One application passes the call to another. Each is given by its lane.
#[derive(Clone, Copy)]
struct Handover {
    from: usize,
    to: usize,
}

#[derive(Default)]
struct Ladder<'a> {
    lanes: Vec<Application<'a>>,
    rungs: Vec<Rung<'a>>,
    /// The keys whose hand-over has been drawn.
    handed_to: HashSet<&'a str>,
}

pub fn draw(records: &[(&Member, Record<'_>)], call: &Call, settings: &Settings) -> Markup {
    let mut ladder = Ladder::default();
    for (member, record) in records {
        ladder.add(member, record);
    }
    ladder.place_attempts(call);
    let lanes = &ladder.lanes;
    html! {
        div.ladder.laneless[lanes.is_empty()].crowded[lanes.len() > ROOMY_LANES] {
            div.rung.heads {
                span.when { "Time" }
                span.lanes {
                    @for lane in lanes {
                        span.lane { b { (lane.name) } small { (lane.host.unwrap_or("\u{A0}")) } }
                    }
                }
                span.preview { "Details" }
            }
            @for rung in &ladder.rungs {
                @for &handover in &rung.handovers { (draw_handover(handover, lanes)) }
                @for &place in &rung.attempts { (draw_attempt(call, place, lanes.len())) }
                (draw_rung(rung, lanes.len(), call.start_ms, settings))
            }
        }
    }
}

impl<'a> Ladder<'a> {
    fn add(&mut self, member: &'a Member, record: &'a Record<'a>) {
        let mut rung =
            Rung { member, record, lane: None, handovers: Vec::new(), attempts: Vec::new() };
        if let Record::Edr(edr) = record {
            // The keys are the chain of applications, and the last of them logged the EDR.
            for key in edr.keys() {
                let lane = self.lane_of(key);
                // A hand-over shows in the first record of the instance that took the call.
                if let Some(from) = rung.lane
                    && self.handed_to.insert(key)
                    && from != lane
                {
                    rung.handovers.push(Handover { from, to: lane });
                }
                rung.lane = Some(lane);
            }
        }
        self.rungs.push(rung);
    }

    fn place_attempts(&mut self, call: &Call) {
        for (place, attempt) in call.attempts.iter().enumerate() {
            let first = self.rungs.partition_point(|rung| rung.record.time_ms() < attempt.start_ms);
            if let Some(rung) = self.rungs.get_mut(first) {
                rung.attempts.push(place);
            }
        }
    }

    fn lane_of(&mut self, key: &'a str) -> usize {
        let application = Application::of_key(key);
        if let Some(lane) = self.lanes.iter().position(|lane| *lane == application) {
            return lane;
        }
        self.lanes.push(application);
        self.lanes.len() - 1
    }
}

fn draw_rung(rung: &Rung<'_>, lane_count: usize, start_ms: i64, settings: &Settings) -> Markup {
    let record = rung.record;
    let rules = &settings.rules;
    let stamp = settings.shown_zone.stamp(record.time_ms());
    let time_of_day = &stamp["2026-03-01 ".len().."2026-03-01 09:15:02.118".len()];
    html! {
        details.record.failure[rules.is_failure(record)] {
            summary.rung.traced[rung.lane.is_none()] {
                span.when {
                    time { (time_of_day) }
                    small { (render::elapsed(record.time_ms() - start_ms)) }
                }
                span.lanes {
                    @for lane in 0..lane_count {
                        span.lane { @if rung.lane == Some(lane) { (record::badge(record, rules)) } }
                    }
                }
                span.preview {
                    @if rung.lane.is_none() { (record::badge(record, rules)) " " }
                    (record::preview(record, rules))
                }
            }
            (record::details(rung.member, record, None))
        }
    }
}

fn draw_attempt(call: &Call, place: usize, lane_count: usize) -> Markup {
    let attempt = &call.attempts[place];
    html! {
        div.rung.attempt {
            span.when {}
            span.lanes { @for _ in 0..lane_count { span.lane {} } }
            span.preview {
                "attempt " (place + 1)
                @if let Some(to) = &attempt.to { " to " (printable(to)) }
                ": " (attempt.outcome.as_str())
            }
        }
    }
}

fn draw_handover(handover: Handover, lanes: &[Application<'_>]) -> Markup {
    let Handover { from, to } = handover;
    let words = format!("handed over from {} to {}", lanes[from].name, lanes[to].name);
    let left = from.min(to);
    let right = from.max(to);
    html! {
        div.rung.handover {
            span.when {}
            span.lanes role="img" aria-label=(words) {
                @for lane in 0..lanes.len() {
                    span.lane.westward[from > to] {
                        @if (left..=right).contains(&lane) {
                            span.shaft.first[lane == left].last[lane == right].tip[lane == to] {}
                        }
                    }
                }
            }
            span.preview aria-hidden="true" { (words) }
        }
    }
}
