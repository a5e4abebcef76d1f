//! Publishes the synced part of the journal.
//!
//! Invariants:
//! - The noted position never passes a record that the broker has not confirmed, unless that record
//!   was set aside or skipped, and counted.
//! - Within a partition, a record's first delivery comes after that of every earlier record that has
//!   the same origin in its id. Consumers rely on this to drop repeats by their number.
//! - Nothing of an origin is sent until the noted position is past the origin before it. So a crash
//!   repeats only a node's latest origin, and consumers may forget its earlier ones.

mod backlog;
mod layout;
mod ledger;
mod link;
pub(crate) mod message;
mod queue;
mod reports;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_recorder::Intake;
use callbook_recorder::journal::Follower;

pub(crate) use backlog::count_unpublished;

use crate::complaints::Complaints;
use crate::lanes::OUTPUT;
use crate::{Error, Shared};
use layout::Layouts;
use ledger::{Ledger, Place, Standing};
use link::Link;
use message::{Encoder, Record};
use reports::{Failure, Reports, TooLarge};

const NOTE_INTERVAL: Duration = Duration::from_millis(200);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const BUSY_WAIT: Duration = Duration::from_millis(1);
const IDLE_WAIT: Duration = Duration::from_millis(100);
const STOCKED_PATIENCE: Duration = Duration::from_millis(200);
/// With nothing confirmed for this long, the status says so even if the client has not complained.
const SILENCE: Duration = Duration::from_secs(5);
/// After this long the producer is replaced. librdkafka can wait for ever for a partition that has
/// gone. It is longer than librdkafka takes to say that a topic does not exist.
const LONG_SILENCE: Duration = Duration::from_secs(35);
/// The size of batches after the broker has first refused one as too large.
const SMALL_BATCH_BYTES: usize = 128 << 10;

pub(crate) struct Publisher {
    shared: Arc<Shared>,
    complaints: Arc<Complaints>,
    follower: Follower,
    encoder: Encoder,
    layouts: Layouts,
    ledger: Ledger,
    link: Option<Link>,
    /// The first record that the link has not been given.
    next: Place,
    /// The origin of every record in the ledger. `None` until the first frame is read.
    origin: Option<String>,
    /// Once the broker has refused a batch as too large: the size of batches from then on. A larger
    /// record is sent alone, so that a refusal names it.
    batch_bytes: Option<usize>,
    /// The topics that have refused a record with no key.
    keyed_topics: HashSet<String>,
    /// The records that are too large and not yet in `rejected/`, with the reasons. No progress is
    /// noted while there is one.
    unkept: VecDeque<(Place, String)>,
    noted_at: Instant,
    heard_at: Instant,
    linked_at: Instant,
    retry_at: Instant,
}

impl Publisher {
    pub fn new(shared: &Arc<Shared>) -> Result<Self, Error> {
        let complaints = Arc::new(Complaints::new(shared, "kafka"));
        let follower = Follower::new(&shared.journal, OUTPUT);
        let now = Instant::now();
        Ok(Self {
            link: Some(Link::connect(&complaints, None)?),
            encoder: Encoder::new(&shared.journal.settings(), shared.settings.shape),
            next: Place::start_of(follower.position()),
            shared: Arc::clone(shared),
            complaints,
            follower,
            layouts: Layouts::new(shared),
            ledger: Ledger::default(),
            origin: None,
            batch_bytes: None,
            keyed_topics: HashSet::new(),
            unkept: VecDeque::new(),
            noted_at: now,
            heard_at: now,
            linked_at: now,
            retry_at: now,
        })
    }

    pub fn run(mut self) {
        while !self.must_stop() {
            if let Err(cause) = self.step() {
                self.complaints.report(&cause);
                self.drop_link();
                self.retry_at = Instant::now() + RETRY_INTERVAL;
            }
            let fault = self.complaints.current();
            self.shared.journal.set_output_error(OUTPUT, fault.as_deref());
        }
        self.drop_link();
        if let Err(cause) = self.note_progress() {
            tracing::warn!("kafka: {cause}; the next run will publish some records again");
        }
    }

    fn must_stop(&self) -> bool {
        let Some(deadline) = *self.shared.publish_until.lock() else { return false };
        let is_done = self.ledger.is_empty() && self.follower.unread_bytes() == 0;
        is_done || Instant::now() >= deadline
    }

    fn step(&mut self) -> Result<(), String> {
        if Instant::now() < self.retry_at {
            std::thread::sleep(IDLE_WAIT);
            return Ok(());
        }
        self.keep_too_large().map_err(|error| error.to_string())?;
        self.tend_backlog()?;
        if self.link.is_none() {
            let link = Link::connect(&self.complaints, self.batch_bytes);
            self.link = Some(link.map_err(|error| error.0)?);
            self.linked_at = Instant::now();
        }

        let has_advanced = self.send_frame()?;
        let reports = self.link.as_mut().map(Link::poll).unwrap_or_default();
        let has_heard = !reports.confirmed.is_empty();
        if let Some(failure) = self.take_reports(reports) {
            return self.recover_from(failure);
        }

        let has_counted = self.apply_counts();

        if self.ledger.is_empty() {
            self.heard_at = Instant::now();
        }
        let is_silent = self.heard_at.elapsed() > SILENCE;
        if is_silent && self.complaints.current().is_none() {
            self.complaints.report(
                &"the broker is not confirming records (no leader, or a topic that does not exist?)",
            );
        }
        if self.heard_at.max(self.linked_at).elapsed() > LONG_SILENCE {
            self.drop_link();
        }

        if has_advanced || has_heard || has_counted {
            return Ok(());
        }
        if self.ledger.is_empty() {
            self.shared.journal.wait(OUTPUT, IDLE_WAIT);
        } else {
            std::thread::sleep(if is_silent { IDLE_WAIT } else { BUSY_WAIT });
        }
        Ok(())
    }

    fn apply_counts(&mut self) -> bool {
        let Some(link) = &mut self.link else { return false };
        let Some(origin) = &self.origin else { return false };
        link.apply_counts(&mut self.layouts, origin)
    }

    /// Notes the progress now and then, and skips records if the backlog is too large even so.
    fn tend_backlog(&mut self) -> Result<(), String> {
        let limit_bytes = self.shared.settings.skip_at_bytes.unwrap_or(u64::MAX);
        let is_over = self.shared.journal.lag_bytes(OUTPUT) > limit_bytes;
        if is_over || self.noted_at.elapsed() >= NOTE_INTERVAL {
            // A journal that cannot be written is no reason to stop publishing what it has.
            if let Err(cause) = self.note_progress() {
                tracing::debug!("kafka: {cause}");
            }
        }
        if is_over
            && self.shared.journal.lag_bytes(OUTPUT) > limit_bytes
            && self.skippable_bytes() > limit_bytes
        {
            self.skip_oldest(limit_bytes)?;
        }
        Ok(())
    }

    /// The backlog without the notes that follow its last record, which skipping cannot shorten.
    fn skippable_bytes(&self) -> u64 {
        let unconfirmed_bytes = match self.ledger.first() {
            Some(first) => self.follower.position().saturating_sub(first.frame),
            None => 0,
        };
        unconfirmed_bytes + self.follower.unread_bytes()
    }

    /// Gives the link the rest of one frame, as far as there is room. Returns whether it is worth
    /// calling again at once.
    fn send_frame(&mut self) -> Result<bool, String> {
        let Some(link) = &mut self.link else { return Ok(false) };
        // After a rewind the ledger may be full of the very records that must go again.
        if !self.ledger.has_room() && !self.ledger.reaches(self.next.position) {
            return Ok(false);
        }
        // If the broker is slow to answer, the records further on may be for a topic that flows.
        if link.is_stocked() && self.heard_at.elapsed() < STOCKED_PATIENCE {
            return Ok(false);
        }
        let Some(frame) = self.follower.next_frame().map_err(|error| error.to_string())? else {
            return Ok(false);
        };
        let origin = self.shared.journal.origin_at(frame.position()).id;
        if self.origin.as_ref() != Some(&origin) {
            self.next = Place::start_of(frame.position());
            self.follower.seek(self.next.frame);
            return self.change_origin(origin);
        }

        let mut stopped_at = None;
        for (position, entry) in frame.entries() {
            let standing = self.ledger.standing(position);
            if position < self.next.position || standing == Standing::Settled {
                continue;
            }
            let Some((record, topic)) = Record::of(entry, &self.shared.settings)? else { continue };
            let place = Place { frame: frame.position(), position };
            if standing == Standing::New && !self.ledger.has_room() {
                stopped_at = Some(place);
                break;
            }
            let needs_key = self.keyed_topics.contains(topic);
            let mut message = self.encoder.encode(record, position, needs_key);
            message.ticket = match standing {
                Standing::Unsettled { ticket } => ticket,
                _ => self.ledger.add(place, message.payload.len()),
            };
            link.send(topic, message);
        }
        self.next = stopped_at.unwrap_or(Place::start_of(frame.end()));
        self.follower.seek(self.next.frame);
        Ok(stopped_at.is_none())
    }

    /// Moves on to the next origin, if no crash can repeat the present one. Returns whether it did.
    fn change_origin(&mut self, origin: String) -> Result<bool, String> {
        if !self.ledger.is_empty() {
            return Ok(false);
        }
        if self.origin.is_some() {
            self.note_progress()?;
        }
        if let Some(link) = &mut self.link {
            link.forget_counts();
        }
        self.origin = Some(origin);
        Ok(true)
    }

    fn take_reports(&mut self, reports: Reports) -> Option<Failure> {
        let first = self.ledger.first();
        for receipt in &reports.confirmed {
            self.ledger.settle(receipt.ticket);
        }
        self.shared.status.lock().published += reports.confirmed.len() as u64;
        for record in &reports.too_large {
            self.set_aside(record);
        }
        // One topic can flow while another holds everything up.
        if self.ledger.first() != first {
            self.heard_at = Instant::now();
            self.complaints.clear();
        }
        reports.failure
    }

    fn recover_from(&mut self, failure: Failure) -> Result<(), String> {
        match failure.or_later(self.drop_link()) {
            Failure::Other(cause) => return Err(cause),
            Failure::RecordTooLarge => {}
            Failure::BatchTooLarge => {
                self.batch_bytes = match self.batch_bytes {
                    Some(bytes) => Some(bytes / 4),
                    None => Some(SMALL_BATCH_BYTES),
                };
            }
            Failure::KeyNeeded { topic } => {
                tracing::info!(
                    "kafka: topic {topic} refused a record with no key, as a compacted topic does; \
                     such records get their callbook-id as their key"
                );
                self.keyed_topics.insert(topic);
            }
        }
        Ok(())
    }

    /// Ends the producer, and goes back to the first record that it has not confirmed.
    fn drop_link(&mut self) -> Option<Failure> {
        let mut failure = None;
        if let Some(link) = self.link.take() {
            failure = self.take_reports(link.close());
        }
        if let Some(first) = self.ledger.first()
            && first.position < self.next.position
        {
            self.next = first;
        }
        self.follower.seek(self.next.frame);
        failure
    }

    fn set_aside(&mut self, record: &TooLarge) {
        let cause = format!("too large for Kafka ({} bytes)", record.payload_bytes);
        self.shared.status.lock().too_large += 1;
        self.complaints.mention(&format_args!("a record is {cause}; see rejected/"));
        if let Some(place) = self.ledger.place(record.ticket) {
            self.unkept.push_back((place, cause));
        }
        self.ledger.settle(record.ticket);
    }

    /// Copies them from the journal, which may have the only copy.
    fn keep_too_large(&mut self) -> Result<(), callbook_recorder::Error> {
        let journal = &self.shared.journal;
        while let Some((place, cause)) = self.unkept.front() {
            let mut follower = Follower::new(journal, OUTPUT);
            follower.seek(place.frame);
            let mut intake = Intake::new(journal);
            if let Some(frame) = follower.next_frame()?
                && let Some((_, record)) = frame.entries().find(|(at, _)| *at == place.position)
            {
                intake.set_aside(record, cause)?;
            }
            journal.keep(intake.take())?;
            self.unkept.pop_front();
        }
        Ok(())
    }

    fn note_progress(&mut self) -> Result<(), String> {
        self.noted_at = Instant::now();
        self.keep_too_large().map_err(|error| error.to_string())?;
        let mut position = self.next.frame;
        if let Some(first) = self.ledger.first() {
            position = position.min(first.frame);
        }
        if position <= self.shared.journal.progress(OUTPUT) {
            return Ok(());
        }
        self.shared.journal.note_progress(OUTPUT, position, 0).map_err(|error| error.to_string())
    }
}
