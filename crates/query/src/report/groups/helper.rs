//! A thread that adds calls to their groups, while the next calls are read.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::aside::{Entry, each_entry};
use super::valued::Valued;
use crate::error::{Error, Result};
use crate::panics;

const BATCH_BYTES: usize = if cfg!(test) { 200 } else { 128 << 10 };
const BATCHES_AHEAD: usize = 4;

/// If this is dropped, its thread ends by itself.
pub(super) struct Helper {
    batch: Vec<u8>,
    batches: SyncSender<Vec<u8>>,
    thread: JoinHandle<Result<Valued>>,
}

impl Helper {
    /// `None` if the system has no thread to spare. The groups then stay where they are.
    pub fn take_over(groups: &mut Valued) -> Option<Self> {
        let (give_groups, given_groups) = sync_channel::<Valued>(1);
        let (batches, given_batches) = sync_channel::<Vec<u8>>(BATCHES_AHEAD);
        let work = move || {
            let mut groups = given_groups.recv().map_err(|_| Error::Stopped)?;
            for batch in given_batches {
                each_entry(&batch, &mut |entry| groups.add(entry))?;
            }
            Ok(groups)
        };
        let thread = thread::Builder::new().spawn(|| panics::contain(work)?).ok()?;
        give_groups.send(groups.take()).expect("the thread waits for them");
        Some(Self { batch: Vec::new(), batches, thread })
    }

    #[inline]
    pub fn add(&mut self, entry: &Entry<'_>) {
        entry.write(&mut self.batch);
        if self.batch.len() >= BATCH_BYTES {
            self.send_batch();
        }
    }

    fn send_batch(&mut self) {
        let batch = std::mem::replace(&mut self.batch, Vec::with_capacity(2 * BATCH_BYTES));
        // If the thread has failed, `finish` says why.
        self.batches.send(batch).ok();
    }

    pub fn finish(mut self) -> Result<Valued> {
        self.send_batch();
        drop(self.batches);
        self.thread.join().expect("its panic is contained")
    }
}
