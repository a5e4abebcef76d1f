//! What the index knows records by: hashes of their keys and values, in split-block Bloom filters.

use xxhash_rust::xxh3::xxh3_64;

use crate::filter::call_digits;
use crate::record::{TRACE_FIELDS, trace_party};
use crate::{Filter, Record};

pub(super) const BUCKET_BYTES: usize = 32;
/// Odd multipliers, each of which picks one bit in its word of a bucket.
const SPREAD: [u32; 8] = [
    0x9E37_79B1,
    0x85EB_CA77,
    0xC2B2_AE3D,
    0x27D4_EB2F,
    0x1656_67B1,
    0xD3A2_646D,
    0xFD70_46C5,
    0xB55A_4F09,
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Token(u64);

impl Token {
    /// All spellings of a call index give the same token.
    fn of_value(value: &str) -> Self {
        Self(xxh3_64(call_digits(value).as_deref().unwrap_or(value).as_bytes()))
    }

    /// A key is known by its last eight bytes, so that its idx alone finds it too.
    fn of_key(key: &str) -> Self {
        Self(xxh3_64(&key.as_bytes()[key.len().saturating_sub(8)..]))
    }

    pub fn row(self, rows: u32) -> u32 {
        (((self.0 >> 32) * u64::from(rows)) >> 32) as u32
    }

    /// The byte and the bit of each of its eight marks in a bucket.
    fn marks(self) -> impl Iterator<Item = (usize, u8)> {
        SPREAD.into_iter().enumerate().map(move |(word, spread)| {
            let bit = (self.0 as u32).wrapping_mul(spread) >> 27;
            (word * 4 + bit as usize / 8, 1 << (bit % 8))
        })
    }

    pub fn put_in(self, bucket: &mut [u8]) {
        self.marks().for_each(|(byte, bit)| bucket[byte] |= bit);
    }

    pub fn is_in(self, bucket: &[u8]) -> bool {
        self.marks().all(|(byte, bit)| bucket[byte] & bit != 0)
    }
}

pub(super) fn add_tokens_of(record: &Record<'_>, tokens: &mut Vec<Token>) {
    match record {
        Record::Edr(edr) => {
            tokens.extend(edr.keys().map(Token::of_key));
            tokens.push(Token::of_value(edr.event()));
            tokens.extend(
                edr.fields()
                    .flat_map(|(_, value)| value.items())
                    .map(|item| Token::of_value(&item)),
            );
        }
        Record::Trace { trace, .. } => {
            tokens.extend(trace.call_index.as_deref().map(Token::of_value));
            tokens.extend(
                ["CALLING", "CALLED"]
                    .iter()
                    .filter_map(|role| trace_party(trace, role))
                    .map(Token::of_value),
            );
        }
    }
}

/// A block can match only if it has some token of each list.
pub(super) fn required_by(filter: &Filter) -> Vec<Vec<Token>> {
    let indexed =
        filter.conditions.iter().filter(|condition| !TRACE_FIELDS.contains(&condition.field()));
    let mut required: Vec<Vec<Token>> =
        indexed.filter_map(|condition| Some(vec![Token::of_value(condition.exact()?)])).collect();
    required.extend(
        filter.anywhere.iter().map(|term| vec![Token::of_value(term), Token::of_key(term)]),
    );
    required.extend(filter.keys.iter().map(|keys| {
        let indexes = keys.indexes.iter().map(|digits| Token(xxh3_64(digits.as_bytes())));
        keys.whole.iter().chain(&keys.idx).map(|key| Token::of_key(key)).chain(indexes).collect()
    }));
    required.extend(
        Some(filter.events.iter().map(|event| Token::of_value(event)).collect::<Vec<_>>())
            .filter(|events| !events.is_empty()),
    );
    for any_of in &mut required {
        any_of.sort_unstable();
        any_of.dedup();
    }
    required
}
