//! The last few records of the files that were written last, at a cost that no file's size affects.

use std::cmp::Reverse;
use std::io::{self, Read, Seek, SeekFrom};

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
    let mut files: Vec<&Input> = scope.inputs.iter().filter(|input| !input.is_pipe()).collect();
    files.sort_by_key(|input| Reverse(input.modified()));
    for input in files.into_iter().take(FILES) {
        let Ok(tail) = read_tail(input) else { continue };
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

fn read_tail(input: &Input) -> io::Result<Vec<u8>> {
    let mut file = input.open()?;
    let start = file.metadata()?.len().saturating_sub(TAIL_BYTES);
    file.seek(SeekFrom::Start(start))?;
    let mut tail = Vec::new();
    file.take(TAIL_BYTES).read_to_end(&mut tail)?;
    Ok(tail)
}
