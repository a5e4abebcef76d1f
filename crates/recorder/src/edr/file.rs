//! One EDR file in progress: its name, header, lines and footer.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use callbook_format::edr::{Footer, Header};
use callbook_format::time::{self, STAMP_BYTES};
use sha2::{Digest, Sha256};

use super::stream::Place;
use crate::disk::{Mode, OpenFile};
use crate::error::{Error, Result};
use crate::journal::{Journal, Reason, Seal};

pub(super) const OPEN_SUFFIX: &str = ".open";
/// The most that a footer can take, so that a sealed file stays within its limit.
const FOOTER_BYTES: u64 = 80;

pub(super) struct EdrFile {
    file: OpenFile,
    sealed_path: PathBuf,
    id: u64,
    pub first: Place,
    pub records: u64,
    pub opened_at: Duration,
    written_bytes: u64,
    buffer: Vec<u8>,
    pub buffered_records: u64,
    pub flushed_at: Duration,
    hash: Sha256,
    /// The earliest and the latest stamp, which sort as text.
    span: [[u8; STAMP_BYTES]; 2],
}

impl Seal {
    pub(super) fn sealed_path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.path))
    }

    pub(super) fn open_path(&self) -> PathBuf {
        open_path(self.sealed_path())
    }

    pub(super) fn folder(&self) -> &Path {
        self.sealed_path().parent().unwrap_or(Path::new("/"))
    }

    pub(super) fn name(&self) -> String {
        self.sealed_path().file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}

pub(super) fn open_path(sealed: &Path) -> PathBuf {
    let mut path = sealed.as_os_str().to_owned();
    path.push(OPEN_SUFFIX);
    path.into()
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
        let (file, sealed_path) = loop {
            let stamp: String = time::dashed(opened_us / 1000)
                .into_iter()
                .filter(u8::is_ascii_digit)
                .map(char::from)
                .collect();
            let sealed_path = folder
                .join(format!("{stream}_{hostname}_{stamp}{:03}_{number}.edr", opened_us % 1000));
            match journal.store.open(&open_path(&sealed_path), Mode::CreateNew) {
                // Only a clock that stands still or went back leads to the name of a leftover.
                Err(error) if error.is(ErrorKind::AlreadyExists) => opened_us += 1,
                other => break (other?, sealed_path),
            }
        };
        let id = file.stat().inspect_err(|_| journal.store.tidy(&file.path))?.id;
        let mut buffer = Vec::new();
        Header::write(
            &mut buffer,
            sealed_path.as_os_str().as_bytes(),
            (opened_us / 1_000_000).unsigned_abs(),
            hostname,
        );
        let now = journal.clock.steady();
        Ok(Self {
            file,
            sealed_path,
            id,
            first,
            records: 0,
            opened_at: now,
            written_bytes: 0,
            buffer,
            buffered_records: 0,
            flushed_at: now,
            hash: Sha256::new(),
            span: [[0xFF; STAMP_BYTES], [0; STAMP_BYTES]],
        })
    }

    pub fn path(&self) -> &Path {
        &self.file.path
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
        if let Some(stamp) = line.first_chunk() {
            self.span = [self.span[0].min(*stamp), self.span[1].max(*stamp)];
        }
        self.buffer.extend_from_slice(line);
        self.buffer.push(b'\n');
        self.records += 1;
        self.buffered_records += 1;
    }

    pub fn flush(&mut self, journal: &Journal) -> Result<()> {
        // A write past the end of a file that someone cut would hide the cut behind a hole.
        self.check_in_place(journal)?;
        self.file.write_at(&self.buffer, self.written_bytes)?;
        self.file
            .write_behind(self.written_bytes..self.written_bytes + self.buffer.len() as u64)?;
        self.hash.update(&self.buffer);
        self.written_bytes += self.buffer.len() as u64;
        self.buffer.clear();
        (self.buffered_records, self.flushed_at) = (0, journal.clock.steady());
        Ok(())
    }

    /// Gives back the buffer's memory, which 256 streams could not all keep.
    pub fn release_buffer(&mut self) {
        self.buffer.shrink_to(4096);
    }

    /// Fails with "not found" if the file was moved, deleted, replaced or written by someone else.
    pub fn check_in_place(&self, journal: &Journal) -> Result<()> {
        match journal.store.stat(self.path())? {
            Some(stat) if stat.id == self.id && stat.bytes == self.written_bytes => Ok(()),
            _ => Err(Error::disk(
                "find",
                self.path(),
                std::io::Error::new(ErrorKind::NotFound, "it was moved, deleted or changed"),
            )),
        }
    }

    /// Writes the footer and syncs. The file keeps its open name.
    pub fn finish(
        &mut self,
        journal: &Journal,
        stream: &str,
        number: u64,
        through: u64,
        reason: Reason,
    ) -> Result<Seal> {
        let bytes = self.written_bytes + self.buffer.len() as u64;
        Footer::write(&mut self.buffer, journal.clock.wall_secs(), self.records, bytes);
        self.flush(journal)?;
        self.file.sync()?;
        let [first_ms, last_ms] =
            self.span.map(|stamp| time::parse_stamp(&stamp).unwrap_or_default());
        Ok(Seal {
            stream: stream.to_owned(),
            number,
            path: self.sealed_path.as_os_str().as_bytes().to_vec(),
            records: self.records,
            bytes: self.written_bytes,
            first_ms,
            last_ms,
            sealed_ms: journal.clock.wall_ms(),
            sha256: self.hash.finalize_reset().into(),
            reason,
            first_frame: self.first.frame,
            first_record: self.first.record,
            through,
        })
    }
}
