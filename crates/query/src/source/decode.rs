//! Undoes compression, UTF-16 and bare CR line ends, each told from the content.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use callbook_format::{layout, text};
use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE};

const HEAD_BYTES: usize = 4096;
/// Files that were compressed twice are common enough. More is not an accident.
const MAX_LAYERS: usize = 2;
const MAX_TEXT_FILE_BYTES: u64 = 256 << 20;

type Stream = Box<dyn Read + Send>;

/// A file's content as UTF-8 or single bytes, with LF or CR LF line ends.
pub struct Decoded {
    stream: Stream,
    /// The file itself, if its bytes need no decoding, so that any part can be read directly.
    pub(crate) plain: Option<Arc<File>>,
    /// More may come after a read that comes up short.
    pub(crate) is_pipe: bool,
    /// How it was saved, where that is not what the formats specify.
    pub(crate) saved_as: Option<&'static str>,
}

impl Decoded {
    /// Looks at the start of the file, and no further.
    pub fn open(file: File) -> io::Result<Self> {
        // Standard input can be a file that someone has begun to read.
        let is_pipe = !file.metadata()?.is_file() || io::Seek::stream_position(&mut &file)? > 0;
        let file = Arc::new(file);
        let (mut stream, head, compressed) = decompress(Box::new(Arc::clone(&file)))?;
        if let Some(archive) = archive_kind(&head) {
            return Err(io::Error::new(
                ErrorKind::Unsupported,
                format!("this is {archive}; unpack it first (gzip and zstd are read as they are)"),
            ));
        }
        let mut saved_as = None;
        if let Some(encoding) = utf16(&head) {
            let decoder = encoding.new_decoder_without_bom_handling();
            stream = Box::new(Utf16 {
                inner: stream,
                decoder,
                decoded: Cursor::default(),
                ended: false,
            });
            saved_as = Some("UTF-16");
        } else if !head.contains(&b'\n')
            && !head.contains(&0)
            && head.iter().rev().skip(1).any(|&byte| byte == b'\r')
        {
            stream = Box::new(BareCr(stream));
            saved_as = Some("text whose lines end in CR alone");
        }
        let plain = (!is_pipe && !compressed && saved_as.is_none()).then_some(file);
        Ok(Self { stream, plain, is_pipe, saved_as })
    }

    /// The content with nothing but its compression undone.
    pub(crate) fn decompressed(file: File) -> io::Result<Stream> {
        Ok(decompress(Box::new(file))?.0)
    }

    /// Reads from `offset`, which for all but a plain file must be where the last read ended.
    pub(crate) fn read_at(&mut self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            let read = match &self.plain {
                Some(file) => file.read_at(buffer, offset),
                None => self.stream.read(buffer),
            };
            if !read.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {
                return read;
            }
        }
    }
}

/// Reads a whole small text file, such as a configuration, however it was saved. Lines end in LF.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    Decoded::open(File::open(path)?)?.stream.take(MAX_TEXT_FILE_BYTES).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == MAX_TEXT_FILE_BYTES {
        return Err(io::Error::other("it is larger than 256 MiB"));
    }
    let mut text = text::decode(layout::strip_bom(&bytes))
        .trim_end_matches('\u{1A}')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n");
    text.truncate(text.trim_end_matches('\0').len());
    Ok(text)
}

/// Returns the content, its first bytes, and whether it was compressed.
fn decompress(mut stream: Stream) -> io::Result<(Stream, Vec<u8>, bool)> {
    for layers in 0..=MAX_LAYERS {
        let head;
        (stream, head) = peek(stream)?;
        stream = match head[..] {
            [0x1F, 0x8B, ..] => Box::new(Named("gzip", flate2::read::MultiGzDecoder::new(stream))),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                Box::new(Named("zstd", zstd::Decoder::new(stream)?))
            }
            _ => return Ok((stream, head, layers > 0)),
        };
    }
    Err(io::Error::new(ErrorKind::InvalidData, "it is compressed more than twice over"))
}

/// Takes the first bytes without waiting for more of a pipe than it must, and puts them back.
fn peek(mut stream: Stream) -> io::Result<(Stream, Vec<u8>)> {
    let (mut head, mut filled) = (vec![0; HEAD_BYTES], 0);
    while filled < 4 {
        match stream.read(&mut head[filled..]) {
            Ok(0) => break,
            Ok(bytes) => filled += bytes,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(filled);
    Ok((Box::new(Cursor::new(head.clone()).chain(stream)), head))
}

fn archive_kind(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a spreadsheet"),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => Some("compressed with xz"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("compressed with bzip2"),
        [b'7', b'z', 0xBC, 0xAF, ..] => Some("a 7z archive"),
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some("UTF-32 text"),
        _ => (head.get(257..262) == Some(b"ustar") && head[99] == 0).then_some("a tar archive"),
    }
}

fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xFF, 0xFE, ..] | [1..=0x7E, 0, 1..=0x7E, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=0x7E, 0, 1..=0x7E, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A decompressor whose errors say what they mean for the file.
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            ErrorKind::UnexpectedEof => {
                io::Error::new(ErrorKind::InvalidData, format!("the {} data is cut short", self.0))
            }
            _ => io::Error::new(
                ErrorKind::InvalidData,
                format!("the {} data is damaged ({error})", self.0),
            ),
        })
    }
}

struct BareCr(Stream);

impl Read for BareCr {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(buffer)?;
        buffer[..bytes].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(bytes)
    }
}

struct Utf16 {
    inner: Stream,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    ended: bool,
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let bytes = self.decoded.read(buffer)?;
            if bytes > 0 || buffer.is_empty() {
                return Ok(bytes);
            }
            if self.ended {
                return Err(io::Error::new(
                    ErrorKind::InvalidData,
                    "the UTF-16 text is damaged or cut short",
                ));
            }
            let mut units = [0; 16 << 10];
            let filled = self.inner.read(&mut units)?;
            let mut text = String::with_capacity(filled * 2 + 16);
            let (result, _) = self.decoder.decode_to_string_without_replacement(
                &units[..filled],
                &mut text,
                filled == 0,
            );
            self.ended = result != encoding_rs::DecoderResult::InputEmpty;
            if filled == 0 && !self.ended {
                // A decoder that has seen the end must not be used again.
                self.decoder = self.decoder.encoding().new_decoder_without_bom_handling();
                return Ok(0);
            }
            self.decoded = Cursor::new(text.into_bytes());
        }
    }
}
