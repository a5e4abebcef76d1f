//! Tells text from other data, and undoes UTF-16 and lines that end in CR alone.

use std::io::{self, Cursor, ErrorKind, Read};

use callbook_format::layout;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_16BE, UTF_16LE};

/// Knows UTF-16 by its byte-order mark, or by two ASCII characters at its start.
pub(crate) fn utf16_encoding(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xFF, 0xFE, ..] | [1..=0x7E, 0, 1..=0x7E, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=0x7E, 0, 1..=0x7E, ..] => Some(UTF_16BE),
        _ => None,
    }
}

pub(crate) fn has_bare_cr(head: &[u8]) -> bool {
    // A CR at the very end may be the first half of CR LF.
    let Some((_, before_last)) = head.split_last() else { return false };
    !head.contains(&b'\n') && !head.contains(&0) && before_last.contains(&b'\r')
}

/// Text has few control characters. NULs say nothing, since a crash leaves them in text too.
pub(crate) fn is_binary(head: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 1..=8 | 0x0E..=0x19 | 0x1C..=0x1F);
    let controls = head.iter().filter(is_control).count();
    let others = head.len() - bytecount::count(head, 0);
    controls * 30 > others && layout::line_start(head).is_none()
}

/// Reads each CR as LF.
pub(crate) struct BareCr<R>(pub R);

impl<R: Read> Read for BareCr<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let filled = self.0.read(buffer)?;
        for byte in &mut buffer[..filled] {
            if *byte == b'\r' {
                *byte = b'\n';
            }
        }
        Ok(filled)
    }
}

/// Reads UTF-16 as UTF-8.
pub(crate) struct Utf16<R> {
    inner: R,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    /// What follows the text in `decoded` is not UTF-16.
    is_damaged: bool,
}

impl<R> Utf16<R> {
    pub fn new(inner: R, encoding: &'static Encoding) -> Self {
        let decoder = encoding.new_decoder_without_bom_handling();
        Self { inner, decoder, decoded: Cursor::default(), is_damaged: false }
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let bytes = self.decoded.read(buffer)?;
            if bytes > 0 || buffer.is_empty() {
                return Ok(bytes);
            }
            if self.is_damaged {
                let cause = "the UTF-16 text is damaged or cut short";
                return Err(io::Error::new(ErrorKind::InvalidData, cause));
            }
            let mut units = [0; 16 << 10];
            let filled = self.inner.read(&mut units)?;
            let units = &units[..filled];
            let is_end = filled == 0;
            let mut text = String::with_capacity(filled * 2 + 16);
            let (result, _) =
                self.decoder.decode_to_string_without_replacement(units, &mut text, is_end);
            self.is_damaged = result != DecoderResult::InputEmpty;
            if is_end && !self.is_damaged {
                // A decoder that has seen the end must not be used again.
                self.decoder = self.decoder.encoding().new_decoder_without_bom_handling();
                return Ok(0);
            }
            self.decoded = Cursor::new(text.into_bytes());
        }
    }
}
