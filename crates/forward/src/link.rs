//! The forwarding thread: one connection after another, and the waits between their steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_client::delivery::{self, Connection};
use callbook_recorder::LastingFault;

use crate::memo::OUTPUT;
use crate::sender::{Break, Sender};
use crate::shared::Shared;

const NOTE_INTERVAL: Duration = Duration::from_millis(200);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// While an ack is due, new records are looked for this often.
const BUSY_WAIT: Duration = Duration::from_millis(1);
const IDLE_WAIT: Duration = Duration::from_millis(100);
/// With an answer owed for this long, the status says so.
const SILENCE: Duration = Duration::from_secs(5);
/// After this long the connection is taken for dead.
const LONG_SILENCE: Duration = Duration::from_secs(60);
/// An idle connection is replaced after this long. That shows a dead path, a loop or a centre
/// that has lost its data before a record has to wait for it.
const IDLE_LIFETIME: Duration = Duration::from_secs(30);

pub(crate) struct Link {
    shared: Arc<Shared>,
    lasting_fault: LastingFault,
    /// The kind of impasse that was last logged, until forwarding works again.
    impasse: Option<String>,
    started: Instant,
    noted_at: Instant,
}

/// One connection.
struct Exchange {
    connection: Connection,
    lines: Vec<u8>,
    written_bytes: usize,
    /// When the centre last spoke, or last owed nothing.
    answered_at: Instant,
    heard_at: Instant,
}

/// What to wait for after a step.
enum Wait {
    Nothing,
    Room,
    Reply,
    Records,
}

impl From<delivery::Break> for Break {
    fn from(cause: delivery::Break) -> Self {
        // What is final to a sender that can give up is worth another try to one that cannot.
        let (delivery::Break::Passing(cause) | delivery::Break::Final(cause)) = cause;
        Self::Fault(cause)
    }
}

impl From<std::io::Error> for Break {
    fn from(error: std::io::Error) -> Self {
        delivery::Break::from(error).into()
    }
}

impl Link {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            lasting_fault: LastingFault::default(),
            impasse: None,
            started: Instant::now(),
            noted_at: Instant::now(),
        }
    }

    pub fn run(mut self) {
        let mut pause = FIRST_PAUSE;
        while !self.must_stop() {
            let began = Instant::now();
            let Err(ending) = self.converse() else { return };
            self.hang_up();
            match ending {
                Break::Renew => continue,
                Break::Pause => {}
                Break::Fault(cause) => self.report(&cause),
                Break::Impasse(cause) => self.report_impasse(cause),
            }
            if began.elapsed() > 2 * LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            std::thread::park_timeout(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    fn must_stop(&self) -> bool {
        let Some(deadline) = *self.shared.stop_at.lock() else { return false };
        Instant::now() >= deadline || self.shared.sender.lock().as_ref().is_none_or(Sender::is_done)
    }

    /// Returns `Ok` when it is time to stop.
    fn converse(&mut self) -> Result<(), Break> {
        let endpoint = self.shared.endpoint.lock().clone();
        let greeting = match &mut *self.shared.sender.lock() {
            Some(sender) => sender.greet(endpoint.token.as_deref())?,
            None => return Ok(()),
        };
        let mut connection = Connection::open(&endpoint)?;
        connection.write_all(&greeting)?;
        connection.set_nonblocking(true)?;
        let now = Instant::now();
        let mut exchange = Exchange {
            connection,
            lines: Vec::new(),
            written_bytes: 0,
            answered_at: now,
            heard_at: now,
        };
        while !self.must_stop() {
            let shared = Arc::clone(&self.shared);
            let wait = match &mut *shared.sender.lock() {
                Some(sender) => self.step(sender, &mut exchange)?,
                None => break,
            };
            let is_slow = exchange.answered_at.elapsed() > IDLE_WAIT;
            let reply_wait = if is_slow { IDLE_WAIT } else { BUSY_WAIT };
            match wait {
                Wait::Nothing => {}
                Wait::Room => exchange.connection.wait(None, true, IDLE_WAIT)?,
                Wait::Reply => exchange.connection.wait(None, false, reply_wait)?,
                Wait::Records if self.must_stop() => break,
                Wait::Records => self.shared.journal.wait(OUTPUT, IDLE_WAIT),
            }
        }
        Ok(())
    }

    fn step(&mut self, sender: &mut Sender, exchange: &mut Exchange) -> Result<Wait, Break> {
        let has_heard = exchange.take_replies(sender)?;
        self.note_if_due(sender);
        if !sender.is_waiting() {
            exchange.answered_at = Instant::now();
        }
        let mut has_read = false;
        if exchange.written_bytes == exchange.lines.len() {
            exchange.clear_lines();
            has_read = sender.fill(&mut exchange.lines)?;
        }
        let unwritten = &exchange.lines[exchange.written_bytes..];
        let written = match exchange.connection.write_some(unwritten) {
            Ok(written) => written,
            Err(error) => {
                // A daemon that ends the connection says why, which is worth more than this error.
                exchange.take_replies(sender)?;
                return Err(error.into());
            }
        };
        exchange.written_bytes += written.bytes;

        self.shared.publish_status(sender);
        if has_heard && sender.is_welcome() {
            self.clear_fault();
        }
        self.check_silence(exchange)?;
        if written.is_blocked {
            Ok(Wait::Room)
        } else if has_read || written.bytes > 0 {
            Ok(Wait::Nothing)
        } else if sender.is_waiting() {
            Ok(Wait::Reply)
        } else if exchange.heard_at.elapsed() > IDLE_LIFETIME {
            Err(Break::Renew)
        } else {
            Ok(Wait::Records)
        }
    }

    fn check_silence(&mut self, exchange: &Exchange) -> Result<(), Break> {
        let cause = "the centre is not answering: it cannot store, or it cannot be reached";
        let silence = exchange.answered_at.elapsed();
        if silence > LONG_SILENCE {
            return Err(Break::Fault(cause.to_owned()));
        }
        if silence > SILENCE {
            self.report(cause);
        }
        Ok(())
    }

    fn note_if_due(&mut self, sender: &mut Sender) {
        // Senders wait for a note once the backlog is at its limit.
        let is_urgent = sender.must_note() || self.shared.journal.is_near_limit(OUTPUT);
        if is_urgent || self.noted_at.elapsed() >= NOTE_INTERVAL {
            self.note(sender);
        }
    }

    fn note(&mut self, sender: &mut Sender) {
        self.noted_at = Instant::now();
        // A journal that cannot be written says so itself, and what it has can still be forwarded.
        if let Err(error) = sender.note() {
            tracing::debug!("forward: {error}");
        }
    }

    fn hang_up(&mut self) {
        let shared = Arc::clone(&self.shared);
        if let Some(sender) = &mut *shared.sender.lock() {
            sender.hang_up();
            self.note(sender);
            shared.publish_status(sender);
        }
    }

    /// The log shows a fault only now and then, and this kind must not wait behind another.
    fn report_impasse(&mut self, cause: String) {
        // The numbers in it change for as long as another copy of the node is sending.
        let kind = cause.replace(|letter: char| letter.is_ascii_digit(), "");
        if self.impasse.as_ref() != Some(&kind) {
            self.lasting_fault = LastingFault::default();
            self.impasse = Some(kind);
        }
        self.report(&cause);
    }

    fn report(&mut self, cause: &str) {
        let mut status = self.shared.status.lock();
        status.connected = false;
        let fault = format!("{}: {cause}", status.to);
        drop(status);
        self.lasting_fault.report("forward", &fault, self.started.elapsed());
        self.shared.journal.set_output_error(OUTPUT, Some(&fault));
    }

    fn clear_fault(&mut self) {
        self.shared.status.lock().connected = true;
        if self.lasting_fault.current().is_some() {
            self.lasting_fault.clear("forward");
            self.impasse = None;
            self.shared.journal.set_output_error(OUTPUT, None);
        }
    }
}

impl Exchange {
    /// Returns whether there were any.
    fn take_replies(&mut self, sender: &mut Sender) -> Result<bool, Break> {
        let mut has_heard = false;
        while let Some(lines) = self.connection.read_lines()? {
            for line in lines.split_inclusive(|&byte| byte == b'\n') {
                sender.hear(line)?;
                has_heard = true;
                self.heard_at = Instant::now();
                self.answered_at = self.heard_at;
            }
        }
        Ok(has_heard)
    }

    fn clear_lines(&mut self) {
        const KEPT_BYTES: usize = 2 << 20;
        self.lines.clear();
        self.lines.shrink_to(KEPT_BYTES);
        self.written_bytes = 0;
    }
}
