//! Reads a small text file, such as a configuration, however it was saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use callbook_format::{layout, text};

use crate::archive::Format;
use crate::compression::{KIND_BYTES, decompress, unsupported_kind};
use crate::encoding::{BareCr, Utf16, has_bare_cr, utf16_encoding};
use crate::stream::{Stream, invalid_data};

const MAX_BYTES: u64 = 256 << 20;
/// Old DOS programs end a text file with this.
const END_OF_FILE_MARK: char = '\u{1A}';

/// The whole file. Its lines end in LF.
pub fn read_text(path: &Path) -> io::Result<String> {
    let peeked = decompress(Box::new(File::open(path)?), KIND_BYTES)?.peeked;
    if let Some(kind) = unsupported_kind(&peeked.head) {
        return Err(invalid_data(format!("this is {kind}; unpack or convert it first")));
    }
    if let Some(format) = Format::of(&peeked.head) {
        return Err(invalid_data(format!("this is a {} archive; unpack it first", format.name())));
    }
    let stream: Stream = if let Some(encoding) = utf16_encoding(&peeked.head) {
        Box::new(Utf16::new(peeked.into_stream(), encoding))
    } else if has_bare_cr(&peeked.head) {
        Box::new(BareCr(peeked.into_stream()))
    } else {
        peeked.into_stream()
    };
    let mut bytes = Vec::new();
    stream.take(MAX_BYTES).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == MAX_BYTES {
        return Err(io::Error::other("it is larger than 256 MiB"));
    }
    let text = text::decode(layout::strip_bom(&bytes));
    let text = text.trim_end_matches(END_OF_FILE_MARK).trim_end_matches('\0');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n"))
}
