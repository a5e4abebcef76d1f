//! A stream's manifest: one JSON line for each sealed file, in the order of their numbers.

mod append;
mod repair;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) use callbook_format::manifest::Line;
use callbook_format::manifest::{ParseError, VERSION};
use callbook_format::time;

pub(crate) use append::{Addition, NameIs, append_all};
pub(crate) use repair::{ends_in_bad_sector, replace_with_readable_part};

use crate::disk::{SalvagedFile, Store};
use crate::error::{Error, Result, if_found};
use crate::seal::{Reason, Seal};

const ENDING: &str = ".jsonl";
/// Much more than any line takes.
const BLOCK_BYTES: u64 = 8 << 10;
/// A line that is further ahead than this is searched for, not read up to.
const NEAR_LINES: u64 = 200;

fn line_of(seal: &Seal) -> Line {
    let mut line = Line::default();
    line.stream = seal.stream.clone();
    line.number = seal.number;
    line.name = seal.name();
    line.records = seal.records;
    line.bytes = seal.bytes;
    line.first_time = time::rfc3339_string(seal.first_ms);
    line.last_time = time::rfc3339_string(seal.last_ms);
    line.sha256 = base16ct::lower::encode_string(&seal.sha256);
    line.reason = word_for(seal.reason).to_owned();
    line.sealed_time = time::rfc3339_string(seal.sealed_ms);
    // With this, a journal that has lost its notes does not seal the same records again.
    line.journal_position = seal.through;
    line
}

fn word_for(reason: Reason) -> &'static str {
    match reason {
        Reason::Count => "count",
        Reason::Age => "age",
        Reason::Bytes => "bytes",
        Reason::Rotate => "rotate",
        Reason::Shutdown => "shutdown",
        Reason::Recovery => "recovery",
        Reason::Journal => "journal",
    }
}

/// `None` for text that is no line of a manifest.
fn parse_line(text: &[u8], path: &Path) -> Result<Option<Line>> {
    match Line::parse(text) {
        Ok(line) => Ok(Some(line)),
        Err(ParseError::NewerVersion(found)) => {
            Err(Error::NewerVersion { path: path.to_owned(), found, known: VERSION })
        }
        Err(_) => Ok(None),
    }
}

fn path_of(folder: &Path, stream: &str) -> PathBuf {
    folder.join(format!("{stream}{ENDING}"))
}

/// The streams that have a manifest.
pub(crate) fn streams(store: &Store, folder: &Path) -> Result<Vec<String>> {
    let mut streams = Vec::new();
    for name in store.list(folder)? {
        if let Some(stream) = name.strip_suffix(ENDING) {
            streams.push(stream.to_owned());
        }
    }
    Ok(streams)
}

/// The last readable line of each manifest, by stream.
pub(crate) fn last_lines(store: &Store, folder: &Path) -> Result<BTreeMap<String, Line>> {
    let mut lines = BTreeMap::new();
    for stream in streams(store, folder)? {
        if let Some(mut reader) = Reader::open(store, folder, &stream)?
            && let Some(line) = reader.last_line()?
            && line.stream == stream
        {
            lines.insert(stream, line);
        }
    }
    Ok(lines)
}

/// The line of the sealed file with this number and name.
pub(crate) fn find(
    store: &Store,
    folder: &Path,
    stream: &str,
    number: u64,
    name: &str,
) -> Result<Option<Line>> {
    let Some(mut reader) = Reader::open(store, folder, stream)? else { return Ok(None) };
    let line = reader.find(number)?;
    Ok(line.filter(|line| line.name == name).cloned())
}

/// Finds lines in a manifest without reading it all, since it is never trimmed.
pub(crate) struct Reader {
    file: SalvagedFile,
    bytes: u64,
    /// What has been read and not yet parsed starts at `block[parsed..]`.
    block: Vec<u8>,
    parsed: usize,
    /// The offset that follows the block.
    next_offset: u64,
    /// The line at which the last search stopped.
    current: Option<Line>,
}

impl Reader {
    pub fn open(store: &Store, folder: &Path, stream: &str) -> Result<Option<Self>> {
        let Some(file) = if_found(SalvagedFile::open(store, &path_of(folder, stream)))? else {
            return Ok(None);
        };
        let bytes = file.len()?;
        Ok(Some(Self { file, bytes, block: Vec::new(), parsed: 0, next_offset: 0, current: None }))
    }

    /// The line with this number. It is quickest when asked for rising numbers.
    pub fn find(&mut self, number: u64) -> Result<Option<&Line>> {
        let is_near = self
            .current
            .as_ref()
            .is_some_and(|line| line.number <= number && number - line.number <= NEAR_LINES);
        if !is_near {
            self.seek_to_before(number)?;
            self.current = self.next_line()?;
        }
        while self.current.as_ref().is_some_and(|line| line.number < number) {
            self.current = self.next_line()?;
        }
        Ok(self.current.as_ref().filter(|line| line.number == number))
    }

    /// A binary search. It ends at most about a block before the line.
    fn seek_to_before(&mut self, number: u64) -> Result<()> {
        let mut low = 0;
        let mut high = self.bytes;
        while high - low > BLOCK_BYTES {
            let middle = low + (high - low) / 2;
            self.seek(middle);
            match self.next_line()? {
                Some(line) if line.number < number => low = middle,
                _ => high = middle,
            }
        }
        self.seek(low);
        Ok(())
    }

    fn last_line(&mut self) -> Result<Option<Line>> {
        let mut tail_bytes = BLOCK_BYTES;
        loop {
            self.seek(self.bytes.saturating_sub(tail_bytes));
            let mut last = None;
            while let Some(line) = self.next_line()? {
                last = Some(line);
            }
            if last.is_some() || tail_bytes >= self.bytes {
                return Ok(last);
            }
            tail_bytes *= 4;
        }
    }

    /// The offset may be within a line, whose rest then does not parse and is passed over.
    fn seek(&mut self, offset: u64) {
        self.block.clear();
        self.parsed = 0;
        self.next_offset = offset;
    }

    /// The next line that is readable.
    fn next_line(&mut self) -> Result<Option<Line>> {
        loop {
            let rest = &self.block[self.parsed..];
            let length = match memchr::memchr(b'\n', rest) {
                Some(at) => at + 1,
                None if self.next_offset < self.bytes && rest.len() < BLOCK_BYTES as usize => {
                    self.read_block()?;
                    continue;
                }
                None if rest.is_empty() => return Ok(None),
                None => rest.len(),
            };
            let line = parse_line(&rest[..length], self.file.path())?;
            self.parsed += length;
            if line.is_some() {
                return Ok(line);
            }
        }
    }

    fn read_block(&mut self) -> Result<()> {
        self.block.drain(..self.parsed);
        self.parsed = 0;
        self.block.extend(self.file.read_range(self.next_offset, BLOCK_BYTES)?);
        self.next_offset += BLOCK_BYTES;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::RealDisk;

    #[test]
    fn every_line_is_found_in_any_order_among_gaps_and_junk() {
        let folder = tempfile::tempdir().unwrap();
        let is_listed = |number: u64| number >= 5 && !(700..1500).contains(&number);
        let mut text = "\u{FEFF}".to_owned();
        for number in (0..3000).filter(|&number| is_listed(number)) {
            text += &format!(
                r#"{{"version":1,"stream":"s","number":{number},"name":"n{number}","records":1,"bytes":1,"first_time":"","last_time":"","sha256":"","reason":"age","sealed_time":"","journal_position":0}}"#
            );
            text += "\r\n";
            if number % 500 == 0 {
                text += &("\0".repeat(20_000) + "\n");
            }
        }
        std::fs::write(folder.path().join("s.jsonl"), text.trim_end()).unwrap();
        let mut reader = Reader::open(&Store::new(RealDisk), folder.path(), "s").unwrap().unwrap();
        assert_eq!(reader.last_line().unwrap().unwrap().number, 2999);
        let mut rng = fastrand::Rng::with_seed(1);
        let random: Vec<u64> = (0..500).map(|_| rng.u64(..3100)).collect();
        for number in (0..3100).chain(random) {
            let found = reader.find(number).unwrap().map(|line| line.name.clone());
            let expected = (number < 3000 && is_listed(number)).then(|| format!("n{number}"));
            assert_eq!(found, expected);
        }
    }
}
