//! The bytes of an index file. When it is read, any failure means only that there is no index.

use std::fs::{File, Metadata};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use callbook_source::Input;
use tempfile::NamedTempFile;

use super::table::{KnownBlock, Table};
use super::tokens::BUCKET_BYTES;
use crate::scope::Settings;

const MAGIC: &[u8; 8] = b"CBINDEX\0";
pub(crate) const VERSION: u32 = 2;
const HEAD_BYTES: usize = MAGIC.len() + size_of::<u32>();
pub(crate) const CRC_BYTES: usize = 4;
pub(crate) const GROUP_BLOCKS: usize = 256;

/// Named for the inode, so that any path to the file leads to it.
pub(crate) fn path_of(folder: &Path, file: &Metadata) -> PathBuf {
    folder.join(format!("{:x}-{:x}.index", file.dev(), file.ino()))
}

pub(crate) fn version_of(file: &File) -> Option<u32> {
    let mut head = [0; HEAD_BYTES];
    file.read_exact_at(&mut head, 0).ok()?;
    let version = head.strip_prefix(MAGIC)?;
    Some(u32::from_le_bytes(version.try_into().ok()?))
}

pub(crate) struct IndexFile {
    file: File,
    pub table: Table,
}

/// The blocks that share some rows of filters.
pub(crate) struct Group<'a> {
    pub blocks: &'a [KnownBlock],
    pub rows: u32,
    offset: u64,
}

impl Group<'_> {
    fn row_bytes(&self) -> usize {
        self.blocks.len() * BUCKET_BYTES
    }

    fn offset_of_row(&self, row: u32) -> u64 {
        self.offset + u64::from(row) * (self.row_bytes() + CRC_BYTES) as u64
    }
}

impl IndexFile {
    pub fn open(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        if version_of(&file)? != VERSION {
            return None;
        }
        let file_end = file.metadata().ok()?.len();
        let length_offset = file_end.checked_sub((size_of::<u32>() + CRC_BYTES) as u64)?;
        let length = read_checked(&file, length_offset, size_of::<u32>())?;
        let length = u32::from_le_bytes(length.try_into().ok()?) as usize;
        let table_offset = length_offset.checked_sub((length + CRC_BYTES) as u64)?;
        let table = postcard::from_bytes(&read_checked(&file, table_offset, length)?).ok()?;
        Some(Self { file, table })
    }

    /// The index of a file, if it has a current one.
    pub fn current(input: &Input, settings: &Settings) -> Option<Self> {
        // An index holds the text as it reads with no encoding named.
        if !input.is_on_disk() || settings.choices.encoding.is_some() {
            return None;
        }
        let metadata = input.metadata.as_ref()?;
        let index = Self::open(&path_of(settings.index_dir.as_ref()?, metadata))?;
        if index.table.is_current(metadata, &settings.zone) { Some(index) } else { None }
    }

    pub fn groups(&self) -> Vec<Group<'_>> {
        let mut groups = Vec::new();
        let mut offset = HEAD_BYTES as u64;
        for (blocks, &rows) in self.table.blocks.chunks(GROUP_BLOCKS).zip(&self.table.rows) {
            let group = Group { blocks, rows, offset };
            offset = group.offset_of_row(rows);
            groups.push(group);
        }
        groups
    }

    /// One bucket of each of the group's blocks.
    pub fn read_row(&self, group: &Group<'_>, row: u32) -> Option<Vec<u8>> {
        read_checked(&self.file, group.offset_of_row(row), group.row_bytes())
    }

    pub fn has_whole_rows(&self) -> bool {
        for group in self.groups() {
            if (0..group.rows).any(|row| self.read_row(&group, row).is_none()) {
                return false;
            }
        }
        true
    }
}

/// Reads bytes that are followed by their CRC-32.
fn read_checked(file: &File, offset: u64, length: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length + CRC_BYTES];
    file.read_exact_at(&mut bytes, offset).ok()?;
    let crc = bytes.split_off(length);
    if crc == crc32fast::hash(&bytes).to_le_bytes() { Some(bytes) } else { None }
}

/// An index file that has no name until it is finished.
pub(crate) struct IndexWriter {
    out: BufWriter<NamedTempFile>,
}

impl IndexWriter {
    pub fn create(folder: &Path) -> io::Result<Self> {
        let mut out = BufWriter::new(NamedTempFile::new_in(folder)?);
        out.write_all(MAGIC)?;
        out.write_all(&VERSION.to_le_bytes())?;
        Ok(Self { out })
    }

    /// Writes bytes, and then their CRC-32.
    pub fn write_checked(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.out.write_all(bytes)?;
        self.out.write_all(&crc32fast::hash(bytes).to_le_bytes())
    }

    /// Returns the file's size. It is not synced: a cache that a power cut tears fails its checksums.
    pub fn finish(mut self, table: &Table, path: &Path) -> io::Result<u64> {
        let encoded =
            postcard::to_stdvec(table).map_err(|cause| io::Error::other(cause.to_string()))?;
        self.write_checked(&encoded)?;
        self.write_checked(&(encoded.len() as u32).to_le_bytes())?;
        let file = self.out.into_inner()?.persist(path)?;
        Ok(file.metadata()?.len())
    }
}
