//! Puts a report's rows in order, however many there are.

use callbook_calls::measures::Counts;
use serde::{Deserialize, Serialize};

use super::period::Bucket;
use super::row::Row;
use crate::catalogue::file::append;
use crate::error::{Error, Result};
use crate::sorter::{self, Sorter};

/// A row's *rank* is one byte, since a short key sorts sooner. It counts down from this for a row of
/// few calls. This itself is for the calls that lack the value.
const LAST_RANK: u8 = u8::MAX;
/// That of a row of many calls. Their number follows it.
const FIRST_RANK: u8 = 0;

/// A row without its group, which is the end of its key.
#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    bucket: Option<Bucket>,
    group_bytes: Option<usize>,
    name: Option<&'a str>,
    counts: Counts,
    peak: u64,
}

pub(super) struct SortedRows {
    sorter: Sorter,
    /// Those of the latest row. They are kept so that each row need not allocate.
    key: Vec<u8>,
    value: Vec<u8>,
}

impl SortedRows {
    pub fn new(memory_bytes: usize) -> Self {
        Self { sorter: Sorter::with_memory(memory_bytes), key: Vec::new(), value: Vec::new() }
    }

    pub fn push(&mut self, row: &Row) -> Result<()> {
        let key = &mut self.key;
        key.clear();
        if let Some(bucket) = row.bucket {
            key.extend_from_slice(&sorter::time_key(bucket.start_ms));
        }
        let calls = row.counts.calls();
        if row.group.is_none() {
            key.push(LAST_RANK);
        } else if calls < u64::from(LAST_RANK) {
            key.push(LAST_RANK - calls as u8);
        } else {
            key.push(FIRST_RANK);
            key.extend_from_slice(&(u64::MAX - calls).to_be_bytes());
        }
        key.extend_from_slice(row.group.as_deref().unwrap_or_default().as_bytes());

        let stored = Stored {
            bucket: row.bucket,
            group_bytes: row.group.as_ref().map(String::len),
            name: row.name.as_deref(),
            counts: row.counts,
            peak: row.peak,
        };
        self.value.clear();
        append(&stored, &mut self.value).map_err(Error::spilling)?;
        self.sorter.push(key, &self.value)
    }

    /// In order of time, then of calls with the most first, and then of group.
    pub fn drain(self, mut take: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let mut row = Row::default();
        self.sorter.drain(|key, value| {
            fill(&mut row, key, value).ok_or_else(Error::spill_damaged)?;
            take(&row)
        })
    }
}

fn fill(row: &mut Row, key: &[u8], value: &[u8]) -> Option<()> {
    let stored: Stored<'_> = postcard::from_bytes(value).ok()?;
    match stored.group_bytes {
        Some(length) => {
            let group = str::from_utf8(&key[key.len().checked_sub(length)?..]).ok()?;
            group.clone_into(row.group.get_or_insert_default());
        }
        None => row.group = None,
    }
    row.bucket = stored.bucket;
    row.name = stored.name.map(str::to_owned);
    row.counts = stored.counts;
    row.peak = stored.peak;
    Some(())
}

#[cfg(test)]
mod tests {
    use callbook_calls::Call;
    use callbook_calls::measures::Sample;

    use super::*;

    #[test]
    fn the_most_calls_come_first_and_those_that_lack_the_value_last() {
        let mut expected = Vec::new();
        let groups =
            [(700, "b"), (256, "a"), (255, "a"), (255, "b"), (254, "a"), (1, "a"), (900, "")];
        for (calls, group) in groups {
            let mut row = Row::default();
            if !group.is_empty() {
                row.group = Some(group.to_owned());
            }
            for _ in 0..calls {
                row.counts.add(Sample::of(&Call::default()));
            }
            expected.push(row);
        }
        let mut rows = SortedRows::new(100);
        for row in expected.iter().rev() {
            rows.push(row).unwrap();
        }
        let mut sorted = Vec::new();
        let take = |row: &Row| {
            sorted.push(row.clone());
            Ok(())
        };
        rows.drain(take).unwrap();
        assert_eq!(sorted, expected);
    }
}
