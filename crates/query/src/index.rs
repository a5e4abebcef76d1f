//! The optional index: for each block of a file, its time range and a filter of its keys and values.
//!
//! It is a cache and never the truth. It can only rule blocks out; the rest are read and tested as
//! ever. If a file has changed in any way, or a checksum of its index fails, the file is read whole.
//!
//! An index file is a magic with the version, groups of filter rows, a table of the blocks, and the
//! table's length and CRC-32. A group covers up to 256 blocks. One of its rows holds the same bucket
//! of every block's filter, so looking up a value is one small read for each group.

mod build;
mod tokens;

use std::collections::VecDeque;
use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub use build::Built;

use crate::source::{Cut, Input, Sniff};
use crate::{Filter, Reader};
use tokens::BUCKET_BYTES;

const MAGIC: &[u8; 8] = b"CBINDEX\0";
const VERSION: u32 = 1;
const HEAD_BYTES: u64 = 12;
const GROUP_BLOCKS: usize = 256;
/// A smaller file is read sooner than its index.
const MIN_FILE_BYTES: u64 = 8 << 10;

/// Changes whenever a file's content can have. The change time cannot be set back.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Stamp([i64; 7]);

impl Stamp {
    fn of(file: &Metadata) -> Self {
        let [device, inode, bytes] = [file.dev(), file.ino(), file.len()].map(u64::cast_signed);
        Self([
            device,
            inode,
            bytes,
            file.mtime(),
            file.mtime_nsec(),
            file.ctime(),
            file.ctime_nsec(),
        ])
    }
}

#[derive(Serialize, Deserialize)]
struct Table {
    path: Vec<u8>,
    stamp: Stamp,
    /// The zone in which its traces were read, if it has any.
    zone: Option<u64>,
    sniff: Sniff,
    /// How many rows each group has.
    rows: Vec<u32>,
    /// None, if the file has to be read whole.
    blocks: Vec<KnownBlock>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct KnownBlock {
    offset: u64,
    length: u32,
    pub first_line: u64,
    /// Its earliest and latest time, if it has records.
    span_ms: Option<(i64, i64)>,
    /// It has a problem, which a read must not hide.
    always_read: bool,
    is_last: bool,
}

impl KnownBlock {
    pub fn cut(&self) -> Cut {
        Cut {
            offset: self.offset,
            length: self.length as usize,
            is_last: self.is_last,
            ..Cut::default()
        }
    }
}

/// The blocks of a file that could match.
pub(crate) struct Lookup {
    stamp: Stamp,
    pub sniff: Sniff,
    pub blocks: VecDeque<KnownBlock>,
}

impl Lookup {
    pub fn describes(&self, file: &Metadata) -> bool {
        self.stamp == Stamp::of(file)
    }
}

/// Named for the inode, so that any path to the file leads to it.
fn path_of(folder: &Path, file: &Metadata) -> PathBuf {
    folder.join(format!("{:x}-{:x}.index", file.dev(), file.ino()))
}

/// Stands for a zone's rules over a span of time.
fn zone_mark(zone: &TimeZone, blocks: &[KnownBlock]) -> u64 {
    let times =
        blocks.iter().filter_map(|block| block.span_ms).flat_map(|(first, last)| [first, last]);
    let offset = |ms: i64| {
        jiff::Timestamp::from_millisecond(ms).map_or(0, |at| zone.to_offset(at).seconds())
    };
    let offsets: Vec<u8> = times
        .flat_map(|ms| offset(ms).to_le_bytes())
        .chain(zone.iana_name().unwrap_or_default().bytes())
        .collect();
    xxhash_rust::xxh3::xxh3_64(&offsets)
}

fn version_of(file: &File) -> Option<u32> {
    let mut head = [0; HEAD_BYTES as usize];
    file.read_exact_at(&mut head, 0).ok()?;
    head.strip_prefix(MAGIC)?.try_into().ok().map(u32::from_le_bytes)
}

/// Reads bytes that are followed by their CRC-32. Any failure means that there is no index.
fn read_checked(file: &File, offset: u64, length: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length + 4];
    file.read_exact_at(&mut bytes, offset).ok()?;
    let crc = bytes.split_off(length);
    (crc == crc32fast::hash(&bytes).to_le_bytes()).then_some(bytes)
}

impl Table {
    fn read(path: &Path) -> Option<(File, Self)> {
        let file = File::open(path).ok().filter(|file| version_of(file) == Some(VERSION))?;
        let length_at = file.metadata().ok()?.len().checked_sub(8)?;
        let length = u32::from_le_bytes(read_checked(&file, length_at, 4)?.try_into().ok()?);
        let encoded =
            read_checked(&file, length_at.checked_sub(u64::from(length) + 4)?, length as usize)?;
        Some((file, postcard::from_bytes(&encoded).ok()?))
    }

    /// The table of a file, if it is current.
    fn current(reader: &Reader, input: &Input) -> Option<(File, Self)> {
        let metadata = input.metadata.as_ref().filter(|_| input.is_on_disk())?;
        let (file, table) = Self::read(&path_of(reader.index_dir.as_ref()?, metadata))?;
        let same_zone =
            table.zone.is_none_or(|zone| zone == zone_mark(&reader.zone, &table.blocks));
        (table.stamp == Stamp::of(metadata) && same_zone).then_some((file, table))
    }

    fn source_path(&self) -> &Path {
        Path::new(std::ffi::OsStr::from_bytes(&self.path))
    }
}

/// `None` means that the file must be read whole.
pub(crate) fn lookup(reader: &Reader, input: &Input, filter: &Filter) -> Option<Lookup> {
    reader.index_dir.as_ref()?;
    let required = tokens::required_by(filter);
    if required.is_empty() && filter.since_ms.or(filter.until_ms).is_none() {
        return None;
    }
    let (file, table) =
        Table::current(reader, input).filter(|(_, table)| !table.blocks.is_empty())?;
    let in_range = |(first, last): (i64, i64)| {
        filter.since_ms.is_none_or(|since| last >= since)
            && filter.until_ms.is_none_or(|until| first < until)
    };
    let (mut blocks, mut offset) = (VecDeque::new(), HEAD_BYTES);
    for (group, &rows) in table.blocks.chunks(GROUP_BLOCKS).zip(&table.rows) {
        let row_bytes = group.len() * BUCKET_BYTES;
        let mut possible: Vec<bool> =
            group.iter().map(|block| block.span_ms.is_some_and(in_range)).collect();
        for any_of in required.iter().take_while(|_| rows > 0) {
            let mut present = vec![false; group.len()];
            for token in any_of.iter().take_while(|_| possible.contains(&true)) {
                let row = read_checked(
                    &file,
                    offset + u64::from(token.row(rows)) * (row_bytes as u64 + 4),
                    row_bytes,
                )?;
                present
                    .iter_mut()
                    .zip(row.chunks(BUCKET_BYTES))
                    .for_each(|(present, bucket)| *present |= token.is_in(bucket));
            }
            possible.iter_mut().zip(present).for_each(|(possible, present)| *possible &= present);
        }
        blocks.extend(
            group
                .iter()
                .zip(possible)
                .filter(|(block, possible)| *possible || block.always_read)
                .map(|(block, _)| block.clone()),
        );
        offset += u64::from(rows) * (row_bytes as u64 + 4);
    }
    Some(Lookup { stamp: table.stamp, sniff: table.sniff, blocks })
}
