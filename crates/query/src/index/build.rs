//! Builds the index of each file that lacks a current one.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::tokens::{BUCKET_BYTES, Token, add_tokens_of};
use super::{
    GROUP_BLOCKS, KnownBlock, MAGIC, MIN_FILE_BYTES, Stamp, Table, VERSION, path_of, read_checked,
    version_of, zone_mark,
};
use crate::problem::{Error, Problem, Result, Severity};
use crate::reader::read_block;
use crate::scan::Block;
use crate::source::Input;
use crate::{Reader, Record};

/// The share of the data that the filters may take, in thousandths. The table takes a little more.
const FILTER_SHARE: usize = 27;
/// More bits than this would make false hits rarer than anyone could notice.
const MAX_BITS_PER_TOKEN: usize = 32;
/// A file's times are this coarse, so a change within it could go unseen.
const TIMESTAMP_TICK: Duration = Duration::from_millis(20);

/// What a run of the indexer did.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Built {
    /// Files that were indexed now.
    pub indexed: u64,
    /// Files whose index was current.
    pub current: u64,
    /// Files that are too small to gain from one, or are still changing.
    pub passed_over: u64,
    /// The size of the new index files.
    pub index_bytes: u64,
}

#[derive(Default)]
struct Summary {
    tokens: Vec<Token>,
    span_ms: Option<(i64, i64)>,
    has_traces: bool,
    /// It cannot be read apart from the blocks around it.
    needs_context: bool,
}

impl Reader {
    /// Indexes the files that have been still for `settled` and lack a current index.
    pub fn build_index(&self, settled: Duration) -> Result<Built> {
        let folder = self
            .index_dir
            .as_deref()
            .ok_or_else(|| Error::Refused("there is no folder for the index".to_owned()))?;
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .map_err(Error::writing(folder.display()))?;
        let mut built = Built::default();
        for (input, &bytes_before) in self.inputs.iter().zip(&self.bytes_before) {
            self.progress.store(bytes_before, Relaxed);
            let Some(metadata) = input.metadata.as_ref().filter(|_| input.is_on_disk()) else {
                continue;
            };
            let changed_at = SystemTime::UNIX_EPOCH
                + Duration::new(
                    metadata.ctime().max(0).unsigned_abs(),
                    metadata.ctime_nsec() as u32,
                );
            let age = changed_at.elapsed().unwrap_or_default();
            let is_small = metadata.len() < MIN_FILE_BYTES
                && input.plain_name().len() == input.path.file_name().unwrap_or_default().len();
            let path = path_of(folder, metadata);
            if is_small || age < settled {
                built.passed_over += 1;
            } else if Table::current(self, input)
                .is_some_and(|(file, table)| !settled.is_zero() || rows_are_whole(&file, &table))
            {
                built.current += 1;
            } else if let Some(found) = File::open(&path)
                .ok()
                .and_then(|file| version_of(&file))
                .filter(|&version| version > VERSION)
            {
                let cause = format!(
                    "this index has format version {found}, and this Callbook reads up to {VERSION}; it was left as it is"
                );
                self.report(Problem::new(
                    Severity::Unreadable,
                    &path.to_string_lossy(),
                    None,
                    cause,
                ));
            } else {
                std::thread::sleep(TIMESTAMP_TICK.saturating_sub(age));
                match self.index_file(input, folder, &path)? {
                    Some(bytes) => {
                        (built.indexed, built.index_bytes) =
                            (built.indexed + 1, built.index_bytes + bytes)
                    }
                    None => built.passed_over += 1,
                }
            }
        }
        Ok(built)
    }

    /// Removes the index files whose files are gone.
    pub fn prune_index(&self) -> Result<()> {
        let Some(folder) = &self.index_dir else { return Ok(()) };
        for entry in fs::read_dir(folder).map_err(Error::writing(folder.display()))? {
            let path = entry.map_err(Error::writing(folder.display()))?.path();
            let is_orphan = |table: Table| {
                fs::metadata(table.source_path())
                    .ok()
                    .is_none_or(|file| path_of(folder, &file) != path)
            };
            if Table::read(&path).is_some_and(|(_, table)| is_orphan(table)) {
                fs::remove_file(&path)
                    .or_else(|error| if path.exists() { Err(error) } else { Ok(()) })
                    .map_err(Error::writing(path.display()))?;
            }
        }
        Ok(())
    }

    /// Returns the index's size, unless the file changed meanwhile.
    fn index_file(&self, input: &Input, folder: &Path, path: &Path) -> Result<Option<u64>> {
        let (Some(metadata), Ok(real_path)) = (&input.metadata, fs::canonicalize(&input.path))
        else {
            return Ok(None);
        };
        let failed = Error::writing::<io::Error>(path.display());
        let mut out = BufWriter::new(tempfile::NamedTempFile::new_in(folder).map_err(&failed)?);
        out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat()).map_err(&failed)?;
        let path_bytes = real_path.as_os_str().as_bytes().to_vec();
        let mut table = Table {
            path: path_bytes,
            stamp: Stamp::of(metadata),
            zone: None,
            sniff: Default::default(),
            rows: Vec::new(),
            blocks: Vec::new(),
        };
        let (mut group, mut has_traces, mut needs_context, mut ends_in_footer) =
            (Vec::new(), false, false, false);
        let problems = Arc::new(Mutex::new(Vec::new()));
        let kept = Arc::clone(&problems);
        let reader = self.with_inputs(
            vec![input.clone()],
            Arc::new(move |problem| kept.lock().push(problem.clone())),
        );
        reader.scan(summarise, |block, (summary, findings)| {
            let ends_blank = findings.ends_in_footer.is_none();
            let always_read = !findings.into_problems(block, &mut ends_in_footer).is_empty();
            // Whether the footer is missing shows in the last block that is not blank.
            needs_context |= summary.needs_context
                || block.cut.too_long.is_some()
                || (always_read && ends_blank);
            has_traces |= summary.has_traces;
            table.sniff = block.source.sniff;
            let (offset, length, is_last) =
                (block.cut.offset, block.cut.length as u32, block.cut.is_last);
            table.blocks.push(KnownBlock {
                offset,
                length,
                first_line: block.first_line,
                span_ms: summary.span_ms,
                always_read,
                is_last,
            });
            group.push((block.cut.length, summary.tokens));
            if group.len() == GROUP_BLOCKS || is_last {
                table.rows.push(
                    write_group(&mut out, &std::mem::take(&mut group), table.path.len())
                        .map_err(&failed)?,
                );
            }
            Ok(())
        })?;
        let problems = std::mem::take(&mut *problems.lock());
        if needs_context || !problems.is_empty() {
            table.blocks.clear();
        }
        problems.into_iter().for_each(|problem| self.report(problem));
        table.zone = has_traces.then(|| zone_mark(&self.zone, &table.blocks));
        if fs::metadata(&input.path).ok().is_none_or(|now| Stamp::of(&now) != table.stamp) {
            return Ok(None);
        }
        finish(out, &table, path).map(Some).map_err(failed)
    }
}

fn rows_are_whole(file: &File, table: &Table) -> bool {
    let mut offset = super::HEAD_BYTES;
    let mut row_lengths =
        table.blocks.chunks(GROUP_BLOCKS).zip(&table.rows).flat_map(|(group, &rows)| {
            std::iter::repeat_n(group.len() * BUCKET_BYTES, rows as usize)
        });
    row_lengths.all(|length| {
        offset += length as u64 + 4;
        read_checked(file, offset - length as u64 - 4, length).is_some()
    })
}

fn summarise(block: &Block<'_>) -> (Summary, crate::reader::Findings) {
    let mut summary = Summary { needs_context: block.needs_context, ..Summary::default() };
    let findings = read_block(block, None, |found| {
        let time_ms = found.record.time_ms();
        summary.span_ms =
            Some(summary.span_ms.map_or((time_ms, time_ms), |(first, last)| {
                (first.min(time_ms), last.max(time_ms))
            }));
        summary.has_traces |= matches!(found.record, Record::Trace { .. });
        add_tokens_of(found.record, &mut summary.tokens);
    });
    summary.tokens.sort_unstable();
    summary.tokens.dedup();
    summary.tokens.shrink_to_fit();
    (summary, findings)
}

fn write_checked(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(bytes)?;
    out.write_all(&crc32fast::hash(bytes).to_le_bytes())
}

/// Writes the filters of some blocks, each given by its length and its tokens. Returns the rows.
fn write_group(
    out: &mut impl Write,
    blocks: &[(usize, Vec<Token>)],
    path_bytes: usize,
) -> io::Result<u32> {
    let row_bytes = blocks.len() * BUCKET_BYTES;
    let budget = (blocks.iter().map(|(length, _)| length).sum::<usize>() * FILTER_SHARE / 1000)
        .saturating_sub(path_bytes + 96);
    let most_tokens = blocks.iter().map(|(_, tokens)| tokens.len()).max().unwrap_or(0);
    let rows = (budget / (row_bytes + 4))
        .min((most_tokens * MAX_BITS_PER_TOKEN).div_ceil(BUCKET_BYTES * 8));
    let mut filters = vec![0; rows * row_bytes];
    for (column, (_, tokens)) in blocks.iter().enumerate().filter(|_| rows > 0) {
        for token in tokens {
            token.put_in(
                &mut filters[token.row(rows as u32) as usize * row_bytes + column * BUCKET_BYTES..]
                    [..BUCKET_BYTES],
            );
        }
    }
    filters.chunks(row_bytes).try_for_each(|row| write_checked(out, row))?;
    Ok(rows as u32)
}

/// It is not synced: a cache that a power cut tears fails its checksums.
fn finish(
    mut out: BufWriter<tempfile::NamedTempFile>,
    table: &Table,
    path: &Path,
) -> io::Result<u64> {
    let encoded =
        postcard::to_stdvec(table).map_err(|cause| io::Error::other(cause.to_string()))?;
    write_checked(&mut out, &encoded)?;
    write_checked(&mut out, &(encoded.len() as u32).to_le_bytes())?;
    Ok(out.into_inner()?.persist(path)?.metadata()?.len())
}
