//! One sender on TCP or the socket: its first line, its messages, and how it ends.

use std::sync::Arc;
use std::time::Duration;

use callbook_format::protocol::{self, Hello, Reply, code};
use callbook_format::{layout, message};
use callbook_recorder::journal::Session;
use callbook_recorder::{Error, Intake};
use serde::Deserialize;
use tokio::io::ReadHalf;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::lines::{Line, Lines};
use super::outbox::Outbox;
use super::{Daemon, QUEUE_BYTES, control};
use crate::http::access;
use crate::http::listener::{Connection, Duplex, Seat, say_and_close};

/// Refusals are larger than the junk that causes them, so a batch is also cut by its own size.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_REJECTIONS: usize = 128;
/// What a stranger may send, and for how long, before it has shown the token.
const STRANGER_BYTES: usize = 4096;
const STRANGER_TIME: Duration = Duration::from_secs(10);
/// When a connection must end, what it has already sent is still read: until it is quiet for this long,
const LAST_CALL_QUIET: Duration = Duration::from_millis(50);
/// or for at most this long.
const LAST_CALL: Duration = Duration::from_secs(2);
/// How long a sender has to read its last replies.
const LAST_REPLIES: Duration = Duration::from_secs(30);

/// Why a connection ends: the daemon's last words, if it has any.
struct Ending(Vec<u8>);

impl Ending {
    const QUIETLY: Self = Self(Vec::new());

    fn error(code: &str, error: impl ToString) -> Self {
        let mut line = Vec::new();
        Reply::Error { code: code.to_owned(), error: error.to_string() }.write(&mut line);
        Self(line)
    }

    fn of(error: &Error) -> Self {
        let code = match error {
            Error::OtherInput => code::OTHER_INPUT,
            Error::CountBehind { .. } => code::COUNT_BEHIND,
            Error::Superseded => code::SUPERSEDED,
            Error::TooManyProducers(_) => code::LIMIT,
            _ => code::STOPPING,
        };
        Self::error(code, error)
    }
}

struct Sender {
    daemon: Arc<Daemon>,
    stream: ReadHalf<Box<dyn Duplex>>,
    peer: String,
    seat: Seat,
    stopping: CancellationToken,
    lines: Lines,
    intake: Intake,
    outbox: Arc<Outbox>,
    producer: Option<(String, Session)>,
    is_admitted: bool,
    /// The messages before the current batch.
    count: u64,
    /// Once the connection must end: since when, and why.
    last_call: Option<(Instant, Ending)>,
}

pub async fn serve(daemon: Arc<Daemon>, Connection { stream, peer, seat, stopping }: Connection) {
    let ((stream, mut replies), outbox) = (tokio::io::split(stream), Arc::new(Outbox::default()));
    let (lines, intake) = (Lines::new(&daemon.large_buffers), Intake::new(daemon.journal()));
    let mut sender = Sender {
        daemon,
        stream,
        peer,
        seat,
        stopping,
        lines,
        intake,
        outbox: Arc::clone(&outbox),
        producer: None,
        is_admitted: false,
        count: 0,
        last_call: None,
    };
    let ending = {
        let mut writing = std::pin::pin!(outbox.write_to(&mut replies));
        let reading = async {
            let ending = sender.converse().await;
            outbox.close().await;
            ending
        };
        let ending = tokio::select! {
            ending = reading => ending,
            () = writing.as_mut() => return,
        };
        tokio::select! {
            biased;
            () = writing => {}
            () = sender.seat.evicted() => {}
            () = async { timeout(LAST_REPLIES, sender.stopping.cancelled()).await.ok(); sleep(LAST_CALL_QUIET).await } => {}
        }
        ending
    };
    let Sender { daemon, stream, seat, lines, .. } = sender;
    daemon.producers.lock().retain(|_, holder| !Arc::ptr_eq(holder, &outbox));
    drop((seat, lines));
    say_and_close(&mut stream.unsplit(replies), &ending.0).await;
}

impl Sender {
    async fn converse(&mut self) -> Ending {
        let admitted = match self.daemon.access.needs_token() {
            true => timeout(STRANGER_TIME, self.first_line()).await.unwrap_or_else(|_| {
                Err(Ending::error(code::UNAUTHORIZED, "no token came within 10 s"))
            }),
            false => self.first_line().await,
        };
        let ending = match admitted {
            Ok(Some(hello)) => self.greet(hello).await.err(),
            other => other.err(),
        };
        let ending = match ending {
            Some(ending) => ending,
            None => self.take_messages().await,
        };
        if self.producer.is_none() && self.is_admitted {
            self.take_unfinished_line();
        }
        self.submit().await;
        ending
    }

    /// Reads up to the first line that is not blank. If that is a message, it is taken as one.
    async fn first_line(&mut self) -> Result<Option<Hello>, Ending> {
        let access = Arc::clone(&self.daemon.access);
        let refuse = |token: Option<&str>| {
            Ending::error(code::UNAUTHORIZED, access::refusal(token, "`token` in the first line"))
        };
        self.is_admitted = !access.needs_token();
        let (line, too_long) = loop {
            if let Some(stranger) = stranger(self.lines.unfinished()) {
                self.is_admitted = false;
                return Err(Ending::error(code::BAD_REQUEST, stranger));
            }
            match self.lines.next() {
                Some(Line::Whole(line)) if layout::is_blank(line) => {}
                Some(Line::Whole(line)) => break (line.to_vec(), None),
                Some(Line::TooLong(start, length)) => break (start.to_vec(), Some(length)),
                None => {
                    if !self.is_admitted && self.lines.unfinished().len() > STRANGER_BYTES {
                        return Err(refuse(None));
                    }
                    self.read_more().await?;
                }
            }
        };
        self.seat.mark_active();
        if let Ok(Command { token, request }) = serde_json::from_slice(&line) {
            self.is_admitted = false;
            let answer = if access.accepts(token.as_deref()) {
                Arc::clone(&self.daemon).control(request).await
            } else {
                return Err(refuse(token.as_deref()));
            };
            return Err(answer.map_or_else(
                |error| Ending::error(code::BAD_REQUEST, error),
                |answer| Ending(format!("{answer}\n").into_bytes()),
            ));
        }
        let hello = Hello::parse(&line).map_err(|fault| Ending::error(code::BAD_REQUEST, fault));
        self.is_admitted = hello.as_ref().is_ok_and(|hello| {
            access.accepts(hello.as_ref().and_then(|hello| hello.token.as_deref()))
        });
        match hello? {
            hello if !self.is_admitted => {
                Err(refuse(hello.and_then(|hello| hello.token).as_deref()))
            }
            Some(hello) => Ok(Some(hello)),
            None => {
                take(
                    &mut self.intake,
                    too_long.map_or(Line::Whole(&line), |length| Line::TooLong(&line, length)),
                    &self.peer,
                    0,
                );
                Ok(None)
            }
        }
    }

    async fn greet(&mut self, hello: Hello) -> Result<(), Ending> {
        self.is_admitted = false;
        let stream = hello
            .stream
            .as_deref()
            .map(|stream| self.intake.set_default_stream(stream))
            .transpose();
        stream.map_err(|fault| Ending::error(code::BAD_REQUEST, fault.within("stream")))?;
        let Some(id) = hello.producer else {
            self.is_admitted = true;
            return Ok(());
        };
        // A greeting waits in the queue while the disk fails, so it takes its share like a batch.
        let memory = Arc::clone(&self.daemon.queue).acquire_many_owned(1024).await;
        let ((answer, answered), daemon, outbox, name) =
            (oneshot::channel(), Arc::clone(&self.daemon), Arc::clone(&self.outbox), id.clone());
        self.daemon.journal().greet(&id, hello.input.as_deref(), hello.acked, move |greeting| {
            drop(memory);
            // Here, on the journal's thread, takeovers happen in the order of the greetings.
            if greeting.is_ok()
                && !answer.is_closed()
                && let Some(earlier) = daemon.producers.lock().insert(name, outbox)
            {
                earlier.superseded.cancel();
            }
            answer.send(greeting).ok();
        });
        let greeting = tokio::select! {
            greeting = answered => greeting.unwrap_or(Err(Error::Stopped)).map_err(|error| Ending::of(&error))?,
            () = self.seat.evicted() => return Err(Ending::error(code::IDLE, "another connection needed this one's place")),
        };
        greeting
            .rejections
            .into_iter()
            .for_each(|(number, error)| self.outbox.put(&Reply::Rejected { number, error }));
        self.count = greeting.session.next();
        self.outbox.put(&Reply::Next(self.count));
        self.peer = format!("producer {id} ({})", self.peer);
        self.producer = Some((id, greeting.session));
        Ok(())
    }

    async fn take_messages(&mut self) -> Ending {
        loop {
            self.intake.reserve(self.lines.unfinished().len().min(BATCH_BYTES));
            while let Some(line) = self.lines.next() {
                if matches!(line, Line::Whole(line) if protocol::is_done(line))
                    && self.producer.is_some()
                {
                    return self.finish_session().await;
                }
                take(&mut self.intake, line, &self.peer, self.count);
                if self.intake.batch().bytes() > BATCH_BYTES
                    || self.intake.batch().rejections().len() >= BATCH_REJECTIONS
                {
                    self.submit().await;
                }
            }
            self.submit().await;
            if self.lines.is_busy() {
                tokio::task::yield_now().await;
            }
            if let Err(ending) = self.read_more().await {
                return ending;
            }
        }
    }

    async fn read_more(&mut self) -> Result<(), Ending> {
        loop {
            let read = async {
                self.outbox.has_room().await;
                self.lines.fill(&mut self.stream).await
            };
            let read = match self.last_call.take() {
                // A producer sends again whatever was not acknowledged. A plain sender cannot.
                Some((since, ending))
                    if self.producer.is_some() && since.elapsed() > LAST_CALL_QUIET * 4
                        || since.elapsed() > LAST_CALL =>
                {
                    return Err(ending);
                }
                Some((since, ending)) => match timeout(LAST_CALL_QUIET, read).await {
                    Ok(read) => (read, self.last_call = Some((since, ending))).0,
                    Err(_) => return Err(ending),
                },
                None => {
                    let ending = tokio::select! {
                        biased;
                        () = self.outbox.superseded.cancelled() => return Err(Ending::of(&Error::Superseded)),
                        () = self.stopping.cancelled() => Err(Ending::of(&Error::Stopped)),
                        () = self.seat.evicted() => Err(Ending::error(code::IDLE, "this connection was silent, and another needed its place")),
                        read = read => Ok(read),
                    };
                    let Ok(read) =
                        ending.map_err(|ending| self.last_call = Some((Instant::now(), ending)))
                    else {
                        continue;
                    };
                    read
                }
            };
            return match read {
                Ok(1..) => Ok(()),
                Err(error) if error.kind() == std::io::ErrorKind::TimedOut => {
                    Err(Ending::error(code::IDLE, error))
                }
                Ok(0) | Err(_) => Err(Ending::QUIETLY),
            };
        }
    }

    /// A plain sender's last line may lack its line break. JSON shows whether it is whole.
    fn take_unfinished_line(&mut self) {
        let line = self.lines.unfinished();
        let is_taken = layout::is_blank(line)
            || (line.trim_ascii_end().ends_with(b"}") && self.intake.add(line).is_ok());
        if !is_taken {
            self.intake.reject_part(
                line,
                &"the connection ended in the middle of this line",
                &self.peer,
            );
        }
    }

    async fn submit(&mut self) {
        let (received, batch) = (Instant::now(), self.intake.take());
        let (first, messages) = (self.count, batch.tally().total());
        if messages == 0 {
            return;
        }
        self.count += messages;
        self.seat.mark_active();
        let memory = Arc::clone(&self.daemon.queue)
            .acquire_many_owned((batch.bytes() + 512).min(QUEUE_BYTES) as u32)
            .await;
        let rejections = self.producer.is_some().then(|| {
            let mut lines = Vec::new();
            batch.rejections().iter().for_each(|(index, error)| {
                Reply::Rejected { number: first + index, error: error.clone() }.write(&mut lines)
            });
            lines
        });
        let (outbox, latency) = (Arc::clone(&self.outbox), self.daemon.latencies.ack.clone());
        outbox.expect_answer();
        let done = Box::new(move |stored: Result<u64, Error>| {
            drop(memory);
            if matches!(stored, Err(Error::Superseded)) {
                outbox.superseded.cancel();
            }
            outbox.answer(rejections.zip(stored.ok()));
            latency.observe(received.elapsed().as_secs_f64());
        });
        match &mut self.producer {
            Some((_, session)) => self.daemon.journal().submit_as(session, batch, done),
            None => self.daemon.journal().submit(batch, done),
        }
    }

    async fn finish_session(&mut self) -> Ending {
        self.submit().await;
        if let Some((_, session)) = self.producer.take() {
            let outbox = Arc::clone(&self.outbox);
            outbox.expect_answer();
            self.daemon.journal().finish_session(session, Box::new(move |_| outbox.answer(None)));
        }
        Ending::QUIETLY
    }
}

#[derive(Deserialize)]
struct Command {
    token: Option<String>,
    #[serde(flatten)]
    request: control::Request,
}

#[inline]
fn take(intake: &mut Intake, line: Line<'_>, peer: &str, before_batch: u64) {
    let (bytes, fault) = match line {
        Line::Whole(line) if layout::is_blank(line) => return,
        Line::Whole(line) => match intake.add(line) {
            Ok(()) => return,
            Err(fault) => (line, fault),
        },
        Line::TooLong(start, length) => (start, message::too_long(length)),
    };
    let number = before_batch + intake.batch().tally().total();
    intake.reject(bytes, &fault, &format_args!("{peer}, message {number}"));
}

/// A web page can aim a POST at this port, with messages in its body.
fn stranger(start: &[u8]) -> Option<&'static str> {
    const METHODS: [&[u8]; 10] = [
        b"GET ",
        b"POST ",
        b"PUT ",
        b"HEAD ",
        b"PATCH ",
        b"DELETE ",
        b"OPTIONS ",
        b"CONNECT ",
        b"TRACE ",
        b"PRI * ",
    ];
    if METHODS.iter().any(|method| start.starts_with(method)) {
        return Some("this port takes one JSON message a line, not HTTP");
    }
    start.starts_with(&[0x16, 3]).then_some("this port does not use TLS")
}
