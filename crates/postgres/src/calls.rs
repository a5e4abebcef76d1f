//! Makes the rows of calls again from the records that the database has.
//!
//! A *name* is a first key or a call index. A *span* is the stretch of time of one use of a name.
//! A whole key has one span. A bare number and a call index may have many.
//!
//! New records can split, join or stretch only the spans near them. So those spans, and no others,
//! are read and made again. Call indexes come first, since they decide which traces a key gets.

pub(crate) mod changes;
mod fields;
mod indexes;
mod keys;
pub(crate) mod pending;
mod records;
pub(crate) mod rivals;
pub(crate) mod spans;
pub(crate) mod times;
mod window;

use callbook_calls::{Call, Rules};
use postgres::Transaction;

use crate::error::Result;
use crate::partitions::Partitions;
use changes::Changes;
use pending::Changed;
use spans::{Kind, Span};
use window::{Made, Remade};

/// So many names are in memory at once.
const NAMES_AT_ONCE: usize = 10_000;

/// The transaction must have the lock on calls. Returns the server's reason for each row that it
/// refuses.
pub(crate) fn update(
    transaction: &mut Transaction<'_>,
    partitions: &mut Partitions,
    mut changed: Changed,
    rules: &Rules,
) -> Result<Vec<String>> {
    let mut refusals = Vec::new();
    for pass in changed.take_indexes() {
        for names in pass.chunks(NAMES_AT_ONCE) {
            let remade = indexes::remake(transaction, names, &mut changed, rules)?;
            refusals.extend(changes_for(transaction, remade)?.apply(transaction, partitions)?);
        }
    }
    for pass in changed.take_keys() {
        for names in pass.chunks(NAMES_AT_ONCE) {
            let remade = keys::remake(transaction, names, rules)?;
            refusals.extend(changes_for(transaction, remade)?.apply(transaction, partitions)?);
        }
    }
    Ok(refusals)
}

fn changes_for(transaction: &mut Transaction<'_>, remade: Remade) -> Result<Changes> {
    let mut changes = Changes::default();
    for span in &remade.old {
        changes.remove(span);
    }
    let mut all_rivals = vec![Vec::new(); remade.new.len()];
    if rivals::has_exported_rows(transaction)? {
        let calls: Vec<&Call> = remade.new.iter().map(|made| &made.call).collect();
        all_rivals = rivals::find(transaction, &calls, &[Kind::Exported])?;
    }
    for (made, mut rivals) in remade.new.iter().zip(all_rivals) {
        rivals.retain(|rival| !has_stood_beside(rival, made, &remade.old));
        let is_outdone = rivals::has_more_records(&rivals, &made.call);
        if !is_outdone {
            for rival in &rivals {
                changes.remove(rival);
            }
        }
        let has_row = !is_outdone && !made.is_part_of_another;
        changes.add(&made.span, has_row.then_some(&made.call));
    }
    Ok(changes)
}

/// Whether an exported row overlapped this call's earlier row too, and so is known to be of another
/// use of the name. The spans are in order of name.
fn has_stood_beside(rival: &Span, made: &Made, old: &[Span]) -> bool {
    let name = &made.span.name;
    let of_name = old[old.partition_point(|span| span.name < *name)..].iter();
    for span in of_name.take_while(|span| span.name == *name) {
        if span.times.overlaps(made.span.times)
            && span.row.is_some_and(|row| row.times.overlaps(rival.times))
        {
            return true;
        }
    }
    false
}
