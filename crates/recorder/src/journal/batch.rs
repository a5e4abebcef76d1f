//! What a sender hands to the journal.

use std::collections::BTreeSet;

use super::frame::FrameBuilder;
use crate::status::{RejectedMessage, Tally};

/// About what one refusal takes beside the frame.
const REJECTION_BYTES: usize = 128;

/// Messages that go into the journal together: all of them, or none.
#[derive(Debug, Default)]
pub struct Batch {
    pub(crate) frame: FrameBuilder,
    pub(crate) tally: Tally,
    pub(crate) rejections: Vec<(u64, String)>,
    pub(crate) recent: Vec<RejectedMessage>,
    pub(crate) set_aside: u64,
    /// Streams that count against the limit only if the batch is stored.
    pub(crate) new_streams: BTreeSet<String>,
}

impl Batch {
    /// What is in it.
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// How many records of an output it keeps in `rejected/`.
    pub fn set_aside(&self) -> u64 {
        self.set_aside
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.frame.len() + self.rejections.len() * REJECTION_BYTES
    }

    /// The refused messages: their place in the batch, and the reason.
    pub fn rejections(&self) -> &[(u64, String)] {
        &self.rejections
    }
}
