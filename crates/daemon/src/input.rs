//! Reads a sender's connection, and decides when it ends.
//!
//! A producer sends again whatever was not acknowledged, so its connection can simply end. A plain
//! sender cannot. Its connection is *cut* first: the kernel takes nothing more from it, and all
//! that the kernel has already taken is still read.

use std::sync::Arc;
use std::time::Duration;

use callbook_format::protocol::{Reply, code};
use callbook_recorder::Error;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use crate::lines::Lines;
use crate::outbox::Outbox;
use callbook_network::seats::Seat;
use callbook_network::stream::{GOODBYE_TIME, Stream};

/// A sender that sends nothing for this long has paused.
const QUIET: Duration = Duration::from_millis(50);
/// Before a cut, what is on its way gets a chance to arrive: until the sender pauses, or has been
/// waited for this long in all,
const LAST_CALL_WAIT: Duration = Duration::from_secs(1);
/// or has sent this much more. That is twice what Linux lets a sender's own socket hold.
const LAST_CALL_BYTES: u64 = 8 << 20;
const PRODUCER_LAST_CALL: Duration = Duration::from_millis(200);

/// Why a connection ends: the daemon's last words, if it has any.
#[derive(Clone)]
pub struct Ending(pub Vec<u8>);

impl Ending {
    pub const QUIETLY: Self = Self(Vec::new());

    pub fn error(code: &str, error: impl ToString) -> Self {
        let mut line = Vec::new();
        Reply::Error { code: code.to_owned(), error: error.to_string() }.write(&mut line);
        Self(line)
    }

    pub fn of(error: &Error) -> Self {
        let code = match error {
            Error::OtherInput => code::OTHER_INPUT,
            Error::CountBehind { .. } => code::COUNT_BEHIND,
            Error::Superseded => code::SUPERSEDED,
            Error::TooManyProducers(_) => code::LIMIT,
            _ => code::STOPPING,
        };
        Self::error(code, error)
    }

    pub fn evicted() -> Self {
        Self::error(code::IDLE, "this connection was silent, and another needed its place")
    }
}

enum Phase {
    Open,
    LastCall(LastCall),
    Cut,
}

/// The connection must end, and is still read for a little.
struct LastCall {
    ending: Ending,
    began: Instant,
    wait_left: Duration,
    bytes_left: u64,
}

enum Read {
    Bytes(usize),
    /// Nothing came for a while.
    Quiet,
    /// A long line does not go on, and others need its buffer.
    Stalled,
    End,
}

pub struct Input {
    pub lines: Lines,
    pub is_producer: bool,
    /// When the token must have come, until it has.
    pub token_deadline: Option<Instant>,
    /// The connection was cut while its sender was busy.
    pub was_interrupted: bool,
    stream: Stream,
    seat: Arc<Seat>,
    stopping: CancellationToken,
    outbox: Arc<Outbox>,
    phase: Phase,
}

impl Input {
    pub fn new(
        lines: Lines,
        stream: Stream,
        seat: Arc<Seat>,
        stopping: CancellationToken,
        outbox: Arc<Outbox>,
    ) -> Self {
        Self {
            lines,
            is_producer: false,
            token_deadline: None,
            was_interrupted: false,
            stream,
            seat,
            stopping,
            outbox,
            phase: Phase::Open,
        }
    }

    /// After a cut, the sender has had its last words and can be told nothing more.
    pub fn is_cut(&self) -> bool {
        matches!(self.phase, Phase::Cut)
    }

    /// Adds some bytes to `lines`, or says why there will be no more.
    pub async fn read_more(&mut self) -> Result<(), Ending> {
        loop {
            let read = match self.phase {
                Phase::Open => self.read_while_open().await?,
                Phase::LastCall(_) => self.read_in_last_call().await?,
                Phase::Cut => self.read_after_cut().await,
            };
            match read {
                Read::Bytes(_) => return Ok(()),
                Read::Quiet => {}
                Read::Stalled => {
                    let cause = "a long line stayed unfinished while others waited";
                    self.end(Ending::error(code::IDLE, cause)).await?;
                }
                Read::End => return Err(Ending::QUIETLY),
            }
        }
    }

    async fn read_while_open(&mut self) -> Result<Read, Ending> {
        let read = async {
            self.lines.make_room().await;
            // A borrowed buffer may have to go back, so its read never waits for long.
            if self.lines.is_borrowing() {
                read_briefly(&mut self.lines, &mut self.stream, &self.outbox).await
            } else {
                self.outbox.has_room().await;
                read_once(&mut self.lines, &mut self.stream).await
            }
        };
        let ending = tokio::select! {
            biased;
            () = self.outbox.superseded.cancelled() => return Err(Ending::of(&Error::Superseded)),
            () = self.stopping.cancelled() => Ending::of(&Error::Stopped),
            () = self.seat.evicted() => Ending::evicted(),
            // A late token is not a wrong one, so the code is one on which senders come back.
            () = passing(self.token_deadline) => Ending::error(code::IDLE, "no token came within 10 s"),
            read = read => return Ok(read),
        };
        self.phase = Phase::LastCall(LastCall {
            ending,
            began: Instant::now(),
            wait_left: LAST_CALL_WAIT,
            bytes_left: self.stream.unread_bytes() + LAST_CALL_BYTES,
        });
        Ok(Read::Quiet)
    }

    async fn read_in_last_call(&mut self) -> Result<Read, Ending> {
        let Phase::LastCall(call) = &mut self.phase else { return Ok(Read::Quiet) };
        if self.is_producer && call.began.elapsed() > PRODUCER_LAST_CALL {
            return Err(call.ending.clone());
        }
        if call.wait_left.is_zero() || call.bytes_left == 0 {
            let ending = call.ending.clone();
            self.end(ending).await?;
            self.was_interrupted = true;
            return Ok(Read::Quiet);
        }

        // Time that is spent waiting for a buffer, or for the journal, is not the sender's.
        self.lines.make_room().await;
        let must_wait = self.stream.unread_bytes() == 0;
        let began = Instant::now();
        let read = read_briefly(&mut self.lines, &mut self.stream, &self.outbox).await;
        if must_wait {
            call.wait_left = call.wait_left.saturating_sub(began.elapsed());
        }
        match read {
            Read::Bytes(bytes) => call.bytes_left = call.bytes_left.saturating_sub(bytes as u64),
            Read::Quiet if self.stream.unread_bytes() == 0 => {
                let ending = call.ending.clone();
                self.end(ending).await?;
            }
            Read::Quiet | Read::Stalled | Read::End => {}
        }
        Ok(read)
    }

    async fn read_after_cut(&mut self) -> Read {
        self.lines.make_room().await;
        read_once(&mut self.lines, &mut self.stream).await
    }

    /// Ends a producer's connection, and cuts any other.
    async fn end(&mut self, ending: Ending) -> Result<(), Ending> {
        if self.is_producer {
            return Err(ending);
        }
        // A plain sender need not read, so the words may never get through.
        timeout(GOODBYE_TIME, self.stream.say(&ending.0)).await.ok();
        self.stream.cut();
        self.phase = Phase::Cut;
        Ok(())
    }
}

async fn read_once(lines: &mut Lines, stream: &mut Stream) -> Read {
    match stream.read(lines.room()).await {
        // The kernel gives all that it has received before it reports a reset.
        Ok(0) | Err(_) => Read::End,
        Ok(bytes) => {
            lines.note_read(bytes);
            Read::Bytes(bytes)
        }
    }
}

/// Reads, but waits no longer than [`QUIET`].
async fn read_briefly(lines: &mut Lines, stream: &mut Stream, outbox: &Outbox) -> Read {
    if lines.holds_others_up() && (stream.unread_bytes() == 0 || outbox.is_full()) {
        return Read::Stalled;
    }
    let began = Instant::now();
    let read = async {
        outbox.has_room().await;
        read_once(lines, stream).await
    };
    let read = timeout(QUIET, read).await;
    lines.note_wait(began.elapsed());
    match read {
        Ok(read) => read,
        Err(_elapsed) => {
            lines.note_read(0);
            Read::Quiet
        }
    }
}

async fn passing(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
