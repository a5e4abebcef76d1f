//! A set of names in a fixed amount of memory: a Bloom filter, with one word for each name's bits.
//!
//! It never misses a name that it has. The fuller it is, the more others it seems to have too.

use xxhash_rust::xxh3::xxh3_64;

/// With 16 MiB, it is wrong about one name in 2,000 after two million, and one in 12 after 25.
const MAX_WORDS: usize = 2 << 20;
const BITS_PER_NAME: u32 = 4;

/// What stands for a name in a sieve, and in a table.
#[inline]
pub(super) fn hash_of(name: &[u8]) -> u64 {
    xxh3_64(name)
}

pub(super) struct Sieve {
    words: Vec<u64>,
}

impl Sieve {
    /// For about so many names.
    pub fn new(names: usize) -> Self {
        Self { words: vec![0; names.clamp(1, MAX_WORDS).next_power_of_two()] }
    }

    #[inline]
    pub fn may_have(&self, hash: u64) -> bool {
        let bits = bits_of(hash);
        self.words[self.place_of(hash)] & bits == bits
    }

    #[inline]
    pub fn add(&mut self, hash: u64) {
        let place = self.place_of(hash);
        self.words[place] |= bits_of(hash);
    }

    #[inline]
    fn place_of(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.words.len() - 1)
    }
}

#[inline]
fn bits_of(hash: u64) -> u64 {
    let mut bits = 0;
    for number in 0..BITS_PER_NAME {
        bits |= 1 << ((hash >> (6 * number)) % 64);
    }
    bits
}
