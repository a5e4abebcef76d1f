//! Frames: the unit that is checksummed, and so survives whole or not at all.
//!
//! | Bytes | Little-endian |
//! |---|---|
//! | 4 | Magic, which is not valid UTF-8 |
//! | 4 | A bit for each kind of thing in the frame: see [`Contents`] |
//! | 4, 4 | The length and the CRC-32 of the entries |
//! | 8 | The frame's own position |
//! | 4 | How far before that the journal was known to be synced |
//! | 4 | The CRC-32 of all the above |

use callbook_format::trace::Trace;
use serde::Serialize;

use super::entry::{self, Entry, TraceFields};
use super::note::Note;
use crate::output::Contents;

pub(super) const HEADER_BYTES: usize = 32;
pub(super) const MAGIC: [u8; 4] = [0xFF, b'c', b'b', 0xFE];
/// Anything larger is damage, and sums of positions cannot overflow.
pub(super) const MAX_POSITION: u64 = 1 << 62;

#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    pub contents: Contents,
    pub body_bytes: u32,
    pub body_crc: u32,
    pub position: u64,
    /// Everything before this position was synced before the frame was written.
    pub synced: u64,
}

pub(super) fn u32_at(bytes: &[u8], at: usize) -> u32 {
    let mut word = [0; 4];
    word.copy_from_slice(&bytes[at..at + 4]);
    u32::from_le_bytes(word)
}

pub(super) fn u64_at(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word.copy_from_slice(&bytes[at..at + 8]);
    u64::from_le_bytes(word)
}

impl Header {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..HEADER_BYTES)?;
        if !bytes.starts_with(&MAGIC) || crc32fast::hash(&bytes[..28]) != u32_at(bytes, 28) {
            return None;
        }
        let position = u64_at(bytes, 16);
        if position >= MAX_POSITION {
            return None;
        }
        Some(Self {
            contents: Contents(bytes[4]),
            body_bytes: u32_at(bytes, 8),
            body_crc: u32_at(bytes, 12),
            position,
            synced: position.saturating_sub(u32_at(bytes, 24).into()),
        })
    }

    pub fn frame_bytes(&self) -> u64 {
        HEADER_BYTES as u64 + u64::from(self.body_bytes)
    }

    /// The position of the next frame.
    pub fn end(&self) -> u64 {
        self.position + self.frame_bytes()
    }
}

/// A frame whose checksums hold.
#[derive(Debug, Clone, Copy)]
pub struct Frame<'a> {
    pub(super) header: Header,
    pub(super) body: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Reads the frame at the start of `bytes`, if it is whole and its checksums hold.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = Header::read(bytes)?;
        let body = bytes.get(HEADER_BYTES..usize::try_from(header.frame_bytes()).ok()?)?;
        if crc32fast::hash(body) != header.body_crc {
            return None;
        }
        Some(Self { header, body })
    }

    /// Where the frame starts.
    pub fn position(&self) -> u64 {
        self.header.position
    }

    /// Where the next frame starts.
    pub fn end(&self) -> u64 {
        self.header.end()
    }

    /// The position under this key that an input stored with the frame's records.
    pub fn input_position(&self, input: &str, key: &str) -> Option<Vec<u8>> {
        // A batch's note is its last entry.
        let (_, Entry::Note(encoded)) = self.entries().last()? else { return None };
        match postcard::from_bytes(encoded) {
            Ok(Note::Input { input: name, positions, .. }) if name == input => {
                Some(positions.into_iter().find(|position| position.key == key)?.value)
            }
            _ => None,
        }
    }

    /// Its EDRs and traces, each with its *number*: the frame's position, plus how many stand before
    /// it in the frame. An origin and a number name one record, in every copy of a data folder.
    #[inline]
    pub fn records(&self) -> impl Iterator<Item = (u64, Entry<'a>)> + use<'a> {
        let entries = self.entries().map(|(_, entry)| entry);
        let records = entries.filter(|it| matches!(it, Entry::Edr { .. } | Entry::Trace { .. }));
        (self.position()..).zip(records)
    }

    /// The entries, each with its own position.
    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = (u64, Entry<'a>)> + use<'a> {
        let mut next_position = self.header.position + HEADER_BYTES as u64;
        let mut rest = self.body;
        std::iter::from_fn(move || {
            let (entry, length) = Entry::read(rest)?;
            let position = next_position;
            rest = &rest[length..];
            next_position += length as u64;
            Some((position, entry))
        })
    }
}

/// A frame that is being filled. Its header is written last, when its position is known.
#[derive(Debug, Default)]
pub(crate) struct FrameBuilder {
    bytes: Vec<u8>,
    contents: Contents,
    body_crc: Option<u32>,
}

impl FrameBuilder {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes + HEADER_BYTES);
    }

    #[inline]
    pub fn push_edr(&mut self, stream: &str, line: &[u8], collected: bool) {
        let tag = record_tag(entry::EDR, collected);
        let contents = record_contents(Contents::EDRS, collected);
        self.push(tag, contents, |out| {
            out.push(stream.len() as u8);
            out.extend_from_slice(stream.as_bytes());
            out.extend_from_slice(line);
        });
    }

    /// `host` is empty for a trace of our own, or of an unknown host.
    pub fn push_trace(
        &mut self,
        trace: &Trace<'_>,
        local_ms: i64,
        instant_ms: i64,
        host: &str,
        collected: bool,
    ) {
        let fields = TraceFields::new(trace, local_ms, instant_ms, Some(host));
        let tag = record_tag(entry::TRACE, collected);
        let contents = record_contents(Contents::TRACES, collected);
        self.push(tag, contents, |out| encode(out, &fields));
    }

    pub fn push_rejected(&mut self, lines: &[u8]) {
        self.push(entry::REJECTED, Contents::REJECTIONS, |out| out.extend_from_slice(lines));
    }

    pub fn push_only_copy(&mut self, lines: &[u8]) {
        self.push(entry::ONLY_COPY, Contents::REJECTIONS, |out| out.extend_from_slice(lines));
    }

    pub fn push_note(&mut self, note: &Note) {
        self.push(entry::NOTE, Contents::default(), |out| encode(out, note));
    }

    #[inline]
    fn push(&mut self, tag: u8, contents: Contents, payload: impl FnOnce(&mut Vec<u8>)) {
        if self.bytes.is_empty() {
            self.bytes.resize(HEADER_BYTES, 0);
        }
        self.bytes.extend_from_slice(&[tag, 0, 0, 0, 0]);
        let start = self.bytes.len();
        payload(&mut self.bytes);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
        self.contents = self.contents.and(contents);
        self.body_crc = None;
    }

    /// Sums the entries. A sender calls this so that the one writing thread does not have to.
    pub fn checksum(&mut self) -> u32 {
        *self.body_crc.get_or_insert_with(|| {
            crc32fast::hash(self.bytes.get(HEADER_BYTES..).unwrap_or_default())
        })
    }

    /// Writes the header. A frame with no entries has no bytes, and no header.
    pub(super) fn place(&mut self, position: u64, synced: u64) -> Option<Header> {
        let body_bytes = self.bytes.len().checked_sub(HEADER_BYTES)? as u32;
        let header = Header {
            contents: self.contents,
            body_bytes,
            body_crc: self.checksum(),
            position,
            synced,
        };
        let bytes = &mut self.bytes;
        bytes[..4].copy_from_slice(&MAGIC);
        bytes[4] = header.contents.0;
        bytes[8..12].copy_from_slice(&body_bytes.to_le_bytes());
        bytes[12..16].copy_from_slice(&header.body_crc.to_le_bytes());
        bytes[16..24].copy_from_slice(&position.to_le_bytes());
        bytes[24..28].copy_from_slice(&((position - synced) as u32).to_le_bytes());
        let crc = crc32fast::hash(&bytes[..28]);
        bytes[28..32].copy_from_slice(&crc.to_le_bytes());
        Some(header)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

fn record_tag(tag: u8, collected: bool) -> u8 {
    if collected { tag | entry::COLLECTED } else { tag }
}

fn record_contents(kind: Contents, collected: bool) -> Contents {
    if collected { kind } else { kind.and(Contents::OWN_RECORDS) }
}

pub(super) fn encode(out: &mut Vec<u8>, value: &impl Serialize) {
    postcard::to_io(value, out).expect("our types serialize, and a vector takes any write");
}
