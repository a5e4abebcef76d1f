//! Tells whether what the centre has of an origin are our own records.
//!
//! A machine that is cloned or reverted with its memory goes on under the origin that it had. Its
//! new records then get numbers that the other copy has used for different ones.

use std::sync::Arc;

use callbook_recorder::Journal;
use callbook_recorder::journal::{Entry, Follower, Origin, Sought, StoredTrace};

use super::Break;
use crate::memo::OUTPUT;
use crate::wire::{self, Welcome};

/// No other copy of the data folder's files can have records of this origin.
pub(super) fn is_of_this_run(origin: &Origin) -> bool {
    origin.positions.end == u64::MAX
}

/// `from` is the position from which the connection would pass records over.
pub(super) fn is_forked(
    journal: &Arc<Journal>,
    origin: &Origin,
    from: u64,
    welcome: &Welcome,
) -> Result<bool, Break> {
    if welcome.next <= from {
        return Ok(false);
    }
    let last_number = welcome.next - 1;
    if last_number >= origin.positions.end.min(journal.end()) {
        // A backup has the first part of the run in which it was made.
        return Ok(is_of_this_run(origin));
    }
    let mut follower = Follower::new(journal, OUTPUT);
    follower.seek(from);
    match follower.find_record(last_number, checksum_of)? {
        Sought::Found(ours) => {
            let ours = ours?;
            Ok(welcome.checksum.is_some_and(|theirs| theirs != ours))
        }
        Sought::Absent => Ok(true),
        Sought::MayBeDamaged => Ok(false),
    }
}

fn checksum_of(record: Entry<'_>) -> Result<u32, Break> {
    let mut line = Vec::new();
    match record {
        Entry::Edr { line: edr, .. } => line.extend_from_slice(edr),
        Entry::Trace { encoded, .. } => StoredTrace::decode(encoded)?.write_message(&mut line),
        _ => {}
    }
    Ok(wire::checksum(&line))
}
