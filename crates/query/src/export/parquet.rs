//! Writes Parquet: gathers the pages of many blocks into each row group.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor};
use zstd::bulk::Compressor;

use super::columns::{CALL_SCHEMA, Columns, record_schema};
use super::page::widest;
use super::{Destination, Export};
use crate::problem::{Error, Result};
use crate::{Filter, Found, Reader};

/// What DuckDB and Spark read best in parallel.
const GROUP_ROWS: u64 = 120_000;
const GROUP_BYTES: usize = 64 << 20;
/// Fewer rows than this wait for more, since small pages compress badly.
const PAGE_ROWS: u64 = 200;

enum Rows {
    Few(Columns),
    Paged(Pages),
}

/// A page for each column, with the range of its numbers.
struct Pages {
    rows: u64,
    pages: Vec<(CompressedPage, Option<(i64, i64)>)>,
}

struct Pager {
    leaves: Vec<ColumnDescPtr>,
    spare: Mutex<Vec<Compressor<'static>>>,
}

pub(super) fn write(
    reader: &Reader,
    filter: &Filter,
    export: &Export,
    out: &mut Destination,
) -> Result<u64> {
    let failed = |cause: ParquetError| match cause {
        ParquetError::External(cause) => Error::writing(&out.name)(std::io::Error::other(cause)),
        other => Error::Refused(format!("cannot write {}: {other}", out.name)),
    };
    let schema = if export.calls { CALL_SCHEMA.to_owned() } else { record_schema(&export.columns) };
    let schema = Arc::new(parse_message_type(&schema).map_err(failed)?);
    let pager = Pager {
        leaves: SchemaDescriptor::new(Arc::clone(&schema)).columns().to_vec(),
        spare: Mutex::default(),
    };
    let writer =
        SerializedFileWriter::new(&mut out.file, schema, Arc::default()).map_err(failed)?;
    let mut groups = RowGroups {
        writer,
        pager: &pager,
        few: Columns::default(),
        held: Vec::new(),
        held_rows: 0,
        held_bytes: 0,
        rows: 0,
    };
    if export.calls {
        export.each_call(reader, filter, |call| {
            groups.few.add_call(call);
            groups.add(Rows::Few(Columns::default())).map_err(failed)
        })?;
    } else {
        let visit = |columns: &mut Columns, found: &Found<'_>| {
            if columns.rows == 0 && filter.wants_all() {
                columns.reserve(found.block.bytes.len());
            }
            columns.add_record(found.record, &export.columns);
        };
        let finish = |columns: Columns| {
            let is_few = columns.rows < PAGE_ROWS && columns.bytes() < 64 << 10;
            if is_few { Ok(Rows::Few(columns)) } else { pager.pages(&columns).map(Rows::Paged) }
        };
        reader.records_then(filter, visit, finish, |rows| {
            rows.and_then(|rows| groups.add(rows)).map_err(failed)
        })?;
    }
    groups
        .page_the_few()
        .and_then(|()| groups.write_held())
        .and_then(|()| groups.writer.close())
        .map_err(failed)?;
    Ok(groups.rows)
}

impl Pager {
    fn pages(&self, columns: &Columns) -> Result<Pages, ParquetError> {
        let spare = self.spare.lock().pop();
        let mut zstd = spare.map_or_else(|| Compressor::new(1), Ok)?;
        let pages = columns
            .columns
            .iter()
            .zip(&self.leaves)
            .map(|(column, leaf)| Ok((column.page(leaf, &mut zstd)?, column.range)));
        let pages = pages.collect::<std::io::Result<_>>()?;
        self.spare.lock().push(zstd);
        Ok(Pages { rows: columns.rows, pages })
    }
}

struct RowGroups<'a, W: Write + Send> {
    writer: SerializedFileWriter<W>,
    pager: &'a Pager,
    few: Columns,
    held: Vec<Pages>,
    held_rows: u64,
    held_bytes: usize,
    rows: u64,
}

impl<W: Write + Send> RowGroups<'_, W> {
    fn add(&mut self, rows: Rows) -> Result<(), ParquetError> {
        match rows {
            Rows::Paged(pages) => self.page_the_few().and_then(|()| self.hold(pages)),
            Rows::Few(columns) => {
                self.few.append(columns);
                if self.few.bytes() < 1 << 20 { Ok(()) } else { self.page_the_few() }
            }
        }
    }

    fn page_the_few(&mut self) -> Result<(), ParquetError> {
        let few = std::mem::take(&mut self.few);
        if few.rows == 0 { Ok(()) } else { self.hold(self.pager.pages(&few)?) }
    }

    fn hold(&mut self, pages: Pages) -> Result<(), ParquetError> {
        self.held_rows += pages.rows;
        self.held_bytes +=
            pages.pages.iter().map(|(page, _)| page.uncompressed_size()).sum::<usize>();
        self.held.push(pages);
        if self.held_rows < GROUP_ROWS && self.held_bytes < GROUP_BYTES {
            Ok(())
        } else {
            self.write_held()
        }
    }

    fn write_held(&mut self) -> Result<(), ParquetError> {
        if self.held.is_empty() {
            return Ok(());
        }
        let mut blocks: Vec<_> = self.held.drain(..).map(|pages| pages.pages.into_iter()).collect();
        let mut group = self.writer.next_row_group()?;
        for leaf in &self.pager.leaves {
            let (bytes, chunk) =
                column_chunk(leaf, self.held_rows, blocks.iter_mut().filter_map(Iterator::next))?;
            group.append_column(&bytes, chunk)?;
        }
        (self.rows, self.held_rows, self.held_bytes) = (self.rows + self.held_rows, 0, 0);
        group.close().map(drop)
    }
}

fn column_chunk(
    leaf: &ColumnDescPtr,
    rows: u64,
    pages: impl Iterator<Item = (CompressedPage, Option<(i64, i64)>)>,
) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
    let (mut sink, mut values, mut plain_bytes, mut range) =
        (TrackedWrite::new(Vec::new()), 0, 0, None);
    for (page, its_range) in pages {
        let written = SerializedPageWriter::new(&mut sink).write_page(page)?;
        (values, plain_bytes, range) = (
            values + i64::from(written.num_values),
            plain_bytes + written.uncompressed_size,
            widest(range, its_range),
        );
    }
    let bytes = Bytes::from(sink.into_inner()?);
    let mut metadata = ColumnChunkMetaData::builder(Arc::clone(leaf))
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
        .set_num_values(values)
        .set_data_page_offset(0)
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(plain_bytes as i64);
    // With the range of its times, an engine can pass over a row group.
    if let Some((least, greatest)) = range {
        metadata = metadata.set_statistics(Statistics::int64(
            Some(least),
            Some(greatest),
            None,
            None,
            false,
        ));
    }
    let (metadata, bytes_written) = (metadata.build()?, bytes.len() as u64);
    Ok((
        bytes,
        ColumnCloseResult {
            bytes_written,
            rows_written: rows,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        },
    ))
}
