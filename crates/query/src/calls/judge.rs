//! Tests each finished call, counts it, and hands over those that are wanted.

use std::borrow::Cow;
use std::collections::BTreeMap;

use callbook_calls::{Call, Outcome};

use super::handed::Handed;
use super::stored::Take;
use crate::error::Result;
use crate::filters::{Filter, OUTCOME};
use crate::matcher::{CallMatcher, Refusal};
use crate::scope::Scope;

/// How many calls a question found.
#[derive(Clone, Default)]
pub struct Tally {
    /// The calls that pass every filter but that of their outcome.
    pub by_outcome: BTreeMap<Outcome, u64>,
    /// The calls that passed that too, and were handed over.
    pub listed: u64,
    /// That of the refused call that came furthest.
    nearest_miss: Option<Refusal>,
}

impl Tally {
    /// Whether any call had a record that passes the filters of records.
    pub fn records_matched(&self) -> bool {
        self.listed > 0 || self.nearest_miss.is_some()
    }

    /// Why calls that have a matching record were not listed, if there were any.
    pub fn miss(&self) -> Option<&'static str> {
        Some(self.nearest_miss?.miss)
    }

    /// Whether no call came further than this filter, which refused one.
    pub(super) fn ended_at(&self, filter: &Filter) -> bool {
        self.listed == 0 && self.nearest_miss.is_some_and(|miss| miss.filter == filter.name)
    }
}

pub(super) struct Judge<'a> {
    pub tally: Tally,
    scope: &'a Scope,
    matcher: &'a CallMatcher<'a>,
    take: &'a mut Take<'a>,
    /// The calls that `take` has had.
    handed: Handed,
}

impl<'a> Judge<'a> {
    pub fn new(scope: &'a Scope, matcher: &'a CallMatcher<'a>, take: &'a mut Take<'a>) -> Self {
        Self { tally: Tally::default(), scope, matcher, take, handed: Handed::default() }
    }

    /// The calls will come again from the first. None is handed over twice.
    pub fn start_again(&mut self) {
        self.tally = Tally::default();
        self.handed.start_again();
    }

    #[inline]
    pub fn add(&mut self, call: Cow<'_, Call>) -> Result<()> {
        self.scope.check_cancelled()?;
        let tally = &mut self.tally;
        let refusal = self.matcher.refusal_of(&call);
        if refusal.is_none() || self.matcher.wants_but_for(&call, &OUTCOME) {
            *tally.by_outcome.entry(call.outcome).or_default() += 1;
        }
        if let Some(refusal) = refusal {
            if tally.nearest_miss.is_none_or(|nearest| refusal.passed > nearest.passed) {
                tally.nearest_miss = Some(refusal);
            }
            return Ok(());
        }
        tally.listed += 1;
        if self.handed.add(&call) { (self.take)(call) } else { Ok(()) }
    }
}
