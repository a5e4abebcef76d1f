//! Reads around bad sectors: a page that cannot be read is given as zeros.
//!
//! A disk that is away for a moment fails its reads in the same way, and giving up on those pages
//! would lose them. So a page counts as bad only if it fails again and again while the same disk
//! syncs a write in between.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

use super::interface::Mode;
use super::open_file::OpenFile;
use super::store::Store;
use crate::error::Result;

const PAGE_BYTES: u64 = if cfg!(test) { 128 } else { 4096 };
const TRIES: usize = 5;

pub(crate) struct SalvagedFile {
    file: OpenFile,
    store: Store,
    /// By number.
    bad_pages: BTreeSet<u64>,
}

impl SalvagedFile {
    pub fn open(store: &Store, path: &Path) -> Result<Self> {
        let file = store.open(path, Mode::Read)?;
        Ok(Self { file, store: store.clone(), bad_pages: BTreeSet::new() })
    }

    pub fn path(&self) -> &Path {
        &self.file.path
    }

    pub fn len(&self) -> Result<u64> {
        Ok(self.file.stat()?.bytes)
    }

    /// Whether the reads so far have met a bad page among these bytes.
    pub fn has_bad_page(&self, bytes: Range<u64>) -> bool {
        let pages = bytes.start / PAGE_BYTES..bytes.end.max(bytes.start).div_ceil(PAGE_BYTES);
        self.bad_pages.range(pages).next().is_some()
    }

    /// Fills `buffer` as far as the file goes, and says how far that is.
    pub fn read_at(&mut self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        if !self.has_bad_page(offset..offset + buffer.len() as u64) {
            match self.file.read_at(buffer, offset) {
                Err(error) if error.is_bad_sector() => {}
                other => return other,
            }
        }
        let length = self.len()?.saturating_sub(offset).min(buffer.len() as u64);
        self.read_by_page(&mut buffer[..length as usize], offset)?;
        Ok(length as usize)
    }

    /// Up to `length` bytes from `offset`.
    pub fn read_range(&mut self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let left_bytes = self.len()?.saturating_sub(offset);
        let mut bytes = vec![0; length.min(left_bytes) as usize];
        let filled = self.read_at(&mut bytes, offset)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    fn read_by_page(&mut self, buffer: &mut [u8], offset: u64) -> Result<()> {
        buffer.fill(0);
        let end = offset + buffer.len() as u64;
        let mut unread: Vec<u64> = (offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES)).collect();
        unread.retain(|page| !self.bad_pages.contains(page));
        for attempt in 0..TRIES {
            if attempt > 0 && !unread.is_empty() {
                self.check_that_disk_works()?;
            }
            for page in std::mem::take(&mut unread) {
                let from = (page * PAGE_BYTES).max(offset);
                let to = ((page + 1) * PAGE_BYTES).min(end);
                let part = &mut buffer[(from - offset) as usize..(to - offset) as usize];
                match self.file.read_at(part, from) {
                    Ok(_) => {}
                    Err(error) if error.is_bad_sector() => {
                        part.fill(0);
                        unread.push(page);
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        if let Some(first) = unread.first() {
            self.check_that_disk_works()?;
            tracing::error!(
                "{} has bad sectors, from byte {}; check the disk",
                self.file.path.display(),
                first * PAGE_BYTES
            );
        }
        self.bad_pages.extend(unread);
        Ok(())
    }

    fn check_that_disk_works(&self) -> Result<()> {
        let path = self.file.path.with_file_name(".probe");
        let file = self.store.open(&path, Mode::Update)?;
        self.store.tidy(&path);
        file.write_at(b"probe", 0)?;
        file.sync()
    }
}
