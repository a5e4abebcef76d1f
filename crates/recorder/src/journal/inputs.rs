//! How far each input has come in what it reads, stored in the same frame as its records.
//!
//! The journal does not look into a position. For Kafka it is the last number of one origin in one
//! partition. For a watched file it is a count and a hash of lines.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// For each input. Past this, the half that would expire first is forgotten.
pub const MAX_POSITIONS: usize = 500_000;

/// One of an input's positions.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputPosition {
    /// What it is a position in. It replaces any earlier one of this key.
    pub key: String,
    /// Whatever the input needs in order to go on.
    pub value: Vec<u8>,
    /// It is kept for at least this much of Callbook's running time. Zero forgets the key.
    pub lifetime: Duration,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Inputs {
    by_name: BTreeMap<String, BTreeMap<String, Kept>>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Kept {
    value: Vec<u8>,
    /// In running time.
    expires_secs: u64,
}

impl Inputs {
    pub fn get(&self, input: &str, key: &str) -> Option<&[u8]> {
        Some(&self.by_name.get(input)?.get(key)?.value)
    }

    pub fn len(&self, input: &str) -> usize {
        self.by_name.get(input).map_or(0, BTreeMap::len)
    }

    pub fn each(&self, input: &str, now_secs: u64, mut take: impl FnMut(&str, &[u8], Duration)) {
        let Some(by_key) = self.by_name.get(input) else { return };
        for (key, kept) in by_key {
            take(key, &kept.value, Duration::from_secs(kept.expires_secs.saturating_sub(now_secs)));
        }
    }

    pub fn advance(&mut self, input: String, positions: Vec<InputPosition>, now_secs: u64) {
        let by_key = self.by_name.entry(input).or_default();
        for InputPosition { key, value, lifetime } in positions {
            if lifetime.is_zero() {
                by_key.remove(&key);
            } else {
                let expires_secs = now_secs.saturating_add(lifetime.as_secs());
                by_key.insert(key, Kept { value, expires_secs });
            }
        }
        if by_key.len() > MAX_POSITIONS {
            forget_older_half(by_key);
        }
    }

    pub fn expire(&mut self, now_secs: u64) {
        for by_key in self.by_name.values_mut() {
            by_key.retain(|_, kept| kept.expires_secs >= now_secs);
        }
    }
}

fn forget_older_half(by_key: &mut BTreeMap<String, Kept>) {
    let mut oldest_first: Vec<(String, Kept)> = std::mem::take(by_key).into_iter().collect();
    oldest_first.sort_by_key(|(_, kept)| kept.expires_secs);
    let newer_half = oldest_first.split_off(oldest_first.len() / 2);
    by_key.extend(newer_half);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn position(key: usize, lifetime_secs: u64) -> InputPosition {
        let lifetime = Duration::from_secs(lifetime_secs);
        InputPosition { key: key.to_string(), value: vec![7], lifetime }
    }

    #[test]
    fn a_position_lasts_for_its_lifetime() {
        let mut inputs = Inputs::default();
        inputs.advance("a".to_owned(), vec![position(1, 10), position(2, 20), position(3, 20)], 5);
        inputs.advance("a".to_owned(), vec![position(3, 0)], 6);
        inputs.expire(15);
        assert_eq!(inputs.get("a", "1"), Some(&[7][..]));
        inputs.expire(16);
        assert_eq!(inputs.get("a", "1"), None);
        assert_eq!(inputs.get("a", "2"), Some(&[7][..]));
        assert_eq!(inputs.get("a", "3"), None);
        assert_eq!(inputs.get("b", "2"), None);
    }

    #[test]
    fn a_full_table_keeps_the_half_that_lasts_longest() {
        let mut inputs = Inputs::default();
        let same_age = (1..=MAX_POSITIONS).map(|key| position(key, 10)).collect();
        inputs.advance("a".to_owned(), same_age, 0);
        inputs.advance("a".to_owned(), vec![position(0, 10)], 1);
        assert_eq!(inputs.by_name["a"].len(), MAX_POSITIONS / 2 + 1);
        assert!(inputs.get("a", "0").is_some());

        let too_many = (0..MAX_POSITIONS + 10).map(|key| position(key, 10)).collect();
        inputs.advance("b".to_owned(), too_many, 0);
        assert!(inputs.by_name["b"].len() <= MAX_POSITIONS);
    }
}
