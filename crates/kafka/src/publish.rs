//! Publishes the synced part of the journal.
//!
//! Invariants:
//! - The noted position never passes a record that the broker has not confirmed, unless that record
//!   was set aside or skipped, and counted.
//! - Within a partition, a record's first delivery comes after that of every earlier record.
//!   Consumers rely on this to drop repeats by their number.

mod backlog;
mod ledger;
mod link;
pub(crate) mod message;

use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_recorder::journal::{Follower, Output};
use callbook_recorder::{Intake, Window};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::producer::BaseRecord;

pub(crate) use backlog::count_unpublished;

use crate::client::Complaints;
use crate::{Error, Shared};
use ledger::Ledger;
use link::{Failure, Link, Reports};
use message::{Encoder, Record};

const NOTE_INTERVAL: Duration = Duration::from_millis(200);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const BUSY_WAIT: Duration = Duration::from_millis(1);
const IDLE_WAIT: Duration = Duration::from_millis(100);
/// With nothing confirmed for this long, the status says so even if the client has not complained.
const SILENCE: Duration = Duration::from_secs(5);

pub(crate) struct Publisher {
    shared: Arc<Shared>,
    complaints: Arc<Complaints>,
    follower: Follower,
    encoder: Encoder,
    ledger: Ledger,
    link: Option<Link>,
    /// The first record that the link has not been given, and its frame.
    next_record: u64,
    next_frame: u64,
    /// Once the broker has refused a batch as too large: the size of batches from then on. A larger
    /// record is sent alone, so that a refusal names it.
    batch_bytes: Option<usize>,
    /// The record that is on its way alone.
    alone: Option<(usize, Vec<u8>)>,
    set_aside: Window,
    noted_at: Instant,
    heard_at: Instant,
    retry_at: Instant,
}

impl Publisher {
    pub fn new(shared: &Arc<Shared>) -> Result<Self, Error> {
        let (journal, now) = (&shared.journal, Instant::now());
        let (complaints, follower) =
            (Complaints::new(shared, "kafka"), Follower::new(journal, Output::Kafka));
        Ok(Self {
            link: Some(Link::connect(&complaints, None)?),
            encoder: Encoder::new(journal.origin_at(follower.position()).id, &journal.settings()),
            next_record: follower.position(),
            next_frame: follower.position(),
            shared: Arc::clone(shared),
            complaints,
            follower,
            ledger: Ledger::default(),
            batch_bytes: None,
            alone: None,
            set_aside: Window::default(),
            noted_at: now,
            heard_at: now,
            retry_at: now,
        })
    }

    pub fn run(mut self) {
        loop {
            let is_done = self.ledger.first_frame().is_none() && self.follower.unread_bytes() == 0;
            if self
                .shared
                .publish_until
                .lock()
                .is_some_and(|until| is_done || Instant::now() >= until)
            {
                break;
            }
            if let Err(cause) = self.step() {
                self.complaints.report(&cause);
                self.drop_link();
                self.retry_at = Instant::now() + RETRY_INTERVAL;
            }
            self.shared
                .journal
                .set_output_error(Output::Kafka, self.complaints.current().as_deref());
        }
        self.drop_link();
        if let Err(cause) = self.note_progress() {
            tracing::warn!("kafka: {cause}; the next run will publish some records again");
        }
    }

    fn step(&mut self) -> Result<(), String> {
        if Instant::now() < self.retry_at {
            std::thread::sleep(IDLE_WAIT);
            return Ok(());
        }
        let is_over = |limit: &u64, publisher: &Self| {
            publisher.shared.journal.lag_bytes(Output::Kafka) > *limit
        };
        let limit = self.shared.settings.skip_at_bytes;
        if self.noted_at.elapsed() >= NOTE_INTERVAL
            || limit.is_some_and(|limit| is_over(&limit, self))
        {
            // A journal that cannot be written is no reason to stop publishing what it has.
            self.note_progress().unwrap_or_else(|cause| tracing::debug!("kafka: {cause}"));
        }
        if let Some(limit) =
            limit.filter(|limit| is_over(limit, self) && self.follower_lag() > *limit)
        {
            self.skip_oldest(limit)?;
        }
        let link = self
            .link
            .take()
            .map_or_else(|| Link::connect(&self.complaints, self.batch_bytes), Ok)
            .map_err(|error| error.0)?;
        let sent = self.send_frame(&link);
        let is_waiting = self.ledger.first_frame().is_some();
        let reports =
            link.poll(if sent == Ok(false) && is_waiting { BUSY_WAIT } else { Duration::ZERO });
        self.link = Some(link);
        if !is_waiting {
            self.heard_at = Instant::now();
        } else if self.heard_at.elapsed() > SILENCE && self.complaints.current().is_none() {
            self.complaints.report(&"the broker is not confirming records (no leader, or a topic that does not exist?)");
        }
        match self.take_reports(reports).or(sent.as_ref().err().cloned().map(Failure::Other)) {
            None if sent == Ok(false) && !is_waiting => {
                self.shared.journal.wait(Output::Kafka, IDLE_WAIT)
            }
            None if sent == Ok(false) && self.heard_at.elapsed() > SILENCE => {
                std::thread::sleep(IDLE_WAIT)
            }
            None => {}
            Some(failure) => self.recover_from(failure)?,
        }
        Ok(())
    }

    /// The backlog without the notes that follow its last record, which skipping cannot shorten.
    fn follower_lag(&self) -> u64 {
        self.follower.unread_bytes()
            + self.follower.position().saturating_sub(self.ledger.first_frame().unwrap_or(u64::MAX))
    }

    /// Gives the link the rest of one frame, as far as there is room. Returns whether it gave any.
    fn send_frame(&mut self, link: &Link) -> Result<bool, String> {
        // After a rewind the ledger may be full of the very records that must go again.
        let is_rewound = self.ledger.reaches(self.next_record);
        if self.alone.is_some() || !(self.ledger.has_room() || is_rewound) {
            return Ok(false);
        }
        let Some(frame) = self.follower.next_frame().map_err(|error| error.to_string())? else {
            return Ok(false);
        };
        let (settings, from, mut refused) = (&self.shared.settings, self.next_record, Vec::new());
        let mut stopped_at = None;
        for (position, entry) in frame.entries().filter(|(position, _)| *position >= from) {
            let known = self.ledger.find(position);
            let Some((record, topic)) =
                Record::of(entry, settings)?.filter(|_| known.is_none_or(|(_, settled)| !settled))
            else {
                continue;
            };
            let headers = self.encoder.encode(record, position, settings.shape);
            let Encoder { key, payload, .. } = &self.encoder;
            let goes_alone =
                self.batch_bytes.is_some_and(|bytes| payload.len() + key.len() > bytes / 2);
            if self.alone.is_some()
                || (goes_alone && !link.is_idle())
                || (known.is_none() && !self.ledger.has_room())
            {
                stopped_at = Some(position);
                break;
            }
            let ticket = known.map_or_else(
                || self.ledger.add(frame.position(), position, payload.len()),
                |(ticket, _)| ticket,
            );
            let mut message =
                BaseRecord::with_opaque_to(topic, ticket).payload(&payload[..]).headers(headers);
            message.key = Some(&key[..]).filter(|key| !key.is_empty());
            match link.send(message) {
                Ok(()) => self.alone = goes_alone.then(|| (ticket, payload.clone())),
                Err(error) if link::is_too_large(&error) => refused.push((ticket, payload.clone())),
                Err(error) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull) => {
                    stopped_at = Some(position);
                    break;
                }
                Err(error) => return Err(format!("topic {topic}: {error}")),
            }
        }
        (self.next_frame, self.next_record) =
            stopped_at.map_or((frame.end(), frame.end()), |position| (frame.position(), position));
        self.follower.seek(self.next_frame);
        refused.into_iter().for_each(|(ticket, payload)| self.set_aside(ticket, &payload));
        Ok(stopped_at.is_none())
    }

    fn take_reports(&mut self, reports: Reports) -> Option<Failure> {
        if !reports.confirmed.is_empty() {
            self.shared.status.lock().published += reports.confirmed.len() as u64;
            let first = self.ledger.first_position();
            self.alone.take_if(|(ticket, _)| reports.confirmed.contains(ticket));
            reports.confirmed.into_iter().for_each(|ticket| self.ledger.settle(ticket));
            // One topic can flow while another holds everything up.
            if self.ledger.first_position() != first {
                self.heard_at = Instant::now();
                self.complaints.clear();
            }
        }
        reports.failure
    }

    fn recover_from(&mut self, failure: Failure) -> Result<(), String> {
        let alone = self.alone.clone();
        // The client gives up as a whole, and may say so before it says which batch was the cause.
        match (
            self.drop_link().filter(|later| matches!(later, Failure::TooLarge)).unwrap_or(failure),
            alone,
        ) {
            (Failure::Other(cause), _) => return Err(cause),
            (Failure::TooLarge, Some((ticket, payload))) => self.set_aside(ticket, &payload),
            (Failure::TooLarge, None) => {
                self.batch_bytes =
                    Some(self.batch_bytes.map_or(128 << 10, |bytes| (bytes / 4).max(1)))
            }
        }
        Ok(())
    }

    /// Ends the producer, and goes back to the first record that it has not confirmed.
    fn drop_link(&mut self) -> Option<Failure> {
        let failure = self.link.take().and_then(|link| self.take_reports(link.close()));
        self.alone = None;
        if let Some((frame, position)) = self
            .ledger
            .first_frame()
            .zip(self.ledger.first_position())
            .filter(|&(_, first)| first < self.next_record)
        {
            (self.next_frame, self.next_record) = (frame, position);
        }
        self.follower.seek(self.next_frame);
        failure
    }

    fn set_aside(&mut self, ticket: usize, payload: &[u8]) {
        let cause = format!(
            "too large for Kafka ({} bytes); it is in its file, and only Kafka lacks it",
            payload.len()
        );
        self.shared.status.lock().too_large += 1;
        self.complaints.report(&format_args!("a record is {cause}"));
        // The journal may be waiting for us, so we must not wait for it.
        if self.set_aside.wait_for_room(IDLE_WAIT).unwrap_or(false) {
            let mut intake = Intake::new(&self.shared.journal);
            intake.set_aside(payload, &cause, &"the journal");
            self.shared.journal.submit(intake.take(), self.set_aside.completion());
        }
        self.ledger.settle(ticket);
    }

    fn note_progress(&mut self) -> Result<(), String> {
        self.noted_at = Instant::now();
        let position = self.ledger.first_frame().unwrap_or(u64::MAX).min(self.next_frame);
        if position <= self.shared.journal.progress(Output::Kafka) {
            return Ok(());
        }
        self.shared.journal.note_kafka_progress(position, 0).map_err(|error| error.to_string())
    }
}
