//! `callbook calls`

use anyhow::Result;
use callbook_query::{Question, calls};

use super::call_table::CallTable;
use super::reading::Reading;
use crate::cli::read::Calls;
use crate::terminal::{self, Exit, Output};

pub fn run(args: &Calls, out: &mut Output) -> Result<Exit> {
    let question = &args.filters.question;
    let mut reading = Reading::start(&args.files);
    reading.scope.make_rereadable()?;
    let mut table = CallTable::new(args.format);
    let tally = calls::list(&reading.scope, question, |call| table.add(&call, out))?;
    table.flush(out)?;
    let records_matched = !tally.by_outcome.is_empty();
    if tally.listed == 0 {
        terminal::say(why_nothing(question, records_matched));
    }
    reading.check_names_in_calls(question, records_matched);
    Ok(reading.finish(tally.listed > 0))
}

fn why_nothing(question: &Question, records_matched: bool) -> &'static str {
    if records_matched {
        "calls match, but none has that outcome"
    } else if question.conditions.is_empty() {
        "no call matches"
    } else if !question.events.is_empty() || question.level.is_some() {
        "no call matches; all filters must hold for one record, \
         so ask for failures with --outcome failed"
    } else {
        "no call matches; `=` tests the whole value, `^=` its start, and `~` a regular expression"
    }
}
