//! How senders hand work to the journal's thread.
//!
//! The queue is bounded by its senders: each holds a share of a memory budget, or a place in a
//! [`Window`](crate::Window), until its completion is called.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Journal;
use super::note::{Digest, Note, digest};
use crate::Batch;
use crate::error::{Error, Result};

/// Called once, on the journal's thread, when a batch is synced or has been given up. It gets the
/// producer's new count, or else the number of messages. It must not block.
pub type Completion = Box<dyn FnOnce(Result<u64>) + Send>;

/// One connection of a producer. Only the latest of an id can store anything.
#[derive(Debug)]
pub struct Session {
    pub(super) id: Arc<str>,
    pub(super) number: u64,
    pub(super) input: Option<Digest>,
    pub(super) count: u64,
}

impl Session {
    /// The number of the next message.
    pub fn next(&self) -> u64 {
        self.count
    }
}

/// The answer to a producer's first line.
#[derive(Debug)]
#[non_exhaustive]
pub struct Greeting {
    /// What to submit with.
    pub session: Session,
    /// The refused messages that the producer may not have heard of, by number.
    pub rejections: Vec<(u64, String)>,
}

#[derive(Default)]
pub(super) struct Queue {
    pub jobs: VecDeque<Job>,
    pub closed: bool,
}

pub(super) enum Job {
    Write(Write),
    Greet(Greet),
}

pub(super) struct Write {
    pub batch: Batch,
    pub note: Option<Note>,
    pub sender: Sender,
    pub answer: u64,
    pub done: Completion,
}

pub(super) enum Sender {
    /// Waits for as long as the disk fails.
    Patient,
    /// The same, unless a newer session of the id has started.
    Producer { id: Arc<str>, session: u64 },
    /// Is told of a failure instead of waiting it out.
    Request { key_and_body: Option<(Digest, Digest)> },
}

pub(super) struct Greet {
    pub id: Arc<str>,
    pub input: Option<Digest>,
    pub acked: Option<u64>,
    pub done: Box<dyn FnOnce(Result<Greeting>) + Send>,
}

impl Job {
    pub fn fail(self, error: Error) {
        match self {
            Self::Write(write) => (write.done)(Err(error)),
            Self::Greet(greet) => (greet.done)(Err(error)),
        }
    }
}

impl Journal {
    /// Stores a batch, however long the disk makes it wait.
    pub fn submit(&self, batch: Batch, done: Completion) {
        self.enqueue_write(batch.tally.total(), batch, None, Sender::Patient, done);
    }

    /// Stores a batch that was collected from Kafka, with the last number of each lane in it.
    pub fn submit_collected(&self, batch: Batch, marks: Vec<(String, u64)>, done: Completion) {
        let note = Note::Collected { marks, seen_secs: self.clock.wall_secs() };
        self.enqueue_write(batch.tally.total(), batch, Some(note), Sender::Patient, done);
    }

    /// Stores a batch, or fails as soon as the disk does. With an idempotency key and the request's
    /// body, a repeat stores nothing and gets the first answer.
    pub fn submit_request(
        &self,
        batch: Batch,
        key_and_body: Option<(&[u8], &[u8])>,
        done: Completion,
    ) {
        let accepted = batch.tally.total();
        let key_and_body = key_and_body.map(|(key, body)| (digest(key), digest(body)));
        let note = key_and_body.map(|(key, body)| Note::Request { key, body, accepted });
        self.enqueue_write(accepted, batch, note, Sender::Request { key_and_body }, done);
    }

    /// Starts a producer's session, once everything that was submitted before is synced.
    pub fn greet(
        &self,
        id: &str,
        input: Option<&str>,
        acked: Option<u64>,
        done: impl FnOnce(Result<Greeting>) + Send + 'static,
    ) {
        let input = input.map(|tag| digest(tag.as_bytes()));
        self.enqueue(Job::Greet(Greet { id: id.into(), input, acked, done: Box::new(done) }));
    }

    /// Stores a producer's next messages together with its new count.
    pub fn submit_as(&self, session: &mut Session, mut batch: Batch, done: Completion) {
        let first = session.count;
        session.count += batch.tally.total();
        let rejections =
            batch.rejections.drain(..).map(|(index, reason)| (first + index, reason)).collect();
        let (id, seen_secs) = (session.id.to_string(), self.clock.wall_secs());
        let note = Note::Producer {
            id,
            input: session.input,
            count: session.count,
            seen_secs,
            rejections,
        };
        let sender = Sender::Producer { id: Arc::clone(&session.id), session: session.number };
        self.enqueue_write(session.count, batch, Some(note), sender, done);
    }

    /// Frees a producer's id.
    pub fn finish_session(&self, session: Session, done: Completion) {
        let note = Note::ProducerDone { id: session.id.to_string() };
        let sender = Sender::Producer { id: session.id, session: session.number };
        self.enqueue_write(session.count, Batch::default(), Some(note), sender, done);
    }

    fn enqueue_write(
        &self,
        answer: u64,
        mut batch: Batch,
        note: Option<Note>,
        sender: Sender,
        done: Completion,
    ) {
        if let Some(note) = &note {
            batch.frame.push_note(note);
        }
        batch.frame.checksum();
        self.enqueue(Job::Write(Write { batch, note, sender, answer, done }));
    }

    fn enqueue(&self, job: Job) {
        let mut queue = self.queue.lock();
        if queue.closed {
            drop(queue);
            return job.fail(Error::Stopped);
        }
        queue.jobs.push_back(job);
        drop(queue);
        self.queued.notify_one();
    }

    /// Takes no more work. What is queued is still stored, if the disk allows.
    pub(crate) fn close(&self) {
        self.queue.lock().closed = true;
        self.queued.notify_one();
    }
}
