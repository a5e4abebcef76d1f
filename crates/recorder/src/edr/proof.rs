//! Proves that the journal has every record of an unsealed file, so that removing it loses nothing.
//!
//! A name or a header proves no such thing. The file may be of a later run than a restored journal
//! knows, or the journal may be damaged.

use std::path::PathBuf;
use std::sync::Arc;

use callbook_format::edr::Edr;
use callbook_format::limits::MESSAGE_BYTES;

use crate::disk::{SalvagedFile, Store};
use crate::error::{Result, if_found};
use crate::journal::{Entry, Follower, Journal};
use crate::output::Output;

const READ_BYTES: u64 = 16 << 10;

/// An unsealed file that is being held against the journal.
pub(super) struct Suspect {
    pub path: PathBuf,
    pub stream: String,
    /// What has been read and not yet passed starts at `buffer[start..]`.
    buffer: Vec<u8>,
    start: usize,
    next_offset: u64,
    /// The length of the record at `start`, while there is one that the journal has not shown.
    unmatched_bytes: Option<usize>,
    /// The number of the line at `start`.
    line_number: u64,
    pub matched_records: u64,
    /// The journal has some record of this stream, so we may have made the file.
    pub is_stream_in_journal: bool,
}

impl Suspect {
    pub fn new(path: PathBuf, stream: &str) -> Self {
        Self {
            path,
            stream: stream.to_owned(),
            buffer: Vec::new(),
            start: 0,
            next_offset: 0,
            unmatched_bytes: None,
            line_number: 1,
            matched_records: 0,
            is_stream_in_journal: false,
        }
    }

    /// The first line whose record the journal lacks.
    pub fn first_unproven_line(&self) -> Option<u64> {
        self.unmatched_bytes.map(|_| self.line_number)
    }

    fn is_decided(&self) -> bool {
        self.unmatched_bytes.is_none() && self.is_stream_in_journal
    }

    fn compare(&mut self, store: &Store, record: &[u8]) -> Result<()> {
        self.is_stream_in_journal = true;
        if let Some(length) = self.unmatched_bytes
            && self.buffer[self.start..self.start + length] == *record
        {
            self.matched_records += 1;
            self.pass_line(length);
            self.find_record(store)?;
        }
        Ok(())
    }

    fn pass_line(&mut self, length: usize) {
        self.start += length + 1;
        self.line_number += 1;
    }

    /// Moves on to the next whole record. A crash can leave an unfinished last line, and a power cut
    /// holes of NULs: those lines hold nothing that could be kept.
    fn find_record(&mut self, store: &Store) -> Result<()> {
        loop {
            let rest = &self.buffer[self.start..];
            let Some(length) = memchr::memchr(b'\n', rest) else {
                if rest.len() > 2 * MESSAGE_BYTES {
                    // We write no such line, so it will match nothing.
                    self.unmatched_bytes = Some(rest.len());
                    return Ok(());
                }
                if self.read_more(store)? {
                    continue;
                }
                self.unmatched_bytes = None;
                self.buffer = Vec::new();
                self.start = 0;
                return Ok(());
            };
            let line = &rest[..length];
            if let Some(hole_end) = memchr::memrchr(0, line) {
                // The hole may end just where a record starts.
                if Edr::parse(&line[hole_end + 1..]).is_ok() {
                    self.start += hole_end + 1;
                } else {
                    self.pass_line(length);
                }
            } else if line.starts_with(b"#HEADER|") || line.starts_with(b"#FOOTER|") {
                self.pass_line(length);
            } else {
                self.unmatched_bytes = Some(length);
                return Ok(());
            }
        }
    }

    /// The file is opened each time, since there may be more suspects than we may have open.
    fn read_more(&mut self, store: &Store) -> Result<bool> {
        self.buffer.drain(..self.start);
        self.start = 0;
        if let Some(hole_end) = memchr::memrchr(0, &self.buffer) {
            // A hole can be as long as the file. One NUL is enough to show it.
            self.buffer.drain(..hole_end);
        }
        let Some(mut file) = if_found(SalvagedFile::open(store, &self.path))? else {
            return Ok(false);
        };
        let bytes = file.read_range(self.next_offset, READ_BYTES)?;
        self.next_offset += bytes.len() as u64;
        self.buffer.extend_from_slice(&bytes);
        Ok(!bytes.is_empty())
    }
}

/// Holds each file against the records that the journal keeps before `until`, in one reading.
pub(super) fn hold_against_journal(
    journal: &Arc<Journal>,
    suspects: &mut [Suspect],
    until: u64,
) -> Result<()> {
    for suspect in suspects.iter_mut() {
        suspect.find_record(&journal.store)?;
    }
    let mut undecided: Vec<&mut Suspect> = suspects.iter_mut().collect();
    let mut follower = Follower::new(journal, Output::EDR);
    while !undecided.is_empty()
        && let Some(frame) = follower.next_frame()?
        && frame.position() < until
    {
        for (_, entry) in frame.entries() {
            let Entry::Edr { stream, line, .. } = entry else { continue };
            for suspect in &mut undecided {
                if suspect.stream.as_bytes() == stream {
                    suspect.compare(&journal.store, line)?;
                }
            }
        }
        undecided.retain(|suspect| !suspect.is_decided());
    }
    Ok(())
}
