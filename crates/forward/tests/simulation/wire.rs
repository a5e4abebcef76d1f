//! One connection, and the little that the centre's daemon does with it.

use std::collections::VecDeque;
use std::sync::Arc;

use callbook_format::protocol::Reply;
use callbook_forward::{Greeting, Receiver, Refusal};
use callbook_recorder::{Intake, Journal};
use parking_lot::Mutex;

use crate::world::Sabotage;

/// The centre's level keeps this out of every file, but it has a number.
const PLACEHOLDER: &[u8] = br#"{"content":"","traceComponent":"NOISE"}"#;

/// Lines on their way in both directions. It may outlive either end.
#[derive(Default)]
pub struct Wire {
    to_centre: VecDeque<Vec<u8>>,
    to_node: Arc<Mutex<VecDeque<Vec<u8>>>>,
    /// It is filled when the journal gets to the greeting.
    receiver: Arc<Mutex<Option<Receiver>>>,
    has_greeted: bool,
    /// The centre's end is gone.
    is_cut: bool,
}

fn say(to_node: &Mutex<VecDeque<Vec<u8>>>, lines: &[u8]) {
    to_node.lock().extend(lines.split_inclusive(|&byte| byte == b'\n').map(<[u8]>::to_vec));
}

fn say_reply(to_node: &Mutex<VecDeque<Vec<u8>>>, reply: &Reply) {
    let mut line = Vec::new();
    reply.write(&mut line);
    say(to_node, &line);
}

fn refuse(to_node: &Mutex<VecDeque<Vec<u8>>>, refusal: Refusal) {
    say_reply(to_node, &Reply::Error { code: refusal.code.to_owned(), error: refusal.error });
}

impl Wire {
    pub fn send(&mut self, lines: &[u8]) {
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            self.to_centre.push_back(line.strip_suffix(b"\n").unwrap().to_vec());
        }
    }

    pub fn next_reply(&self) -> Option<Vec<u8>> {
        self.to_node.lock().pop_front()
    }

    /// What the centre had said before can still arrive.
    pub fn cut(&mut self) {
        self.is_cut = true;
        *self.receiver.lock() = None;
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// The centre reads up to so many lines.
    pub fn deliver(&mut self, journal: &Arc<Journal>, lines: usize, sabotage: Option<Sabotage>) {
        if self.is_cut {
            return;
        }
        if !self.has_greeted {
            return self.deliver_greeting(journal, sabotage);
        }
        let shared = Arc::clone(&self.receiver);
        let Some(receiver) = &mut *shared.lock() else { return };
        for _ in 0..lines {
            let Some(line) = self.to_centre.pop_front() else { break };
            match sabotage {
                Some(Sabotage::CountBeforeRecords | Sabotage::CountAfterRecords)
                    if !line.starts_with(b"{") =>
                {
                    self.store_apart(journal, receiver, line, sabotage);
                }
                _ => receiver.take(&line).unwrap(),
            }
            if receiver.is_full() {
                self.submit(receiver);
            }
        }
        self.submit(receiver);
    }

    fn deliver_greeting(&mut self, journal: &Arc<Journal>, sabotage: Option<Sabotage>) {
        let Some(line) = self.to_centre.pop_front() else { return };
        self.has_greeted = true;
        let to_node = Arc::clone(&self.to_node);
        let receiver = Arc::downgrade(&self.receiver);
        let greeting = Greeting::parse(&line).unwrap();
        Receiver::greet(
            journal,
            greeting,
            Vec::new(),
            "a wire".to_owned(),
            move |welcomed| match (welcomed, receiver.upgrade()) {
                (Ok(welcomed), Some(receiver)) => {
                    let mut replies = String::from_utf8(welcomed.replies).unwrap();
                    if sabotage.is_some() {
                        // It may be a placeholder's, which would stop the node before any harm.
                        replies = replies.replace("checksum", "ignored");
                    }
                    say(&to_node, replies.as_bytes());
                    *receiver.lock() = Some(welcomed.receiver);
                }
                (Ok(_), None) => {}
                (Err(refusal), _) => refuse(&to_node, refusal),
            },
        );
    }

    fn submit(&self, receiver: &mut Receiver) {
        let to_node = Arc::clone(&self.to_node);
        receiver.submit(move |stored| match stored {
            Ok(confirmation) => {
                say(&to_node, &confirmation.rejections);
                say_reply(&to_node, &Reply::Ack(confirmation.count));
            }
            Err(error) => refuse(&to_node, Refusal::of(&error)),
        });
    }

    /// Puts an EDR in one frame, and the count that covers it in another.
    fn store_apart(
        &self,
        journal: &Arc<Journal>,
        receiver: &mut Receiver,
        line: Vec<u8>,
        sabotage: Option<Sabotage>,
    ) {
        let mut intake = Intake::new(journal);
        intake.add(&line).unwrap();
        let batch = intake.take();
        receiver.take(PLACEHOLDER).unwrap();
        if sabotage == Some(Sabotage::CountBeforeRecords) {
            self.submit(receiver);
            // This ends the group, so that the two do not share a sync.
            journal.after_queued(drop);
            journal.submit(batch, Box::new(drop));
        } else {
            journal.submit(batch, Box::new(drop));
            journal.after_queued(drop);
            self.submit(receiver);
        }
    }
}
