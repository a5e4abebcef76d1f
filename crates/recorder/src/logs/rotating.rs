//! `<stem>_0<suffix>` and its older siblings, which shift up at a size limit to a count limit.

use std::path::PathBuf;

use super::Failure;
use crate::disk::{Mode, OpenFile, Store};
use crate::error::Result;

pub(super) struct RotatingFile {
    folder: PathBuf,
    stem: &'static str,
    suffix: &'static str,
    open: Option<Current>,
    held: Vec<u8>,
    /// Where each held message ends. A message is never split across files.
    ends: Vec<usize>,
}

struct Current {
    file: OpenFile,
    id: u64,
    bytes: u64,
    synced_bytes: u64,
}

impl RotatingFile {
    pub fn new(folder: PathBuf, stem: &'static str, suffix: &'static str) -> Self {
        Self { folder, stem, suffix, open: None, held: Vec::new(), ends: Vec::new() }
    }

    /// Holds the one message that `write` appends.
    pub fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.held);
        self.ends.push(self.held.len());
    }

    pub fn flush(&mut self, store: &Store, max_bytes: u64, file_count: u32) -> Result<(), Failure> {
        while let Some(&first_end) = self.ends.first() {
            let current = self.current(store)?;
            let (room, is_empty) = (max_bytes.saturating_sub(current.bytes), current.bytes == 0);
            if first_end as u64 > room && !is_empty {
                self.close()?;
                self.shift(store, file_count)?;
                continue;
            }
            let messages = self.ends.partition_point(|&end| end as u64 <= room).max(1);
            let length = self.ends[messages - 1];
            if let Some(current) = &mut self.open {
                current.file.append_whole(&self.held[..length], current.bytes)?;
                current.bytes += length as u64;
                current
                    .file
                    .write_behind(current.bytes - length as u64..current.bytes)
                    .map_err(Failure::Sync)?;
            }
            self.held.drain(..length);
            self.ends.drain(..messages);
            self.ends.iter_mut().for_each(|end| *end -= length);
        }
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        if let Some(current) =
            self.open.as_mut().filter(|current| current.bytes != current.synced_bytes)
        {
            current.file.sync()?;
            current.synced_bytes = current.bytes;
        }
        // Hundreds of hosts cannot all keep a buffer.
        self.held.shrink_to(4096);
        Ok(())
    }

    pub fn take_back(&mut self) {
        self.held.clear();
        self.ends.clear();
        if let Some(current) = self.open.take() {
            current.file.take_back(current.synced_bytes.min(current.bytes));
        }
    }

    fn close(&mut self) -> Result<(), Failure> {
        self.sync().map_err(Failure::Sync)?;
        self.open = None;
        Ok(())
    }

    /// The newest file. It is opened anew if someone has moved, removed or cut it.
    fn current(&mut self, store: &Store) -> Result<&mut Current, Failure> {
        let path = self.path(0);
        if let Some(current) = &self.open
            && store
                .stat(&path)?
                .is_none_or(|stat| (stat.id, stat.bytes) != (current.id, current.bytes))
        {
            self.close()?;
        }
        match &mut self.open {
            Some(current) => Ok(current),
            closed => {
                store.ensure_folder(&self.folder)?;
                let file = store.open(&path, Mode::Update)?;
                let (id, bytes) = (file.stat()?.id, file.cut_unfinished_line()?);
                // This covers the renames of a rotation too.
                store.sync_folder(&self.folder)?;
                Ok(closed.insert(Current { file, id, bytes, synced_bytes: bytes }))
            }
        }
    }

    /// Moves files up as far as the first gap, which a crash in the middle of this leaves.
    fn shift(&self, store: &Store, file_count: u32) -> Result<()> {
        let mut gap = 0;
        while gap + 1 < file_count && store.stat(&self.path(gap))?.is_some() {
            gap += 1;
        }
        if gap + 1 >= file_count {
            // Past the limit there are files only if the limit was lowered.
            let mut index = gap;
            while store.stat(&self.path(index))?.is_some() {
                store.remove(&self.path(index))?;
                index += 1;
            }
        }
        (0..gap).rev().try_for_each(|index| store.rename(&self.path(index), &self.path(index + 1)))
    }

    fn path(&self, index: u32) -> PathBuf {
        self.folder.join(format!("{}_{index}{}", self.stem, self.suffix))
    }
}
