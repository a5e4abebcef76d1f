//! Where the files of a tar archive lie.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};

use callbook_format::text;
use tar::EntryType;

use super::bytes::ArchiveReader;
use super::entry::{Entry, EntryKind, Extent};
use crate::stream::invalid_data;

const BLOCK_BYTES: usize = 512;
/// The library holds an entry's long names and attributes in memory.
const MAX_HEADER_BYTES: u64 = 4 << 20;

/// Old archives have no mark, but every header has a checksum.
pub(super) fn is_header(head: &[u8]) -> bool {
    let Some(block) = head.get(..BLOCK_BYTES) else { return false };
    let Ok(stated) = tar::Header::from_byte_slice(block).cksum() else { return false };
    let mut sum = 0;
    for (offset, &byte) in block.iter().enumerate() {
        let is_in_checksum = (148..156).contains(&offset);
        sum += u32::from(if is_in_checksum { b' ' } else { byte });
    }
    sum == stated && block.contains(&0)
}

pub(super) fn list(
    mut reader: ArchiveReader,
    take: &mut dyn FnMut(Entry) -> io::Result<()>,
) -> io::Result<()> {
    loop {
        reader.offset = list_to_end_mark(reader.clone(), take)?;
        // Archives get joined by `cat`. Reading to the end also checks the compression's checksum.
        if !skip_end_mark(&mut reader)? {
            return Ok(());
        }
    }
}

/// Returns the offset after the last entry.
fn list_to_end_mark(
    reader: ArchiveReader,
    take: &mut dyn FnMut(Entry) -> io::Result<()>,
) -> io::Result<u64> {
    let start = reader.offset;
    let offset = Cell::new(start);
    let header_bytes = Cell::new(0);
    let headers = Headers { reader, start, offset: &offset, header_bytes: &header_bytes };
    let mut archive = tar::Archive::new(headers);
    let mut end = start;
    for entry in archive.entries_with_seek()? {
        let mut entry = entry.map_err(explain)?;
        header_bytes.set(0);
        let entry_type = entry.header().entry_type();
        // A sparse file is stored without its holes, which hold no records.
        let is_sparse = entry_type == EntryType::GNUSparse;
        let bytes = if is_sparse { entry.header().entry_size()? } else { entry.size() };
        let data_start = offset.get();
        end = data_start.saturating_add(bytes.next_multiple_of(BLOCK_BYTES as u64));
        let mut name = text::decode(&entry.path_bytes()).into_owned();
        let kind = match entry_type {
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                let mut extent = Extent {
                    offset: data_start,
                    stored_bytes: bytes,
                    compression: None,
                    bytes,
                    crc32: None,
                };
                if let Some(real_name) = sparse_name(&mut entry)? {
                    name = real_name;
                    skip_sparse_map(&mut entry, &mut extent)?;
                }
                EntryKind::File(extent)
            }
            EntryType::Symlink => {
                let target = entry.link_name_bytes();
                EntryKind::Link(target.map(|target| text::decode(&target).into_owned()))
            }
            // A hard link's bytes are under its first name.
            _ => continue,
        };
        take(Entry { name, kind })?;
    }
    Ok(end)
}

/// The POSIX way to store a sparse file puts its name in an attribute.
fn sparse_name<R: Read>(entry: &mut tar::Entry<'_, R>) -> io::Result<Option<String>> {
    let Some(attributes) = entry.pax_extensions()? else { return Ok(None) };
    let mut name = None;
    let mut has_map_in_data = false;
    // An attribute that cannot be read is one that is of no use here.
    for attribute in attributes.flatten() {
        match attribute.key_bytes() {
            b"GNU.sparse.name" => name = Some(text::decode(attribute.value_bytes()).into_owned()),
            b"GNU.sparse.major" => has_map_in_data = true,
            _ => {}
        }
    }
    Ok(if has_map_in_data { name } else { None })
}

/// Such a file starts with a count, and then two lines for each of so many parts.
fn skip_sparse_map(data: &mut impl Read, extent: &mut Extent) -> io::Result<()> {
    let mut map = Vec::new();
    loop {
        let mut block = [0; BLOCK_BYTES];
        data.read_exact(&mut block).map_err(explain)?;
        map.extend_from_slice(&block);
        let first_line = map.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let Ok(parts) = text::decode(first_line).parse::<u32>() else {
            return Err(invalid_data("the tar archive is damaged (a sparse file has no map)"));
        };
        if bytecount::count(&map, b'\n') > parts as usize * 2 {
            break;
        }
    }
    extent.offset += map.len() as u64;
    extent.bytes -= map.len() as u64;
    extent.stored_bytes = extent.bytes;
    Ok(())
}

/// Goes past the blocks of zeros that end an archive. Returns whether another archive follows.
fn skip_end_mark(reader: &mut ArchiveReader) -> io::Result<bool> {
    let mut block = Vec::new();
    let mut has_mark = false;
    loop {
        block.clear();
        reader.take(BLOCK_BYTES as u64).read_to_end(&mut block)?;
        if is_header(&block) {
            reader.offset -= BLOCK_BYTES as u64;
            return Ok(true);
        }
        if block.iter().any(|&byte| byte != 0) {
            return Err(invalid_data("the tar archive is damaged (other data follows its end)"));
        }
        if block.len() < BLOCK_BYTES {
            return if has_mark { Ok(false) } else { Err(cut_short()) };
        }
        has_mark = true;
    }
}

fn cut_short() -> io::Error {
    invalid_data("the tar archive is cut short")
}

/// The library's own errors are of the kind `Other`, and say little.
fn explain(error: io::Error) -> io::Error {
    let is_own = error.kind() == ErrorKind::Other;
    let says_cut_short = error.to_string().contains("failed to read entire block");
    if error.kind() == ErrorKind::UnexpectedEof || says_cut_short {
        cut_short()
    } else if is_own {
        invalid_data(format!("the tar archive is damaged ({error})"))
    } else {
        error
    }
}

/// What the library reads: one archive from its start, and only its headers.
struct Headers<'a> {
    reader: ArchiveReader,
    start: u64,
    offset: &'a Cell<u64>,
    /// What has been read since the last entry.
    header_bytes: &'a Cell<u64>,
}

impl Read for Headers<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.header_bytes.get() > MAX_HEADER_BYTES {
            return Err(invalid_data("the tar archive is damaged (a header has over 4 MiB)"));
        }
        let bytes = self.reader.read(buffer)?;
        self.header_bytes.set(self.header_bytes.get() + bytes as u64);
        self.offset.set(self.reader.offset);
        Ok(bytes)
    }
}

impl Seek for Headers<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let to = match to {
            SeekFrom::Start(offset) => SeekFrom::Start(self.start.saturating_add(offset)),
            relative => relative,
        };
        self.offset.set(self.reader.seek(to)?);
        Ok(self.reader.offset.saturating_sub(self.start))
    }
}
