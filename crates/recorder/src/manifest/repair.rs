//! A manifest that ends in a bad sector can take no more lines, so it is replaced.

use std::path::Path;

use super::{Reader, path_of};
use crate::disk::{Mode, Store};
use crate::error::Result;

pub(crate) fn ends_in_bad_sector(store: &Store, folder: &Path, stream: &str) -> Result<bool> {
    let Some(mut reader) = Reader::open(store, folder, stream)? else { return Ok(false) };
    reader.last_line()?;
    Ok(reader.file.has_bad_page(0..reader.bytes))
}

/// The next sync of the folder makes the replacement durable.
pub(crate) fn replace_with_readable_part(store: &Store, folder: &Path, stream: &str) -> Result<()> {
    let path = path_of(folder, stream);
    let Some(mut reader) = Reader::open(store, folder, stream)? else { return Ok(()) };
    let file = store.open(&path.with_extension("new"), Mode::Update)?;
    file.truncate(0)?;
    let mut copied_bytes = 0;
    while let Some(line) = reader.next_line()? {
        let mut text = Vec::new();
        line.write(&mut text);
        file.write_at(&text, copied_bytes)?;
        copied_bytes += text.len() as u64;
    }
    file.sync()?;
    store.rename(&file.path, &path)
}
