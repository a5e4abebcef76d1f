//! Writes Parquet, encoding the columns of each row group on every core.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use parquet::basic::{Compression, ZstdLevel};
use parquet::column::writer::{ColumnCloseResult, ColumnWriter, get_column_writer};
use parquet::data_type::ByteArray;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesPtr};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::{ColumnDescPtr, ColumnPath};

use super::columns::{CALL_SCHEMA, Column, Columns, record_schema};
use super::{Destination, Export};
use crate::problem::{Error, Result};
use crate::{Filter, Found, Reader};

const ROW_GROUP_BYTES: usize = 48 << 20;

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
    let writer =
        SerializedFileWriter::new(&mut out.file, schema, Arc::new(properties())).map_err(failed)?;
    let mut groups =
        RowGroups { writer, threads: reader.threads(), held: Vec::new(), held_bytes: 0, rows: 0 };
    if export.calls {
        let mut columns = Columns::default();
        export.each_call(reader, filter, |call| {
            columns.add_call(call);
            if columns.rows < 1000 {
                Ok(())
            } else {
                groups.add(std::mem::take(&mut columns)).map_err(failed)
            }
        })?;
        groups.add(columns).map_err(failed)?;
    } else {
        let visit = |columns: &mut Columns, found: &Found<'_>| {
            if columns.rows == 0 && filter.wants_all() {
                columns.reserve(found.block.bytes.len());
            }
            columns.add_record(found.record, &export.columns);
        };
        reader.records(filter, visit, |columns| groups.add(columns).map_err(failed))?;
    }
    groups.write_held().and_then(|()| groups.writer.close()).map_err(failed)?;
    Ok(groups.rows)
}

fn properties() -> WriterProperties {
    let path =
        |parts: &[&str]| ColumnPath::new(parts.iter().map(|&part| part.to_owned()).collect());
    let mut properties =
        WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default()));
    // These have too many different values for a dictionary, and no engine skips by their range.
    for varied in
        [&["keys", "list", "element"][..], &["fields", "key_value", "value"], &["call"], &["text"]]
    {
        properties = properties
            .set_column_dictionary_enabled(path(varied), false)
            .set_column_statistics_enabled(path(varied), EnabledStatistics::None);
    }
    properties
        .set_column_statistics_enabled(
            path(&["fields", "key_value", "key"]),
            EnabledStatistics::None,
        )
        .build()
}

struct RowGroups<W: Write + Send> {
    writer: SerializedFileWriter<W>,
    threads: usize,
    held: Vec<Columns>,
    held_bytes: usize,
    rows: u64,
}

impl<W: Write + Send> RowGroups<W> {
    fn add(&mut self, columns: Columns) -> Result<(), ParquetError> {
        self.rows += columns.rows;
        self.held_bytes += columns.bytes();
        self.held.extend(Some(columns).filter(|columns| columns.rows > 0));
        if self.held_bytes >= ROW_GROUP_BYTES { self.write_held() } else { Ok(()) }
    }

    fn write_held(&mut self) -> Result<(), ParquetError> {
        if self.held.is_empty() {
            return Ok(());
        }
        let leaves = self.writer.schema_descr().columns();
        let mut jobs: Vec<(usize, Vec<Column>)> =
            (0..leaves.len()).map(|leaf| (leaf, Vec::new())).collect();
        for columns in self.held.drain(..) {
            jobs.iter_mut()
                .zip(columns.columns)
                .for_each(|((_, parts), column)| parts.push(column));
        }
        self.held_bytes = 0;
        // The largest are taken first, so that the threads finish together.
        jobs.sort_by_cached_key(|(_, parts)| {
            parts.iter().map(|part| part.text.len() + part.text_ends.len() * 16).sum::<usize>()
        });
        let (jobs, encoded, properties) =
            (Mutex::new(jobs), Mutex::new(Vec::new()), self.writer.properties());
        std::thread::scope(|scope| {
            for _ in 0..self.threads.min(4) {
                scope.spawn(|| {
                    for (leaf, parts) in std::iter::from_fn(|| jobs.lock().pop()) {
                        let chunk =
                            encode(Arc::clone(&leaves[leaf]), Arc::clone(properties), parts);
                        encoded.lock().push((leaf, chunk));
                    }
                });
            }
        });
        let mut encoded = encoded.into_inner();
        encoded.sort_by_key(|(leaf, _)| *leaf);
        let mut group = self.writer.next_row_group()?;
        for (_, chunk) in encoded {
            let (bytes, closed) = chunk?;
            group.append_column(&bytes, closed)?;
        }
        group.close().map(drop)
    }
}

fn encode(
    leaf: ColumnDescPtr,
    properties: WriterPropertiesPtr,
    parts: Vec<Column>,
) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
    let (is_optional, is_repeated) = (leaf.max_def_level() > 0, leaf.max_rep_level() > 0);
    let mut sink = TrackedWrite::new(Vec::new());
    let mut writer =
        get_column_writer(leaf, properties, Box::new(SerializedPageWriter::new(&mut sink)));
    let mut values = Vec::new();
    for part in parts {
        let (definitions, repetitions) = (
            is_optional.then_some(&part.definitions[..]),
            is_repeated.then_some(&part.repetitions[..]),
        );
        match &mut writer {
            ColumnWriter::Int64ColumnWriter(writer) => {
                writer.write_batch(&part.numbers, definitions, repetitions)?
            }
            ColumnWriter::ByteArrayColumnWriter(writer) => {
                let (text, mut start) = (Bytes::from(part.text), 0);
                values.clear();
                values.extend(part.text_ends.iter().map(|&end| {
                    ByteArray::from(
                        text.slice(std::mem::replace(&mut start, end as usize)..end as usize),
                    )
                }));
                writer.write_batch(&values, definitions, repetitions)?
            }
            _ => {
                return Err(ParquetError::General(
                    "the schemas have only texts and whole numbers".to_owned(),
                ));
            }
        };
    }
    let closed = writer.close()?;
    Ok((sink.into_inner()?.into(), closed))
}
