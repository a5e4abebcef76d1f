//! A stream's manifest: one JSON line for each sealed file, in the order of their numbers.

use std::collections::BTreeMap;
use std::path::Path;

use callbook_format::time;
use serde::{Deserialize, Serialize};

use crate::disk::{Mode, OpenFile, Store};
use crate::error::{Error, Result, if_found};
use crate::journal::{Reason, Seal, hex};

const VERSION: u64 = 1;
const MAX_LINE_BYTES: u64 = 4096;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Line {
    version: u64,
    stream: String,
    pub number: u64,
    pub name: String,
    records: u64,
    pub bytes: u64,
    first_time: String,
    last_time: String,
    sha256: String,
    reason: Reason,
    sealed_time: String,
    /// With this, a journal that has lost its notes does not seal the same records again.
    pub journal_position: u64,
}

impl Line {
    fn new(seal: &Seal) -> Self {
        Self {
            version: VERSION,
            stream: seal.stream.clone(),
            number: seal.number,
            name: seal.name(),
            records: seal.records,
            bytes: seal.bytes,
            first_time: time::rfc3339_string(seal.first_ms),
            last_time: time::rfc3339_string(seal.last_ms),
            sha256: hex(&seal.sha256),
            reason: seal.reason,
            sealed_time: time::rfc3339_string(seal.sealed_ms),
            journal_position: seal.through,
        }
    }
}

/// Adds the lines of one stream's files, durably. Whatever an earlier try left of them is replaced.
pub(super) fn append(
    store: &Store,
    folder: &Path,
    seals: &[&Seal],
    entry_is_durable: bool,
) -> Result<()> {
    let Some(first) = seals.first() else { return Ok(()) };
    let path = folder.join(format!("{}.jsonl", first.stream));
    let entry_is_durable = entry_is_durable && store.stat(&path)?.is_some();
    if !entry_is_durable {
        store.ensure_folder(folder)?;
    }
    let file = store.open(&path, Mode::Update)?;
    let mut end = file.cut_unfinished_line()?;
    let whole = end;
    // Only what this write may have left goes: its lines, and any holes that a power cut put in them.
    let mut backwards = Backwards { file: &file, end };
    while let Some(text) = backwards.next()? {
        match serde_json::from_slice::<Line>(&text) {
            Ok(line) if line.number < first.number => break,
            Err(_) if !text.contains(&0) => break,
            _ => end = backwards.end,
        }
    }
    if end < whole {
        file.truncate(end)?;
    }
    let mut lines = Vec::new();
    for seal in seals {
        serde_json::to_writer(&mut lines, &Line::new(seal))
            .map_err(|cause| Error::disk("write", &path, cause))?;
        lines.push(b'\n');
    }
    file.append_whole(&lines, end)?;
    file.sync()?;
    if entry_is_durable { Ok(()) } else { store.sync_folder(folder) }
}

/// The last readable line of each manifest, by stream.
pub(crate) fn last_lines(store: &Store, folder: &Path) -> Result<BTreeMap<String, Line>> {
    let mut lines = BTreeMap::new();
    for name in store.list(folder)? {
        let Some(stream) = name.strip_suffix(".jsonl") else { continue };
        newest_first(store, &folder.join(&name), |line| {
            if line.stream == stream {
                lines.insert(stream.to_owned(), line);
            }
            false
        })?;
    }
    Ok(lines)
}

/// The line of the sealed file with this name.
pub(super) fn find(store: &Store, folder: &Path, name: &str) -> Result<Option<Line>> {
    let number = name.trim_end_matches(".edr").rsplit('_').next().and_then(|it| it.parse().ok());
    let Some(number): Option<u64> = number else { return Ok(None) };
    let mut found = None;
    // Streams and hosts may have `_` in their names, so more than one manifest can fit.
    for (end, _) in name.match_indices('_') {
        let path = folder.join(format!("{}.jsonl", &name[..end]));
        if_found(newest_first(store, &path, |line| {
            let is_later = line.number > number;
            if line.name == name {
                found = Some(line);
            }
            is_later
        }))?;
    }
    Ok(found)
}

/// Hands over a manifest's readable lines from the last, for as long as `take` returns true.
pub(crate) fn newest_first(
    store: &Store,
    path: &Path,
    mut take: impl FnMut(Line) -> bool,
) -> Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let file = store.open(path, Mode::Read)?;
    let mut backwards = Backwards { end: file.stat()?.bytes, file: &file };
    while let Some(text) = backwards.next()? {
        let text = callbook_format::layout::strip_bom(&text);
        if let Ok(Versioned { version }) = serde_json::from_slice(text)
            && version > VERSION
        {
            return Err(Error::NewerVersion {
                path: path.to_owned(),
                found: version,
                known: VERSION,
            });
        }
        if serde_json::from_slice(text).is_ok_and(|line| !take(line)) {
            break;
        }
    }
    Ok(())
}

/// Reads a file's lines from the last.
struct Backwards<'a> {
    file: &'a OpenFile,
    end: u64,
}

impl Backwards<'_> {
    fn next(&mut self) -> Result<Option<Vec<u8>>> {
        if self.end == 0 {
            return Ok(None);
        }
        let start = self.file.line_start_before(self.end - 1)?;
        let line = self.file.read_range(start, (self.end - start).min(MAX_LINE_BYTES))?;
        self.end = start;
        Ok(Some(line))
    }
}
