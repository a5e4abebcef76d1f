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

use super::frame::{self, Frame, Header, u32_at};
use super::state::State;
use crate::disk::{Mode, OpenFile, Store};
use crate::error::{Error, Result, if_found};

const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"CALLBOOK";
const HEADER_BYTES: usize = 28;
const READ_BYTES: u64 = 512 << 10;

pub(super) fn path(folder: &Path, base: u64) -> PathBuf {
    folder.join(format!("{base:020}.journal"))
}

pub(super) fn base_of(name: &str) -> Option<u64> {
    name.strip_suffix(".journal")
        .filter(|digits| digits.len() == 20)?
        .parse()
        .ok()
        .filter(|&base| base < 1 << 62)
}

/// Everything that comes before the frames.
pub(super) fn head(state: &State) -> Vec<u8> {
    let mut encoded = Vec::new();
    frame::encode(&mut encoded, state);
    let mut head = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    for word in [crc32fast::hash(&head), encoded.len() as u32, crc32fast::hash(&encoded)] {
        head.extend_from_slice(&word.to_le_bytes());
    }
    head.extend_from_slice(&crc32fast::hash(&head).to_le_bytes());
    head.append(&mut encoded);
    head
}

/// Reads one segment. A file that is missing, or has no frames left, reads as all damage.
pub(super) struct Segment {
    pub base: u64,
    file: Option<OpenFile>,
    /// The offset of the frame at `base`.
    frames_offset: u64,
    /// The length and the CRC of the state, if the header is whole.
    state: Option<(u32, u32)>,
    buffer: Vec<u8>,
    /// The positions that the buffer holds.
    buffered: Range<u64>,
}

impl Segment {
    pub fn open(store: &Store, folder: &Path, base: u64) -> Result<Self> {
        let file = if_found(store.open(&path(folder, base), Mode::Read))?;
        let mut segment = Self {
            base,
            file: None,
            frames_offset: 0,
            state: None,
            buffer: Vec::new(),
            buffered: 0..0,
        };
        let Some(file) = file else { return Ok(segment) };
        let header = file.read_range(0, HEADER_BYTES as u64)?;
        let sums_up = |end: usize| {
            header.len() >= end + 4 && crc32fast::hash(&header[..end]) == u32_at(&header, end)
        };
        if header.starts_with(MAGIC) && sums_up(12) && u32_at(&header, 8) > VERSION {
            return Err(Error::NewerVersion {
                path: file.path,
                found: u32_at(&header, 8).into(),
                known: VERSION.into(),
            });
        }
        if header.starts_with(MAGIC) && sums_up(24) {
            segment.state = Some((u32_at(&header, 16), u32_at(&header, 20)));
            segment.frames_offset = HEADER_BYTES as u64 + u64::from(u32_at(&header, 16));
        } else {
            // Each frame knows its position, so any one of them shows where the others are.
            let located = find_header(&file, 0, |offset, header| {
                offset.checked_sub(header.position.checked_sub(base)?)
            })?;
            segment.frames_offset = located.unwrap_or(0);
        }
        segment.file = Some(file);
        Ok(segment)
    }

    /// The copy of the state, if it is whole.
    pub fn read_state(&self) -> Result<Option<State>> {
        let (Some(file), Some((length, crc))) = (&self.file, self.state) else { return Ok(None) };
        let encoded = file.read_range(HEADER_BYTES as u64, length.into())?;
        let state = postcard::from_bytes::<State>(&encoded)
            .ok()
            .filter(|_| crc32fast::hash(&encoded) == crc);
        Ok(state.map(|mut state| {
            state.requests.rebuild_index();
            state
        }))
    }

    /// The position at which the file ends.
    pub fn file_end(&self) -> Result<u64> {
        let bytes =
            self.file.as_ref().map(OpenFile::stat).transpose()?.map_or(0, |stat| stat.bytes);
        Ok(self.base + bytes.saturating_sub(self.frames_offset))
    }

    /// The header at `position`, if there is a true one whose frame ends by `limit`.
    pub fn header_at(&mut self, position: u64, limit: u64) -> Result<Option<Header>> {
        let header = Header::read(self.bytes(position, frame::HEADER_BYTES as u64, limit)?);
        Ok(header.filter(|header| header.position == position && header.end() <= limit))
    }

    /// Whether the frame of this header is whole. If so, [`Segment::checked_frame`] gives it.
    pub fn check_frame(&mut self, header: &Header, limit: u64) -> Result<bool> {
        Ok(Frame::parse(self.bytes(header.position, header.frame_bytes(), limit)?).is_some())
    }

    pub fn checked_frame(&self, header: Header) -> Frame<'_> {
        let start = (header.position - self.buffered.start) as usize;
        Frame {
            header,
            body: &self.buffer[start + frame::HEADER_BYTES..start + header.frame_bytes() as usize],
        }
    }

    /// The first true header after `position` and before `limit`.
    pub fn next_header(&self, position: u64, limit: u64) -> Result<Option<Header>> {
        let Some(file) = &self.file else { return Ok(None) };
        let in_place = |offset: u64, header: Header| {
            (header.position >= self.base && self.offset(header.position) == offset)
                .then_some(header)
        };
        Ok(find_header(file, self.offset(position) + 1, in_place)?
            .filter(|header| header.position < limit))
    }

    /// As much of a stretch as the file has.
    pub fn read(&self, stretch: &Range<u64>) -> Result<Vec<u8>> {
        match &self.file {
            Some(file) => file.read_range(self.offset(stretch.start), stretch.end - stretch.start),
            None => Ok(Vec::new()),
        }
    }

    fn offset(&self, position: u64) -> u64 {
        self.frames_offset + position.saturating_sub(self.base)
    }

    /// Up to `length` bytes. It reads ahead, but never past `limit`, where bytes may still change.
    fn bytes(&mut self, position: u64, length: u64, limit: u64) -> Result<&[u8]> {
        let Some(file) = &self.file else { return Ok(&[]) };
        if position < self.buffered.start || position + length > self.buffered.end {
            // What is buffered of the frame is kept, so that nothing is read twice.
            let kept = if self.buffered.contains(&position) {
                (self.buffered.end - position) as usize
            } else {
                0
            };
            let held = (self.buffered.end - self.buffered.start) as usize;
            self.buffer.copy_within(held - kept..held, 0);
            let wanted =
                ((length + READ_BYTES).min(limit.saturating_sub(position)) as usize).max(kept);
            if self.buffer.len() < wanted || self.buffer.len() > wanted + 8 * READ_BYTES as usize {
                self.buffer.resize(wanted, 0);
                self.buffer.shrink_to(wanted);
            }
            self.buffered = position..position + kept as u64;
            let offset = self.offset(self.buffered.end);
            self.buffered.end += file.read_at(&mut self.buffer[kept..wanted], offset)? as u64;
        }
        let start = position - self.buffered.start;
        Ok(&self.buffer[start as usize
            ..(start + length).min(self.buffered.end - self.buffered.start) as usize])
    }
}

/// Searches a file from `offset` for a frame header that `accept` takes.
fn find_header<T>(
    file: &OpenFile,
    mut offset: u64,
    accept: impl Fn(u64, Header) -> Option<T>,
) -> Result<Option<T>> {
    const STEP: u64 = 64 << 10;
    loop {
        let bytes = file.read_range(offset, STEP + frame::HEADER_BYTES as u64)?;
        let mut candidates = memchr::memmem::find_iter(&bytes, &frame::MAGIC);
        let found =
            candidates.find_map(|at| accept(offset + at as u64, Header::read(&bytes[at..])?));
        if found.is_some() || bytes.len() as u64 <= STEP {
            return Ok(found);
        }
        offset += STEP;
    }
}
