//! One sender on TCP or the socket: its first line, and then its messages.

mod forwarded;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use callbook_format::protocol::{self, Hello, Reply, code};
use callbook_format::{layout, message};
use callbook_recorder::journal::Session;
use callbook_recorder::{Batch, Error, Intake};
use tokio::sync::{AcquireError, OwnedSemaphorePermit, oneshot};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::control::{Refusal, Request};
use crate::input::{Ending, Input};
use crate::lines::{Line, Lines};
use crate::opening::{self, Opening};
use crate::outbox::{Answer, Outbox};
use crate::{Daemon, QUEUE_BYTES};
use callbook_network::listener::Connection;
use callbook_network::peer::Peer;
use callbook_network::seats::Seat;

/// Refusals are larger than the junk that causes them, so a batch is also cut by its own size.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_REJECTIONS: usize = 128;
/// What a batch takes in the queue beside its own bytes.
const BATCH_OVERHEAD_BYTES: usize = 512;
const GREETING_BYTES: u32 = 1024;
/// What a stranger may send, and for how long, before it has shown the token.
const STRANGER_BYTES: usize = 4096;
const STRANGER_TIME: Duration = Duration::from_secs(10);
/// How long a sender has to read its last replies,
const LAST_REPLIES: Duration = Duration::from_secs(30);
/// and how long once the daemon is stopping.
const LAST_REPLIES_AT_STOP: Duration = Duration::from_millis(50);

struct Sender {
    daemon: Arc<Daemon>,
    peer: Arc<Peer>,
    /// Where its refused messages are said to come from.
    source: String,
    seat: Arc<Seat>,
    input: Input,
    intake: Intake,
    outbox: Arc<Outbox>,
    session: Option<Session>,
    /// It may store messages, and gets no acknowledgements.
    is_plain: bool,
    /// The messages before the current batch.
    count: u64,
    /// Held while the connection may have plain lines that the journal has not been given.
    unread: Option<TaskTrackerToken>,
}

pub async fn serve(daemon: Arc<Daemon>, connection: Connection) {
    let Connection { mut stream, peer, seat, stopping, unread } = connection;
    let seat = Arc::new(seat);
    let outbox = Arc::new(Outbox::default());
    let input = Input::new(
        Lines::new(&daemon.large_buffers),
        stream.clone(),
        Arc::clone(&seat),
        stopping.clone(),
        Arc::clone(&outbox),
    );
    let sender = Sender {
        daemon: Arc::clone(&daemon),
        source: peer.name.clone(),
        peer,
        seat: Arc::clone(&seat),
        input,
        intake: Intake::new(daemon.journal()),
        outbox: Arc::clone(&outbox),
        session: None,
        is_plain: false,
        count: 0,
        unread: Some(unread),
    };
    let ending = {
        let mut writing = std::pin::pin!(outbox.write_to(&mut stream));
        let reading = async {
            let ending = sender.converse().await;
            outbox.close().await;
            ending
        };
        let ending = tokio::select! {
            ending = reading => ending,
            () = writing.as_mut() => unreachable!("writing ends only once the outbox is closed"),
        };
        tokio::select! {
            biased;
            () = writing => {}
            () = seat.evicted() => {}
            () = time_for_last_replies(&stopping) => {}
        }
        ending
    };
    daemon.producers.lock().retain(|_, holder| !Arc::ptr_eq(holder, &outbox));
    drop(seat);
    stream.say_and_close(&ending.0).await;
}

async fn time_for_last_replies(stopping: &CancellationToken) {
    tokio::select! {
        () = sleep(LAST_REPLIES) => {}
        () = stopping.cancelled() => sleep(LAST_REPLIES_AT_STOP).await,
    }
}

impl Sender {
    async fn converse(mut self) -> Ending {
        let ending = match self.open().await {
            Ok(()) => self.take_messages().await,
            Err(ending) => ending,
        };
        if self.is_plain {
            self.take_unfinished_line();
        }
        self.input.lines.clear();
        self.submit().await;
        if self.is_plain && self.input.was_interrupted {
            self.daemon.losses.interrupted_senders.fetch_add(1, Relaxed);
        }
        ending
    }

    /// Acts on the first line that is not blank. If that is a message, it is taken as one.
    async fn open(&mut self) -> Result<(), Ending> {
        let needs_token = self.daemon.access.needs_token();
        if needs_token {
            self.input.token_deadline = Some(Instant::now() + STRANGER_TIME);
        }
        let opening = loop {
            if let Some(refusal) = opening::other_protocol(self.input.lines.unfinished()) {
                return Err(Ending::error(code::BAD_REQUEST, refusal));
            }
            let Some(line) = self.input.lines.next() else {
                if needs_token && self.input.lines.unfinished().len() > STRANGER_BYTES {
                    return Err(self.refuse_token(None));
                }
                if let Err(ending) = self.input.read_more().await {
                    self.is_plain = !needs_token;
                    return Err(ending);
                }
                continue;
            };
            let opening = match line {
                Line::Whole(line) if layout::is_blank(line) => continue,
                Line::Whole(line) => Opening::parse(line),
                Line::TooLong { .. } => Ok(Opening::Message),
            };
            let opening = opening.map_err(|fault| Ending::error(code::BAD_REQUEST, fault))?;
            if matches!(opening, Opening::Message) && !needs_token {
                take(&mut self.intake, line, &self.source, 0);
            }
            break opening;
        };
        if !self.daemon.access.accepts(opening.token()) {
            return Err(self.refuse_token(opening.token()));
        }
        self.input.token_deadline = None;
        match opening {
            Opening::Command(command) => Err(self.run_command(command.request).await),
            Opening::Greeting(hello) => self.greet(hello).await,
            Opening::Node(greeting) => Err(self.serve_node(greeting).await),
            Opening::Message => {
                self.is_plain = true;
                Ok(())
            }
        }
    }

    fn refuse_token(&self, given: Option<&str>) -> Ending {
        let place = "`token` in the first line";
        Ending::error(code::UNAUTHORIZED, self.daemon.access.refuse_token(&self.peer, given, place))
    }

    /// Notes that this is no plain sender. It needs answers, which a cut connection cannot carry.
    fn expect_answers(&mut self) -> Result<(), Ending> {
        self.unread = None;
        if self.input.is_cut() {
            return Err(Ending::QUIETLY);
        }
        Ok(())
    }

    async fn run_command(&mut self, request: Request) -> Ending {
        if let Err(ending) = self.expect_answers() {
            return ending;
        }
        self.input.lines.clear();
        match self.daemon.control(request, &self.peer).await {
            Ok(answer) => Ending(format!("{answer}\n").into_bytes()),
            Err(Refusal::Forbidden(cause)) => Ending::error(code::UNAUTHORIZED, cause),
            Err(Refusal::Failed(error)) => Ending::error(code::BAD_REQUEST, error),
        }
    }

    async fn greet(&mut self, hello: Hello) -> Result<(), Ending> {
        if let Some(stream) = &hello.stream
            && let Err(fault) = self.intake.set_default_stream(stream)
        {
            return Err(Ending::error(code::BAD_REQUEST, fault.within("stream")));
        }
        self.seat.mark_active();
        let Some(id) = hello.producer else {
            self.is_plain = true;
            return Ok(());
        };
        self.expect_answers()?;
        self.input.is_producer = true;

        let journal = Arc::clone(self.daemon.journal());
        let greet = |done| journal.greet(&id, hello.input.as_deref(), hello.acked, done);
        let greeting = self.take_over(id.clone(), greet).await?;
        let greeting = greeting.map_err(|error| Ending::of(&error))?;

        for (number, error) in greeting.rejections {
            self.outbox.put(&Reply::Rejected { number, error });
        }
        self.count = greeting.session.next();
        self.outbox.put(&Reply::Next(self.count));
        self.source = format!("producer {id} ({})", self.peer.name);
        self.session = Some(greeting.session);
        Ok(())
    }

    async fn take_messages(&mut self) -> Ending {
        loop {
            self.intake.reserve(self.input.lines.unfinished().len().min(BATCH_BYTES));
            while let Some(line) = self.input.lines.next() {
                if matches!(line, Line::Whole(line) if protocol::is_done(line))
                    && self.session.is_some()
                {
                    return self.finish_session().await;
                }
                take(&mut self.intake, line, &self.source, self.count);
                let batch = self.intake.batch();
                if batch.bytes() > BATCH_BYTES || batch.rejections().len() >= BATCH_REJECTIONS {
                    self.submit().await;
                }
            }
            self.submit().await;
            if self.input.lines.is_busy() {
                tokio::task::yield_now().await;
            }
            if let Err(ending) = self.input.read_more().await {
                return ending;
            }
        }
    }

    /// A plain sender's last line may lack its line break. JSON shows whether it is whole.
    fn take_unfinished_line(&mut self) {
        let line = self.input.lines.unfinished();
        if !self.input.lines.is_past_limit() {
            if layout::is_blank(line) {
                return;
            }
            if line.trim_ascii_end().ends_with(b"}") && self.intake.add(line).is_ok() {
                return;
            }
        }
        let reason = "the connection ended in the middle of this line";
        self.intake.reject_part(line, &reason, &self.source);
    }

    /// Waits for the journal's answer to a greeting. If that is good, this connection takes over from
    /// any other of this name.
    async fn take_over<T: Send + 'static, E: Send + 'static>(
        &mut self,
        name: String,
        greet: impl FnOnce(Box<dyn FnOnce(Result<T, E>) + Send>),
    ) -> Result<Result<T, E>, Ending> {
        let memory = self.room_for_greeting().await?;
        let (answer, answered) = oneshot::channel();
        let daemon = Arc::clone(&self.daemon);
        let outbox = Arc::clone(&self.outbox);
        greet(Box::new(move |greeting| {
            drop(memory);
            // Here, on the journal's thread, takeovers happen in the order of the greetings.
            if greeting.is_ok()
                && !answer.is_closed()
                && let Some(earlier) = daemon.producers.lock().insert(name, outbox)
            {
                earlier.superseded.cancel();
            }
            // The connection may have been evicted meanwhile.
            answer.send(greeting).ok();
        }));
        tokio::select! {
            greeting = answered => greeting.map_err(|_| Ending::of(&Error::Stopped)),
            () = self.seat.evicted() => Err(Ending::evicted()),
        }
    }

    /// A greeting waits in the queue while the disk fails, so it takes its share like a batch. Its
    /// sender may give up and connect again, so the wait must end with the seat.
    async fn room_for_greeting(&mut self) -> Result<OwnedSemaphorePermit, Ending> {
        let room = Arc::clone(&self.daemon.queue).acquire_many_owned(GREETING_BYTES);
        tokio::select! {
            room = room => room.map_err(|_| Ending::of(&Error::Stopped)),
            () = self.seat.evicted() => Err(Ending::evicted()),
        }
    }

    /// Waits for the batch's share of the journal's queue.
    fn room_in_queue(
        &self,
        batch: &Batch,
    ) -> impl Future<Output = Result<OwnedSemaphorePermit, AcquireError>> + use<> {
        let tally = batch.tally();
        // Junk alone does not keep a seat.
        if tally.rejected < tally.total() {
            self.seat.mark_active();
        }
        let queue_bytes = (batch.bytes() + BATCH_OVERHEAD_BYTES).min(QUEUE_BYTES);
        Arc::clone(&self.daemon.queue).acquire_many_owned(queue_bytes as u32)
    }

    async fn submit(&mut self) {
        let received = Instant::now();
        let batch = self.intake.take();
        let tally = batch.tally();
        if tally.total() == 0 {
            return;
        }
        let first_number = self.count;
        self.count += tally.total();
        let memory = self.room_in_queue(&batch).await;
        let outbox = Arc::clone(&self.outbox);
        let daemon = Arc::clone(&self.daemon);
        outbox.expect_answer();

        let Some(session) = &mut self.session else {
            let done = move |stored: Result<u64, Error>| {
                drop(memory);
                if stored.is_err() {
                    daemon.losses.plain_messages.fetch_add(tally.total(), Relaxed);
                }
                outbox.answer(None);
                daemon.latencies.ack.observe(received.elapsed().as_secs_f64());
            };
            return self.daemon.journal().submit(batch, Box::new(done));
        };
        let rejections = rejection_lines(&batch, first_number);
        let done = move |stored: Result<u64, Error>| {
            drop(memory);
            if matches!(stored, Err(Error::Superseded)) {
                outbox.superseded.cancel();
            }
            outbox.answer(stored.ok().map(|count| Answer { rejections, count }));
            daemon.latencies.ack.observe(received.elapsed().as_secs_f64());
        };
        self.daemon.journal().submit_as(session, batch, Box::new(done));
    }

    async fn finish_session(&mut self) -> Ending {
        self.submit().await;
        if let Some(session) = self.session.take() {
            let outbox = Arc::clone(&self.outbox);
            outbox.expect_answer();
            self.daemon.journal().finish_session(session, Box::new(move |_| outbox.answer(None)));
        }
        Ending::QUIETLY
    }
}

fn rejection_lines(batch: &Batch, first_number: u64) -> Vec<u8> {
    let mut lines = Vec::new();
    for (index, error) in batch.rejections() {
        Reply::Rejected { number: first_number + index, error: error.clone() }.write(&mut lines);
    }
    lines
}

#[inline]
fn take(intake: &mut Intake, line: Line<'_>, source: &str, before_batch: u64) {
    match line {
        Line::Whole(line) if layout::is_blank(line) => {}
        Line::Whole(line) => {
            if let Err(fault) = intake.add(line) {
                intake.reject(line, &fault, &place_of_next(intake, source, before_batch));
            }
        }
        Line::TooLong { start, length } => {
            let place = place_of_next(intake, source, before_batch);
            intake.reject_part(start, &message::too_long(length), &place);
        }
    }
}

#[cold]
fn place_of_next(intake: &Intake, source: &str, before_batch: u64) -> String {
    format!("{source}, message {}", before_batch + intake.batch().tally().total())
}
