//! Reads one file, and writes its index.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use callbook_calls::Record;
use callbook_source::{Block, Input, Severity, Sniff};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::findings::{FileEnd, Findings, read_block};
use crate::index::file::{CRC_BYTES, GROUP_BLOCKS, IndexWriter, path_of};
use crate::index::table::{KnownBlock, Stamp, Table};
use crate::index::tokens::{BUCKET_BYTES, Token, add_tokens_of};
use crate::scan::{self, Merged};
use crate::scope::Scope;
use crate::span::TimeSpan;

/// The share of the data that the filters may take, in thousandths. The table takes a little more.
const FILTER_SHARE: usize = 27;
/// About what the table takes besides the file's path.
const TABLE_BYTES: usize = 96;
/// More bits than this would make false hits rarer than anyone could notice.
const MAX_BITS_PER_TOKEN: usize = 32;

/// Returns the index's size, unless the file changed meanwhile.
pub(super) fn index_file(
    scope: &Scope,
    input: &Input,
    metadata: &Metadata,
    folder: &Path,
) -> Result<Option<u64>> {
    let Ok(real_path) = fs::canonicalize(&input.path) else { return Ok(None) };
    let path = path_of(folder, metadata);
    let failed = Error::writing::<io::Error>(path.display());
    let writer = IndexWriter::create(folder).map_err(&failed)?;
    let mut builder = Builder::new(writer, &real_path, metadata);

    let problems = Arc::new(Mutex::new(Vec::new()));
    let kept = Arc::clone(&problems);
    let this_file =
        scope.with_inputs(vec![input.clone()], move |problem| kept.lock().push(problem.clone()));
    scan::all_blocks(&this_file, summarise, |block, summary| {
        builder.add(block, summary).map_err(&failed)
    })?;

    let mut table = builder.table;
    let problems = std::mem::take(&mut *problems.lock());
    if builder.must_be_read_whole
        || problems.iter().any(|problem| problem.severity > Severity::Note)
    {
        table.blocks.clear();
    }
    for problem in problems {
        scope.report(problem);
    }
    if builder.has_traces {
        table.zone_hash = Some(table.hash_of(&scope.settings.zone));
    }
    let is_unchanged = fs::metadata(&input.path).is_ok_and(|now| Stamp::of(&now) == table.stamp);
    if !is_unchanged {
        return Ok(None);
    }
    let bytes = builder.writer.finish(&table, &path).map_err(failed)?;
    Ok(Some(bytes))
}

struct BlockSummary {
    tokens: Vec<Token>,
    span: Option<TimeSpan>,
    has_traces: bool,
    /// It cannot be read apart from the blocks around it.
    needs_context: bool,
    findings: Findings,
}

fn summarise(block: &Block<'_>) -> BlockSummary {
    let mut tokens = Vec::new();
    let mut span = None;
    let mut has_traces = false;
    let findings = read_block(block, None, |found| {
        span = Some(TimeSpan::at(found.record.time_ms()).joined(span));
        has_traces |= matches!(found.record, Record::Trace { .. });
        add_tokens_of(found.record, &mut tokens);
    });
    tokens.sort_unstable();
    tokens.dedup();
    tokens.shrink_to_fit();
    BlockSummary { tokens, span, has_traces, needs_context: block.needs_context, findings }
}

struct Builder {
    writer: IndexWriter,
    table: Table,
    /// The tokens of each block of the group that is not yet written.
    group: Vec<Vec<Token>>,
    group_bytes: usize,
    has_traces: bool,
    must_be_read_whole: bool,
    file_end: FileEnd,
}

impl Builder {
    fn new(writer: IndexWriter, real_path: &Path, metadata: &Metadata) -> Self {
        let table = Table {
            path: real_path.as_os_str().as_bytes().to_vec(),
            stamp: Stamp::of(metadata),
            zone_hash: None,
            sniff: Sniff::default(),
            is_clean: false,
            rows: Vec::new(),
            blocks: Vec::new(),
        };
        Self {
            writer,
            table,
            group: Vec::new(),
            group_bytes: 0,
            has_traces: false,
            must_be_read_whole: false,
            file_end: FileEnd::default(),
        }
    }

    fn add(&mut self, block: &Merged<'_>, summary: BlockSummary) -> io::Result<()> {
        let has_problems = !summary.findings.problems(block, &mut self.file_end).is_empty();
        // Whether the footer is missing shows in the last block that is not blank.
        let is_blank = summary.findings.is_blank();
        if summary.needs_context || block.cut.too_long.is_some() || (has_problems && is_blank) {
            self.must_be_read_whole = true;
        }
        // Which line of the file a block starts on then shows only from the blocks before it.
        self.must_be_read_whole |= !block.cut.line_shifts.is_empty();
        self.has_traces |= summary.has_traces;
        self.table.sniff = block.file.sniff;
        self.table.is_clean = block.file.saved_as.is_none();
        self.table.blocks.push(KnownBlock {
            offset: block.cut.offset,
            length: block.cut.length as u32,
            first_line: block.first_line,
            span: summary.span,
            always_read: has_problems,
            is_last: block.cut.is_last,
        });
        self.group.push(summary.tokens);
        self.group_bytes += block.cut.length;
        if self.group.len() == GROUP_BLOCKS || block.cut.is_last {
            self.write_group()?;
        }
        Ok(())
    }

    fn write_group(&mut self) -> io::Result<()> {
        let row_bytes = self.group.len() * BUCKET_BYTES;
        let share = self.group_bytes * FILTER_SHARE / 1000;
        let budget = share.saturating_sub(self.table.path.len() + TABLE_BYTES);
        let most_tokens = self.group.iter().map(Vec::len).max().unwrap_or(0);
        let useful_rows = (most_tokens * MAX_BITS_PER_TOKEN).div_ceil(BUCKET_BYTES * 8);
        let rows = useful_rows.min(budget / (row_bytes + CRC_BYTES));

        let mut filters = vec![0; rows * row_bytes];
        if rows > 0 {
            for (column, tokens) in self.group.iter().enumerate() {
                for token in tokens {
                    let start = token.row(rows as u32) as usize * row_bytes + column * BUCKET_BYTES;
                    token.put_in(&mut filters[start..start + BUCKET_BYTES]);
                }
            }
        }
        for row in filters.chunks(row_bytes) {
            self.writer.write_checked(row)?;
        }
        self.table.rows.push(rows as u32);
        self.group.clear();
        self.group_bytes = 0;
        Ok(())
    }
}
