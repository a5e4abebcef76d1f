//! Where the files of a zip archive lie.

use std::io::{self, BufReader, ErrorKind};

use callbook_format::text;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::bytes::ArchiveReader;
use super::entry::{Entry, EntryKind, Extent};
use crate::compression::Compression;
use crate::stream::invalid_data;

/// Excel's and Word's files have the first of these, and LibreOffice's the second.
const PARTS_OF_DOCUMENTS: [&str; 2] = ["[Content_Types].xml", "META-INF/manifest.xml"];

/// An archive starts with a file, or with its end if it is empty.
pub(super) fn is_zip(head: &[u8]) -> bool {
    matches!(head, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

pub(super) fn list(
    reader: ArchiveReader,
    take: &mut dyn FnMut(Entry) -> io::Result<()>,
) -> io::Result<()> {
    let mut archive = ZipArchive::new(BufReader::with_capacity(1024, reader)).map_err(explain)?;
    if PARTS_OF_DOCUMENTS.iter().any(|part| archive.index_for_name(part).is_some()) {
        return take(Entry { name: String::new(), kind: EntryKind::Document });
    }
    for index in 0..archive.len() {
        let file = archive.by_index_raw(index).map_err(explain)?;
        if file.is_dir() {
            continue;
        }
        let name = match file.name() {
            Ok(name) => name.replace('\\', "/"),
            Err(_) => text::decode(file.name_raw()).replace('\\', "/"),
        };
        let kind = if file.is_symlink() {
            EntryKind::Link(None)
        } else if file.encrypted() {
            EntryKind::Locked("it is encrypted; unpack it first".to_owned())
        } else {
            match compression_of(file.compression()) {
                Ok(compression) => EntryKind::File(Extent {
                    offset: file.data_start().ok_or_else(|| damaged("a file has no start"))?,
                    stored_bytes: file.compressed_size(),
                    compression,
                    bytes: file.size(),
                    crc32: Some(file.crc32()),
                }),
                Err(cause) => EntryKind::Locked(cause),
            }
        };
        take(Entry { name, kind })?;
    }
    Ok(())
}

fn compression_of(method: CompressionMethod) -> Result<Option<Compression>, String> {
    let known = [
        (CompressionMethod::STORE, None),
        (CompressionMethod::DEFLATE, Some(Compression::Deflate)),
        (CompressionMethod::DEFLATE64, Some(Compression::Deflate64)),
        (CompressionMethod::BZIP2, Some(Compression::Bzip2)),
        (CompressionMethod::ZSTD, Some(Compression::Zstd)),
        (CompressionMethod::XZ, Some(Compression::Xz)),
    ];
    for (known_method, compression) in known {
        if method == known_method {
            return Ok(compression);
        }
    }
    Err(format!("it is packed in a way that Callbook cannot undo ({method}); unpack it first"))
}

fn damaged(detail: impl std::fmt::Display) -> io::Error {
    invalid_data(format!("the zip archive is cut short or damaged ({detail})"))
}

fn explain(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) if error.kind() != ErrorKind::UnexpectedEof => error,
        ZipError::InvalidArchive(detail) if detail.contains("EOCD") => {
            damaged("the list of files at its end is missing")
        }
        other => damaged(other),
    }
}
