//! Sorts more than fits in memory: sorted runs go to one temporary file, and are merged at the end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::problem::{Error, Result};

const MEMORY_BYTES: usize = 96 << 20;
const RUN_BUFFER_BYTES: usize = 64 << 10;

/// Bytes that sort as the time does.
pub(crate) fn time_key(ms: i64) -> [u8; 8] {
    (ms.cast_unsigned() ^ 1 << 63).to_be_bytes()
}

/// Sorts values by their keys, bytewise. Values with equal keys stay in the order they came in.
pub struct Sorter {
    memory_bytes: usize,
    held: Vec<u8>,
    entries: Vec<Entry>,
    spilled: Option<File>,
    runs: Vec<Range<u64>>,
}

#[derive(Clone, Copy)]
struct Entry {
    start: u32,
    key_bytes: u32,
    value_bytes: u32,
}

impl Entry {
    fn parts(self, held: &[u8]) -> (&[u8], &[u8]) {
        held[self.start as usize..][..(self.key_bytes + self.value_bytes) as usize]
            .split_at(self.key_bytes as usize)
    }
}

impl Default for Sorter {
    fn default() -> Self {
        Self {
            memory_bytes: MEMORY_BYTES,
            held: Vec::new(),
            entries: Vec::new(),
            spilled: None,
            runs: Vec::new(),
        }
    }
}

impl Sorter {
    /// Adds a value.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if self.held.len() + self.entries.len() * size_of::<Entry>() >= self.memory_bytes {
            self.spill().map_err(Error::spilling)?;
        }
        self.entries.push(Entry {
            start: self.held.len() as u32,
            key_bytes: key.len() as u32,
            value_bytes: value.len() as u32,
        });
        self.held.extend_from_slice(key);
        self.held.extend_from_slice(value);
        Ok(())
    }

    /// Hands over every key and value in order.
    pub fn drain(mut self, mut take: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        if self.spilled.is_some() {
            self.spill().map_err(Error::spilling)?;
        }
        let Some(file) = self.spilled.take() else {
            self.sort();
            return self
                .entries
                .iter()
                .map(|entry| entry.parts(&self.held))
                .try_for_each(|(key, value)| take(key, value));
        };
        (self.held, self.entries) = Default::default();
        let open = |range: &Range<u64>| {
            BufReader::with_capacity(RUN_BUFFER_BYTES, Run { file: &file, range: range.clone() })
        };
        let mut runs: Vec<_> = self.runs.iter().map(open).collect();
        let mut heads = BinaryHeap::new();
        for (index, run) in runs.iter_mut().enumerate() {
            heads.extend(read_entry(run, index, Vec::new(), Vec::new()).map_err(Error::spilling)?);
        }
        while let Some(Reverse((key, index, value))) = heads.pop() {
            take(&key, &value)?;
            heads.extend(read_entry(&mut runs[index], index, key, value).map_err(Error::spilling)?);
        }
        Ok(())
    }

    fn sort(&mut self) {
        self.entries.sort_by_key(|entry| entry.parts(&self.held).0);
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let file = self.spilled.take().map_or_else(tempfile::tempfile, Ok)?;
        let mut out = BufWriter::with_capacity(RUN_BUFFER_BYTES, &*self.spilled.insert(file));
        for entry in &self.entries {
            let (key, value) = entry.parts(&self.held);
            [&entry.key_bytes.to_le_bytes(), &entry.value_bytes.to_le_bytes(), key, value]
                .iter()
                .try_for_each(|part| out.write_all(part))?;
        }
        out.flush()?;
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + (self.held.len() + self.entries.len() * 8) as u64);
        self.held.clear();
        self.entries.clear();
        Ok(())
    }
}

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

type Head = Reverse<(Vec<u8>, usize, Vec<u8>)>;

fn read_entry(
    run: &mut BufReader<Run<'_>>,
    index: usize,
    mut key: Vec<u8>,
    mut value: Vec<u8>,
) -> io::Result<Option<Head>> {
    if run.buffer().is_empty() && run.get_ref().range.is_empty() {
        return Ok(None);
    }
    for part in [&mut key, &mut value] {
        let mut length = [0; 4];
        run.read_exact(&mut length)?;
        part.resize(u32::from_le_bytes(length) as usize, 0);
    }
    run.read_exact(&mut key)?;
    run.read_exact(&mut value)?;
    Ok(Some(Reverse((key, index, value))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spilling_gives_the_order_of_a_stable_sort() {
        let mut rng = fastrand::Rng::with_seed(4);
        let pairs: Vec<(Vec<u8>, Vec<u8>)> = (0..5000_u32)
            .map(|n| (vec![rng.u8(..9); rng.usize(..3)], n.to_le_bytes().to_vec()))
            .collect();
        let mut expected = pairs.clone();
        expected.sort_by(|a, b| a.0.cmp(&b.0));
        for memory_bytes in [100, 20_000, MEMORY_BYTES] {
            let (mut sorter, mut sorted) =
                (Sorter { memory_bytes, ..Sorter::default() }, Vec::new());
            pairs.iter().for_each(|(key, value)| sorter.push(key, value).unwrap());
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
