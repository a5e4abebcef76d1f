//! The calls of one part: what its summed-up blocks say about each first key in them.
//!
//! Each call is stored twice. Its *row* is the finished call, which is right if no other record
//! has its key. Its *summary* is for when one has. Rows are numbered in order of start, and then of
//! id, and stored in *chunks*.

use std::fs::File;
use std::io;

use callbook_calls::number::each_sort_key;
use callbook_calls::{Rules, Summary};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::file::{Packed, Writer, append};
use super::pages::{self, Page, Posting};
use super::rows::Rows;

pub(crate) const CHUNK_ROWS: usize = 512;
const IDX_DIGITS: usize = 8;
/// With more applications than this in a part, their keys share pages.
const MAX_APPLICATIONS: usize = 256;

#[derive(Serialize, Deserialize)]
pub(crate) struct CallTable {
    pub chunks: Vec<Chunk>,
    /// By [`name_key`].
    pub names: Vec<Page>,
    /// By the sort keys of the numbers that may be their parties.
    pub numbers: Vec<Page>,
    links: Packed,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub first_start_ms: i64,
    pub last_start_ms: i64,
    pub last_end_ms: i64,
    pub first_id: String,
    pub rows: Rows,
    summaries: Packed,
}

/// An EDR of a call names a call index.
#[derive(Serialize, Deserialize)]
pub(crate) struct Link {
    pub index: String,
    pub time_ms: i64,
    pub call: String,
}

/// Stands for a call's first key. Two keys may have the same, which only costs time.
///
/// An application counts its idxs up. So the keys of two parts mostly lie in ranges that do not
/// meet, and the parts are seen to share no call without reading their pages.
pub(crate) fn name_key(key: &str) -> u64 {
    let Some((application, idx)) = key.split_at_checked(key.len().saturating_sub(IDX_DIGITS))
    else {
        return xxh3_64(key.as_bytes());
    };
    match u32::from_str_radix(idx, 16) {
        Ok(idx) => (xxh3_64(application.as_bytes()) << 32) | u64::from(idx),
        Err(_) => xxh3_64(key.as_bytes()),
    }
}

impl CallTable {
    /// `calls` has each first key once.
    pub fn write(
        mut calls: Vec<(String, Summary)>,
        links: &[Link],
        rules: &Rules,
        out: &mut Writer,
    ) -> io::Result<Self> {
        calls.sort_unstable_by(|(one_id, one), (other_id, other)| {
            (one.first_ms, one_id).cmp(&(other.first_ms, other_id))
        });
        let mut names = Vec::with_capacity(calls.len());
        let mut numbers = Vec::new();
        for (row, (id, summary)) in (0..).zip(&calls) {
            names.push(Posting { key: name_key(id), row });
            for number in summary.numbers() {
                each_sort_key(number, |key| numbers.push(Posting { key, row }));
            }
        }
        let links = out.packed_value(&links)?;
        let mut table = Self { chunks: Vec::new(), names: Vec::new(), numbers: Vec::new(), links };
        let mut calls = calls.into_iter();
        while calls.len() > 0 {
            table.chunks.push(Chunk::write(calls.by_ref().take(CHUNK_ROWS), rules, out)?);
        }

        names.sort_unstable();
        let mut applications: Vec<&[Posting]> =
            names.chunk_by(|one, other| one.key >> 32 == other.key >> 32).collect();
        if applications.len() > MAX_APPLICATIONS {
            applications = vec![&names];
        }
        for postings in applications {
            pages::write(postings, &mut table.names, out)?;
        }
        numbers.sort_unstable();
        numbers.dedup();
        pages::write(&numbers, &mut table.numbers, out)?;
        Ok(table)
    }

    pub fn links(&self, file: &File) -> Option<Vec<Link>> {
        postcard::from_bytes(&self.links.read(file)?).ok()
    }
}

impl Chunk {
    /// There is at least one call.
    fn write(
        summaries: impl Iterator<Item = (String, Summary)>,
        rules: &Rules,
        out: &mut Writer,
    ) -> io::Result<Self> {
        let mut calls = Vec::with_capacity(CHUNK_ROWS);
        let mut stored = Vec::new();
        let mut one = Vec::new();
        let mut last_end_ms = i64::MIN;
        for (id, summary) in summaries {
            // With its length, so that it can be passed over.
            one.clear();
            append(&summary, &mut one)?;
            append(&one.len(), &mut stored)?;
            stored.extend_from_slice(&one);
            let call = summary.into_call(id, rules);
            last_end_ms = last_end_ms.max(call.end_ms);
            calls.push(call);
        }
        Ok(Self {
            first_start_ms: calls[0].start_ms,
            last_start_ms: calls[calls.len() - 1].start_ms,
            last_end_ms,
            first_id: calls[0].id.clone(),
            rows: Rows::write(&calls, out)?,
            summaries: out.packed(&stored)?,
        })
    }

    /// The summaries at those places in the chunk that are wanted.
    pub fn summaries(
        &self,
        file: &File,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Option<Vec<Summary>> {
        let bytes = self.summaries.read(file)?;
        let mut rest = &bytes[..];
        let mut summaries = Vec::new();
        let mut place = 0;
        while !rest.is_empty() {
            let (one, after) = postcard::take_from_bytes::<&[u8]>(rest).ok()?;
            if is_wanted(place) {
                summaries.push(postcard::from_bytes(one).ok()?);
            }
            rest = after;
            place += 1;
        }
        Some(summaries)
    }
}
