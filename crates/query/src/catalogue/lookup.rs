//! Finds keys in the pages of a segment.

use std::ops::RangeInclusive;

use super::pages::{Page, Posting};
use super::segment::Segment;

/// The rows that have a key in any of the ranges, in order. `None` if a page cannot be read.
pub(crate) fn rows_within(
    pages: &[Page],
    ranges: &[RangeInclusive<u64>],
    segment: &Segment,
) -> Option<Vec<usize>> {
    let mut rows = Vec::new();
    for keys in ranges {
        for page in within(pages, keys) {
            segment.read(|file| {
                page.each(file, |posting| {
                    if keys.contains(&posting.key) {
                        rows.push(posting.row as usize);
                    }
                })
            })?;
        }
    }
    rows.sort_unstable();
    rows.dedup();
    Some(rows)
}

/// The postings of some keys, which are in order. `None` if a page cannot be read.
pub(crate) fn postings_of(pages: &[Page], keys: &[u64], segment: &Segment) -> Option<Vec<Posting>> {
    let mut postings = Vec::new();
    for page in pages {
        let keys = &keys[keys.partition_point(|&key| key < page.first_key)..];
        let keys = &keys[..keys.partition_point(|&key| key <= page.last_key)];
        if keys.is_empty() {
            continue;
        }
        segment.read(|file| {
            page.each(file, |posting| {
                if keys.binary_search(&posting.key).is_ok() {
                    postings.push(posting);
                }
            })
        })?;
    }
    Some(postings)
}

/// The rows of those postings.
pub(crate) fn rows_of(pages: &[Page], keys: &[u64], segment: &Segment) -> Option<Vec<usize>> {
    Some(postings_of(pages, keys, segment)?.iter().map(|posting| posting.row as usize).collect())
}

/// The pages that may have a key in the range.
fn within<'a>(pages: &'a [Page], keys: &RangeInclusive<u64>) -> &'a [Page] {
    let rest = &pages[pages.partition_point(|page| page.last_key < *keys.start())..];
    &rest[..rest.partition_point(|page| page.first_key <= *keys.end())]
}
