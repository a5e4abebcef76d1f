//! Finds the calls that a question wants, with all of their records.
//!
//! EDRs belong to the call that their first key names, and traces to the one that their call index
//! names. An EDR's link field ties the two together. A filtered question takes several passes: one
//! to learn which calls have a matching record, and then more to gather those calls by name.

mod assemble;
mod gather;
mod names;
mod timed_sorter;

use std::collections::BTreeMap;

use callbook_calls::{Call, Outcome};

use crate::error::{Error, Result};
use crate::filters::OUTCOME;
use crate::found::Found;
use crate::matcher::{CallMatcher, Matcher, Refusal};
use crate::question::Question;
use crate::scope::Scope;
use crate::search;
use assemble::assemble;
use gather::{Gathered, Keep, gather};
use names::{MAX_LOOKED_UP, Names};

/// Links are followed from EDRs to traces and back this many times.
const MAX_LINK_ROUNDS: usize = 4;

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
}

/// Hands over each call that the question wants, in the order in which they started.
///
/// Pipes must have been copied first: see [`Scope::make_rereadable`].
pub fn list(
    scope: &Scope,
    question: &Question,
    take: impl FnMut(Call) -> Result<()>,
) -> Result<Tally> {
    answer(scope, question, Keep::Summaries, take)
}

/// The calls that a key, an 8-digit idx or a call index names, with their records. Only those
/// that the question also wants count.
pub fn find(scope: &Scope, key: &str, question: &Question) -> Result<Vec<Call>> {
    let mut question = question.clone();
    question.keys.add(key);
    let mut calls = Vec::new();
    answer(scope, &question, Keep::Records, |call| {
        calls.push(call);
        Ok(())
    })?;
    Ok(calls)
}

fn answer(
    scope: &Scope,
    question: &Question,
    keep: Keep,
    mut take: impl FnMut(Call) -> Result<()>,
) -> Result<Tally> {
    let call_matcher = CallMatcher::new(question, scope.settings.link_field());
    let matcher = Matcher::new(&call_matcher.of_records, &scope.settings.rules);

    let gathered = match gather_by_name(scope, &call_matcher.leads, &matcher, keep)? {
        Some(gathered) => gathered,
        None if keep == Keep::Records => {
            return Err(Error::Refused(format!(
                "that names more than {MAX_LOOKED_UP} calls; `callbook calls --key` lists them"
            )));
        }
        None => gather(scope, None, &matcher, keep)?,
    };
    let mut tally = Tally::default();
    assemble(scope, gathered, |call| {
        scope.check_cancelled()?;
        if call_matcher.wants_but_for(&call, &OUTCOME) {
            *tally.by_outcome.entry(call.outcome).or_default() += 1;
        }
        let Some(refusal) = call_matcher.refusal_of(&call) else {
            tally.listed += 1;
            return take(call);
        };
        if tally.nearest_miss.is_none_or(|nearest| refusal.passed > nearest.passed) {
            tally.nearest_miss = Some(refusal);
        }
        Ok(())
    })?;
    Ok(tally)
}

/// `None` if there are too many calls to look up, so that every record must be read.
fn gather_by_name(
    scope: &Scope,
    leads: &[Question],
    matcher: &Matcher<'_>,
    keep: Keep,
) -> Result<Option<Gathered>> {
    let Some(mut names) = names_by_any_lead(scope, leads)? else { return Ok(None) };
    if names.is_empty() {
        return Ok(Some(Gathered::default()));
    }
    let mut round = 1;
    loop {
        let gathered = gather(scope, Some(&names), matcher, keep)?;
        if round == MAX_LINK_ROUNDS || names.has_all_of(&gathered.names) {
            return Ok(Some(gathered));
        }
        names.merge(gathered.names);
        if names.are_too_many() {
            return Ok(None);
        }
        round += 1;
    }
}

/// The names of the calls that the first lead to find few enough of them finds.
fn names_by_any_lead(scope: &Scope, leads: &[Question]) -> Result<Option<Names>> {
    for lead in leads {
        if !Matcher::new(lead, &scope.settings.rules).wants_every_record()
            && let Some(names) = names_of_matching_calls(scope, lead)?
        {
            return Ok(Some(names));
        }
    }
    Ok(None)
}

/// `None` if there are too many.
fn names_of_matching_calls(scope: &Scope, question: &Question) -> Result<Option<Names>> {
    let link_field = scope.settings.link_field();
    let mut names = Names::default();
    let visit = |in_block: &mut Names, found: &Found<'_>| in_block.add(found.record, link_field);
    let read = search::records(scope, question, visit, |in_block| {
        names.merge(in_block);
        if names.are_too_many() { Err(Error::Stopped) } else { Ok(()) }
    });
    if names.are_too_many() {
        return Ok(None);
    }
    read?;
    Ok(Some(names))
}
