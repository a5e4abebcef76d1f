//! The sending thread: connects, greets, resumes from the daemon's count, and acts on its replies.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_format::protocol::{Hello, Reply, code};

use super::buffer::Unsent;
use super::connection::{ANSWER_TIMEOUT, Break, Connection};
use super::shared::{CLOSED, Shared, Stage};
use super::{machine_name, random};
use crate::{Error, Rejection};

/// While messages keep coming, the thread looks for them this often instead of being woken.
const BUSY_WAIT: Duration = Duration::from_millis(1);
const BUSY_FOR: Duration = Duration::from_millis(100);
const IDLE_WAIT: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(10);
const SLOWEST_RETRY: Duration = Duration::from_millis(500);
/// The first daemons refuse a late greeting as `unauthorized`. Only these words tell that from a
/// wrong token.
const LATE_GREETING: &str = "no token came within";

pub(super) struct Session {
    shared: Arc<Shared>,
    woken: UnixStream,
    producer: String,
    /// The number of our message that the daemon calls 0. It moves only if the daemon forgets us.
    base: u64,
    /// Rejections below this number have been passed on.
    told: u64,
    /// Greetings that were sent and never answered. Each may still reach the daemon, and then ends
    /// a newer connection of ours as `superseded`, once.
    unanswered_greetings: u64,
}

fn new_id() -> Result<String, Error> {
    Ok(format!("{:.64}-{}-{:016x}", machine_name(), std::process::id(), random()?))
}

impl Session {
    pub fn new(shared: Arc<Shared>, woken: UnixStream) -> Result<Self, Error> {
        let producer = match &shared.options.producer {
            Some(producer) => producer.clone(),
            None => new_id()?,
        };
        Ok(Self { shared, woken, producer, base: 0, told: 0, unanswered_greetings: 0 })
    }

    pub fn run(mut self) {
        let cause = self.deliver();
        self.shared.end(cause);
    }

    /// Makes one connection after another. Returns why there will be no more.
    fn deliver(&mut self) -> String {
        let address = self.shared.options.endpoint.address.clone();
        let mut retry = FIRST_RETRY;
        let mut failing_since = Instant::now();
        loop {
            let cause = match self.connect_and_send() {
                Ok(()) => return CLOSED.to_owned(),
                Err(Break::Final(cause)) => return format!("{address}: {cause}"),
                Err(Break::Passing(cause)) => cause,
            };
            let mut state = self.shared.lock();
            if state.failure.is_none() {
                retry = FIRST_RETRY;
                failing_since = Instant::now();
            } else {
                retry = SLOWEST_RETRY.min(retry * 2);
            }
            state.stage = Stage::Connecting;
            state.failure = Some(cause.clone());
            let is_finished = state.is_closing && state.unconfirmed() == 0;
            let is_dropped = Arc::strong_count(&self.shared) == 1;
            let is_abandoned = is_dropped && failing_since.elapsed() > ANSWER_TIMEOUT;
            if state.ended.is_some() || is_finished || is_abandoned {
                return format!("{address}: {cause}");
            }
            drop(state);
            std::thread::sleep(retry);
        }
    }

    /// Returns when the client is closed.
    fn connect_and_send(&mut self) -> Result<(), Break> {
        let mut connection = Connection::open(&self.shared.options.endpoint)?;
        self.greet(&mut connection)?;
        connection.set_nonblocking(true)?;
        self.send(&mut connection)?;
        let is_all_confirmed = self.shared.lock().unconfirmed() == 0;
        if is_all_confirmed && self.shared.options.producer.is_none() {
            // An id that is not freed expires by itself, so a failure here changes nothing.
            connection.say_done().ok();
        }
        Ok(())
    }

    /// Returns when the daemon has said its count.
    fn greet(&mut self, connection: &mut Connection) -> Result<(), Break> {
        let options = &self.shared.options;
        let mut hello = Hello::default();
        hello.producer = Some(self.producer.clone());
        hello.token = options.endpoint.token.clone();
        hello.input = options.input.clone();
        hello.stream = options.stream.clone();
        let mut state = self.shared.lock();
        hello.acked = Some(state.acked - self.base);
        state.stage = Stage::Greeting;
        drop(state);

        let mut line = Vec::new();
        hello.write(&mut line);
        self.unanswered_greetings += 1;
        connection.write_all(&line)?;
        while self.is_greeting() {
            if !self.take_replies(connection)? {
                return Err(Break::no_answer());
            }
        }
        Ok(())
    }

    fn is_greeting(&self) -> bool {
        self.shared.lock().stage == Stage::Greeting
    }

    /// Sends from the daemon's count on, until the client is closed.
    fn send(&mut self, connection: &mut Connection) -> Result<(), Break> {
        // The first message that this connection has not taken from the buffer.
        let mut next = self.shared.lock().acked;
        let mut unsent = Unsent::default();
        let mut taken_at = Instant::now();
        let mut heard_at = Instant::now();
        loop {
            let mut state = self.shared.lock();
            if state.ended.is_some() || (state.is_closing && state.unconfirmed() == 0) {
                return Ok(());
            }
            let acked = state.acked;
            let has_made_room = state.buffer.release(acked);
            if unsent.bytes().is_empty()
                && let Some(chunk) = state.buffer.chunk_from(next)
            {
                unsent = chunk.lines_from(next);
                next = chunk.end;
                taken_at = Instant::now();
            }
            let has_more = next < state.buffer.end();
            let is_idle = unsent.bytes().is_empty() && taken_at.elapsed() > BUSY_FOR;
            state.is_asleep = is_idle;
            drop(state);
            if has_made_room {
                self.shared.notify();
            }

            let written = connection.write_some(unsent.bytes());
            // A daemon that ends the connection says why, and that is worth more than the failed write.
            let has_heard = self.take_replies(connection)?;
            let written = written?;
            unsent.advance(written.bytes);

            let is_owed_an_ack = acked < next;
            if has_heard || !is_owed_an_ack {
                heard_at = Instant::now();
            } else if heard_at.elapsed() > ANSWER_TIMEOUT {
                return Err(Break::no_answer());
            }
            if written.is_blocked {
                connection.wait(Some(&self.woken), true, IDLE_WAIT)?;
            } else if !has_heard && !has_more {
                let timeout = if is_idle { IDLE_WAIT } else { BUSY_WAIT };
                connection.wait(Some(&self.woken), false, timeout)?;
            }
        }
    }

    /// Reads once, and acts on what came. Returns whether anything did.
    fn take_replies(&mut self, connection: &mut Connection) -> Result<bool, Break> {
        let Some(replies) = connection.read_replies()? else {
            return Ok(false);
        };
        for reply in replies {
            match reply {
                Reply::Next(count) => {
                    self.note_answer();
                    self.confirm(count);
                }
                Reply::Ack(count) => self.confirm(count),
                Reply::Rejected { number, error } => {
                    self.pass_on(self.base.saturating_add(number), error);
                }
                Reply::Error { code, error } => {
                    self.note_answer();
                    return Err(self.turned_away(&code, error));
                }
                _ => {}
            }
        }
        Ok(true)
    }

    fn note_answer(&mut self) {
        if self.is_greeting() {
            self.unanswered_greetings -= 1;
        }
    }

    fn confirm(&self, count: u64) {
        let mut state = self.shared.lock();
        state.acked = state.acked.max(self.base.saturating_add(count));
        state.resumed_from.get_or_insert(count);
        state.stage = Stage::Sending;
        state.failure = None;
        drop(state);
        self.shared.notify();
    }

    fn pass_on(&mut self, number: u64, error: String) {
        if number < self.told {
            return;
        }
        self.told = number.saturating_add(1);
        let mut state = self.shared.lock();
        let message = state.buffer.message(number).unwrap_or_default();
        let rejection = Rejection { number, error, message };
        state.rejected += 1;
        if state.first_rejection.is_none() {
            state.first_rejection = Some(rejection.clone());
        }
        drop(state);
        if let Some(handler) = &self.shared.options.on_rejection {
            handler(&rejection);
        }
    }

    fn turned_away(&mut self, code: &str, error: String) -> Break {
        match code {
            code::COUNT_BEHIND if self.shared.options.outlives_a_lost_journal => {
                self.start_afresh(error)
            }
            // Each resumption uses up one greeting, so two real senders cannot take turns for ever.
            code::SUPERSEDED if self.unanswered_greetings > 0 => {
                self.unanswered_greetings -= 1;
                Break::Passing(error)
            }
            code::UNAUTHORIZED if error.starts_with(LATE_GREETING) => Break::Passing(error),
            code::SUPERSEDED
            | code::UNAUTHORIZED
            | code::COUNT_BEHIND
            | code::OTHER_INPUT
            | code::BAD_REQUEST => Break::Final(error),
            _ => Break::Passing(error),
        }
    }

    /// Goes on under a new id, since the daemon has lost the count of the old one.
    fn start_afresh(&mut self, error: String) -> Break {
        let Ok(id) = new_id() else {
            return Break::Final(error);
        };
        let mut state = self.shared.lock();
        state.lost = Some(error.clone());
        self.producer = id;
        self.base = state.acked;
        self.unanswered_greetings = 0;
        Break::Passing(error)
    }
}

/// The application's handler of rejections runs on this thread. If it panics, logging must not go
/// on into a buffer that nothing empties.
impl Drop for Session {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.shared.end("the client's thread panicked".to_owned());
        }
    }
}
