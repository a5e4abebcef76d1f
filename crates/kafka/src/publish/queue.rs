//! Messages that wait for their partition's batch to be answered.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::message::Outgoing;
use crate::native::KeyHash;

/// How long a topic's number of partitions is used before it is found out again.
const RECOUNT_INTERVAL: Duration = Duration::from_secs(10);

/// What fits in one batch, and how long a batch that is not full waits for more.
#[derive(Clone, Copy)]
pub(super) struct BatchLimits {
    pub bytes: usize,
    pub messages: usize,
    pub linger: Duration,
}

/// The messages for one partition.
pub(super) struct Queue {
    waiting: VecDeque<Outgoing>,
    waiting_bytes: usize,
    waiting_since: Instant,
    /// Messages that librdkafka has, and has not reported on.
    pub in_flight: usize,
}

impl Queue {
    fn new() -> Self {
        Self {
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            waiting_since: Instant::now(),
            in_flight: 0,
        }
    }

    fn push(&mut self, message: Outgoing) {
        if self.waiting.is_empty() {
            self.waiting_since = Instant::now();
        }
        self.waiting_bytes += message.wire_bytes;
        self.waiting.push_back(message);
    }

    pub fn pop(&mut self) -> Option<Outgoing> {
        let message = self.waiting.pop_front()?;
        self.waiting_bytes -= message.wire_bytes;
        Some(message)
    }

    /// Undoes [`Queue::pop`].
    pub fn put_back(&mut self, message: Outgoing) {
        self.waiting_bytes += message.wire_bytes;
        self.waiting.push_front(message);
    }

    fn is_idle(&self) -> bool {
        self.in_flight == 0 && self.waiting.is_empty()
    }

    fn has_full_batch(&self, limits: &BatchLimits) -> bool {
        let is_at_limit =
            self.waiting_bytes >= limits.bytes || self.waiting.len() >= limits.messages;
        is_at_limit && !self.waiting.is_empty()
    }

    /// How many messages may leave now, as one batch. A message above the limit leaves alone.
    pub fn due(&self, limits: &BatchLimits) -> usize {
        if self.in_flight > 0 || self.waiting.is_empty() {
            return 0;
        }
        if !self.has_full_batch(limits) && self.waiting_since.elapsed() < limits.linger {
            return 0;
        }
        let mut count = 0;
        let mut bytes = 0;
        for message in self.waiting.iter().take(limits.messages) {
            bytes += message.wire_bytes;
            if bytes > limits.bytes {
                break;
            }
            count += 1;
        }
        count.max(1)
    }
}

/// The messages for one topic. Their partitions and their ids depend on the number of partitions.
pub(super) struct Topic {
    pub name: String,
    pub partitions: Vec<Queue>,
    /// Messages that wait for a count. They are all later than those in `partitions`.
    unsorted: VecDeque<Outgoing>,
    /// When `partitions` got its length, while that is recent.
    counted_at: Option<Instant>,
    /// For the ids, while the count lasts.
    origin: String,
    /// A scout is finding out the number of partitions.
    pub has_scout: bool,
}

impl Topic {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            partitions: Vec::new(),
            unsorted: VecDeque::new(),
            counted_at: None,
            origin: String::new(),
            has_scout: false,
        }
    }

    pub fn push(&mut self, mut message: Outgoing, hash: KeyHash) {
        if self.counted_at.is_none() {
            self.unsorted.push_back(message);
            return;
        }
        message.set_id(&self.origin);
        let partition = hash.partition(message.call(), self.partitions.len() as i32);
        self.partitions[partition as usize].push(message);
    }

    /// Has later messages wait for a new count, if the number of partitions may have changed.
    pub fn expire_count(&mut self) {
        if self.counted_at.is_some_and(|at| at.elapsed() >= RECOUNT_INTERVAL) {
            self.forget_count();
        }
    }

    pub fn forget_count(&mut self) {
        self.counted_at = None;
    }

    /// Whether each partition has a full batch waiting, so that no more messages could leave sooner.
    pub fn is_stocked(&self, limits: &BatchLimits) -> bool {
        self.counted_at.is_some()
            && self.partitions.iter().all(|queue| queue.has_full_batch(limits))
    }

    /// Whether messages wait for a count, and nothing of the topic is on its way.
    pub fn needs_scout(&self) -> bool {
        !self.has_scout && !self.unsorted.is_empty() && self.partitions.iter().all(Queue::is_idle)
    }

    pub fn set_layout(&mut self, partitions: usize, origin: String, hash: KeyHash) {
        assert!(self.partitions.iter().all(Queue::is_idle), "only an idle topic is counted");
        self.has_scout = false;
        self.partitions.resize_with(partitions, Queue::new);
        self.counted_at = Some(Instant::now());
        self.origin = origin;
        for message in std::mem::take(&mut self.unsorted) {
            self.push(message, hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A small `batch.size` leaves no bytes at all for messages.
    #[test]
    fn a_topic_with_nothing_waiting_is_not_stocked_however_small_batches_are() {
        let limits = BatchLimits { bytes: 0, messages: 1, linger: Duration::ZERO };
        let mut topic = Topic::new("edr");
        topic.set_layout(2, "origin".to_owned(), KeyHash::Murmur2);
        assert!(!topic.is_stocked(&limits));
    }
}
