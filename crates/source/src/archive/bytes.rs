//! Reads any part of an archive, and the files in it, in bounded memory.
//!
//! A plain archive on the disk is read in place. Any other is a stream, which only goes forward.
//! A few [`Window`]s onto it stay open, so that going back a little costs nothing, and going back
//! for each of many inner archives costs one more pass in all.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::{fmt, mem};

use parking_lot::Mutex;

use super::entry::Extent;
use super::window::{WINDOW_BYTES, Window};
use crate::compression::{MAGIC_BYTES, decompress};
use crate::stamp::Stamp;
use crate::stream::{FileAt, Stream, invalid_data};

/// So many archives may lie one inside another.
pub(crate) const MAX_DEPTH: usize = 4;
const MAX_WINDOWS: usize = 3;
/// An archive may unpack to this many times its size. Logs reach a few hundred, and gzip 1,032.
const MAX_EXPANSION: u64 = 2000;
/// A small archive may unpack to this much whatever its size.
const MIN_ALLOWED_BYTES: u64 = 1 << 30;

/// Where an archive's own bytes are.
#[derive(Debug)]
pub(crate) enum Origin {
    /// It is opened only while it is read, since a folder may have thousands.
    Path(PathBuf, Stamp),
    /// Standard input, or a copy of it.
    Open(Arc<File>, Stamp),
    Inside(Member),
}

#[derive(Debug)]
pub(crate) struct Archive {
    origin: Origin,
    is_compressed: bool,
    /// How many archives it lies in.
    pub depth: usize,
    /// What the outermost archive may unpack to.
    pub allowed_bytes: u64,
}

impl Archive {
    pub fn new(origin: Origin, is_compressed: bool) -> Arc<Self> {
        let mut depth = 0;
        let allowed_bytes = match &origin {
            Origin::Path(_, stamp) | Origin::Open(_, stamp) => {
                stamp.bytes().saturating_mul(MAX_EXPANSION).max(MIN_ALLOWED_BYTES)
            }
            Origin::Inside(member) => {
                depth = member.archive.depth + 1;
                member.archive.allowed_bytes
            }
        };
        assert!(depth < MAX_DEPTH, "the shelf has no place for it");
        Arc::new(Self { origin, is_compressed, depth, allowed_bytes })
    }

    /// Whether its files can be read in any order at no cost, if they end at this offset.
    pub fn is_read_in_any_order(&self, end: u64) -> bool {
        self.is_read_in_place() || end <= WINDOW_BYTES
    }

    fn is_read_in_place(&self) -> bool {
        self.depth == 0 && !self.is_compressed
    }

    pub fn too_large(&self) -> io::Error {
        invalid_data(format!(
            "it unpacks to more than {} MiB, which is over {MAX_EXPANSION} times its size, so it \
             may be a decompression bomb; unpack it yourself if you trust it",
            self.allowed_bytes >> 20
        ))
    }

    fn open_file(&self) -> io::Result<Option<Arc<File>>> {
        match &self.origin {
            Origin::Path(path, stamp) => {
                let file = File::open(path)?;
                if Stamp::of(&file.metadata()?) != *stamp {
                    return Err(io::Error::other("the archive changed while it was being read"));
                }
                Ok(Some(Arc::new(file)))
            }
            Origin::Open(file, _) => Ok(Some(Arc::clone(file))),
            Origin::Inside(_) => Ok(None),
        }
    }

    fn open_stream(&self, shelf: &Arc<Shelf>) -> io::Result<Stream> {
        let stored: Stream = match (&self.origin, self.open_file()?) {
            (Origin::Inside(member), _) => member.open(shelf)?,
            (_, Some(file)) => Box::new(FileAt { file, offset: 0 }),
            (_, None) => unreachable!("an outermost archive is a file"),
        };
        Ok(decompress(stored, MAGIC_BYTES)?.peeked.into_stream())
    }
}

/// Keeps one archive of each depth open: the one that was read last.
#[derive(Default)]
pub(crate) struct Shelf {
    /// A deeper place is always locked before a shallower one.
    places: [Mutex<Place>; MAX_DEPTH],
}

impl fmt::Debug for Shelf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Shelf")
    }
}

#[derive(Default)]
struct Place {
    archive: Option<Arc<Archive>>,
    file: Option<Arc<File>>,
    /// The one that was used last comes last.
    windows: Vec<Window>,
}

impl Place {
    fn hold(&mut self, archive: &Arc<Archive>) -> io::Result<()> {
        if self.archive.as_ref().is_some_and(|held| Arc::ptr_eq(held, archive)) {
            return Ok(());
        }
        drop(mem::take(self));
        if archive.is_read_in_place() {
            self.file = archive.open_file()?;
        }
        self.archive = Some(Arc::clone(archive));
        Ok(())
    }

    /// The window that has the least way to go to `offset`.
    fn window_for(
        &mut self,
        offset: u64,
        archive: &Archive,
        shelf: &Arc<Shelf>,
    ) -> io::Result<&mut Window> {
        let mut best: Option<usize> = None;
        for (index, window) in self.windows.iter().enumerate() {
            let is_nearer = best.is_none_or(|best| window.start() >= self.windows[best].start());
            if window.start() <= offset && is_nearer {
                best = Some(index);
            }
        }
        let window = match best {
            Some(index) => self.windows.remove(index),
            None => Window::new(archive.open_stream(shelf)?),
        };
        if self.windows.len() == MAX_WINDOWS {
            self.windows.remove(0);
        }
        Ok(self.windows.push_mut(window))
    }
}

/// Reads an archive's bytes, with its compression undone.
#[derive(Clone)]
pub(super) struct ArchiveReader {
    archive: Arc<Archive>,
    /// The shelf holds readers of outer archives, so a strong link would never be freed.
    shelf: Weak<Shelf>,
    pub offset: u64,
}

impl ArchiveReader {
    pub fn new(archive: &Arc<Archive>, shelf: &Arc<Shelf>) -> Self {
        Self { archive: Arc::clone(archive), shelf: Arc::downgrade(shelf), offset: 0 }
    }

    fn shelf(&self) -> io::Result<Arc<Shelf>> {
        self.shelf.upgrade().ok_or_else(|| io::Error::other("the archive is no longer open"))
    }

    fn length(&self) -> io::Result<u64> {
        let shelf = self.shelf()?;
        let mut place = shelf.places[self.archive.depth].lock();
        place.hold(&self.archive)?;
        if let Some(file) = &place.file {
            return Ok(file.metadata()?.len());
        }
        let allowed_bytes = self.archive.allowed_bytes;
        let window = place.window_for(allowed_bytes, &self.archive, &shelf)?;
        window.length(allowed_bytes)?.ok_or_else(|| self.archive.too_large())
    }
}

impl Read for ArchiveReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.offset > self.archive.allowed_bytes {
            return Err(self.archive.too_large());
        }
        let shelf = self.shelf()?;
        let mut place = shelf.places[self.archive.depth].lock();
        place.hold(&self.archive)?;
        let bytes = match &place.file {
            Some(file) => file.read_at(buffer, self.offset)?,
            None => {
                let window = place.window_for(self.offset, &self.archive, &shelf)?;
                window.read_at(buffer, self.offset)?
            }
        };
        self.offset += bytes as u64;
        Ok(bytes)
    }
}

impl Seek for ArchiveReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(distance) => self.offset.checked_add_signed(distance),
            SeekFrom::End(distance) => self.length()?.checked_add_signed(distance),
        };
        self.offset = offset.ok_or_else(|| invalid_data("an offset in it is out of range"))?;
        Ok(self.offset)
    }
}

/// A file in an archive.
#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub archive: Arc<Archive>,
    pub extent: Extent,
}

impl Member {
    /// The file's bytes, as unpacking would leave them. `shelf` must outlive the stream.
    pub fn open(&self, shelf: &Arc<Shelf>) -> io::Result<Stream> {
        let mut reader = ArchiveReader::new(&self.archive, shelf);
        reader.offset = self.extent.offset;
        let mut inner: Stream = Box::new(reader.take(self.extent.stored_bytes));
        if let Some(compression) = self.extent.compression {
            inner = compression.undo(inner)?;
        }
        Ok(Box::new(Checked { inner, extent: self.extent, bytes: 0, crc: flate2::Crc::new() }))
    }
}

/// Holds a file to the size and the checksum that its archive declares.
struct Checked {
    inner: Stream,
    extent: Extent,
    bytes: u64,
    crc: flate2::Crc,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let filled = self.inner.read(buffer)?;
        self.bytes += filled as u64;
        if self.bytes > self.extent.bytes {
            return Err(invalid_data("it is larger than its archive says, so that is damaged"));
        }
        let is_at_end = filled == 0 && !buffer.is_empty();
        if is_at_end && self.bytes < self.extent.bytes {
            return Err(invalid_data("the archive is cut short in this file"));
        }
        if let Some(crc32) = self.extent.crc32 {
            self.crc.update(&buffer[..filled]);
            if is_at_end && self.crc.sum() != crc32 {
                return Err(invalid_data("its checksum in the archive is wrong, so it is damaged"));
            }
        }
        Ok(filled)
    }
}
