//! One file of the journal: a header, a copy of the state, then frames.
//!
//! It is named for the position of its first frame, and holds the frames up to the next segment's.
//! Anything that it holds past that was written again there, or was never acknowledged, or is zeros
//! that were written ahead of the frames.
//!
//! | Bytes | Little-endian |
//! |---|---|
//! | 8, 4, 4 | Magic, format version, and their CRC-32. Every later version starts the same way. |
//! | 4, 4 | The length and the CRC-32 of the state |
//! | 4 | The CRC-32 of all the above |

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::frame::{self, Frame, Header, MAX_POSITION, u32_at};
use super::state::State;
use super::version_1;
use crate::disk::{SalvagedFile, Store};
use crate::error::{Error, Result, if_found};

const VERSION: u32 = 2;
const MAGIC: &[u8; 8] = b"CALLBOOK";
const HEADER_BYTES: usize = 28;
const READ_AHEAD_BYTES: u64 = 512 << 10;

pub(super) fn path(folder: &Path, base: u64) -> PathBuf {
    folder.join(format!("{base:020}.journal"))
}

/// The first position of each segment in a folder, in order.
pub(super) fn list_bases(store: &Store, folder: &Path) -> Result<Vec<u64>> {
    let mut bases = Vec::new();
    for name in store.list(folder)? {
        if let Some(digits) = name.strip_suffix(".journal")
            && digits.len() == 20
            && let Ok(base) = digits.parse()
            && base < MAX_POSITION
        {
            bases.push(base);
        }
    }
    Ok(bases)
}

/// Everything that comes before the frames.
pub(super) fn head(state: &State) -> Vec<u8> {
    let mut encoded = Vec::new();
    frame::encode(&mut encoded, state);
    let mut head = MAGIC.to_vec();
    head.extend(VERSION.to_le_bytes());
    head.extend(crc32fast::hash(&head).to_le_bytes());
    head.extend((encoded.len() as u32).to_le_bytes());
    head.extend(crc32fast::hash(&encoded).to_le_bytes());
    head.extend(crc32fast::hash(&head).to_le_bytes());
    assert_eq!(head.len(), HEADER_BYTES);
    head.append(&mut encoded);
    head
}

/// What a whole header says of the state that follows it.
#[derive(Clone, Copy)]
struct StoredState {
    version: u32,
    bytes: u32,
    crc: u32,
}

/// Reads one segment. A file that is missing, or has no frames left, reads as all damage.
pub(super) struct Segment {
    pub base: u64,
    file: Option<SalvagedFile>,
    /// The offset of the frame at `base`.
    frames_offset: u64,
    state: Option<StoredState>,
    buffer: Vec<u8>,
    /// The positions that the buffer holds.
    buffered: Range<u64>,
}

impl Segment {
    pub fn open(store: &Store, folder: &Path, base: u64) -> Result<Self> {
        let mut file = if_found(SalvagedFile::open(store, &path(folder, base)))?;
        let mut state = None;
        let mut frames_offset = 0;
        if let Some(file) = &mut file {
            state = read_header(file)?;
            frames_offset = match state {
                Some(state) => HEADER_BYTES as u64 + u64::from(state.bytes),
                None => locate_frames(file, base)?,
            };
        }
        Ok(Self { base, file, frames_offset, state, buffer: Vec::new(), buffered: 0..0 })
    }

    /// The copy of the state, if it is whole.
    pub fn read_state(&mut self) -> Result<Option<State>> {
        let (Some(file), Some(stored)) = (&mut self.file, self.state) else { return Ok(None) };
        let encoded = file.read_range(HEADER_BYTES as u64, stored.bytes.into())?;
        if crc32fast::hash(&encoded) != stored.crc {
            return Ok(None);
        }
        let decoded = match stored.version {
            1 => version_1::read_state(&encoded),
            _ => postcard::from_bytes(&encoded),
        };
        let Ok(mut state) = decoded else { return Ok(None) };
        state.requests.rebuild_index();
        Ok(Some(state))
    }

    /// The position at which the file ends.
    pub fn file_end(&self) -> Result<u64> {
        let Some(file) = &self.file else { return Ok(self.base) };
        Ok(self.base + file.len()?.saturating_sub(self.frames_offset))
    }

    /// The header at `position`, if there is a true one whose frame ends by `limit`.
    pub fn header_at(&mut self, position: u64, limit: u64) -> Result<Option<Header>> {
        let header = Header::read(self.bytes(position, frame::HEADER_BYTES as u64, limit)?);
        Ok(header.filter(|header| header.position == position && header.end() <= limit))
    }

    /// Whether the frame of this header is whole. If so, [`Segment::checked_frame`] gives it.
    pub fn check_frame(&mut self, header: &Header, limit: u64) -> Result<bool> {
        let bytes = self.bytes(header.position, header.frame_bytes(), limit)?;
        Ok(Frame::parse(bytes).is_some())
    }

    pub fn checked_frame(&self, header: Header) -> Frame<'_> {
        let start = (header.position - self.buffered.start) as usize;
        let end = start + header.frame_bytes() as usize;
        Frame { header, body: &self.buffer[start + frame::HEADER_BYTES..end] }
    }

    /// The first true header after `position` and before `limit`.
    pub fn next_header(&mut self, position: u64, limit: u64) -> Result<Option<Header>> {
        let from = self.offset(position) + 1;
        let Some(file) = &mut self.file else { return Ok(None) };
        let found = find_header(file, from, |found| {
            found.frames_offset(self.base) == Some(self.frames_offset)
        })?;
        Ok(found.map(|found| found.header).filter(|header| header.position < limit))
    }

    /// As much of a stretch as the file has.
    pub fn read(&mut self, stretch: &Range<u64>) -> Result<Vec<u8>> {
        let offset = self.offset(stretch.start);
        match &mut self.file {
            Some(file) => file.read_range(offset, stretch.end - stretch.start),
            None => Ok(Vec::new()),
        }
    }

    /// Whether the reads so far have met a bad sector in a stretch.
    pub fn has_bad_sector(&self, stretch: &Range<u64>) -> bool {
        let bytes = self.offset(stretch.start)..self.offset(stretch.end);
        self.file.as_ref().is_some_and(|file| file.has_bad_page(bytes))
    }

    fn offset(&self, position: u64) -> u64 {
        self.frames_offset + position.saturating_sub(self.base)
    }

    /// Up to `length` bytes. It reads ahead, but never past `limit`, where bytes may still change.
    fn bytes(&mut self, position: u64, length: u64, limit: u64) -> Result<&[u8]> {
        if position < self.buffered.start || position + length > self.buffered.end {
            let wanted = (length + READ_AHEAD_BYTES).min(limit.saturating_sub(position));
            self.fill_buffer(position, wanted as usize)?;
        }
        let start = position - self.buffered.start;
        let end = (position + length).min(self.buffered.end) - self.buffered.start;
        Ok(&self.buffer[start as usize..end as usize])
    }

    fn fill_buffer(&mut self, position: u64, wanted_bytes: usize) -> Result<()> {
        // What is buffered from `position` on is kept, so that nothing is read twice.
        let held_bytes = (self.buffered.end - self.buffered.start) as usize;
        let mut kept_bytes = 0;
        if self.buffered.contains(&position) {
            kept_bytes = (self.buffered.end - position) as usize;
        }
        self.buffer.copy_within(held_bytes - kept_bytes..held_bytes, 0);
        self.buffered = position..position + kept_bytes as u64;

        let wanted_bytes = wanted_bytes.max(kept_bytes);
        let is_far_too_large = self.buffer.len() > wanted_bytes + 8 * READ_AHEAD_BYTES as usize;
        if self.buffer.len() < wanted_bytes || is_far_too_large {
            self.buffer.resize(wanted_bytes, 0);
            self.buffer.shrink_to(wanted_bytes);
        }
        let offset = self.offset(self.buffered.end);
        if let Some(file) = &mut self.file {
            let room = &mut self.buffer[kept_bytes..wanted_bytes];
            self.buffered.end += file.read_at(room, offset)? as u64;
        }
        Ok(())
    }
}

/// `None` if the header is not whole.
fn read_header(file: &mut SalvagedFile) -> Result<Option<StoredState>> {
    let header = file.read_range(0, HEADER_BYTES as u64)?;
    let has_crc_at =
        |at: usize| header.len() >= at + 4 && crc32fast::hash(&header[..at]) == u32_at(&header, at);
    if !header.starts_with(MAGIC) || !has_crc_at(12) {
        return Ok(None);
    }
    let version = u32_at(&header, 8);
    if version > VERSION {
        let path = file.path().to_owned();
        return Err(Error::NewerVersion { path, found: version.into(), known: VERSION.into() });
    }
    if !has_crc_at(24) {
        return Ok(None);
    }
    Ok(Some(StoredState { version, bytes: u32_at(&header, 16), crc: u32_at(&header, 20) }))
}

/// Each frame knows its position, so any one of them shows where the first is.
fn locate_frames(file: &mut SalvagedFile, base: u64) -> Result<u64> {
    let found = find_header(file, 0, |found| found.frames_offset(base).is_some())?;
    Ok(found.and_then(|found| found.frames_offset(base)).unwrap_or(0))
}

struct FoundHeader {
    header: Header,
    offset: u64,
}

impl FoundHeader {
    /// Where the frame at `base` is, if this header is a true one.
    fn frames_offset(&self, base: u64) -> Option<u64> {
        self.offset.checked_sub(self.header.position.checked_sub(base)?)
    }
}

/// Searches a file from `offset` for a frame header that `accepts` takes.
fn find_header(
    file: &mut SalvagedFile,
    mut offset: u64,
    accepts: impl Fn(&FoundHeader) -> bool,
) -> Result<Option<FoundHeader>> {
    const STEP_BYTES: u64 = 64 << 10;
    loop {
        let bytes = file.read_range(offset, STEP_BYTES + frame::HEADER_BYTES as u64)?;
        for at in memchr::memmem::find_iter(&bytes, &frame::MAGIC) {
            let Some(header) = Header::read(&bytes[at..]) else { continue };
            let found = FoundHeader { header, offset: offset + at as u64 };
            if accepts(&found) {
                return Ok(Some(found));
            }
        }
        if bytes.len() as u64 <= STEP_BYTES {
            return Ok(None);
        }
        offset += STEP_BYTES;
    }
}
