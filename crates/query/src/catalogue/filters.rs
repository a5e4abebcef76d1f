//! The Bloom filters of a part's blocks.
//!
//! They are stored in rows. A row holds the same bucket of every block's filter, so looking up a
//! token is one small read for each part.

use std::fs::File;
use std::io;

use serde::{Deserialize, Serialize};

use super::file::{CRC_BYTES, Section, Writer};
use super::tokens::{BUCKET_BYTES, Token};

/// The shares of the data that the filters may take, in thousandths.
const NAMES_SHARE: usize = 20;
const VALUES_SHARE: usize = 22;
/// More bits than this would make false hits rarer than anyone could notice.
const MAX_BITS_PER_TOKEN: usize = 32;

/// Names have rows of their own, since a question looks them up by the hundred.
#[derive(Serialize, Deserialize)]
pub(crate) struct Filters {
    offset: u64,
    row_bytes: u32,
    name_rows: u32,
    value_rows: u32,
}

impl Filters {
    /// `blocks` has the tokens of each block, and `data_bytes` is the size of them all.
    pub fn write(blocks: &[Vec<Token>], data_bytes: usize, out: &mut Writer) -> io::Result<Self> {
        let row_bytes = blocks.len() * BUCKET_BYTES;
        let mut most_names = 0;
        let mut most_values = 0;
        for tokens in blocks {
            let names = tokens.iter().filter(|token| token.is_name()).count();
            most_names = most_names.max(names);
            most_values = most_values.max(tokens.len() - names);
        }
        let rows_for = |tokens: usize, share: usize| {
            let useful_rows = (tokens * MAX_BITS_PER_TOKEN).div_ceil(BUCKET_BYTES * 8).max(1);
            useful_rows.min(data_bytes * share / 1000 / (row_bytes + CRC_BYTES)) as u32
        };
        let filters = Self {
            offset: out.offset(),
            row_bytes: row_bytes as u32,
            name_rows: rows_for(most_names, NAMES_SHARE),
            value_rows: rows_for(most_values, VALUES_SHARE),
        };
        let mut bits = vec![0; (filters.name_rows + filters.value_rows) as usize * row_bytes];
        for (column, tokens) in blocks.iter().enumerate() {
            for &token in tokens {
                let Some(row) = filters.row_of(token) else { continue };
                let start = row as usize * row_bytes + column * BUCKET_BYTES;
                token.put_in(&mut bits[start..start + BUCKET_BYTES]);
            }
        }
        for row in bits.chunks(row_bytes) {
            out.section(row)?;
        }
        Ok(filters)
    }

    /// `None` if the part is too small for such a filter.
    fn row_of(&self, token: Token) -> Option<u32> {
        let first = if token.is_name() { 0 } else { self.name_rows };
        let rows = if token.is_name() { self.name_rows } else { self.value_rows };
        if rows == 0 { None } else { Some(first + token.row(rows)) }
    }

    /// Clears `possible` for each block that has none of the tokens, which are in order. `None` if
    /// a row is damaged.
    pub fn rule_out(&self, any_of: &[Token], file: &File, possible: &mut [bool]) -> Option<()> {
        let mut present = vec![false; possible.len()];
        for tokens in any_of.chunk_by(|&one, &other| self.row_of(one) == self.row_of(other)) {
            let Some(row) = self.row_of(tokens[0]) else { return Some(()) };
            let stored_bytes = u64::from(self.row_bytes) + CRC_BYTES as u64;
            let offset = self.offset + u64::from(row) * stored_bytes;
            let buckets = Section { offset, bytes: self.row_bytes }.read(file)?;
            for (is_present, bucket) in present.iter_mut().zip(buckets.chunks(BUCKET_BYTES)) {
                *is_present = *is_present || tokens.iter().any(|token| token.is_in(bucket));
            }
        }
        for (is_possible, is_present) in possible.iter_mut().zip(present) {
            *is_possible &= is_present;
        }
        Some(())
    }
}
