//! The sending thread: connects, greets, resumes from the daemon's count, and reads its replies.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use callbook_format::protocol::{self, Hello, Reply, code};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::buffer::Chunk;
use super::{Shared, Stream, random};
use crate::{Error, Rejection};

/// How long the daemon may take over an answer before the connection is taken for dead.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
/// While messages keep coming, the thread looks for them this often instead of being woken.
const BUSY_WAIT: Duration = Duration::from_millis(1);
const BUSY_FOR: Duration = Duration::from_millis(100);
const IDLE_WAIT: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(10);
const SLOWEST_RETRY: Duration = Duration::from_millis(500);
const MAX_REPLY_BYTES: usize = 64 << 10;

pub(super) struct Session {
    shared: Arc<Shared>,
    woken: UnixStream,
    producer: String,
    /// The number of our message that the daemon calls 0. It moves only if the daemon forgets us.
    base: u64,
    /// Rejections below this number have been passed on.
    told: u64,
    replies: Vec<u8>,
}

enum Break {
    /// Worth another try.
    Passing(String),
    Final(String),
}

impl From<io::Error> for Break {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                Self::Passing("it did not answer in time".to_owned())
            }
            // This is how a certificate that is not trusted, or a peer without TLS, shows.
            ErrorKind::InvalidData => Self::Final(format!("TLS failed: {error}")),
            _ => Self::Passing(error.to_string()),
        }
    }
}

fn new_id() -> Result<String, Error> {
    Ok(format!("{:.64}-{}-{:016x}", super::machine_name(), std::process::id(), random()?))
}

impl Session {
    pub fn new(shared: Arc<Shared>, woken: UnixStream) -> Result<Self, Error> {
        let producer = shared.options.producer.clone().map_or_else(new_id, Ok)?;
        Ok(Self { shared, woken, producer, base: 0, told: 0, replies: Vec::new() })
    }

    pub fn run(mut self) {
        let mut retry = FIRST_RETRY;
        let cause = loop {
            let cause = match self.connect_and_send() {
                Ok(()) => break "the client is closed".to_owned(),
                Err(Break::Final(cause)) => {
                    break format!("{}: {cause}", self.shared.options.endpoint.address);
                }
                Err(Break::Passing(cause)) => {
                    format!("{}: {cause}", self.shared.options.endpoint.address)
                }
            };
            let mut state = self.shared.state.lock();
            retry = if state.progress.trouble.is_none() {
                FIRST_RETRY
            } else {
                SLOWEST_RETRY.min(retry * 2)
            };
            let since = state.progress.trouble.take().map_or_else(Instant::now, |(since, _)| since);
            state.progress.trouble = Some((since, cause.clone()));
            let is_abandoned =
                Arc::strong_count(&self.shared) == 1 && since.elapsed() > ANSWER_TIMEOUT;
            if state.ended.is_some()
                || is_abandoned
                || (state.is_closing && state.progress.acked >= state.buffer.end())
            {
                break cause;
            }
            drop(state);
            std::thread::sleep(retry);
        };
        self.shared.state.lock().ended.get_or_insert(cause);
        self.shared.changed.notify_all();
    }

    /// Returns when the client is closed and everything is confirmed.
    fn connect_and_send(&mut self) -> Result<(), Break> {
        let mut stream = self.shared.options.endpoint.connect(ANSWER_TIMEOUT)?;
        let mut next = self.greet(&mut stream)?;
        rustix::io::ioctl_fionbio(&stream.socket, true).map_err(io::Error::from)?;
        let (mut sending, mut offset): (Option<Chunk>, usize) = (None, 0);
        let (mut sent_at, mut heard_at) = (Instant::now(), Instant::now());
        loop {
            let mut state = self.shared.state.lock();
            let (acked, pushed) = (state.progress.acked, state.buffer.end());
            state.buffer.release(acked);
            self.shared.changed.notify_all();
            if state.ended.is_some() || (state.is_closing && acked >= pushed) {
                drop(state);
                return self.say_goodbye(stream, acked >= pushed);
            }
            if sending.is_none()
                && let Some(chunk) = state.buffer.chunk_from(next)
            {
                (offset, next, sent_at) = (chunk.offset_of(next), chunk.end, Instant::now());
                sending = Some(chunk);
            }
            state.is_asleep = sending.is_none() && sent_at.elapsed() > BUSY_FOR;
            let (wait, is_behind) =
                (if state.is_asleep { IDLE_WAIT } else { BUSY_WAIT }, next < pushed);
            drop(state);

            let wrote = write_some(
                &mut stream,
                sending.as_ref().map_or(&[], |chunk| &chunk.lines[offset..]),
            );
            // A daemon that ends the connection says why, and that is worth more than the failed write.
            let heard = self.read_replies(&mut stream)?.is_some();
            let (written, is_blocked) = wrote?;
            offset += written;
            sending.take_if(|chunk| offset == chunk.lines.len());
            heard_at = if heard || acked >= next { Instant::now() } else { heard_at };
            if heard_at.elapsed() > ANSWER_TIMEOUT {
                return Err(io::Error::from(ErrorKind::TimedOut).into());
            }
            if is_blocked || !(heard || is_behind) {
                self.wait(&stream, is_blocked, if is_blocked { IDLE_WAIT } else { wait })?;
            }
        }
    }

    /// Returns the number of the first message that the daemon lacks.
    fn greet(&mut self, stream: &mut Stream) -> Result<u64, Break> {
        let (options, mut hello, mut line) = (&self.shared.options, Hello::default(), Vec::new());
        (hello.producer, hello.token) =
            (Some(self.producer.clone()), options.endpoint.token.clone());
        (hello.input, hello.stream) = (options.input.clone(), options.stream.clone());
        hello.acked = Some(self.shared.state.lock().progress.acked - self.base);
        hello.write(&mut line);
        self.replies.clear();
        stream.write_all(&line).and_then(|()| stream.flush())?;
        loop {
            match self.read_replies(stream)? {
                Some(Some(next)) => return Ok(next),
                Some(None) => {}
                None => return Err(io::Error::from(ErrorKind::TimedOut).into()),
            }
        }
    }

    /// Reads once. `None` if nothing came; otherwise the count to resume from, if that came.
    fn read_replies(&mut self, stream: &mut Stream) -> Result<Option<Option<u64>>, Break> {
        let mut bytes = [0; 8192];
        match stream.read(&mut bytes) {
            Ok(0) => return Err(Break::Passing("the daemon closed the connection".to_owned())),
            Ok(length) => self.replies.extend_from_slice(&bytes[..length]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
        let whole = memchr::memrchr(b'\n', &self.replies).map_or(0, |end| end + 1);
        let stranger = |line: &[u8]| match line {
            [0x15, 3, ..] => Break::Final("the daemon there speaks TLS".to_owned()),
            [b'H', b'T', b'T', b'P', ..] => {
                Break::Final("that is an HTTP port; give the daemon's `tcp` address".to_owned())
            }
            _ => Break::Final("what answers there is not a Callbook daemon".to_owned()),
        };
        if self.replies.first().is_some_and(|&first| first != b'{')
            || self.replies.len() - whole > MAX_REPLY_BYTES
        {
            return Err(stranger(&self.replies));
        }
        let (lines, mut resume) = (self.replies.drain(..whole).collect::<Vec<u8>>(), None);
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            match Reply::parse(line).map_err(|_| stranger(line))? {
                Some(Reply::Next(count)) => resume = Some(self.confirm(count)),
                Some(Reply::Ack(count)) => drop(self.confirm(count)),
                Some(Reply::Rejected { number, error }) => {
                    self.pass_on(self.base.saturating_add(number), error)
                }
                Some(Reply::Error { code, error }) => return Err(self.turned_away(&code, error)),
                _ => {}
            }
        }
        Ok(Some(resume))
    }

    fn confirm(&self, count: u64) -> u64 {
        let progress = &mut self.shared.state.lock().progress;
        (progress.acked, progress.trouble) =
            (progress.acked.max(self.base.saturating_add(count)), None);
        progress.resumed_from.get_or_insert(count);
        progress.acked
    }

    fn pass_on(&mut self, number: u64, error: String) {
        if number < self.told {
            return;
        }
        self.told = number.saturating_add(1);
        let mut state = self.shared.state.lock();
        let chunk = state.buffer.chunk_from(number).filter(|chunk| chunk.first <= number);
        let line = chunk.as_ref().and_then(|chunk| {
            chunk.lines[chunk.offset_of(number)..].split(|&byte| byte == b'\n').next()
        });
        let rejection = Rejection {
            number,
            error,
            message: String::from_utf8_lossy(line.unwrap_or_default()).into_owned(),
        };
        state.rejected += 1;
        state.first_rejection.get_or_insert_with(|| rejection.clone());
        drop(state);
        self.shared.options.on_rejection.iter().for_each(|handler| handler(&rejection));
    }

    fn turned_away(&mut self, code: &str, error: String) -> Break {
        match code {
            code::COUNT_BEHIND
                if self.shared.options.outlives_a_lost_journal
                    && let Ok(id) = new_id() =>
            {
                let mut state = self.shared.state.lock();
                (self.producer, self.base, state.lost) =
                    (id, state.progress.acked, Some(error.clone()));
                Break::Passing(error)
            }
            code::COUNT_BEHIND
            | code::OTHER_INPUT
            | code::UNAUTHORIZED
            | code::BAD_REQUEST
            | code::SUPERSEDED => Break::Final(error),
            _ => Break::Passing(error),
        }
    }

    fn wait(&mut self, stream: &Stream, for_room: bool, timeout: Duration) -> io::Result<()> {
        let wanted = if for_room { PollFlags::IN | PollFlags::OUT } else { PollFlags::IN };
        let mut sockets =
            [PollFd::new(&stream.socket, wanted), PollFd::new(&self.woken, PollFlags::IN)];
        let timeout =
            Timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
        match poll(&mut sockets, Some(&timeout)) {
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        if !sockets[1].revents().is_empty() {
            (&self.woken).read(&mut [0; 4096]).map(drop)?;
        }
        Ok(())
    }

    /// An id that is not freed expires by itself, so a failure here changes nothing.
    fn say_goodbye(&self, mut stream: Stream, all_confirmed: bool) -> Result<(), Break> {
        if all_confirmed && self.shared.options.producer.is_none() {
            let blocking =
                rustix::io::ioctl_fionbio(&stream.socket, false).map_err(io::Error::from);
            let said = blocking
                .and_then(|()| stream.write_all(&[protocol::DONE, b"\n"].concat()))
                .and_then(|()| stream.flush());
            said.and_then(|()| io::copy(&mut stream.take(MAX_REPLY_BYTES as u64), &mut io::sink()))
                .ok();
        }
        Ok(())
    }
}

/// Returns how much was written, and whether the socket is full.
fn write_some(stream: &mut Stream, bytes: &[u8]) -> io::Result<(usize, bool)> {
    let mut written = 0;
    loop {
        // TLS holds bytes of its own, which only a flush sends.
        let step = if written < bytes.len() {
            stream.write(&bytes[written..]).map(Some)
        } else {
            stream.flush().map(|()| None)
        };
        match step {
            Ok(Some(0)) => return Ok((written, true)),
            Ok(Some(length)) => written += length,
            Ok(None) => return Ok((written, false)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok((written, true)),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}
