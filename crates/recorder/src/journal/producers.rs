//! What makes a resend harmless: each producer's count, and the latest idempotency keys.

use std::collections::{BTreeMap, HashMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::note::Digest;
use crate::error::{Error, Result};

const MAX_PRODUCERS: usize = 100_000;
const MAX_REQUESTS: usize = 100_000;
const REJECTIONS_PER_PRODUCER: usize = 1000;
/// Over all producers, since every segment starts with a copy.
const MAX_REJECTIONS: usize = 50_000;
const DAY_SECS: u64 = 86_400;
/// An id that is idle for this long makes way when the table is full,
const PROMISED_IDLE_SECS: u64 = 7 * DAY_SECS;
/// and for this long, goes in any case.
pub(super) const MAX_IDLE_SECS: u64 = 30 * DAY_SECS;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Producer {
    pub count: u64,
    pub input: Option<Digest>,
    seen_secs: u64,
    pub rejections: VecDeque<(u64, String)>,
    /// The one connection whose batches are taken.
    #[serde(skip)]
    pub session: u64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Producers {
    by_id: BTreeMap<String, Producer>,
    rejections: usize,
    #[serde(skip)]
    sessions: u64,
}

impl Producers {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn is_current(&self, id: &str, session: u64) -> bool {
        self.by_id.get(id).is_some_and(|producer| producer.session == session)
    }

    /// Starts a session, which ends any other of the same id.
    pub fn greet(
        &mut self,
        id: &str,
        input: Option<Digest>,
        acked: u64,
        now_secs: u64,
    ) -> Result<&Producer> {
        let known = self.by_id.get(id);
        let count = known.map_or(0, |producer| producer.count);
        if count > 0 && input.is_some() && known.is_some_and(|producer| producer.input != input) {
            return Err(Error::OtherInput);
        }
        if count < acked {
            return Err(Error::CountBehind { acked, count });
        }
        if known.is_none() && self.len() >= MAX_PRODUCERS {
            self.expire(now_secs.saturating_sub(PROMISED_IDLE_SECS));
            if self.len() >= MAX_PRODUCERS {
                return Err(Error::TooManyProducers(MAX_PRODUCERS));
            }
        }
        self.sessions += 1;
        let producer = self.by_id.entry(id.to_owned()).or_default();
        (producer.session, producer.seen_secs) = (self.sessions, now_secs);
        producer.input = if count == 0 { input } else { producer.input };
        Ok(producer)
    }

    pub fn advance(
        &mut self,
        id: String,
        input: Option<Digest>,
        count: u64,
        seen_secs: u64,
        rejections: Vec<(u64, String)>,
    ) {
        let producer = self.by_id.entry(id).or_default();
        (producer.input, producer.count, producer.seen_secs) = (input, count, seen_secs);
        self.rejections -= producer.rejections.len();
        producer.rejections.extend(rejections);
        producer
            .rejections
            .drain(..producer.rejections.len().saturating_sub(REJECTIONS_PER_PRODUCER));
        self.rejections += producer.rejections.len();
        if self.rejections > MAX_REJECTIONS {
            self.forget_oldest_rejections();
        }
    }

    pub fn remove(&mut self, id: &str) {
        self.rejections -= self.by_id.remove(id).map_or(0, |producer| producer.rejections.len());
    }

    /// Forgets the ids that were last seen before `secs`.
    pub fn expire(&mut self, secs: u64) {
        self.by_id.retain(|_, producer| {
            let stays = producer.seen_secs >= secs;
            self.rejections -= if stays { 0 } else { producer.rejections.len() };
            stays
        });
    }

    fn forget_oldest_rejections(&mut self) {
        let mut holders: Vec<_> =
            self.by_id.values_mut().filter(|producer| !producer.rejections.is_empty()).collect();
        holders.sort_by_key(|producer| producer.seen_secs);
        for producer in holders {
            if self.rejections <= MAX_REJECTIONS * 3 / 4 {
                break;
            }
            self.rejections -= std::mem::take(&mut producer.rejections).len();
        }
    }
}

/// Requests by their key: the body's digest, and how many messages were accepted.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Requests {
    oldest_first: VecDeque<(Digest, Digest, u64)>,
    #[serde(skip)]
    by_key: HashMap<Digest, (Digest, u64)>,
}

impl Requests {
    pub fn get(&self, key: &Digest) -> Option<(Digest, u64)> {
        self.by_key.get(key).copied()
    }

    pub fn insert(&mut self, key: Digest, body: Digest, accepted: u64) {
        if self.oldest_first.len() == MAX_REQUESTS
            && let Some((oldest, ..)) = self.oldest_first.pop_front()
        {
            self.by_key.remove(&oldest);
        }
        self.oldest_first.push_back((key, body, accepted));
        self.by_key.insert(key, (body, accepted));
    }

    pub fn rebuild_index(&mut self) {
        self.by_key = self
            .oldest_first
            .iter()
            .map(|&(key, body, accepted)| (key, (body, accepted)))
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_frees_only_ids_that_were_idle_for_a_week() {
        let mut producers = Producers::default();
        for id in 0..MAX_PRODUCERS {
            producers.greet(&id.to_string(), None, 0, 100 + id.min(1) as u64).unwrap();
        }
        assert!(matches!(
            producers.greet("new", None, 0, 100 + PROMISED_IDLE_SECS),
            Err(Error::TooManyProducers(_))
        ));
        producers.greet("5", None, 0, 200).unwrap();
        producers.greet("new", None, 0, 101 + PROMISED_IDLE_SECS).unwrap();
        assert_eq!((producers.len(), producers.by_id.contains_key("0")), (MAX_PRODUCERS, false));
    }

    #[test]
    fn only_the_latest_rejections_are_kept() {
        let mut producers = Producers::default();
        for id in 0..60 {
            producers.advance(
                id.to_string(),
                None,
                1500,
                id,
                (0..1500).map(|number| (number, String::new())).collect(),
            );
        }
        assert_eq!(producers.by_id["59"].rejections.front().unwrap().0, 500);
        assert!(producers.by_id["0"].rejections.is_empty());
        assert_eq!(
            producers.rejections,
            producers.by_id.values().map(|producer| producer.rejections.len()).sum::<usize>()
        );
    }

    #[test]
    fn the_oldest_idempotency_key_makes_way() {
        let key = |number: usize| (number as u128).to_le_bytes();
        let mut requests = Requests::default();
        (0..=MAX_REQUESTS).for_each(|number| requests.insert(key(number), key(0), 1));
        assert_eq!((requests.get(&key(0)), requests.get(&key(1))), (None, Some((key(0), 1))));
    }
}
