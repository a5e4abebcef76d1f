//! `<stem>_0<suffix>` and its older siblings, which shift up at a size limit to a count limit.

use std::path::PathBuf;

use super::interface::Failure;
use crate::disk::{FileId, GroupRights, Mode, OpenFile, Store};
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Rotation {
    /// The files shift up before the newest would pass this size.
    pub max_bytes: u64,
    pub file_count: u32,
}

pub(super) struct RotatingFile {
    folder: PathBuf,
    rights: GroupRights,
    stem: &'static str,
    suffix: &'static str,
    open: Option<Current>,
    held: Vec<u8>,
    /// Where each held message ends. A message is never split across files.
    ends: Vec<usize>,
}

struct Current {
    file: OpenFile,
    id: FileId,
    bytes: u64,
    synced_bytes: u64,
}

impl RotatingFile {
    pub fn new(
        folder: PathBuf,
        rights: GroupRights,
        stem: &'static str,
        suffix: &'static str,
    ) -> Self {
        Self { folder, rights, stem, suffix, open: None, held: Vec::new(), ends: Vec::new() }
    }

    /// Holds the one message that `write` appends.
    pub fn add(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.held);
        self.ends.push(self.held.len());
    }

    pub fn flush(&mut self, store: &Store, rotation: Rotation) -> Result<(), Failure> {
        while let Some(&first_end) = self.ends.first() {
            self.open_newest(store)?;
            let current = self.open.as_mut().expect("it was just opened");
            let room_bytes = rotation.max_bytes.saturating_sub(current.bytes);
            if first_end as u64 > room_bytes && current.bytes > 0 {
                self.close()?;
                self.shift(store, rotation.file_count)?;
                continue;
            }
            // A message that is larger than the limit gets a file to itself.
            let messages = self.ends.partition_point(|&end| end as u64 <= room_bytes).max(1);
            let length = self.ends[messages - 1];
            let start = current.bytes;
            current.file.append_whole(&self.held[..length], start)?;
            current.bytes += length as u64;
            current.file.write_behind(start..current.bytes).map_err(Failure::Rewind)?;
            self.held.drain(..length);
            self.ends.drain(..messages);
            for end in &mut self.ends {
                *end -= length;
            }
        }
        Ok(())
    }

    pub fn make_durable(&mut self) -> Result<()> {
        if let Some(current) = &mut self.open
            && current.bytes != current.synced_bytes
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
        self.make_durable().map_err(Failure::Rewind)?;
        self.open = None;
        Ok(())
    }

    /// The file is opened anew if someone has moved, removed or cut it.
    fn open_newest(&mut self, store: &Store) -> Result<(), Failure> {
        let path = self.path(0);
        if let Some(current) = &self.open {
            let stat = store.stat(&path)?;
            if stat.is_some_and(|stat| stat.id == current.id && stat.bytes == current.bytes) {
                return Ok(());
            }
            self.close()?;
        }
        store.ensure_folder(&self.folder, self.rights)?;
        let file = store.open(&path, Mode::Update)?;
        let id = file.stat()?.id;
        let bytes = file.cut_unfinished_line()?;
        // This covers the renames of a rotation too.
        store.sync_folder(&self.folder)?;
        self.open = Some(Current { file, id, bytes, synced_bytes: bytes });
        Ok(())
    }

    /// Moves files up as far as the first gap, which a crash in the middle of this leaves.
    fn shift(&self, store: &Store, file_count: u32) -> Result<()> {
        let mut gap = 0;
        while gap + 1 < file_count && store.exists(&self.path(gap))? {
            gap += 1;
        }
        if gap + 1 >= file_count {
            // Past the limit there are files only if the limit was lowered.
            let mut index = gap;
            while store.exists(&self.path(index))? {
                store.remove(&self.path(index))?;
                index += 1;
            }
        }
        for index in (0..gap).rev() {
            store.rename(&self.path(index), &self.path(index + 1))?;
        }
        Ok(())
    }

    fn path(&self, index: u32) -> PathBuf {
        self.folder.join(format!("{}_{index}{}", self.stem, self.suffix))
    }
}
