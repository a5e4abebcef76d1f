//! The latest idempotency keys, which make a repeated HTTP request harmless.

use std::collections::{HashMap, VecDeque};

use serde::{Deserialize, Serialize};

const MAX_REQUESTS: usize = 100_000;

/// The first half of a SHA-256, which stands for a text of any length.
pub(crate) type Digest = [u8; 16];

pub(crate) fn digest(bytes: &[u8]) -> Digest {
    let full = <sha2::Sha256 as sha2::Digest>::digest(bytes);
    let mut half = Digest::default();
    half.copy_from_slice(&full[..size_of::<Digest>()]);
    half
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Request {
    pub key: Digest,
    pub body: Digest,
    /// How many messages it had.
    pub accepted: u64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    oldest_first: VecDeque<Request>,
    #[serde(skip)]
    by_key: HashMap<Digest, Request>,
}

impl Requests {
    pub fn get(&self, key: &Digest) -> Option<Request> {
        self.by_key.get(key).copied()
    }

    pub fn insert(&mut self, request: Request) {
        if self.oldest_first.len() == MAX_REQUESTS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.by_key.remove(&oldest.key);
        }
        self.oldest_first.push_back(request);
        self.by_key.insert(request.key, request);
    }

    /// Must be called after the requests are read from the disk.
    pub fn rebuild_index(&mut self) {
        self.by_key = self.oldest_first.iter().map(|request| (request.key, *request)).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_idempotency_key_makes_way() {
        let key = |number: usize| (number as u128).to_le_bytes();
        let request = |number: usize| Request { key: key(number), body: key(0), accepted: 1 };
        let mut requests = Requests::default();
        for number in 0..=MAX_REQUESTS {
            requests.insert(request(number));
        }
        assert_eq!(requests.get(&key(0)), None);
        assert_eq!(requests.get(&key(1)), Some(request(1)));
    }
}
