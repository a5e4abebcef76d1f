//! Sorts more than fits in memory: sorted runs go to one temporary file, and are merged at the end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::error::{Error, Result};

const MEMORY_BYTES: usize = 96 << 20;
/// A sorter that holds more than this gets all of its room at once. Unused room takes no memory.
const SMALL_BYTES: usize = 2 << 20;
const RUN_BUFFER_BYTES: usize = 64 << 10;
/// Many runs share this much for their buffers.
const MERGE_BYTES: usize = 32 << 20;
/// In the file, each entry starts with the lengths of its key and its value.
const LENGTHS_BYTES: usize = 2 * size_of::<u32>();
/// Keys are sorted by so many bytes at a time,
const WORD_BYTES: usize = 7;
/// unless they have more than this in common,
const MAX_WORD_DEPTH: usize = 100;
/// or are as few as this.
const FEW_ENTRIES: usize = 16;
/// With this bit flipped, times before 1970 sort before the rest.
const SIGN_BIT: u64 = 1 << 63;

/// Bytes that sort as the time does.
pub(crate) fn time_key(ms: i64) -> [u8; 8] {
    (ms.cast_unsigned() ^ SIGN_BIT).to_be_bytes()
}

/// Undoes [`time_key`].
pub(crate) fn time_of_key(key: [u8; 8]) -> i64 {
    (u64::from_be_bytes(key) ^ SIGN_BIT).cast_signed()
}

/// Sorts values by their keys, bytewise. Values with equal keys stay in the order they came in.
pub struct Sorter {
    memory_bytes: usize,
    held: Vec<u8>,
    entries: Vec<Entry>,
    spilled: Option<File>,
    spilled_entries: usize,
    runs: Vec<Range<u64>>,
}

/// Where a key, and the value after it, are among the held bytes.
#[derive(Clone, Copy)]
struct Entry {
    /// While entries are sorted, some bytes of the key: see [`word_of`].
    word: u64,
    start: u32,
    key_bytes: u32,
    value_bytes: u32,
}

impl Entry {
    fn key(self, held: &[u8]) -> &[u8] {
        let start = self.start as usize;
        &held[start..start + self.key_bytes as usize]
    }

    fn value(self, held: &[u8]) -> &[u8] {
        let start = self.start as usize + self.key_bytes as usize;
        &held[start..start + self.value_bytes as usize]
    }
}

impl Default for Sorter {
    fn default() -> Self {
        Self {
            memory_bytes: MEMORY_BYTES,
            held: Vec::new(),
            entries: Vec::new(),
            spilled: None,
            spilled_entries: 0,
            runs: Vec::new(),
        }
    }
}

impl Sorter {
    /// One that holds about so many bytes before it writes to its file.
    pub(crate) fn with_memory(memory_bytes: usize) -> Self {
        Self { memory_bytes, ..Self::default() }
    }

    /// Adds a value.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if self.held.len() + self.entries.len() * size_of::<Entry>() >= self.memory_bytes {
            self.spill().map_err(Error::spilling)?;
        }
        if self.held.len() > SMALL_BYTES && self.held.capacity() < self.memory_bytes {
            // Growing by steps would copy it each time, and hold both copies.
            self.held.reserve_exact(self.memory_bytes);
        }
        self.entries.push(Entry {
            word: 0,
            start: self.held.len() as u32,
            key_bytes: key.len() as u32,
            value_bytes: value.len() as u32,
        });
        self.held.extend_from_slice(key);
        self.held.extend_from_slice(value);
        Ok(())
    }

    /// How many values have been added.
    pub(crate) fn len(&self) -> usize {
        self.spilled_entries + self.entries.len()
    }

    /// Shows `look` every key and value, in any order.
    pub(crate) fn each(&self, mut look: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        if let Some(file) = &self.spilled {
            for range in &self.runs {
                merge_runs(file, std::slice::from_ref(range), &mut look)?;
            }
        }
        for entry in &self.entries {
            look(entry.key(&self.held), entry.value(&self.held))?;
        }
        Ok(())
    }

    /// Hands over every key and value in order.
    pub fn drain(mut self, mut take: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        if self.spilled.is_some() {
            self.spill().map_err(Error::spilling)?;
        }
        if let Some(file) = &self.spilled {
            // Whoever takes the values may need the memory.
            drop(self.held);
            drop(self.entries);
            return merge_runs(file, &self.runs, take);
        }
        self.sort();
        for entry in &self.entries {
            take(entry.key(&self.held), entry.value(&self.held))?;
        }
        Ok(())
    }

    fn sort(&mut self) {
        sort_from(0, &mut self.entries, &self.held);
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let file = match &self.spilled {
            Some(file) => file,
            None => self.spilled.insert(tempfile::tempfile()?),
        };
        let mut out = BufWriter::with_capacity(RUN_BUFFER_BYTES, file);
        for entry in &self.entries {
            out.write_all(&entry.key_bytes.to_le_bytes())?;
            out.write_all(&entry.value_bytes.to_le_bytes())?;
            out.write_all(entry.key(&self.held))?;
            out.write_all(entry.value(&self.held))?;
        }
        out.flush()?;
        let start = self.runs.last().map_or(0, |run| run.end);
        let length = self.held.len() + self.entries.len() * LENGTHS_BYTES;
        self.runs.push(start..start + length as u64);
        self.spilled_entries += self.entries.len();
        self.held.clear();
        self.entries.clear();
        Ok(())
    }
}

/// Sorts entries whose keys have their first `depth` bytes in common.
///
/// Comparing two keys means fetching both from anywhere in memory. So the next few bytes of each
/// are fetched once, and only those that tie are looked at again.
fn sort_from(depth: usize, entries: &mut [Entry], held: &[u8]) {
    if entries.len() <= FEW_ENTRIES || depth > MAX_WORD_DEPTH {
        entries.sort_by_key(|entry| &entry.key(held)[depth..]);
        return;
    }
    for entry in entries.iter_mut() {
        entry.word = word_of(&entry.key(held)[depth..]);
    }
    entries.sort_by_key(|entry| entry.word);
    for tied in entries.chunk_by_mut(|one, other| one.word == other.word) {
        if tied.len() > 1 && tied[0].key_bytes as usize > depth + WORD_BYTES {
            sort_from(depth + WORD_BYTES, tied, held);
        }
    }
}

/// A number that sorts as the start of a key does. Its last byte tells a key that ends from one
/// that goes on.
fn word_of(key: &[u8]) -> u64 {
    let mut word = [0; 8];
    for (target, &byte) in word.iter_mut().zip(key) {
        *target = byte;
    }
    word[WORD_BYTES] = key.len().min(WORD_BYTES + 1) as u8;
    u64::from_be_bytes(word)
}

/// The first entry of a run that has not been handed over. Of equal keys, the earlier run's is less.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    key: Vec<u8>,
    run: usize,
    value: Vec<u8>,
}

impl Head {
    /// Becomes its run's next entry. Returns false if there is none.
    fn advance(&mut self, run: &mut impl BufRead) -> io::Result<bool> {
        if run.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.key.resize(read_length(run)?, 0);
        self.value.resize(read_length(run)?, 0);
        run.read_exact(&mut self.key)?;
        run.read_exact(&mut self.value)?;
        Ok(true)
    }
}

fn read_length(run: &mut impl Read) -> io::Result<usize> {
    let mut length = [0; 4];
    run.read_exact(&mut length)?;
    Ok(u32::from_le_bytes(length) as usize)
}

fn merge_runs(
    file: &File,
    ranges: &[Range<u64>],
    mut take: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut runs = Vec::new();
    let mut heads = BinaryHeap::new();
    let buffer_bytes = (MERGE_BYTES / ranges.len().max(1)).clamp(4 << 10, RUN_BUFFER_BYTES);
    for range in ranges {
        let mut run = BufReader::with_capacity(buffer_bytes, Run { file, range: range.clone() });
        let mut head = Head { key: Vec::new(), run: runs.len(), value: Vec::new() };
        if head.advance(&mut run).map_err(Error::spilling)? {
            heads.push(Reverse(head));
        }
        runs.push(run);
    }
    while let Some(mut first) = heads.peek_mut() {
        let Reverse(head) = &mut *first;
        take(&head.key, &head.value)?;
        if !head.advance(&mut runs[head.run]).map_err(Error::spilling)? {
            PeekMut::pop(first);
        }
    }
    Ok(())
}

/// Reads one range of a file.
struct Run<'a> {
    file: &'a File,
    range: Range<u64>,
}

impl Read for Run<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min((self.range.end - self.range.start) as usize);
        self.file.read_exact_at(&mut buffer[..length], self.range.start)?;
        self.range.start += length as u64;
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spilling_gives_the_order_of_a_stable_sort() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut pairs: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
        for n in 0..5000_u32 {
            // Keys share starts of many lengths, and some differ only by a last zero.
            let mut key = vec![rng.u8(..2); [0, 5, 6, 7, 13, 120][rng.usize(..6)]];
            key.extend(vec![rng.u8(..3); rng.usize(..4)]);
            pairs.push((key, n.to_le_bytes().to_vec()));
        }
        let mut expected = pairs.clone();
        expected.sort_by(|a, b| a.0.cmp(&b.0));
        for memory_bytes in [100, 20_000, MEMORY_BYTES] {
            let mut sorter = Sorter { memory_bytes, ..Sorter::default() };
            let mut sorted = Vec::new();
            for (key, value) in &pairs {
                sorter.push(key, value).unwrap();
            }
            assert_eq!(sorter.runs.is_empty(), memory_bytes == MEMORY_BYTES);
            let take = |key: &[u8], value: &[u8]| {
                sorted.push((key.to_vec(), value.to_vec()));
                Ok(())
            };
            sorter.drain(take).unwrap();
            assert_eq!(sorted, expected);
        }
    }
}
