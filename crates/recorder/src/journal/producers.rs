//! Each producer's count, which makes a resend harmless.
//!
//! All times here are Callbook's running time, so setting the clock makes no id expire. An id that
//! has sent nothing is not kept at all.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::requests::Digest;
use crate::error::{Error, Result};

pub(super) const MAX_PRODUCERS: usize = 100_000;
const REJECTIONS_PER_PRODUCER: usize = 1000;
/// Over all producers, since every segment starts with a copy.
const MAX_REJECTIONS: usize = 50_000;
const DAY_SECS: u64 = 86_400;
/// An id that is idle for this long makes way when the table is full.
const PROMISED_IDLE_SECS: u64 = 7 * DAY_SECS;
/// An id that is idle for this long goes at the next start.
const MAX_IDLE_SECS: u64 = 30 * DAY_SECS;

/// What one batch changes about its producer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Advance {
    pub id: String,
    pub input: Option<Digest>,
    pub count: u64,
    pub running_secs: u64,
    /// The batch has a message that was not refused.
    pub has_accepted: bool,
    /// The numbers of the refused messages, with the reasons.
    pub rejections: Vec<(u64, String)>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Producer {
    pub count: u64,
    pub input: Option<Digest>,
    seen_secs: u64,
    has_accepted: bool,
    pub rejections: VecDeque<(u64, String)>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Producers {
    by_id: BTreeMap<String, Producer>,
    /// How many they have in all.
    rejections: usize,
}

impl Producers {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// What a new connection of this id starts from.
    pub fn greet(
        &mut self,
        id: &str,
        input: Option<Digest>,
        acked: u64,
        now_secs: u64,
    ) -> Result<Producer> {
        let producer = match self.by_id.get_mut(id) {
            Some(known) => {
                known.seen_secs = now_secs;
                known.clone()
            }
            None => Producer { input, ..Producer::default() },
        };
        if input.is_some() && producer.input != input {
            return Err(Error::OtherInput);
        }
        if producer.count < acked {
            return Err(Error::CountBehind { acked, count: producer.count });
        }
        if producer.count == 0 {
            self.make_room(now_secs)?;
        }
        Ok(producer)
    }

    /// Connections that were let in together can pass the limit, by at most their number.
    fn make_room(&mut self, now_secs: u64) -> Result<()> {
        if self.len() >= MAX_PRODUCERS {
            let promised_from = now_secs.saturating_sub(PROMISED_IDLE_SECS);
            self.keep_only(|producer| producer.has_accepted && producer.seen_secs >= promised_from);
        }
        if self.len() >= MAX_PRODUCERS {
            return Err(Error::TooManyProducers(MAX_PRODUCERS));
        }
        Ok(())
    }

    pub fn advance(&mut self, advance: Advance) {
        if advance.count == 0 {
            return;
        }
        let producer = self.by_id.entry(advance.id).or_default();
        producer.input = advance.input;
        producer.count = advance.count;
        producer.seen_secs = advance.running_secs;
        producer.has_accepted |= advance.has_accepted;
        self.rejections -= producer.rejections.len();
        producer.rejections.extend(advance.rejections);
        let excess = producer.rejections.len().saturating_sub(REJECTIONS_PER_PRODUCER);
        producer.rejections.drain(..excess);
        self.rejections += producer.rejections.len();
        if self.rejections > MAX_REJECTIONS {
            self.forget_oldest_rejections();
        }
    }

    pub fn remove(&mut self, id: &str) {
        if let Some(producer) = self.by_id.remove(id) {
            self.rejections -= producer.rejections.len();
        }
    }

    /// Forgets the ids that have been idle for long.
    pub fn expire(&mut self, now_secs: u64) {
        let kept_from = now_secs.saturating_sub(MAX_IDLE_SECS);
        self.keep_only(|producer| producer.seen_secs >= kept_from);
    }

    fn keep_only(&mut self, stays: impl Fn(&Producer) -> bool) {
        self.by_id.retain(|_, producer| stays(producer));
        self.rejections = self.by_id.values().map(|producer| producer.rejections.len()).sum();
    }

    fn forget_oldest_rejections(&mut self) {
        let mut holders: Vec<&mut Producer> =
            self.by_id.values_mut().filter(|producer| !producer.rejections.is_empty()).collect();
        holders.sort_by_key(|producer| producer.seen_secs);
        for producer in holders {
            if self.rejections <= MAX_REJECTIONS * 3 / 4 {
                break;
            }
            self.rejections -= producer.rejections.len();
            producer.rejections = VecDeque::new();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(id: usize, running_secs: u64) -> Advance {
        let id = id.to_string();
        Advance { id, input: None, count: 1, running_secs, has_accepted: true, rejections: vec![] }
    }

    #[test]
    fn a_full_table_frees_only_ids_that_were_idle_for_a_week() {
        let mut producers = Producers::default();
        producers.advance(sent(0, 100));
        for id in 1..MAX_PRODUCERS {
            producers.advance(sent(id, 101));
        }
        let refused = producers.greet("new", None, 0, 100 + PROMISED_IDLE_SECS);
        assert!(matches!(refused, Err(Error::TooManyProducers(_))));
        producers.greet("5", None, 0, 200).unwrap();
        producers.greet("new", None, 0, 101 + PROMISED_IDLE_SECS).unwrap();
        assert_eq!(producers.len(), MAX_PRODUCERS - 1);
        assert!(!producers.by_id.contains_key("0"));
    }

    #[test]
    fn ids_that_sent_nothing_or_only_what_was_refused_lock_nobody_out() {
        let mut producers = Producers::default();
        producers.advance(sent(0, 0));
        for id in 1..2 * MAX_PRODUCERS {
            producers.greet(&format!("empty-{id}"), None, 0, 0).unwrap();
            producers.advance(Advance { has_accepted: false, ..sent(id, 0) });
        }
        assert!(producers.len() <= MAX_PRODUCERS);
        assert_eq!(producers.greet("0", None, 1, 0).unwrap().count, 1);
    }

    #[test]
    fn an_id_goes_after_thirty_idle_days() {
        let mut producers = Producers::default();
        producers.advance(sent(0, 100));
        producers.expire(100 + MAX_IDLE_SECS);
        assert_eq!(producers.len(), 1);
        producers.expire(101 + MAX_IDLE_SECS);
        assert_eq!(producers.len(), 0);
    }

    #[test]
    fn only_the_latest_rejections_are_kept() {
        let mut producers = Producers::default();
        for id in 0..60 {
            let rejections = (0..1500).map(|number| (number, String::new())).collect();
            producers.advance(Advance { count: 1500, rejections, ..sent(id, id as u64) });
        }
        assert_eq!(producers.by_id["59"].rejections.front().unwrap().0, 500);
        assert!(producers.by_id["0"].rejections.is_empty());
        assert_eq!(
            producers.rejections,
            producers.by_id.values().map(|producer| producer.rejections.len()).sum::<usize>()
        );
    }

    #[test]
    fn one_producers_many_rejections_push_out_nobody_elses() {
        let refused = |id: usize, running_secs: u64| Advance {
            rejections: vec![(0, String::new()); 999],
            ..sent(id, running_secs)
        };
        let mut producers = Producers::default();
        producers.advance(refused(0, 0));
        for _ in 0..100 {
            producers.advance(refused(1, 1));
            producers.advance(refused(2, 1));
            producers.remove("2");
        }
        assert_eq!(producers.by_id["0"].rejections.len(), 999);

        for id in 2..=50 {
            producers.advance(refused(id, id as u64));
        }
        assert!(producers.by_id["0"].rejections.is_empty());
        assert_eq!(producers.by_id["20"].rejections.len(), 999);
    }
}
