//! Finds the rows that stand for the same call as a new one, where one of them was made from files.

use callbook_calls::Call;
use postgres::Transaction;

use super::spans::{self, Kind, Span};
use super::times::{Times, WANTED, Wanted, place_of};
use crate::error::Result;
use crate::partitions::DAY_MS;

/// No earlier use of a reused name is looked at.
const LONGEST_CALL_MS: i64 = 7 * DAY_MS;

pub(crate) fn has_exported_rows(transaction: &mut Transaction<'_>) -> Result<bool> {
    let sql = format!("SELECT FROM callbook_span WHERE kind = {} LIMIT 1", Kind::Exported as i16);
    Ok(transaction.query_opt(&sql, &[])?.is_some())
}

/// For each call, the spans of these kinds that have a row of it.
pub(crate) fn find(
    transaction: &mut Transaction<'_>,
    calls: &[&Call],
    kinds: &[Kind],
) -> Result<Vec<Vec<Span>>> {
    let sql = format!(
        "SELECT place, span.* FROM {WANTED}, LATERAL (
             SELECT {} FROM callbook_span
             WHERE name = wanted.name AND kind = ANY ($4) AND row_start_ms IS NOT NULL
                 AND first_ms BETWEEN wanted.first_ms AND wanted.last_ms OFFSET 0
         ) AS span",
        spans::COLUMNS
    );
    let mut wanted = Wanted::default();
    for call in calls {
        let near =
            Times { first_ms: call.start_ms - LONGEST_CALL_MS, last_ms: call.end_ms + DAY_MS };
        wanted.add(&call.id, if may_be_reused(&call.id) { near } else { Times::ALL });
    }
    let kinds: Vec<i16> = kinds.iter().map(|&kind| kind as i16).collect();
    let mut parameters = wanted.parameters();
    parameters.push(&kinds);
    let mut all_rivals = vec![Vec::new(); calls.len()];
    for row in transaction.query(&sql, &parameters)? {
        let place = place_of(&row)?;
        all_rivals[place].push(Span::read(&calls[place].id, &row)?);
    }
    for (call, rivals) in calls.iter().zip(&mut all_rivals) {
        if may_be_reused(&call.id) {
            keep_same_use(rivals, call);
        }
    }
    Ok(all_rivals)
}

/// A bare number, or the digits of a call index.
fn may_be_reused(id: &str) -> bool {
    id.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Linked traces can make two uses of a key overlap, so a row with the same start goes first.
fn keep_same_use(rivals: &mut Vec<Span>, call: &Call) {
    let has_same_start =
        |span: &Span| span.row.is_some_and(|row| row.times.first_ms == call.start_ms);
    let times = Times { first_ms: call.start_ms, last_ms: call.end_ms };
    let is_same = |span: &Span| span.row.is_some_and(|row| row.times == times);
    if rivals.iter().any(is_same) {
        rivals.retain(has_same_start);
    } else {
        rivals.retain(|span| span.row.is_some_and(|row| row.times.overlaps(times)));
    }
}

pub(crate) fn has_more_records(rivals: &[Span], call: &Call) -> bool {
    rivals.iter().filter_map(|span| span.row).map(|row| row.records).sum::<u64>() > call.records
}
