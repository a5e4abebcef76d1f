//! The last few records of the files that were written last, at a cost that no file's size affects.

use std::io::{Read, Seek, SeekFrom};

use callbook_format::layout::{self, Kind};
use callbook_format::trace::LocalClock;

use crate::{Reader, Record};

const FILES: usize = 12;
const TAIL_BYTES: u64 = 16 << 10;

impl Reader {
    /// Shows `take` up to `count` records from the end of each of the newest files. This is a
    /// glance, not a search: it passes over whatever it cannot read at once.
    pub fn latest(&self, count: usize, mut take: impl FnMut(&Record<'_>)) {
        let mut files: Vec<_> = self
            .inputs
            .iter()
            .filter_map(|input| Some((input.metadata.as_ref()?.modified().ok()?, input)))
            .collect();
        files.sort_by_key(|(modified, _)| std::cmp::Reverse(*modified));
        for (_, input) in files.into_iter().take(FILES) {
            let mut tail = Vec::new();
            let read = input.open().and_then(|mut file| {
                file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
                file.take(TAIL_BYTES).read_to_end(&mut tail)
            });
            let mut clock = LocalClock::new(self.zone.clone());
            let items = layout::items(&tail).map(|(_, item)| item).filter(|item| {
                read.is_ok() && matches!(item.kind, Kind::Edr | Kind::Trace) && !item.unfinished
            });
            let records: Vec<_> = items
                .filter_map(|item| Record::parse(item.kind, item.bytes, item.crlf, &mut clock).ok())
                .collect();
            records.iter().rev().take(count).for_each(&mut take);
        }
    }
}
