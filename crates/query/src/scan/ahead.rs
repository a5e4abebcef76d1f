//! Lets workers open files and read their first blocks side by side, ahead of the cutter.
//!
//! A small file is one block, so that is nearly all of the work for a folder of them.

use std::collections::VecDeque;
use std::sync::Arc;

use callbook_source::{Blocks, Cut, Opened, Problem};
use parking_lot::Mutex;

use crate::scope::Scope;
use crate::selection::Selection;

/// Each has a file open, and a block in memory.
const MAX_FILES_AHEAD: usize = 16;

/// A file whose first block has been read.
pub(super) struct Started {
    pub blocks: Blocks,
    pub cut: Cut,
}

/// `None` means that the file is gone, and no loss.
pub(super) type Start = Result<Option<Started>, Problem>;

/// Opens the input at some place, and reads its first block into `buffer`.
pub(super) fn start(
    scope: &Scope,
    selection: Option<&Selection<'_>>,
    index: usize,
    buffer: &mut Vec<u8>,
) -> Start {
    let opened = Opened::if_still_there(&scope.inputs[index]);
    if let Some(selection) = selection {
        selection.note_whole_read(index, opened.as_ref().ok().and_then(Option::as_ref));
    }
    let Some(Opened { mut blocks, .. }) = opened? else { return Ok(None) };
    let cut = blocks.read(buffer);
    Ok(Some(Started { blocks, cut }))
}

/// The worker that starts the file keeps it locked meanwhile.
#[derive(Default)]
pub(super) struct Slot {
    pub start: Option<Start>,
    pub buffer: Vec<u8>,
}

/// The files that come next, with none left out.
#[derive(Default)]
pub(super) struct Ahead {
    slots: VecDeque<Arc<Mutex<Slot>>>,
    spare_buffers: Vec<Vec<u8>>,
}

impl Ahead {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether a worker would have to start the next file, or wait for it.
    pub fn wants_another(&self) -> bool {
        self.slots.len() < MAX_FILES_AHEAD && self.slots.front().is_none_or(|slot| slot.is_locked())
    }

    /// The slot gets the worker's own buffer if it can, since that is in its core's cache.
    pub fn add(&mut self, own_buffer: &mut Vec<u8>) -> Arc<Mutex<Slot>> {
        let mut buffer = std::mem::take(own_buffer);
        if buffer.is_empty() {
            buffer = self.spare_buffers.pop().unwrap_or_default();
        }
        let slot = Arc::new(Mutex::new(Slot { start: None, buffer }));
        self.slots.push_back(Arc::clone(&slot));
        slot
    }

    /// Waits for the next file, if someone has started it. `buffer` then holds its first block.
    pub fn take(&mut self, buffer: &mut Vec<u8>) -> Option<Start> {
        let slot = std::mem::take(&mut *self.slots.pop_front()?.lock());
        let own_buffer = std::mem::replace(buffer, slot.buffer);
        if !own_buffer.is_empty() && self.spare_buffers.len() < MAX_FILES_AHEAD {
            self.spare_buffers.push(own_buffer);
        }
        slot.start
    }
}
