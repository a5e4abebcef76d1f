//! Opens a file as text, however it was compressed and encoded.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use callbook_format::{layout, text};

use crate::compression::{Content, Stream, decompress, unsupported_kind};
use crate::encoding::{BareCr, Utf16, has_bare_cr, utf16_encoding};

const MAX_TEXT_FILE_BYTES: u64 = 256 << 20;
/// Old DOS programs end a text file with this.
const END_OF_FILE_MARK: char = '\u{1A}';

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
    /// Looks at the start of the file, and no further. An archive is [`ErrorKind::Unsupported`].
    pub fn open(mut file: File) -> io::Result<Self> {
        // Standard input can be a file that someone has begun to read.
        let is_pipe = !file.metadata()?.is_file() || file.stream_position()? > 0;
        let file = Arc::new(file);
        let Content { mut stream, head, was_compressed } = decompress(Box::new(Arc::clone(&file)))?;
        if let Some(kind) = unsupported_kind(&head) {
            let cause =
                format!("this is {kind}; unpack it first (gzip and zstd are read as they are)");
            return Err(io::Error::new(ErrorKind::Unsupported, cause));
        }
        let mut saved_as = None;
        if let Some(encoding) = utf16_encoding(&head) {
            stream = Box::new(Utf16::new(stream, encoding));
            saved_as = Some("UTF-16");
        } else if has_bare_cr(&head) {
            stream = Box::new(BareCr(stream));
            saved_as = Some("text whose lines end in CR alone");
        }
        let is_plain = !is_pipe && !was_compressed && saved_as.is_none();
        let plain = if is_plain { Some(file) } else { None };
        Ok(Self { stream, plain, is_pipe, saved_as })
    }

    /// The content with nothing but its compression undone.
    pub fn decompressed(file: File) -> io::Result<Box<dyn Read + Send>> {
        Ok(decompress(Box::new(file))?.stream)
    }

    /// Reads from `offset`. All but a plain file go on from where the last read ended.
    pub(crate) fn read_at(&mut self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            let read = match &self.plain {
                Some(file) => file.read_at(buffer, offset),
                None => self.stream.read(buffer),
            };
            match read {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                other => return other,
            }
        }
    }
}

/// Reads a whole small text file, such as a configuration, however it was saved. Lines end in LF.
pub fn read_text(path: &Path) -> io::Result<String> {
    let decoded = Decoded::open(File::open(path)?)?;
    let mut bytes = Vec::new();
    decoded.stream.take(MAX_TEXT_FILE_BYTES).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == MAX_TEXT_FILE_BYTES {
        return Err(io::Error::other("it is larger than 256 MiB"));
    }
    let text = text::decode(layout::strip_bom(&bytes));
    let text = text.trim_end_matches(END_OF_FILE_MARK).trim_end_matches('\0');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n"))
}
