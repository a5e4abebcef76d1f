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
use crate::filters::Matcher;
use crate::found::Found;
use crate::question::Question;
use crate::scope::Scope;
use crate::search;
use assemble::assemble;
use gather::{Gathered, Keep, gather};
use names::{MAX_LOOKED_UP, Names};

/// Links are followed from EDRs to traces and back this many times.
const MAX_LINK_ROUNDS: usize = 4;

/// How many calls a question found.
#[derive(Debug, Clone, Default)]
pub struct Tally {
    /// The calls with a matching record, before any filter of whole calls.
    pub by_outcome: BTreeMap<Outcome, u64>,
    /// The calls that passed those filters too, and were handed over.
    pub listed: u64,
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
    let mut question = question.clone();
    question.sees_parties = true;
    question.keys.link_field = Some(scope.settings.link_field.clone());
    let matcher = Matcher::new(&question);

    let gathered = match gather_by_name(scope, &question, &matcher, keep)? {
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
        *tally.by_outcome.entry(call.outcome).or_default() += 1;
        if matcher.wants_call(&call) {
            tally.listed += 1;
            take(call)?;
        }
        Ok(())
    })?;
    Ok(tally)
}

/// `None` if there are too many calls to look up, so that every record must be read.
fn gather_by_name(
    scope: &Scope,
    question: &Question,
    matcher: &Matcher<'_>,
    keep: Keep,
) -> Result<Option<Gathered>> {
    if matcher.wants_every_record() {
        return Ok(None);
    }
    let Some(mut names) = names_of_matching_calls(scope, question)? else { return Ok(None) };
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

/// `None` if there are too many.
fn names_of_matching_calls(scope: &Scope, question: &Question) -> Result<Option<Names>> {
    let link_field = &scope.settings.link_field;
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
