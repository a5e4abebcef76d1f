//! What the catalogue knows records by: hashes of their keys and values, in split-block Bloom filters.
//!
//! No token depends on the rules, so the filters serve whatever rules a question is asked with.

use callbook_calls::Record;
use callbook_calls::address::{TRACE_LABELS, number_after_label, number_in};
use callbook_calls::keys::{CALL_INDEX_DIGITS, call_digits};
use callbook_calls::number::{WantedNumber, digits_of};
use callbook_calls::trace_fields::TRACE_FIELDS;
use xxhash_rust::xxh3::xxh3_64;

use crate::question::Question;

/// A number is known by this many of its last digits, which all of its forms share.
const TAIL_DIGITS: usize = 7;
/// A shorter number could end in too many tails for each to be looked up.
const MIN_LOOKED_UP_DIGITS: usize = 5;
/// Eight words of 32 bits. A token sets one bit in each.
pub(crate) const BUCKET_BYTES: usize = 32;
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

/// Set in the token of a name: a key or a call index.
const NAME_BIT: u64 = 1 << 63;

/// Below [`NAME_BIT`], its high half picks a bucket. Its low half picks the bits in that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Token(u64);

/// One bit of a bucket.
struct Bit {
    byte: usize,
    mask: u8,
}

impl Token {
    fn of_bytes(bytes: &[u8]) -> Self {
        Self(xxh3_64(bytes) & !NAME_BIT)
    }

    fn of_name(bytes: &[u8]) -> Self {
        Self(xxh3_64(bytes) | NAME_BIT)
    }

    pub fn is_name(self) -> bool {
        self.0 & NAME_BIT != 0
    }

    /// All spellings of a call index give the same token, and so do those of a number.
    fn of_value(value: &str) -> Self {
        if let Some(digits) = call_digits(value) {
            return Self::of_name(digits.as_bytes());
        }
        Self::of_party(value).unwrap_or_else(|| Self::of_bytes(value.as_bytes()))
    }

    /// That of the party in a value, if it could name one.
    fn of_party(value: &str) -> Option<Self> {
        Some(Self::of_number(&number_in(value)?))
    }

    fn of_number(number: &str) -> Self {
        if number.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self::of_digits(number);
        }
        match digits_of(number) {
            Some(digits) => Self::of_digits(&digits),
            None => Self::of_bytes(number.as_bytes()),
        }
    }

    fn of_digits(digits: &str) -> Self {
        Self::of_bytes(&digits.as_bytes()[digits.len().saturating_sub(TAIL_DIGITS)..])
    }

    /// A key is known by its last eight bytes, so that its idx alone finds it too.
    fn of_key(key: &str) -> Self {
        Self::of_name(&key.as_bytes()[key.len().saturating_sub(8)..])
    }

    /// Which of `rows` rows has its bucket.
    pub fn row(self, rows: u32) -> u32 {
        let high_half = (self.0 << 1) >> 32;
        ((high_half * u64::from(rows)) >> 32) as u32
    }

    fn bit_in_word(self, word: usize) -> Bit {
        let bit = (self.0 as u32).wrapping_mul(SPREAD[word]) >> 27;
        Bit { byte: word * 4 + bit as usize / 8, mask: 1 << (bit % 8) }
    }

    pub fn put_in(self, bucket: &mut [u8]) {
        for word in 0..SPREAD.len() {
            let bit = self.bit_in_word(word);
            bucket[bit.byte] |= bit.mask;
        }
    }

    pub fn is_in(self, bucket: &[u8]) -> bool {
        (0..SPREAD.len()).all(|word| {
            let bit = self.bit_in_word(word);
            bucket[bit.byte] & bit.mask != 0
        })
    }
}

pub(crate) fn add_tokens_of(record: &Record<'_>, tokens: &mut Vec<Token>) {
    match record {
        Record::Edr(edr) => {
            tokens.extend(edr.keys().map(Token::of_key));
            tokens.push(Token::of_value(edr.event()));
            for (_, value) in edr.fields() {
                if !value.is_list() {
                    add_tokens_of_value(&value.text(), tokens);
                    continue;
                }
                for item in value.items() {
                    add_tokens_of_value(&item, tokens);
                }
                // A careless writer may leave the comma of a display name unescaped.
                if value.raw().contains([':', '<', '@', '%']) {
                    tokens.extend(Token::of_party(&value.text()));
                }
            }
        }
        Record::Trace { trace, .. } => {
            if let Some(index) = &trace.call_index {
                tokens.push(Token::of_value(index));
            }
            for label in TRACE_LABELS {
                if let Some(number) = number_after_label(&trace.text, label) {
                    add_tokens_of_value(&number, tokens);
                }
            }
        }
    }
}

fn add_tokens_of_value(value: &str, tokens: &mut Vec<Token>) {
    tokens.push(Token::of_value(value));
    // Sixteen digits may be a call index or a phone number.
    if value.len() == CALL_INDEX_DIGITS {
        tokens.extend(Token::of_party(value));
    }
}

/// The tokens of which a record with one of these numbers has one. `None` if there is no telling.
fn tokens_of_numbers(numbers: &[WantedNumber]) -> Option<Vec<Token>> {
    let mut tokens = Vec::new();
    for number in numbers {
        let shared = number.shared_digits();
        if number.is_prefix() || shared.len() < MIN_LOOKED_UP_DIGITS {
            return None;
        }
        tokens.push(Token::of_digits(shared));
        // The tail of a short number also holds what comes before the shared digits.
        for width in 1..=TAIL_DIGITS.saturating_sub(shared.len()) {
            for before in 0..10_u32.pow(width as u32) {
                tokens.push(Token::of_digits(&format!("{before:0width$}{shared}")));
            }
        }
    }
    Some(tokens)
}

/// A block can match only if it has some token of each list.
pub(crate) fn required_by(question: &Question) -> Vec<Vec<Token>> {
    let mut required = Vec::new();
    for condition in &question.conditions {
        // A trace's members have no tokens.
        if !TRACE_FIELDS.contains(&condition.field())
            && let Some(value) = condition.exact()
        {
            required.push(vec![Token::of_value(value)]);
        }
    }
    if !question.numbers.is_empty() {
        required.extend(tokens_of_numbers(&question.numbers));
    }
    if let Some(term) = &question.anywhere
        && let Some(mut any_of) = tokens_of_numbers(question.anywhere_as_number.as_slice())
    {
        any_of.extend([Token::of_value(term), Token::of_key(term)]);
        required.push(any_of);
    }
    let keys = &question.keys;
    if !keys.is_empty() {
        let mut any_of = Vec::new();
        any_of.extend(keys.whole.iter().map(|key| Token::of_key(key)));
        any_of.extend(keys.idx.iter().map(|idx| Token::of_key(idx)));
        any_of.extend(keys.indexes.iter().map(|digits| Token::of_name(digits.as_bytes())));
        required.push(any_of);
    }
    if !question.events.is_empty() {
        required.push(question.events.iter().map(|event| Token::of_value(event)).collect());
    }
    for any_of in &mut required {
        any_of.sort_unstable();
        any_of.dedup();
    }
    required
}
