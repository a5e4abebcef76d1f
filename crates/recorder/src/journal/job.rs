//! The work that waits for the journal's thread, and who it is from.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use super::batch::Batch;
use super::note::Note;
use super::requests::{Digest, Request};
use crate::error::{Error, Result};

/// The leases of closed connections are cleared away once there may be this many.
const CLEARING_STEP: usize = 4096;

/// Called once, on the journal's thread, when a batch is synced or has been given up. It gets the
/// producer's new count, or else the number of messages. It must not block.
pub type Completion = Box<dyn FnOnce(Result<u64>) + Send>;

/// One connection of a producer. Only the latest of an id can store anything.
#[derive(Debug)]
pub struct Session {
    pub(super) id: String,
    pub(super) lease: Arc<Lease>,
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

/// The sole right to store an input's positions under some keys.
#[derive(Debug)]
pub struct InputLease {
    pub(super) input: String,
    pub(super) lease: Arc<Lease>,
}

/// A session's right to store. Its queued batches share it.
#[derive(Debug, Default)]
pub(super) struct Lease {
    is_superseded: AtomicBool,
}

impl Lease {
    pub fn is_superseded(&self) -> bool {
        self.is_superseded.load(Ordering::Relaxed)
    }
}

/// The latest lease of each producer id, for as long as a session or a batch has it.
#[derive(Default)]
pub(super) struct Leases {
    by_id: HashMap<String, Weak<Lease>>,
    clear_at_len: usize,
}

impl Leases {
    /// Gives a new lease, which ends any other that has one of these ids.
    pub fn grant(&mut self, ids: &[String]) -> Arc<Lease> {
        if self.by_id.len() >= self.clear_at_len {
            self.by_id.retain(|_, lease| lease.strong_count() > 0);
            self.clear_at_len = self.by_id.len() + CLEARING_STEP;
        }
        let lease = Arc::new(Lease::default());
        for id in ids {
            let earlier = self.by_id.insert(id.clone(), Arc::downgrade(&lease));
            if let Some(earlier) = earlier.and_then(|earlier| earlier.upgrade()) {
                earlier.is_superseded.store(true, Ordering::Relaxed);
            }
        }
        lease
    }
}

#[derive(Default)]
pub(super) struct Queue {
    pub jobs: VecDeque<Job>,
    pub is_closed: bool,
}

pub(super) enum Job {
    Write(Box<Write>),
    Greet(Greet),
    /// Waits for all that is before it, as a greeting does.
    Call(Box<dyn FnOnce(Result<()>) + Send>),
}

pub(super) struct Write {
    pub batch: Batch,
    /// It is in the batch's frame too.
    pub note: Option<Note>,
    pub sender: Sender,
    /// What `done` is told if the batch is stored.
    pub answer: u64,
    pub done: Completion,
}

pub(super) enum Sender {
    /// Waits for as long as the disk fails.
    Patient,
    /// The same, unless a newer session of the id has started.
    Producer(Arc<Lease>),
    /// Is told of a failure instead of waiting it out. It may have an idempotency key.
    Request(Option<Request>),
}

pub(super) struct Greet {
    pub id: String,
    pub input: Option<Digest>,
    pub acked: Option<u64>,
    pub done: Box<dyn FnOnce(Result<Greeting>) + Send>,
}

impl Job {
    pub fn is_request(&self) -> bool {
        matches!(self, Self::Write(write) if matches!(write.sender, Sender::Request(_)))
    }

    pub fn fail(self, error: Error) {
        match self {
            Self::Write(write) => (write.done)(Err(error)),
            Self::Greet(greet) => (greet.done)(Err(error)),
            Self::Call(done) => done(Err(error)),
        }
    }
}
