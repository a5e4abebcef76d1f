//! Senders that follow the protocol: they resend whatever they have not seen acknowledged.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use crate::journal::Session;
use crate::{Batch, Error, Intake, Journal};

pub const STREAMS: [&str; 3] = ["a", "b", "far"];

/// One message, and what must become of it.
#[derive(Clone)]
pub enum Sent {
    Edr { stream: &'static str, line: String },
    Trace { text: String, json: String },
    Bad { text: String },
}

impl Sent {
    /// `id` is unique, and stands in the message between `[` and `]` or as its `ID`.
    pub fn draw(rng: &mut Rng, id: &str) -> Self {
        let text = format!("[{id}]\n{}.", "x".repeat(rng.usize(..60)));
        let trace = |members: String| Self::Trace {
            json: format!(r#"{{"content":{text:?}{members}}}"#),
            text: text.clone(),
        };
        match rng.u32(..12) {
            0 => Self::Bad { text: format!("bad [{id}]") },
            1 => trace(String::new()),
            2 => trace(r#","traceLevel":"ERROR""#.to_owned()),
            3 | 4 => {
                let (call, trace_id) = (rng.u32(..4), if rng.u32(..4) == 0 { 3324 } else { 1 });
                trace(format!(
                    r#","log":"application","callIndex":"VC{call:016X}","traceID":"T{trace_id:06}""#
                ))
            }
            _ => Self::edr(STREAMS[rng.usize(..STREAMS.len())], id),
        }
    }

    pub fn edr(stream: &'static str, id: &str) -> Self {
        Self::Edr { stream, line: format!("2026-03-01 09:15:02.118<0>E|ID={id}") }
    }
}

pub fn batch_of(journal: &Arc<Journal>, messages: &[Sent]) -> Batch {
    let mut intake = Intake::new(journal);
    for message in messages {
        match message {
            Sent::Edr { stream, line } => intake
                .add(format!(r#"{{"stream":"{stream}","line":"{line}"}}"#).as_bytes())
                .unwrap(),
            Sent::Trace { json, .. } => intake.add(json.as_bytes()).unwrap(),
            Sent::Bad { text } => {
                let fault = intake.add(text.as_bytes()).unwrap_err();
                intake.reject(text.as_bytes(), &"it is bad", &fault.column().unwrap());
            }
        }
    }
    intake.take()
}

#[derive(Default)]
struct Link {
    /// Counts connections, so that an old one's answers go unheard.
    number: u64,
    session: Option<Session>,
    greeting: bool,
    acked: u64,
    error: Option<Error>,
}

pub struct Producer {
    id: String,
    pub messages: Vec<Sent>,
    link: Arc<Mutex<Link>>,
    /// A connection that the producer has given up, but whose bytes are still arriving.
    zombie: Option<Session>,
}

impl Producer {
    pub fn new(id: &str) -> Self {
        Self { id: id.to_owned(), messages: Vec::new(), link: Arc::default(), zombie: None }
    }

    pub fn add_messages(&mut self, rng: &mut Rng) {
        for _ in 0..rng.usize(1..6) {
            self.messages.push(Sent::draw(rng, &format!("{}-{}", self.id, self.messages.len())));
        }
    }

    pub fn disconnect(&mut self, daemon_lives: bool) {
        let mut link = self.link.lock();
        self.zombie = link.session.take().filter(|_| daemon_lives);
        (link.number, link.greeting) = (link.number + 1, false);
    }

    pub fn acknowledged(&self) -> &[Sent] {
        &self.messages[..self.link.lock().acked as usize]
    }

    pub fn is_done(&self) -> bool {
        self.link.lock().acked == self.messages.len() as u64
    }

    /// Greets, or sends up to `count` messages.
    pub fn act(&mut self, journal: &Arc<Journal>, count: usize) -> Result<(), String> {
        let mut link = self.link.lock();
        if let Some(error) = &link.error {
            return Err(format!("producer {}: {error}", self.id));
        }
        let (shared, number) = (Arc::clone(&self.link), link.number);
        let next = |session: &Session| {
            let unsent = &self.messages[session.next() as usize..];
            batch_of(journal, &unsent[..count.min(unsent.len())])
        };
        if let Some(session) = &mut link.session {
            let on_ack = move |count: Result<u64, Error>| {
                let mut link = shared.lock();
                match count {
                    _ if link.number != number => {}
                    Ok(count) => link.acked = count,
                    Err(error) => link.error = Some(error),
                }
            };
            journal.submit_as(session, next(session), Box::new(on_ack));
        } else if !std::mem::replace(&mut link.greeting, true) {
            journal.greet(&self.id, Some("input"), Some(link.acked), move |greeting| {
                let mut link = shared.lock();
                match greeting {
                    _ if link.number != number => {}
                    Ok(greeting) => {
                        (link.acked, link.session) =
                            (greeting.session.next(), Some(greeting.session))
                    }
                    Err(error) => link.error = Some(error),
                }
            });
        }
        if let Some(mut zombie) = self.zombie.take() {
            let batch = next(&zombie);
            journal.submit_as(&mut zombie, batch, Box::new(|_| {}));
        }
        Ok(())
    }
}

/// Posts requests with idempotency keys, and repeats them until each is accepted.
pub struct Poster {
    name: &'static str,
    pub requests: Vec<Vec<Sent>>,
    accepted: Arc<Mutex<Vec<usize>>>,
}

impl Poster {
    pub fn new(name: &'static str) -> Self {
        Self { name, requests: Vec::new(), accepted: Arc::default() }
    }

    pub fn accepted_messages(&self) -> Vec<Sent> {
        self.accepted.lock().iter().flat_map(|&number| self.requests[number].clone()).collect()
    }

    pub fn add_request(&mut self, rng: &mut Rng) {
        let number = self.requests.len();
        self.requests.push(
            (0..rng.usize(1..3))
                .map(|index| Sent::draw(rng, &format!("{}-post-{number}-{index}", self.name)))
                .collect(),
        );
    }

    pub fn unaccepted(&self) -> Vec<usize> {
        (0..self.requests.len()).filter(|number| !self.accepted.lock().contains(number)).collect()
    }

    pub fn post(&self, journal: &Arc<Journal>, number: usize) {
        let accepted = Arc::clone(&self.accepted);
        let key = format!("{}-{number}", self.name).into_bytes();
        let on_answer =
            move |answer: Result<u64, Error>| accepted.lock().extend(answer.ok().map(|_| number));
        journal.submit_request(
            batch_of(journal, &self.requests[number]),
            Some((&key, &key)),
            Box::new(on_answer),
        );
    }
}
