//! Runs of NUL bytes, as a crash leaves them in a log, and as copy-and-truncate does at its start.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use callbook_format::layout::{self, Item};
use rustix::fs::SeekFrom;

use crate::stream::{Stream, invalid_data};

/// A longer run is cut down to this, which is still too long to be a record's own.
pub(crate) const KEPT_NULS: usize = 192 << 10;
const SCAN_BYTES: usize = 256 << 10;

/// The next thing in a block that may have NULs.
pub enum Piece<'a> {
    /// So many NULs that belong to no record.
    Gap(usize),
    /// An item. If a gap starts in the middle of its line, it is unfinished.
    Item(Item<'a>),
}

/// Like [`layout::first_item`], but no item reaches into a gap.
pub fn first_piece(bytes: &[u8]) -> Option<Piece<'_>> {
    let item = layout::first_item(bytes)?;
    match layout::nul_gap(bytes, &item) {
        None => Some(Piece::Item(item)),
        Some(gap) if gap.start == 0 => Some(Piece::Gap(gap.end)),
        Some(gap) => layout::first_item(&bytes[..gap.start]).map(Piece::Item),
    }
}

/// Like [`layout::items`], without the gaps.
pub fn items_past_nuls(bytes: &[u8]) -> impl Iterator<Item = (usize, Item<'_>)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        loop {
            let offset = next;
            match first_piece(&bytes[offset..])? {
                Piece::Gap(length) => next += length,
                Piece::Item(item) => {
                    next += item.length;
                    return Some((offset, item));
                }
            }
        }
    })
}

pub(crate) fn leading_nuls(bytes: &[u8]) -> usize {
    // Whole chunks are compared at once, since a run can have gigabytes.
    let mut count = 0;
    for chunk in bytes.as_chunks::<64>().0 {
        if *chunk != [0; 64] {
            break;
        }
        count += chunk.len();
    }
    count + bytes[count..].iter().take_while(|&&byte| byte == 0).count()
}

pub(crate) fn trailing_nuls(bytes: &[u8]) -> usize {
    bytes.iter().rev().take_while(|&&byte| byte == 0).count()
}

/// The offset of the first byte at or after `offset` that is not NUL, or else the file's length.
/// The holes of a sparse file are not read.
pub(crate) fn end_of_run(file: &File, mut offset: u64) -> io::Result<u64> {
    let mut buffer = vec![0; SCAN_BYTES];
    loop {
        match rustix::fs::seek(file, SeekFrom::Data(offset)) {
            Ok(data) => offset = data,
            Err(rustix::io::Errno::NXIO) => return Ok(file.metadata()?.len().max(offset)),
            // This file system knows no holes, so they are read.
            Err(_) => {}
        }
        let filled = file.read_at(&mut buffer, offset)?;
        let nuls = leading_nuls(&buffer[..filled]);
        offset += nuls as u64;
        if nuls < filled || filled == 0 {
            return Ok(offset);
        }
    }
}

/// Cuts each long run in a stream down to [`KEPT_NULS`].
pub(crate) struct ShortRuns {
    inner: Stream,
    /// The NULs that the stream has ended in so far.
    run_bytes: u64,
    max_run_bytes: u64,
}

impl ShortRuns {
    pub fn new(inner: Stream, max_run_bytes: u64) -> Self {
        Self { inner, run_bytes: 0, max_run_bytes }
    }
}

impl Read for ShortRuns {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // No run that is too long then fits in one read.
        let length = buffer.len().min(KEPT_NULS);
        loop {
            let filled = self.inner.read(&mut buffer[..length])?;
            let nuls = leading_nuls(&buffer[..filled]);
            let room = (KEPT_NULS as u64).saturating_sub(self.run_bytes) as usize;
            if nuls == filled {
                self.run_bytes += nuls as u64;
            } else {
                self.run_bytes = trailing_nuls(&buffer[..filled]) as u64;
            }
            if self.run_bytes > self.max_run_bytes {
                return Err(invalid_data(format!(
                    "gave up after {} MiB of NUL bytes (an endless line, or a decompression bomb)",
                    self.max_run_bytes >> 20
                )));
            }
            let dropped = nuls.saturating_sub(room);
            if dropped > 0 {
                buffer.copy_within(dropped..filled, 0);
            }
            if dropped < filled || filled == 0 {
                return Ok(filled - dropped);
            }
        }
    }
}
