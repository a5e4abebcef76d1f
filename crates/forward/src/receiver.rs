//! The centre's end of one connection: judges the greeting, and stores what follows.

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use callbook_format::protocol::{Reply, code};
use callbook_format::{layout, names};
use callbook_recorder::journal::{InputLease, InputPosition};
use callbook_recorder::{Batch, Error, Intake, Journal};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::memo::{self, INPUT, VIA_KEY};
use crate::wire::{
    self, Count, Greeting, MARK_START, Mark, MarkLine, OTHER_COPY, PAST_END, Terms, Welcome,
};

const DAY: Duration = Duration::from_secs(86_400);
/// A node's last count and its refusals are kept for good, so an outage may last for any time.
const PRODUCER_LIFETIME: Duration = DAY.saturating_mul(36_500);
/// Its earlier origins matter only to a copy of the node that still has their records.
const ORIGIN_LIFETIME: Duration = DAY.saturating_mul(90);
const MAX_REPEATED_REFUSALS: usize = 1000;
/// How many daemons a record may come through, and how much of a route is told.
const MAX_HOPS: usize = 32;
const MAX_NAME_BYTES: usize = 256;
/// Positions in a journal are below this, and sums of them cannot overflow.
const MAX_NUMBER: u64 = 1 << 62;
/// Refusals are larger than what causes them, so they have a limit of their own.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_REJECTIONS: usize = 128;

/// Why a node's connection is ended.
#[derive(Debug)]
pub struct Refusal {
    /// A fixed word for programs.
    pub code: &'static str,
    /// The cause, for people.
    pub error: String,
}

/// A node that may go on.
pub struct Welcomed {
    /// Takes its further lines.
    pub receiver: Receiver,
    /// What to tell it first.
    pub replies: Vec<u8>,
}

/// What to tell a node of a batch that was stored.
pub struct Confirmation {
    /// As lines, ready to be sent.
    pub rejections: Vec<u8>,
    /// For the ack, which follows them.
    pub count: u64,
}

/// What is stored of an origin.
#[derive(Default, Serialize, Deserialize)]
struct Reach {
    count: u64,
    /// That of the last record.
    checksum: Option<u32>,
}

/// Turns one connection's lines into batches.
pub struct Receiver {
    journal: Arc<Journal>,
    lease: InputLease,
    intake: Intake,
    producer: String,
    origin: String,
    node: String,
    /// Where its refused records are said to come from.
    source: String,
    /// The number of the next record.
    number: u64,
    /// Up to the last record that was taken. A mark alone does not move it.
    reach: Reach,
    stream: String,
    host: String,
    is_collected: bool,
    /// Of the batch. It ends with the node.
    via: Vec<String>,
    /// Of the batch after it, if that differs.
    next_via: Option<Vec<String>>,
    /// The numbers of this origin's latest refused records.
    refused: VecDeque<u64>,
    /// The batch's refusals, as replies.
    rejections: Vec<u8>,
}

impl Refusal {
    fn bad_request(error: impl Display) -> Self {
        Self { code: code::BAD_REQUEST, error: error.to_string() }
    }

    /// For a batch or a greeting that the journal has given up.
    pub fn of(error: &Error) -> Self {
        let code = match error {
            Error::Superseded => code::SUPERSEDED,
            _ => code::STOPPING,
        };
        Self { code, error: error.to_string() }
    }
}

impl Receiver {
    /// Answers a greeting once all that was submitted before is synced. `done` is called on the
    /// journal's thread. `onward` names the daemons that our own records go on to.
    pub fn greet(
        journal: &Arc<Journal>,
        greeting: Greeting,
        onward: Vec<String>,
        peer: String,
        done: impl FnOnce(Result<Welcomed, Refusal>) + Send + 'static,
    ) {
        if let Err(refusal) = check_greeting(&greeting) {
            return done(Err(refusal));
        }
        // The queue is the journal's own, and must not keep it alive.
        let weak_journal = Arc::downgrade(journal);
        journal.after_queued(move |outcome| match (outcome, weak_journal.upgrade()) {
            (Ok(()), Some(journal)) => done(Self::welcome(journal, greeting, onward, &peer)),
            (Ok(()), None) => done(Err(Refusal::of(&Error::Stopped))),
            (Err(error), _) => done(Err(Refusal::of(&error))),
        });
    }

    fn welcome(
        journal: Arc<Journal>,
        greeting: Greeting,
        onward: Vec<String>,
        peer: &str,
    ) -> Result<Welcomed, Refusal> {
        let Greeting { forward: terms, producer, .. } = greeting;
        let last: Option<Count> = stored(&journal, &producer_key(&producer))?;
        judge(&terms, last.as_ref())?;

        let mut reach: Reach = stored(&journal, &origin_key(&terms.origin))?.unwrap_or_default();
        if let Some(last) = &last
            && last.origin == terms.origin
            && last.count > reach.count
        {
            reach = Reach { count: last.count, checksum: None };
        }
        let Reach { count: next, checksum } = reach;
        let refused: VecDeque<u64> =
            stored(&journal, &refused_key(&terms.origin))?.unwrap_or_default();
        let mut replies = Vec::new();
        for &number in &refused {
            if (terms.from..terms.end).contains(&number) {
                let error = "the reason is in its rejected/ folder".to_owned();
                Reply::Rejected { number, error }.write(&mut replies);
            }
        }
        let mut route = vec![journal.name()];
        route.extend(onward.into_iter().take(MAX_HOPS));
        wire::write_line(&mut replies, &Welcome { next, checksum, last, route });

        let receiver = Self {
            lease: journal.lease(INPUT, &[&producer_key(&producer), &origin_key(&terms.origin)]),
            intake: Intake::new(&journal),
            journal,
            producer,
            origin: terms.origin,
            source: format!("node {} ({peer})", terms.name),
            via: vec![terms.name.clone()],
            node: terms.name,
            number: next,
            reach,
            stream: names::DEFAULT_STREAM.to_owned(),
            host: String::new(),
            is_collected: false,
            next_via: None,
            refused,
            rejections: Vec::new(),
        };
        Ok(Welcomed { receiver, replies })
    }

    /// Makes room for about this many more bytes of lines.
    pub fn reserve(&mut self, bytes: usize) {
        self.intake.reserve(bytes.min(BATCH_BYTES));
    }

    /// Takes one line, without its line break. See [`Receiver::is_full`] before the next.
    #[inline]
    pub fn take(&mut self, line: &[u8]) -> Result<(), Refusal> {
        assert!(self.next_via.is_none(), "a full batch is submitted before the next line");
        if line.starts_with(MARK_START) {
            let line: MarkLine = serde_json::from_slice(line).map_err(Refusal::bad_request)?;
            return self.apply(line.mark);
        }
        if layout::is_blank(line) {
            return Ok(());
        }
        if let Err(fault) = self.intake.add(line) {
            self.refuse(line, &fault);
        }
        self.number += 1;
        self.reach = Reach { count: self.number, checksum: Some(wire::checksum(line)) };
        Ok(())
    }

    fn apply(&mut self, mark: Mark) -> Result<(), Refusal> {
        if let Some(number) = mark.number {
            if !(self.number..MAX_NUMBER).contains(&number) {
                let error = format!("the number {number} cannot follow {}", self.number);
                return Err(Refusal::bad_request(error));
            }
            self.number = number;
        }
        if let Some(stream) = mark.stream {
            self.intake.set_default_stream(&stream).map_err(Refusal::bad_request)?;
            self.stream = stream;
        }
        if mark.host.is_some() || mark.collected.is_some() {
            self.is_collected = mark.collected.unwrap_or(self.is_collected);
            if let Some(host) = mark.host {
                self.host = host;
            }
            self.intake.set_forwarded_from(&self.host, self.is_collected);
        }
        if let Some(mut via) = mark.via {
            if via.len() >= MAX_HOPS || via.iter().any(|name| name.len() > MAX_NAME_BYTES) {
                let error = format!("records may come through at most {MAX_HOPS} daemons");
                return Err(Refusal::bad_request(error));
            }
            via.push(self.node.clone());
            self.next_via = Some(via);
        }
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, line: &[u8], fault: &dyn Display) {
        let source = format_args!("{}, record {}", self.source, self.number);
        self.intake.reject_of_stream(&self.stream, line, fault, &source);
        Reply::Rejected { number: self.number, error: fault.to_string() }
            .write(&mut self.rejections);
        if self.refused.len() == MAX_REPEATED_REFUSALS {
            self.refused.pop_front();
        }
        self.refused.push_back(self.number);
    }

    /// The lines that have been taken, and not submitted.
    pub fn batch(&self) -> &Batch {
        self.intake.batch()
    }

    /// Whether the batch must be submitted before another line is taken.
    #[inline]
    pub fn is_full(&self) -> bool {
        let batch = self.intake.batch();
        self.next_via.is_some()
            || batch.bytes() > BATCH_BYTES
            || batch.rejections().len() >= BATCH_REJECTIONS
    }

    /// Hands the batch to the journal, with the count that it brings. `done` is called on the
    /// journal's thread, and not at all for an empty batch.
    pub fn submit(&mut self, done: impl FnOnce(Result<Confirmation, Error>) + Send + 'static) {
        if self.intake.batch().tally().total() > 0 {
            let positions = self.positions();
            let rejections = std::mem::take(&mut self.rejections);
            let confirmation = Confirmation { rejections, count: self.reach.count };
            let done = Box::new(|stored: Result<u64, Error>| done(stored.map(|_| confirmation)));
            self.journal.submit_under_lease(&self.lease, positions, self.intake.take(), done);
        }
        if let Some(via) = self.next_via.take() {
            self.via = via;
        }
    }

    fn positions(&self) -> Vec<InputPosition> {
        let last = Count { origin: self.origin.clone(), count: self.reach.count };
        let mut positions = vec![
            position(producer_key(&self.producer), &last, PRODUCER_LIFETIME),
            position(origin_key(&self.origin), &self.reach, ORIGIN_LIFETIME),
            // Only the frame needs this one.
            position(VIA_KEY.to_owned(), &self.via, Duration::ZERO),
        ];
        if !self.rejections.is_empty() {
            positions.push(position(refused_key(&self.origin), &self.refused, PRODUCER_LIFETIME));
        }
        positions
    }
}

fn check_greeting(greeting: &Greeting) -> Result<(), Refusal> {
    for id in [&greeting.producer, &greeting.forward.origin] {
        names::check_producer(id).map_err(Refusal::bad_request)?;
    }
    if greeting.forward.name.len() > MAX_NAME_BYTES {
        let error = format!("a node's name has at most {MAX_NAME_BYTES} bytes");
        return Err(Refusal::bad_request(error));
    }
    Ok(())
}

/// Compares what the node knows with the last count that its producer has here. That count may be
/// ahead, but only within the origin that the node is about to send: an ack can be lost.
fn judge(terms: &Terms, here: Option<&Count>) -> Result<(), Refusal> {
    let heard = terms.last.as_ref();
    if here == heard {
        return Ok(());
    }
    let heard_count = heard.map_or(0, |heard| heard.count);
    let Some(here) = here else {
        let error = "it has no count for this node".to_owned();
        return Err(Refusal { code: code::COUNT_BEHIND, error });
    };
    if here.count < heard_count {
        let error = format!("its count for this node is {}, and was {heard_count}", here.count);
        return Err(Refusal { code: code::COUNT_BEHIND, error });
    }
    if here.origin == terms.origin && here.count <= terms.end {
        return Ok(());
    }
    let error = format!(
        "its count for this node is {}, of records that this data folder does not have",
        here.count
    );
    let code = if here.origin == terms.origin { PAST_END } else { OTHER_COPY };
    Err(Refusal { code, error })
}

fn stored<T: DeserializeOwned>(journal: &Journal, key: &str) -> Result<Option<T>, Refusal> {
    memo::parse(journal.input_position(INPUT, key)).map_err(Refusal::bad_request)
}

fn position(key: String, value: &impl Serialize, lifetime: Duration) -> InputPosition {
    InputPosition { key, value: wire::to_json(value), lifetime }
}

fn producer_key(producer: &str) -> String {
    format!("producer/{producer}")
}

fn origin_key(origin: &str) -> String {
    format!("origin/{origin}")
}

fn refused_key(origin: &str) -> String {
    format!("refused/{origin}")
}
