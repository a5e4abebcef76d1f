//! Compression and archives, each told from a file's first bytes.

use std::io::{self, Cursor, ErrorKind, Read};

const HEAD_BYTES: usize = 4096;
/// Enough to know every kind of compression by.
const MAGIC_BYTES: usize = 4;
/// Files that were compressed twice are common enough. More is not an accident.
const MAX_LAYERS: usize = 2;

/// What compression adds to a file's name.
pub(crate) const ENDINGS: [&str; 3] = [".gz", ".zst", ".zstd"];

pub(crate) type Stream = Box<dyn Read + Send>;

/// A file's content with its compression undone.
pub(crate) struct Content {
    /// All of it, from its first byte.
    pub stream: Stream,
    /// A copy of its first bytes.
    pub head: Vec<u8>,
    pub was_compressed: bool,
}

pub(crate) fn decompress(mut stream: Stream) -> io::Result<Content> {
    for layers in 0..=MAX_LAYERS {
        let head = read_head(&mut stream)?;
        let whole = Cursor::new(head.clone()).chain(stream);
        stream = match head[..] {
            [0x1F, 0x8B, ..] => {
                let inner = flate2::read::MultiGzDecoder::new(whole);
                Box::new(Decompressor { format: "gzip", inner })
            }
            // A frame of data, or one of the frames that a reader skips.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                let inner = zstd::Decoder::new(whole)?;
                Box::new(Decompressor { format: "zstd", inner })
            }
            _ => return Ok(Content { stream: Box::new(whole), head, was_compressed: layers > 0 }),
        };
    }
    Err(io::Error::new(ErrorKind::InvalidData, "it is compressed more than twice over"))
}

/// Takes the first bytes, without waiting for more of a pipe than it must.
fn read_head(stream: &mut Stream) -> io::Result<Vec<u8>> {
    let mut head = vec![0; HEAD_BYTES];
    let mut filled = 0;
    while filled < MAGIC_BYTES {
        match stream.read(&mut head[filled..]) {
            Ok(0) => break,
            Ok(bytes) => filled += bytes,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(filled);
    Ok(head)
}

/// What a file is, if it is of a kind that is known and cannot be read.
pub(crate) fn unsupported_kind(head: &[u8]) -> Option<&'static str> {
    // A tar file starts with a name, which NULs pad to 100 bytes. Its mark comes later.
    let is_tar = head.get(257..262) == Some(b"ustar") && head[99] == 0;
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a spreadsheet"),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => Some("compressed with xz"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("compressed with bzip2"),
        [b'7', b'z', 0xBC, 0xAF, ..] => Some("a 7z archive"),
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some("UTF-32 text"),
        _ if is_tar => Some("a tar archive"),
        _ => None,
    }
}

/// A decompressor whose errors say what they mean for the file.
struct Decompressor<R> {
    format: &'static str,
    inner: R,
}

impl<R: Read> Read for Decompressor<R> {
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
            _ => format!("the {} data is damaged ({error})", self.format),
        };
        Err(io::Error::new(ErrorKind::InvalidData, cause))
    }
}
