//! Compression, told from a file's first bytes.

use std::io::{self, ErrorKind, Read};

use crate::stream::{Peeked, Stream, invalid_data};

/// The most that is read to know a file by its start.
pub(crate) const HEAD_BYTES: usize = 4096;
/// A tar file's first header has this many.
pub(crate) const KIND_BYTES: usize = 512;
/// Enough to know every kind of compression by. A live pipe is not asked for more.
pub(crate) const MAGIC_BYTES: usize = 4;
/// Files that were compressed twice are common enough. More is not an accident.
const MAX_LAYERS: usize = 2;
/// `xz -9` needs 65 MiB.
const MAX_XZ_MEMORY_BYTES: u64 = 256 << 20;

/// What compression adds to a file's name.
pub(crate) const ENDINGS: [&str; 5] = [".gz", ".zst", ".zstd", ".xz", ".bz2"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    /// This and the next are found only inside zip archives.
    Deflate,
    Deflate64,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            // A frame of data, or one of the frames that a reader skips.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    pub fn undo(self, stream: Stream) -> io::Result<Stream> {
        let (format, inner): (&str, Stream) = match self {
            Self::Gzip => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(stream))),
            Self::Zstd => ("zstd", Box::new(zstd::Decoder::new(stream)?)),
            Self::Xz => {
                use liblzma::stream::{CONCATENATED, Stream};
                let decoder = Stream::new_stream_decoder(MAX_XZ_MEMORY_BYTES, CONCATENATED)?;
                ("xz", Box::new(liblzma::read::XzDecoder::new_stream(stream, decoder)))
            }
            Self::Bzip2 => ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(stream))),
            Self::Deflate => ("zip", Box::new(flate2::read::DeflateDecoder::new(stream))),
            Self::Deflate64 => ("zip", Box::new(deflate64::Deflate64Decoder::new(stream))),
        };
        Ok(Box::new(Decompressor { format, inner }))
    }
}

/// A file's content with its compression undone.
pub(crate) struct Content {
    pub peeked: Peeked,
    pub was_compressed: bool,
}

/// The head gets `min_bytes`, if there are so many.
pub(crate) fn decompress(mut stream: Stream, min_bytes: usize) -> io::Result<Content> {
    for layers in 0..=MAX_LAYERS {
        let mut peeked = Peeked::new(stream);
        peeked.fill(min_bytes, HEAD_BYTES);
        peeked.check_readable()?;
        let Some(compression) = Compression::of(&peeked.head) else {
            return Ok(Content { peeked, was_compressed: layers > 0 });
        };
        stream = compression.undo(peeked.into_stream())?;
    }
    Err(invalid_data("it is compressed more than twice over"))
}

/// What a file is, if it may hold records and is of a kind that cannot be read.
pub(crate) fn unsupported_kind(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'7', b'z', 0xBC, 0xAF, ..] => Some("a 7z archive"),
        [b'R', b'a', b'r', b'!', 0x1A, 0x07, ..] => Some("a RAR archive"),
        [b'M', b'S', b'C', b'F', 0, 0, 0, 0, ..] => Some("a cabinet archive"),
        [b'0', b'7', b'0', b'7', b'0', b'1' | b'2' | b'7', b'0', ..] => Some("a cpio archive"),
        [b'P', b'K', 7, 8, ..] => Some("a part of a split zip archive"),
        [0x04, 0x22, 0x4D, 0x18, ..] => Some("compressed with lz4"),
        [0x1F, 0x9D, ..] => Some("compressed with compress"),
        [0x5D, 0, 0, _, 0..=4, 0xFF, 0xFF, ..] => Some("compressed with lzma"),
        [b'L', b'Z', b'I', b'P', 1, ..] => Some("compressed with lzip"),
        [0x89, b'L', b'Z', b'O', ..] => Some("compressed with lzop"),
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some("UTF-32 text"),
        _ => None,
    }
}

/// A decompressor whose errors say what they mean for the file.
struct Decompressor {
    format: &'static str,
    inner: Stream,
}

impl Read for Decompressor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let error = match self.inner.read(buffer) {
            Ok(bytes) => return Ok(bytes),
            Err(error) => error,
        };
        if error.raw_os_error().is_some() {
            return Err(error);
        }
        let cause = match error.kind() {
            ErrorKind::UnexpectedEof => format!("the {} data is cut short", self.format),
            _ if error.to_string().contains("memory") => format!(
                "the {} data needs more memory than Callbook gives it; decompress it first",
                self.format
            ),
            _ => format!("the {} data is damaged ({error})", self.format),
        };
        Err(invalid_data(cause))
    }
}
