//! How senders hand work to the journal's thread.
//!
//! The queue is bounded by its senders: each holds a share of a memory budget, or a place in a
//! [`Window`](crate::Window), until its completion is called.

use std::sync::Arc;

use super::Journal;
use super::batch::Batch;
use super::inputs::InputPosition;
use super::job::{Completion, Greet, Greeting, InputLease, Job, Sender, Session, Write};
use super::note::Note;
use super::producers::Advance;
use super::requests::{Request, digest};
use crate::error::{Error, Result};

impl Journal {
    /// Stores a batch, however long the disk makes it wait.
    pub fn submit(&self, batch: Batch, done: Completion) {
        let answer = batch.tally.total();
        self.enqueue_write(Write { batch, note: None, sender: Sender::Patient, answer, done });
    }

    /// Stores a batch together with the positions that it brings an input to. The input's name
    /// must never change.
    pub fn submit_from_input(
        &self,
        input: &str,
        positions: Vec<InputPosition>,
        batch: Batch,
        done: Completion,
    ) {
        let answer = batch.tally.total();
        let running_secs = self.running_secs();
        let note = Some(Note::Input { input: input.to_owned(), positions, running_secs });
        self.enqueue_write(Write { batch, note, sender: Sender::Patient, answer, done });
    }

    /// Has the journal's thread call `done` once all that was submitted before is synced, and
    /// before anything later is stored. It must not block.
    pub fn after_queued(&self, done: impl FnOnce(Result<()>) + Send + 'static) {
        self.enqueue(Job::Call(Box::new(done)));
    }

    /// Takes over some of an input's keys: no batch of an earlier lease of any of them is stored
    /// from now on. Call it from [`Journal::after_queued`], where none is being synced.
    pub fn lease(&self, input: &str, keys: &[&str]) -> InputLease {
        // No producer's id has a control character.
        let ids: Vec<String> = keys.iter().map(|key| format!("{input}\n{key}")).collect();
        InputLease { input: input.to_owned(), lease: self.leases.lock().grant(&ids) }
    }

    /// As [`Journal::submit_from_input`], unless the lease has been taken over.
    pub fn submit_under_lease(
        &self,
        lease: &InputLease,
        positions: Vec<InputPosition>,
        batch: Batch,
        done: Completion,
    ) {
        let answer = batch.tally.total();
        let running_secs = self.running_secs();
        let note = Some(Note::Input { input: lease.input.clone(), positions, running_secs });
        let sender = Sender::Producer(Arc::clone(&lease.lease));
        self.enqueue_write(Write { batch, note, sender, answer, done });
    }

    /// Stores a batch, or fails as soon as the disk does. With an idempotency key and the request's
    /// body, a repeat stores nothing and gets the first answer.
    pub fn submit_request(
        &self,
        batch: Batch,
        key_and_body: Option<(&[u8], &[u8])>,
        done: Completion,
    ) {
        let answer = batch.tally.total();
        let request = key_and_body.map(|(key, body)| Request {
            key: digest(key),
            body: digest(body),
            accepted: answer,
        });
        let note = request.map(Note::Request);
        self.enqueue_write(Write { batch, note, sender: Sender::Request(request), answer, done });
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
        self.enqueue(Job::Greet(Greet { id: id.to_owned(), input, acked, done: Box::new(done) }));
    }

    /// Stores a producer's next messages together with its new count.
    pub fn submit_as(&self, session: &mut Session, mut batch: Batch, done: Completion) {
        let mut rejections = std::mem::take(&mut batch.rejections);
        for (number, _) in &mut rejections {
            *number += session.count;
        }
        session.count += batch.tally.total();
        let note = Some(Note::Producer(Advance {
            id: session.id.clone(),
            input: session.input,
            count: session.count,
            running_secs: self.running_secs(),
            has_accepted: batch.tally.total() > batch.tally.rejected,
            rejections,
        }));
        let sender = Sender::Producer(Arc::clone(&session.lease));
        self.enqueue_write(Write { batch, note, sender, answer: session.count, done });
    }

    /// Frees a producer's id.
    pub fn finish_session(&self, session: Session, done: Completion) {
        self.enqueue_write(Write {
            batch: Batch::default(),
            note: Some(Note::ProducerDone { id: session.id }),
            sender: Sender::Producer(session.lease),
            answer: session.count,
            done,
        });
    }

    fn enqueue_write(&self, mut write: Write) {
        if let Some(note) = &write.note {
            write.batch.frame.push_note(note);
        }
        write.batch.frame.checksum();
        self.enqueue(Job::Write(Box::new(write)));
    }

    fn enqueue(&self, job: Job) {
        let mut queue = self.queue.lock();
        if queue.is_closed {
            drop(queue);
            job.fail(Error::Stopped);
            return;
        }
        queue.jobs.push_back(job);
        drop(queue);
        self.queued.notify_one();
    }

    /// Takes no more work. What is queued is still stored, if the disk allows.
    pub(crate) fn close(&self) {
        self.queue.lock().is_closed = true;
        self.queued.notify_one();
    }
}
