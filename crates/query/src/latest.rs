//! The last few records of the files that were written last, at a cost that no file's size affects.

use std::cmp::Reverse;

use callbook_calls::Record;
use callbook_format::layout::{self, Kind};
use callbook_format::trace::LocalClock;
use callbook_source::Input;

use crate::scope::Scope;

const FILES: usize = 12;
const TAIL_BYTES: u64 = 16 << 10;

/// Shows `take` up to `count` records from the end of each of the newest files. This is a glance,
/// not a search: it passes over whatever it cannot read at once.
pub fn records(scope: &Scope, count: usize, mut take: impl FnMut(&Record<'_>)) {
    let mut files: Vec<&Input> = scope.inputs.iter().filter(|input| input.is_on_disk()).collect();
    files.sort_by_key(|input| Reverse(input.modified()));
    for input in files.into_iter().take(FILES) {
        let Ok(tail) = input.tail(TAIL_BYTES) else { continue };
        let mut clock = LocalClock::new(scope.settings.zone.clone());
        let mut records = Vec::new();
        for (_, item) in layout::items(&tail) {
            if matches!(item.kind, Kind::Edr | Kind::Trace)
                && !item.unfinished
                && let Ok(record) = Record::parse(item.kind, item.bytes, item.crlf, &mut clock)
            {
                records.push(record);
            }
        }
        for record in records.iter().rev().take(count) {
            take(record);
        }
    }
}
