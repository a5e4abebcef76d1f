//! The dashboard: what the calls of a range add up to. Every figure is a link to its calls.

mod controls;
mod lists;

use callbook_calls::measures::MAIN_SERVICE;
use callbook_query::render::{self, count, grouped};
use callbook_query::report::{LeftOut, Overview};
use callbook_query::zone::Zone;
use callbook_query::{Question, Scope};
use maud::{Markup, html};

use crate::address::Address;
use crate::outcome_chart::OutcomeChart;
use crate::results;

pub struct Dashboard<'a> {
    overview: &'a Overview,
    question: &'a Question,
    scope: &'a Scope,
    page: &'a Address,
    /// The list of exactly the calls that are counted.
    pub calls: Address,
}

impl<'a> Dashboard<'a> {
    pub fn new(
        overview: &'a Overview,
        question: &'a Question,
        scope: &'a Scope,
        page: &'a Address,
    ) -> Self {
        let mut calls =
            Address { view: "calls".to_owned(), window: "started".to_owned(), ..page.clone() };
        if !overview.left_out.is_empty() {
            MAIN_SERVICE.clone_into(&mut calls.service);
        }
        Self { overview, question, scope, page, calls }
    }

    fn zone(&self) -> &Zone {
        &self.scope.settings.shown_zone
    }

    pub fn draw(&self) -> Markup {
        let overview = self.overview;
        let chart = OutcomeChart {
            chart: &overview.chart,
            question: self.question,
            zone: self.zone(),
            page: self.page,
            calls: &self.calls,
        };
        html! {
            div.dashboard {
                div.choices { (controls::services(self.page, overview)) (controls::ranges(self.page)) }
                (self.figures())
                (chart.draw())
                (left_out(&overview.left_out, self.page))
                (lists::tops(overview, &self.calls))
                section #split {
                    div.heading { h2 { "Split" } (controls::split_form(self.page, self.scope)) }
                    @if let Some(split) = &overview.split { (lists::split(split, &self.calls)) }
                }
                div.heading {
                    h2 { "Newest calls" }
                    a href=(self.calls.link("/", |_| {})) { "All " (grouped(overview.total.calls())) }
                }
                (results::call_table(&overview.newest, self.page, self.zone()))
            }
        }
    }

    fn figures(&self) -> Markup {
        let total = &self.overview.total;
        let all = self.calls.link("/", |_| {});
        let connected = self.calls.link("/", |address| address.group = "connected=true".to_owned());
        let asr = total.asr().map_or("–".to_owned(), render::percentage);
        let of_known =
            format!("{} of {} connected", grouped(total.connected), grouped(total.known()));
        let acd = total.acd_ms().map_or("–".to_owned(), render::duration);
        let talk = match total.acd_ms() {
            Some(_) => format!("{} of talk in all", render::duration(total.talk_ms)),
            None => "no talk time is known".to_owned(),
        };
        let asr_help = "Answer-seizure ratio: connected calls over those whose outcome is known";
        let acd_help = "Average call duration: the mean of the talk times that are known";
        html! {
            div.figures {
                (figure("Calls", "Each counts once", &grouped(total.calls()), "started in the range", &all))
                (figure("ASR", asr_help, &asr, &of_known, &connected))
                (figure("ACD", acd_help, &acd, &talk, &connected))
                (self.peak())
                (self.busy_hour())
            }
        }
    }

    fn peak(&self) -> Markup {
        let peak = self.overview.peak;
        let active = Address { window: "active".to_owned(), ..self.calls.clone() };
        let link = active.link_to_range("/", peak.at_ms, peak.at_ms + 1, self.zone());
        let when = format!("at {}", self.zone().stamp_to_the_second(peak.at_ms));
        let help = "The most of these calls that were in progress at once";
        figure("Peak", help, &grouped(peak.calls), &when, &link)
    }

    fn busy_hour(&self) -> Markup {
        let Some(hour) = &self.overview.busy_hour else { return html! {} };
        let stamp = self.zone().stamp_up_to(hour.bucket.start_ms, "2026-03-01 09:15".len());
        let (date, time) = stamp.split_once(' ').unwrap_or_default();
        let counted = hour.bucket.within(self.question);
        let link = self.calls.link_to_range("/", counted.start_ms, counted.end_ms, self.zone());
        let detail = format!("{} on {date}", count(hour.counts.calls(), "call"));
        figure("Busy hour", "The hour in which the most calls started", time, &detail, &link)
    }
}

fn figure(name: &str, help: &str, value: &str, detail: &str, link: &str) -> Markup {
    html! { a.figure href=(link) title=(help) { span { (name) } b { (value) } small { (detail) } } }
}

fn left_out(left_out: &LeftOut, page: &Address) -> Markup {
    let by_service = page.link("/", |address| address.by = "service".to_owned()) + "#split";
    html! {
        @if !left_out.is_empty() {
            p.dim.aside {
                "Only " (MAIN_SERVICE) " is counted. That leaves out "
                a href=(by_service) {
                    (count(left_out.by_service.values().sum(), "call"))
                }
                "."
            }
        }
    }
}
