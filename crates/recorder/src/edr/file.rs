//! One EDR file in progress: its name, header, lines and footer.

use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use callbook_format::edr::{Footer, Header};
use callbook_format::time::{self, STAMP_BYTES};
use sha2::{Digest, Sha256};

use crate::disk::{FileId, Mode, OpenFile, Store};
use crate::error::{Error, Result};
use crate::journal::Journal;
use crate::seal::{FileName, Reason, Seal, open_path};

/// The most that a footer can take, so that a sealed file stays within its limit.
const FOOTER_BYTES: u64 = 80;

/// Where a record is in the journal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    pub frame: u64,
    pub record: u64,
}

/// Which file it is.
struct Identity {
    stream: String,
    number: u64,
    sealed_path: PathBuf,
    hostname: String,
    opened_secs: u64,
    first: Place,
}

pub(super) struct EdrFile {
    identity: Identity,
    file: OpenFile,
    id: FileId,
    pub records: u64,
    pub opened_at: Duration,
    written_bytes: u64,
    buffer: Vec<u8>,
    pub buffered_records: u64,
    pub flushed_at: Duration,
    sha256: Sha256,
    crc: crc32fast::Hasher,
    earliest_stamp: Stamp,
    latest_stamp: Stamp,
}

/// The time at the start of a line. Stamps sort as text, and so as these numbers, which is quicker.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stamp {
    first_bytes: u128,
    last_bytes: u64,
}

impl Stamp {
    const MIN: Self = Self { first_bytes: 0, last_bytes: 0 };
    const MAX: Self = Self { first_bytes: u128::MAX, last_bytes: u64::MAX };

    #[inline]
    fn of(line: &[u8]) -> Option<Self> {
        let stamp = line.get(..STAMP_BYTES)?;
        Some(Self {
            first_bytes: u128::from_be_bytes(*stamp.first_chunk()?),
            last_bytes: u64::from_be_bytes(*stamp.last_chunk()?),
        })
    }

    fn to_ms(self) -> i64 {
        let mut stamp = [0; STAMP_BYTES];
        stamp[..16].copy_from_slice(&self.first_bytes.to_be_bytes());
        stamp[STAMP_BYTES - 8..].copy_from_slice(&self.last_bytes.to_be_bytes());
        time::parse_stamp(&stamp).unwrap_or_default()
    }
}

/// A file that is whole, under its open name.
pub(super) struct Finished {
    pub seal: Seal,
    /// Reading the file back against this costs much less than against its SHA-256.
    pub crc: u32,
}

impl EdrFile {
    pub fn create(
        journal: &Journal,
        folder: &Path,
        stream: &str,
        number: u64,
        first: Place,
    ) -> Result<Self> {
        let hostname = &journal.settings().hostname;
        let mut opened_us = journal.clock.wall_us();
        loop {
            let name = format!("{stream}_{hostname}_{}_{number}.edr", name_stamp(opened_us));
            let identity = Identity {
                stream: stream.to_owned(),
                number,
                sealed_path: folder.join(name),
                hostname: hostname.clone(),
                opened_secs: (opened_us / 1_000_000).unsigned_abs(),
                first,
            };
            match Self::open(journal, identity) {
                // Only a clock that stands still or went back leads to the name of a leftover.
                Err(error) if error.is(ErrorKind::AlreadyExists) => opened_us += 1,
                other => return other,
            }
        }
    }

    /// Starts a noted file again, with the same name. In the same folder it gets the same bytes, so
    /// a collector that has seen it after all can tell.
    pub fn create_again(journal: &Journal, folder: &Path, seal: &Seal) -> Result<Self> {
        let name = seal.name();
        let unreadable =
            || Error::Stalled(format!("the journal has a file of an odd name: {name}"));
        let parts = FileName::parse(&name).ok_or_else(unreadable)?;
        let identity = Identity {
            stream: seal.stream.clone(),
            number: seal.number,
            sealed_path: folder.join(&name),
            hostname: parts.host_if_stream_is(&seal.stream).ok_or_else(unreadable)?.to_owned(),
            opened_secs: secs_of_name_stamp(parts.stamp).ok_or_else(unreadable)?,
            first: Place { frame: seal.first_frame, record: seal.first_record },
        };
        Self::open(journal, identity)
    }

    fn open(journal: &Journal, identity: Identity) -> Result<Self> {
        let file = journal.store.open(&open_path(&identity.sealed_path), Mode::CreateNew)?;
        let id = file.stat().inspect_err(|_| journal.store.tidy(&file.path))?.id;
        let mut buffer = Vec::new();
        let path = identity.sealed_path.as_os_str().as_bytes();
        Header::write(&mut buffer, path, identity.opened_secs, &identity.hostname);
        let now = journal.clock.steady();
        Ok(Self {
            identity,
            file,
            id,
            records: 0,
            opened_at: now,
            written_bytes: 0,
            buffer,
            buffered_records: 0,
            flushed_at: now,
            sha256: Sha256::new(),
            crc: crc32fast::Hasher::new(),
            earliest_stamp: Stamp::MAX,
            latest_stamp: Stamp::MIN,
        })
    }

    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn first(&self) -> Place {
        self.identity.first
    }

    pub fn buffered_bytes(&self) -> usize {
        self.buffer.len()
    }

    /// The most that the sealed file would take with this line added.
    #[inline]
    pub fn bytes_with(&self, line: &[u8]) -> u64 {
        self.written_bytes + (self.buffer.len() + line.len() + 1) as u64 + FOOTER_BYTES
    }

    #[inline]
    pub fn push(&mut self, line: &[u8]) {
        if let Some(stamp) = Stamp::of(line) {
            self.earliest_stamp = self.earliest_stamp.min(stamp);
            self.latest_stamp = self.latest_stamp.max(stamp);
        }
        self.buffer.extend_from_slice(line);
        self.buffer.push(b'\n');
        self.records += 1;
        self.buffered_records += 1;
    }

    pub fn flush(&mut self, journal: &Journal) -> Result<()> {
        // A write past the end of a file that someone cut would hide the cut behind a hole.
        self.check_in_place(&journal.store)?;
        let end = self.written_bytes + self.buffer.len() as u64;
        self.file.write_at(&self.buffer, self.written_bytes)?;
        self.file.write_behind(self.written_bytes..end)?;
        self.sha256.update(&self.buffer);
        self.crc.update(&self.buffer);
        self.written_bytes = end;
        self.buffer.clear();
        self.buffered_records = 0;
        self.flushed_at = journal.clock.steady();
        Ok(())
    }

    /// Keeps as much of the buffer's memory as 256 busy streams can all keep.
    pub fn shrink_buffer(&mut self) {
        self.buffer.shrink_to(128 << 10);
    }

    /// Gives back the memory of a stream that is quiet.
    pub fn release_buffer(&mut self) {
        self.buffer.shrink_to(4096);
    }

    /// Fails with "not found" if the file was moved, deleted, replaced or written by someone else.
    pub fn check_in_place(&self, store: &Store) -> Result<()> {
        match store.stat(self.path())? {
            Some(stat) if stat.id == self.id && stat.bytes == self.written_bytes => Ok(()),
            _ => Err(Error::vanished(self.path())),
        }
    }

    /// Gives the file up, and returns its path. It is removed at once, to free a full disk, unless
    /// someone has replaced it or added to it.
    pub fn abandon(self, store: &Store) -> PathBuf {
        let most_bytes = self.written_bytes + self.buffer.len() as u64;
        if let Ok(Some(stat)) = store.stat(self.path())
            && stat.id == self.id
            && stat.bytes <= most_bytes
        {
            store.tidy(self.path());
        }
        self.file.path
    }

    /// Writes the footer. The file keeps its open name, and is yet to be synced.
    pub fn finish(
        &mut self,
        journal: &Journal,
        through: u64,
        reason: Reason,
        sealed_ms: i64,
    ) -> Result<Finished> {
        assert!(self.records > 0, "no sealed file is empty");
        let bytes = self.written_bytes + self.buffer.len() as u64;
        Footer::write(&mut self.buffer, (sealed_ms / 1000).unsigned_abs(), self.records, bytes);
        self.flush(journal)?;
        self.file.write_last_piece_behind(self.written_bytes)?;
        let seal = Seal {
            stream: self.identity.stream.clone(),
            number: self.identity.number,
            path: self.identity.sealed_path.clone(),
            records: self.records,
            bytes: self.written_bytes,
            first_ms: self.earliest_stamp.to_ms(),
            last_ms: self.latest_stamp.to_ms(),
            sealed_ms,
            sha256: self.sha256.finalize_reset().into(),
            reason,
            first_frame: self.identity.first.frame,
            first_record: self.identity.first.record,
            through,
        };
        Ok(Finished { seal, crc: self.crc.clone().finalize() })
    }

    /// After a failure the file must be given up, since a second try would prove nothing.
    pub fn make_durable(&self) -> Result<()> {
        self.file.sync()
    }
}

/// `YYYYMMDDhhmmss` and six digits of microseconds.
fn name_stamp(time_us: i64) -> String {
    let mut stamp = String::new();
    for byte in time::dashed(time_us / 1000) {
        if byte.is_ascii_digit() {
            stamp.push(char::from(byte));
        }
    }
    format!("{stamp}{:03}", time_us % 1000)
}

fn secs_of_name_stamp(stamp: &str) -> Option<u64> {
    let mut digits = stamp.bytes();
    let mut dashed = time::dashed(0);
    for byte in &mut dashed {
        if byte.is_ascii_digit() {
            *byte = digits.next()?;
        }
    }
    Some((time::parse_stamp(&dashed)? / 1000).unsigned_abs())
}

pub(super) fn crc_of(store: &Store, path: &Path) -> Result<u32> {
    let mut crc = crc32fast::Hasher::new();
    store.open(path, Mode::Read)?.read_in_pieces(|piece| crc.update(piece))?;
    Ok(crc.finalize())
}

pub(super) fn sha256_of(store: &Store, path: &Path) -> Result<[u8; 32]> {
    let mut sha256 = Sha256::new();
    store.open(path, Mode::Read)?.read_in_pieces(|piece| sha256.update(piece))?;
    Ok(sha256.finalize().into())
}
