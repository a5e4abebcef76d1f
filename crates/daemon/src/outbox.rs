//! A connection's replies, between the journal's thread and the socket.
//!
//! Acks replace each other, so a sender that reads none costs nothing. Rejections cannot, so one
//! that leaves too many unread is no longer read from.

use callbook_format::protocol::Reply;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use callbook_network::stream::Stream;

const MAX_UNREAD_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Outbox {
    state: Mutex<State>,
    for_writer: Notify,
    for_reader: Notify,
    /// Another connection has taken the producer's id.
    pub superseded: CancellationToken,
}

#[derive(Default)]
struct State {
    lines: Vec<u8>,
    ack: Option<u64>,
    /// Batches that the journal has not answered.
    pending: usize,
    is_closed: bool,
    /// The socket takes nothing more.
    is_deaf: bool,
}

/// What a producer is told of a batch that was stored.
pub struct Answer {
    /// As lines, ready to be sent.
    pub rejections: Vec<u8>,
    pub count: u64,
}

impl Outbox {
    pub fn put(&self, reply: &Reply) {
        reply.write(&mut self.state.lock().lines);
        self.for_writer.notify_one();
    }

    pub fn put_lines(&self, lines: &[u8]) {
        self.state.lock().lines.extend_from_slice(lines);
        self.for_writer.notify_one();
    }

    pub fn expect_answer(&self) {
        self.state.lock().pending += 1;
    }

    /// Takes the journal's answer to a batch, with what to tell the sender, if anything.
    pub fn answer(&self, answer: Option<Answer>) {
        let mut state = self.state.lock();
        state.pending -= 1;
        if let Some(answer) = answer
            && !state.is_deaf
        {
            state.lines.extend(answer.rejections);
            state.ack = Some(answer.count);
            self.for_writer.notify_one();
        }
        if state.pending == 0 {
            self.for_reader.notify_one();
        }
    }

    pub fn is_full(&self) -> bool {
        self.state.lock().lines.len() >= MAX_UNREAD_BYTES
    }

    pub async fn has_room(&self) {
        self.wait_until(|state| state.lines.len() < MAX_UNREAD_BYTES).await;
    }

    /// Waits for the journal's last answer, and then lets [`Outbox::write_to`] end.
    pub async fn close(&self) {
        self.wait_until(|state| state.pending == 0).await;
        self.state.lock().is_closed = true;
        self.for_writer.notify_one();
    }

    async fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        while !holds(&self.state.lock()) {
            self.for_reader.notified().await;
        }
    }

    pub async fn write_to(&self, stream: &mut Stream) {
        loop {
            // Read first, so that the last replies are taken after it.
            let is_closed = self.state.lock().is_closed;
            let lines = self.take_replies();
            if lines.len() >= MAX_UNREAD_BYTES {
                self.for_reader.notify_one();
            }
            if !lines.is_empty() && stream.say(&lines).await.is_err() {
                // The sender is gone, and learns its count when it comes back.
                self.state.lock().is_deaf = true;
            }
            if is_closed {
                return;
            }
            self.for_writer.notified().await;
        }
    }

    fn take_replies(&self) -> Vec<u8> {
        let mut state = self.state.lock();
        let mut lines = std::mem::take(&mut state.lines);
        if let Some(count) = state.ack.take() {
            Reply::Ack(count).write(&mut lines);
        }
        lines
    }
}
