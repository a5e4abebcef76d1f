//! The calls whose groups are not held. The hash of a call's value says which heap it goes to.

use std::fs::File;
use std::hash::BuildHasher;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use callbook_calls::measures::Sample;
use foldhash::quality::RandomState;

use crate::error::{Error, Result};

const HEAPS: usize = 256;
/// Stands for no name, in place of a name's length.
const NO_NAME: u32 = u32::MAX;

/// One call of a group.
pub(super) struct Entry<'a> {
    pub value: &'a str,
    pub name: Option<&'a str>,
    pub sample: Sample,
}

impl<'a> Entry<'a> {
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        let name_bytes = self.name.map_or(NO_NAME, |name| name.len() as u32);
        out.extend_from_slice(&self.sample.to_bytes());
        out.extend_from_slice(&(self.value.len() as u32).to_le_bytes());
        out.extend_from_slice(&name_bytes.to_le_bytes());
        out.extend_from_slice(self.value.as_bytes());
        if let Some(name) = self.name {
            out.extend_from_slice(name.as_bytes());
        }
    }

    /// Takes one from the start of `bytes`.
    #[inline]
    fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let (sample, rest) = bytes.split_first_chunk()?;
        let (value_bytes, rest) = rest.split_first_chunk()?;
        let (name_bytes, rest) = rest.split_first_chunk()?;
        *bytes = rest;
        let value = read_text(bytes, u32::from_le_bytes(*value_bytes))?;
        let name = match u32::from_le_bytes(*name_bytes) {
            NO_NAME => None,
            length => Some(read_text(bytes, length)?),
        };
        Some(Self { value, name, sample: Sample::from_bytes(sample)? })
    }
}

#[inline]
fn read_text<'a>(bytes: &mut &'a [u8], length: u32) -> Option<&'a str> {
    str::from_utf8(bytes.split_off(..length as usize)?).ok()
}

pub(super) struct Aside {
    /// A heap goes to the file when it holds so much.
    heap_bytes: usize,
    /// Each has its own, so that the groups of one heap are spread when they are put aside again.
    hasher: RandomState,
    /// There are none until the first call comes.
    heaps: Vec<Heap>,
    file: Option<File>,
    file_bytes: u64,
}

#[derive(Default)]
struct Heap {
    /// Where its earlier entries are in the file.
    spilled: Vec<Range<u64>>,
    held: Vec<u8>,
}

impl Aside {
    pub fn new(memory_bytes: usize) -> Self {
        Self {
            // A buffer that grows may have twice the room that it uses.
            heap_bytes: memory_bytes / HEAPS / 2,
            hasher: RandomState::default(),
            heaps: Vec::new(),
            file: None,
            file_bytes: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.heaps.is_empty()
    }

    #[inline]
    pub fn push(&mut self, entry: &Entry<'_>) -> Result<()> {
        if self.heaps.is_empty() {
            self.heaps.resize_with(HEAPS, Heap::default);
        }
        let place = self.hasher.hash_one(entry.value) as usize % HEAPS;
        if self.heaps[place].held.len() > self.heap_bytes {
            self.spill(place).map_err(Error::spilling)?;
        }
        entry.write(&mut self.heaps[place].held);
        Ok(())
    }

    fn spill(&mut self, place: usize) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile()?),
        };
        let heap = &mut self.heaps[place];
        let start = self.file_bytes;
        file.write_all_at(&heap.held, start)?;
        self.file_bytes += heap.held.len() as u64;
        heap.spilled.push(start..self.file_bytes);
        heap.held.clear();
        Ok(())
    }

    /// Hands over the entries of one heap, in the order in which they came. None may be pushed after.
    pub fn drain_one_heap(&mut self, mut take: impl FnMut(&Entry<'_>) -> Result<()>) -> Result<()> {
        let Some(heap) = self.heaps.pop() else { return Ok(()) };
        if let Some(file) = &self.file {
            let mut bytes = Vec::new();
            for range in heap.spilled {
                bytes.resize((range.end - range.start) as usize, 0);
                file.read_exact_at(&mut bytes, range.start).map_err(Error::spilling)?;
                each_entry(&bytes, &mut take)?;
            }
        }
        each_entry(&heap.held, &mut take)
    }
}

pub(super) fn each_entry(
    mut bytes: &[u8],
    take: &mut impl FnMut(&Entry<'_>) -> Result<()>,
) -> Result<()> {
    while !bytes.is_empty() {
        take(&Entry::read(&mut bytes).ok_or_else(Error::spill_damaged)?)?;
    }
    Ok(())
}
