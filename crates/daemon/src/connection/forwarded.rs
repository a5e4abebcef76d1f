//! A connection from another daemon, which forwards its records.

use std::sync::Arc;

use callbook_format::message;
use callbook_format::protocol::code;
use callbook_forward::{Greeting, Receiver, Refusal};
use callbook_recorder::Error;
use tokio::time::Instant;

use super::Sender;
use crate::input::Ending;
use crate::lines::Line;
use crate::outbox::Answer;

fn ending_of(refusal: Refusal) -> Ending {
    Ending::error(refusal.code, refusal.error)
}

impl Sender {
    /// Whatever is not submitted when the connection ends, the node sends again.
    pub(super) async fn serve_node(&mut self, greeting: Greeting) -> Ending {
        let mut receiver = match self.greet_node(greeting).await {
            Ok(receiver) => receiver,
            Err(ending) => return ending,
        };
        loop {
            receiver.reserve(self.input.lines.unfinished().len());
            while let Some(line) = self.input.lines.next() {
                let taken = match line {
                    Line::Whole(line) => receiver.take(line).map_err(ending_of),
                    // A node sets such a record aside, and never sends it.
                    Line::TooLong { length, .. } => {
                        Err(Ending::error(code::BAD_REQUEST, message::too_long(length)))
                    }
                };
                if let Err(ending) = taken {
                    return ending;
                }
                if receiver.is_full() {
                    self.submit_forwarded(&mut receiver).await;
                }
            }
            self.submit_forwarded(&mut receiver).await;
            if self.input.lines.is_busy() {
                tokio::task::yield_now().await;
            }
            if let Err(ending) = self.input.read_more().await {
                return ending;
            }
        }
    }

    async fn greet_node(&mut self, greeting: Greeting) -> Result<Receiver, Ending> {
        self.seat.mark_active();
        self.expect_answers()?;
        self.input.is_producer = true;

        // No ordinary producer's id has a line break.
        let name = format!("node\n{}", greeting.producer);
        let forwarder = self.daemon.core.forwarder();
        let onward = forwarder.map(|forwarder| forwarder.status().route).unwrap_or_default();
        let peer = self.peer.name.clone();
        let journal = Arc::clone(self.daemon.journal());
        let greet = |done| Receiver::greet(&journal, greeting, onward, peer, done);
        let welcomed = self.take_over(name, greet).await?.map_err(ending_of)?;
        self.outbox.put_lines(&welcomed.replies);
        Ok(welcomed.receiver)
    }

    async fn submit_forwarded(&mut self, receiver: &mut Receiver) {
        if receiver.batch().tally().total() == 0 {
            // It has nothing to answer, but may have been waiting to start another batch.
            return receiver.submit(|_| {});
        }
        let received = Instant::now();
        let memory = self.room_in_queue(receiver.batch()).await;
        let outbox = Arc::clone(&self.outbox);
        let daemon = Arc::clone(&self.daemon);
        outbox.expect_answer();
        receiver.submit(move |stored| {
            drop(memory);
            if matches!(stored, Err(Error::Superseded)) {
                outbox.superseded.cancel();
            }
            let answer = stored.map(|it| Answer { rejections: it.rejections, count: it.count });
            outbox.answer(answer.ok());
            daemon.latencies.ack.observe(received.elapsed().as_secs_f64());
        });
    }
}
