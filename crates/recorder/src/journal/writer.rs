//! Puts groups of frames on the disk and syncs them.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::frame::{u32_at, u64_at};
use super::segment;
use crate::disk::{Mode, OpenFile, Store};
use crate::error::{Result, if_found};

const NEW_SEGMENT: &str = "segment.new";
/// Says how far the journal was synced. It is never synced itself, so it may be behind but never
/// ahead. With it, recovery can tell an unfinished write from acknowledged data that was damaged.
const SYNCED_HINT: &str = "synced";
/// Frames smaller than this are gathered, to save system calls.
const GATHER_BYTES: usize = 32 << 10;

/// A small group that makes its file longer brings up to this many zeros with it. The groups after
/// it overwrite them, so their syncs need not also store the file's length and its new blocks.
const ZEROS_BYTES: u64 = if cfg!(test) { 900 } else { 512 << 10 };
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
    bytes: u64,
    head_bytes: u64,
    /// Where the zeros after the frames end.
    zeros_end: u64,
}

impl Active {
    /// `end` is where the group that was just written ends.
    fn write_zeros_after(&mut self, end: u64, segment_bytes: u64) -> Result<()> {
        static ZEROS: [u8; GATHER_BYTES] = [0; GATHER_BYTES];
        if end <= self.zeros_end || end - self.bytes > SMALL_GROUP_BYTES {
            return Ok(());
        }
        // A segment's worth of the disk is kept free for the outputs, and this must not eat it.
        self.zeros_end = end + ZEROS_BYTES.min(segment_bytes / 8);
        // In pieces, since the kernel caches a large write as one, and then walks it at every sync.
        let written = (end..self.zeros_end).step_by(GATHER_BYTES).try_for_each(|at| {
            self.file.write_at(&ZEROS[..GATHER_BYTES.min((self.zeros_end - at) as usize)], at)
        });
        let no_room = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::FileTooLarge];
        match written {
            // The frames did fit, and the room goes back to the outputs.
            Err(error) if no_room.iter().any(|&kind| error.is(kind)) => self.file.truncate(end),
            other => other,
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
        self.active.as_ref().is_none_or(|active| {
            active.bytes - active.head_bytes >= bytes.max(active.head_bytes * 4)
        })
    }

    pub fn append(&mut self, frames: &[&[u8]], segment_bytes: u64) -> Result<()> {
        let Some(mut active) = self.active.take() else { return Err(crate::Error::Stopped) };
        let written = self
            .write(&active.file, frames, active.bytes)
            .and_then(|end| active.write_zeros_after(end, segment_bytes).map(|()| end))
            .and_then(|end| active.file.sync().map(|()| end));
        active.bytes = written.inspect_err(|_| active.file.take_back(active.bytes))?;
        self.active = Some(active);
        Ok(())
    }

    /// Starts a segment at `base` with `head`, the carried frames and `frames`.
    pub fn start_segment(&mut self, base: u64, head: &[u8], frames: &[&[u8]]) -> Result<()> {
        self.active = None;
        let (temporary, path) = (self.folder.join(NEW_SEGMENT), segment::path(&self.folder, base));
        let carried = std::mem::take(&mut self.carried);
        let written = self.write_new(&temporary, &[&[head, &carried], frames].concat());
        let named =
            written.and_then(|written| self.store.rename(&temporary, &path).map(|()| written));
        let own_bytes: usize = frames.iter().map(|frame| frame.len()).sum();
        self.carried = carried;
        let (mut file, bytes) = named.inspect_err(|_| self.store.tidy(&temporary))?;
        file.path = path;
        self.store
            .sync_folder(&self.folder)
            .inspect_err(|_| file.take_back(bytes - own_bytes as u64))?;
        self.carried = Vec::new();
        self.active = Some(Active { file, bytes, head_bytes: head.len() as u64, zeros_end: 0 });
        Ok(())
    }

    fn write_new(&mut self, path: &Path, parts: &[&[u8]]) -> Result<(OpenFile, u64)> {
        if self.hint.is_none() || self.store.stat(&self.folder)?.is_none() {
            self.hint = None;
            self.store.ensure_folder(&self.folder)?;
        }
        self.store.remove(path)?;
        let file = self.store.open(path, Mode::CreateNew)?;
        let bytes = self.write(&file, parts, 0)?;
        file.sync()?;
        Ok((file, bytes))
    }

    fn write(&mut self, file: &OpenFile, parts: &[&[u8]], mut offset: u64) -> Result<u64> {
        let mut put = |bytes: &[u8]| {
            offset += bytes.len() as u64;
            if bytes.is_empty() {
                Ok(())
            } else {
                file.write_at(bytes, offset - bytes.len() as u64)
            }
        };
        self.gathered.clear();
        for &part in parts {
            if part.len() >= GATHER_BYTES || self.gathered.len() >= 8 * GATHER_BYTES {
                put(&self.gathered)?;
                self.gathered.clear();
            }
            if part.len() < GATHER_BYTES {
                self.gathered.extend_from_slice(part)
            } else {
                put(part)?
            }
        }
        put(&self.gathered)?;
        Ok(offset)
    }

    pub fn write_hint(&mut self, synced: u64) {
        let mut bytes = [0; 12];
        bytes[..8].copy_from_slice(&synced.to_le_bytes());
        let crc = crc32fast::hash(&bytes[..8]);
        bytes[8..].copy_from_slice(&crc.to_le_bytes());
        let file = self
            .hint
            .take()
            .map_or_else(|| self.store.open(&self.folder.join(SYNCED_HINT), Mode::Update), Ok);
        match file.and_then(|file| file.write_at(&bytes, 0).map(|()| file)) {
            Ok(file) => self.hint = Some(file),
            Err(error) => tracing::debug!("{error}; recovery can do without it"),
        }
    }
}

pub(super) fn read_hint(store: &Store, folder: &Path) -> Result<u64> {
    let Some(file) = if_found(store.open(&folder.join(SYNCED_HINT), Mode::Read))? else {
        return Ok(0);
    };
    let bytes = file.read_range(0, 12)?;
    let whole = bytes.len() == 12 && crc32fast::hash(&bytes[..8]) == u32_at(&bytes, 8);
    Ok(if whole { u64_at(&bytes, 0) } else { 0 })
}
