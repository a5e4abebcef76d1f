//! The `Content-Encoding`s that a request's body may have.

use std::io::{self, BufRead, Read};

use axum::http::{HeaderMap, header};

/// A zstd frame may ask for a window of up to 16 MiB, which is all that a body may have.
const MAX_WINDOW_LOG: u32 = 24;

#[derive(Debug, Clone, Copy)]
pub enum Encoding {
    Gzip,
    Zstd,
}

/// The header names another encoding, or more than one.
pub struct Unsupported;

impl Encoding {
    /// For `Accept-Encoding`.
    pub const SUPPORTED: &str = "gzip, zstd";

    /// `None` for a body that is sent as it is.
    pub fn of(headers: &HeaderMap) -> Result<Option<Self>, Unsupported> {
        let mut found = None;
        for value in headers.get_all(header::CONTENT_ENCODING) {
            for name in value.as_bytes().split(|&byte| byte == b',') {
                let encoding = match &name.trim_ascii().to_ascii_lowercase()[..] {
                    b"" | b"identity" => continue,
                    b"gzip" | b"x-gzip" => Self::Gzip,
                    b"zstd" => Self::Zstd,
                    _ => return Err(Unsupported),
                };
                if found.replace(encoding).is_some() {
                    return Err(Unsupported);
                }
            }
        }
        Ok(found)
    }

    /// That which a body's first bytes show. No message starts so.
    pub fn shown_by(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }

    /// It reads every member or frame, and fails if the last is cut short.
    pub fn decoder<'a>(self, encoded: impl BufRead + 'a) -> io::Result<Box<dyn Read + 'a>> {
        match self {
            Self::Gzip => Ok(Box::new(flate2::bufread::MultiGzDecoder::new(encoded))),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(encoded)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Ok(Box::new(decoder))
            }
        }
    }
}
