//! Asks the index which blocks of a file could match a question.

use std::collections::VecDeque;

use callbook_source::{Input, Opened, Sniff};

use super::file::{Group, IndexFile};
use super::table::{KnownBlock, Stamp, Table};
use super::tokens::{self, BUCKET_BYTES, Token};
use crate::question::Question;
use crate::scope::Settings;

/// The blocks of a file that could match.
pub(crate) struct Lookup {
    stamp: Stamp,
    is_clean: bool,
    pub sniff: Sniff,
    pub blocks: VecDeque<KnownBlock>,
}

impl Lookup {
    /// The file, if it is still the one that was indexed. If not, the ordinary read says why.
    pub fn open(&self, input: &Input) -> Option<Opened> {
        let opened =
            if self.is_clean { Opened::of_clean(input) } else { Opened::of(input) }.ok()?;
        if self.stamp == Stamp::of(&opened.metadata()?) { Some(opened) } else { None }
    }
}

/// `None` means that the file must be read whole.
pub(crate) fn blocks_for(
    question: &Question,
    input: &Input,
    settings: &Settings,
) -> Option<Lookup> {
    settings.index_dir.as_ref()?;
    let required = tokens::required_by(question);
    if required.is_empty() && !question.has_time_range() {
        return None;
    }
    let index = IndexFile::current(input, settings)?;
    if index.table.blocks.is_empty() {
        return None;
    }
    let mut blocks = VecDeque::new();
    for group in index.groups() {
        let mut possible: Vec<bool> =
            group.blocks.iter().map(|block| is_in_time_range(block, question)).collect();
        for any_of in &required {
            // A group that is too small for a filter has no rows.
            if group.rows > 0 && possible.contains(&true) {
                rule_out_those_without(any_of, &index, &group, &mut possible)?;
            }
        }
        for (block, is_possible) in group.blocks.iter().zip(possible) {
            if is_possible || block.always_read {
                blocks.push_back(block.clone());
            }
        }
    }
    let Table { stamp, is_clean, sniff, .. } = index.table;
    Some(Lookup { stamp, is_clean, sniff, blocks })
}

fn is_in_time_range(block: &KnownBlock, question: &Question) -> bool {
    let Some(span) = block.span else { return false };
    question.since_ms.is_none_or(|since_ms| span.last_ms >= since_ms)
        && question.until_ms.is_none_or(|until_ms| span.first_ms < until_ms)
}

/// Clears `possible` for each block that has none of the tokens. `None` if a row is damaged.
fn rule_out_those_without(
    any_of: &[Token],
    index: &IndexFile,
    group: &Group<'_>,
    possible: &mut [bool],
) -> Option<()> {
    let mut present = vec![false; possible.len()];
    for token in any_of {
        let row = index.read_row(group, token.row(group.rows))?;
        for (block, bucket) in row.chunks(BUCKET_BYTES).enumerate() {
            present[block] |= token.is_in(bucket);
        }
    }
    for (is_possible, is_present) in possible.iter_mut().zip(present) {
        *is_possible &= is_present;
    }
    Some(())
}
