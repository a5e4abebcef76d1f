//! Puts groups of frames on the disk and syncs them.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::frame::{u32_at, u64_at};
use super::segment;
use crate::disk::{FileId, GroupRights, Mode, OpenFile, SalvagedFile, Store};
use crate::error::{Error, Result, if_found};

const NEW_SEGMENT: &str = "segment.new";
/// Says how far the journal was synced. It is never synced itself, so it may be behind but never
/// ahead. With it, recovery can tell an unfinished write from acknowledged data that was damaged.
const SYNCED_HINT: &str = "synced";
/// The position and its CRC-32.
const HINT_BYTES: usize = 12;
/// Frames smaller than this are gathered, to save system calls.
const GATHER_BYTES: usize = 32 << 10;

/// A small group that makes its file longer brings up to this many zeros with it. The groups after
/// it overwrite them, so their syncs need not also store the file's length and its new blocks.
const ZEROS_BYTES: u64 = if cfg!(test) { 1200 } else { 512 << 10 };
/// Larger groups gain too little from that to pay for writing everything twice.
const SMALL_GROUP_BYTES: u64 = if cfg!(test) { 400 } else { 64 << 10 };

pub(super) struct Writer {
    store: Store,
    folder: PathBuf,
    /// `None` at the start and after a failure, when the next group must start a segment.
    active: Option<Active>,
    /// The last frames of the run before. They may be only in the page cache, where a sync that
    /// failed left them looking clean, so they are written again at the start of the new segment.
    pub carried: Vec<u8>,
    hint: Option<OpenFile>,
    gathered: Vec<u8>,
}

struct Active {
    file: OpenFile,
    id: FileId,
    bytes: u64,
    head_bytes: u64,
    /// Where the zeros after the frames end.
    zeros_end: u64,
}

impl Active {
    /// `end` is where the group that was just written ends.
    fn write_zeros_after(&mut self, end: u64, segment_bytes: u64) -> Result<()> {
        if end <= self.zeros_end || end - self.bytes > SMALL_GROUP_BYTES {
            return Ok(());
        }
        // A segment's worth of the disk is kept free for the outputs, and this must not eat it.
        self.zeros_end = end + ZEROS_BYTES.min(segment_bytes / 8);
        let Err(error) = self.write_zeros(end) else { return Ok(()) };
        let no_room = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::FileTooLarge];
        if no_room.iter().any(|&kind| error.is(kind)) {
            // The frames did fit, and the room goes back to the outputs.
            return self.file.truncate(end);
        }
        Err(error)
    }

    /// In pieces, since the kernel caches a large write as one, and then walks it at every sync.
    fn write_zeros(&self, from: u64) -> Result<()> {
        static ZEROS: [u8; GATHER_BYTES] = [0; GATHER_BYTES];
        for offset in (from..self.zeros_end).step_by(GATHER_BYTES) {
            let length = GATHER_BYTES.min((self.zeros_end - offset) as usize);
            self.file.write_at(&ZEROS[..length], offset)?;
        }
        Ok(())
    }

    /// A file that was moved or deleted takes writes and syncs as ever, but no start would read it.
    fn check_in_place(&self, store: &Store) -> Result<()> {
        match store.stat(&self.file.path)? {
            Some(stat) if stat.id == self.id && stat.bytes >= self.bytes => Ok(()),
            _ => Err(Error::vanished(&self.file.path)),
        }
    }
}

impl Writer {
    pub fn new(store: Store, folder: PathBuf, carried: Vec<u8>) -> Self {
        Self { store, folder, active: None, carried, hint: None, gathered: Vec::new() }
    }

    pub fn is_broken(&self) -> bool {
        self.active.is_none()
    }

    /// Whether the active segment has this many bytes of frames, and enough to be worth a new head.
    pub fn has_written(&self, bytes: u64) -> bool {
        let Some(active) = &self.active else { return true };
        active.bytes - active.head_bytes >= bytes.max(active.head_bytes * 4)
    }

    /// Takes back the frames of a segment that was just started. The next group starts another.
    pub fn give_up_segment(&mut self) {
        if let Some(active) = self.active.take() {
            active.file.take_back(active.head_bytes + self.carried.len() as u64);
        }
    }

    /// If the active segment is gone, the next group starts another.
    pub fn check_in_place(&mut self) -> Result<()> {
        if let Some(active) = self.active.take() {
            active.check_in_place(&self.store)?;
            self.active = Some(active);
        }
        Ok(())
    }

    pub fn append(&mut self, frames: &[&[u8]], segment_bytes: u64) -> Result<()> {
        let mut active = self.active.take().expect("a broken writer starts a segment first");
        match self.append_and_sync(&mut active, frames, segment_bytes) {
            Ok(end) => {
                active.bytes = end;
                self.active = Some(active);
                Ok(())
            }
            Err(error) => {
                active.file.take_back(active.bytes);
                Err(error)
            }
        }
    }

    /// Returns where the frames end.
    fn append_and_sync(
        &mut self,
        active: &mut Active,
        frames: &[&[u8]],
        segment_bytes: u64,
    ) -> Result<u64> {
        let end = self.write(&active.file, frames, active.bytes)?;
        active.write_zeros_after(end, segment_bytes)?;
        active.file.sync()?;
        active.check_in_place(&self.store)?;
        Ok(end)
    }

    /// Starts a segment at `base` with `head`, the carried frames and `frames`.
    pub fn start_segment(&mut self, base: u64, head: &[u8], frames: &[&[u8]]) -> Result<()> {
        self.active = None;
        let temporary = self.folder.join(NEW_SEGMENT);
        let path = segment::path(&self.folder, base);
        let mut active = match self.write_and_name(&temporary, &path, head, frames) {
            Ok(active) => active,
            Err(error) => {
                self.store.tidy(&temporary);
                return Err(error);
            }
        };
        active.file.path = path;
        if let Err(error) = self.store.sync_folder(&self.folder) {
            active.file.take_back((head.len() + self.carried.len()) as u64);
            return Err(error);
        }
        self.active = Some(active);
        Ok(())
    }

    fn write_and_name(
        &mut self,
        temporary: &Path,
        path: &Path,
        head: &[u8],
        frames: &[&[u8]],
    ) -> Result<Active> {
        if self.hint.is_none() || !self.store.exists(&self.folder)? {
            self.hint = None;
            self.store.ensure_folder(&self.folder, GroupRights::Read)?;
        }
        self.store.remove(temporary)?;
        let file = self.store.open(temporary, Mode::CreateNew)?;
        let id = file.stat()?.id;
        let start = [head, &self.carried].concat();
        file.write_at(&start, 0)?;
        let bytes = self.write(&file, frames, start.len() as u64)?;
        file.sync()?;
        self.store.rename(temporary, path)?;
        Ok(Active { file, id, bytes, head_bytes: head.len() as u64, zeros_end: 0 })
    }

    /// Returns where the frames end.
    fn write(&mut self, file: &OpenFile, frames: &[&[u8]], mut offset: u64) -> Result<u64> {
        self.gathered.clear();
        for &frame in frames {
            let is_large = frame.len() >= GATHER_BYTES;
            if is_large || self.gathered.len() >= 8 * GATHER_BYTES {
                offset = self.write_gathered(file, offset)?;
            }
            if is_large {
                file.write_at(frame, offset)?;
                offset += frame.len() as u64;
            } else {
                self.gathered.extend_from_slice(frame);
            }
        }
        self.write_gathered(file, offset)
    }

    fn write_gathered(&mut self, file: &OpenFile, offset: u64) -> Result<u64> {
        let length = self.gathered.len() as u64;
        if length > 0 {
            file.write_at(&self.gathered, offset)?;
            self.gathered.clear();
        }
        Ok(offset + length)
    }

    pub fn write_hint(&mut self, synced: u64) {
        if let Err(error) = self.try_write_hint(synced) {
            tracing::debug!("{error}; recovery can do without it");
        }
    }

    fn try_write_hint(&mut self, synced: u64) -> Result<()> {
        let mut bytes = [0; HINT_BYTES];
        bytes[..8].copy_from_slice(&synced.to_le_bytes());
        let crc = crc32fast::hash(&bytes[..8]);
        bytes[8..].copy_from_slice(&crc.to_le_bytes());
        let file = match self.hint.take() {
            Some(file) => file,
            None => self.store.open(&self.folder.join(SYNCED_HINT), Mode::Update)?,
        };
        file.write_at(&bytes, 0)?;
        self.hint = Some(file);
        Ok(())
    }
}

/// Zero if there is no hint that is whole.
pub(super) fn read_hint(store: &Store, folder: &Path) -> Result<u64> {
    let Some(mut file) = if_found(SalvagedFile::open(store, &folder.join(SYNCED_HINT)))? else {
        return Ok(0);
    };
    let bytes = file.read_range(0, HINT_BYTES as u64)?;
    if bytes.len() < HINT_BYTES || crc32fast::hash(&bytes[..8]) != u32_at(&bytes, 8) {
        return Ok(0);
    }
    Ok(u64_at(&bytes, 0))
}
