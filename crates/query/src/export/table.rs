//! Rows with a column for each field. They wait in a temporary file until every column is known.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use callbook_format::{json, time};

use super::Export;
use crate::calls::Call;
use crate::problem::{Error, Result};
use crate::record::{TRACE_FIELDS, trace_field};
use crate::{Filter, Found, Reader, Record};

const EDR_COLUMNS: [&str; 5] = ["kind", "time", "call", "keys", "event"];
const CALL_COLUMNS: [&str; 11] = [
    "kind", "call", "start", "end", "calling", "called", "outcome", "ring_ms", "talk_ms",
    "records", "failure",
];
/// Marks a field's name, which no fixed column can start with.
const FIELD: &str = "fields.";
/// What a spreadsheet takes. Fewer would be an arbitrary limit, and more would be of no use.
const MAX_COLUMNS: usize = 16_384;
const MAX_SHEET_ROWS: u64 = 1_048_575;

/// Some rows: for each cell its column's number and its text, with a zero to end each row.
#[derive(Default)]
struct Rows {
    count: u64,
    has_traces: bool,
    columns: HashMap<String, u32>,
    cells: Vec<u8>,
    name: String,
}

impl Rows {
    fn cell(&mut self, prefix: &str, name: &str, text: &[u8]) {
        self.name.clear();
        self.name.extend([prefix, name]);
        let next = self.columns.len() as u32 + 1;
        let column = self
            .columns
            .get(&self.name)
            .copied()
            .unwrap_or_else(|| *self.columns.entry(self.name.clone()).or_insert(next));
        self.cells.extend(column.to_le_bytes().iter().chain(&(text.len() as u32).to_le_bytes()));
        self.cells.extend_from_slice(text);
    }

    fn end_row(&mut self) {
        self.cells.extend([0; 8]);
        self.count += 1;
    }

    fn add_record(&mut self, record: &Record<'_>) {
        self.cell("", "time", &time::rfc3339(record.time_ms()));
        match record {
            Record::Edr(edr) => {
                let keys = edr.keys().collect::<Vec<_>>().join(",");
                for (name, text) in [
                    ("kind", "edr"),
                    ("call", edr.call().unwrap_or_default()),
                    ("keys", &keys),
                    ("event", edr.event()),
                ] {
                    self.cell("", name, text.as_bytes());
                }
                edr.each_distinct_field(|name, value| {
                    self.cell(FIELD, name, cell_text(value).as_bytes())
                });
            }
            Record::Trace { trace, .. } => {
                self.has_traces = true;
                self.cell("", "kind", b"trace");
                self.cell("", "call", trace.call().unwrap_or_default().as_bytes());
                for name in TRACE_FIELDS {
                    trace_field(trace, name).inspect(|text| self.cell("", name, text.as_bytes()));
                }
            }
        }
        self.end_row();
    }

    fn add_call(&mut self, call: &Call) {
        let number = |number: Option<u64>| number.map(|number| number.to_string());
        let cells = [
            Some("call".to_owned()),
            Some(call.id.clone()),
            Some(time::rfc3339_string(call.start_ms)),
            Some(time::rfc3339_string(call.end_ms)),
            call.calling.clone(),
            call.called.clone(),
            Some(call.outcome.as_str().to_owned()),
            number(call.ring_ms),
            number(call.talk_ms),
            number(Some(call.records)),
            call.failure.clone(),
        ];
        CALL_COLUMNS
            .iter()
            .zip(cells)
            .for_each(|(name, text)| self.cell("", name, text.unwrap_or_default().as_bytes()));
        self.end_row();
    }
}

/// A list is written as a JSON array, so that it differs from a text that has commas in it.
pub(super) fn cell_text(value: callbook_format::edr::Value<'_>) -> std::borrow::Cow<'_, str> {
    if !value.is_list() {
        return value.text();
    }
    let mut array = Vec::new();
    for (index, item) in value.items().enumerate() {
        array.push(if index == 0 { b'[' } else { b',' });
        json::push_string(&mut array, &item);
    }
    array.push(b']');
    String::from_utf8_lossy(&array).into_owned().into()
}

pub(super) struct Table {
    pub rows: u64,
    pub is_ascii: bool,
    fixed: Vec<&'static str>,
    fields: BTreeSet<String>,
    spool: BufWriter<File>,
}

impl Table {
    pub fn gather(reader: &Reader, filter: &Filter, export: &Export) -> Result<Self> {
        let mut table = Self {
            rows: 0,
            is_ascii: true,
            fixed: if export.calls { CALL_COLUMNS.to_vec() } else { EDR_COLUMNS.to_vec() },
            fields: export
                .columns
                .iter()
                .filter(|_| !export.calls)
                .map(|name| format!("{FIELD}{name}"))
                .collect(),
            spool: BufWriter::new(tempfile::tempfile().map_err(Error::spilling)?),
        };
        let max_rows = if export.format == super::Format::Xlsx {
            export.max_rows.min(MAX_SHEET_ROWS)
        } else {
            export.max_rows
        };
        if export.calls {
            let mut rows = Rows::default();
            export.each_call(reader, filter, |call| {
                rows.add_call(call);
                if rows.count < 1000 {
                    Ok(())
                } else {
                    table.add(std::mem::take(&mut rows), max_rows)
                }
            })?;
            table.add(rows, max_rows)?;
        } else {
            reader.records(
                filter,
                |rows: &mut Rows, found: &Found<'_>| rows.add_record(found.record),
                |rows| table.add(rows, max_rows),
            )?;
        }
        Ok(table)
    }

    fn add(&mut self, rows: Rows, max_rows: u64) -> Result<()> {
        self.rows += rows.count;
        if rows.has_traces && self.fixed.len() == EDR_COLUMNS.len() {
            self.fixed.extend(TRACE_FIELDS);
        }
        self.fields.extend(rows.columns.keys().filter(|name| name.starts_with(FIELD)).cloned());
        if self.rows > max_rows && max_rows != MAX_SHEET_ROWS {
            return Err(Error::Refused(format!(
                "there are more than {max_rows} rows; narrow the search, or use `callbook export`"
            )));
        } else if self.rows > max_rows {
            return Err(Error::Refused(format!(
                "a sheet holds at most {max_rows} rows under its heading (1,048,576 in all); narrow the filter, or export to CSV or Parquet"
            )));
        } else if self.fixed.len() + self.fields.len() > MAX_COLUMNS {
            return Err(Error::Refused(format!(
                "the records have more than {MAX_COLUMNS} different fields; export to Parquet or JSON Lines"
            )));
        }
        self.is_ascii = self.is_ascii && cells(&rows.cells).all(|(_, text)| text.is_ascii());
        let mut names: Vec<(&String, &u32)> = rows.columns.iter().collect();
        names.sort_unstable_by_key(|(_, column)| **column);
        let names = names.into_iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join("|");
        let parts =
            [names.as_bytes(), b"\n", &(rows.cells.len() as u64).to_le_bytes(), &rows.cells];
        parts.iter().try_for_each(|part| self.spool.write_all(part)).map_err(Error::spilling)
    }

    /// A field has its bare name, unless a fixed column has that name.
    pub fn headings(&self) -> Vec<String> {
        let bare = |name: &String| {
            Some(&name[FIELD.len()..])
                .filter(|bare| !self.fixed.contains(bare))
                .unwrap_or(name)
                .to_owned()
        };
        self.fixed.iter().map(|&name| name.to_owned()).chain(self.fields.iter().map(bare)).collect()
    }

    /// Hands over each row, with a text for every heading.
    pub fn each_row(self, mut take: impl FnMut(&[&str]) -> Result<()>) -> Result<()> {
        let places: HashMap<&str, usize> = self
            .fixed
            .iter()
            .copied()
            .chain(self.fields.iter().map(String::as_str))
            .zip(0..)
            .collect();
        let mut file = self.spool.into_inner().map_err(Error::spilling)?;
        file.rewind().map_err(Error::spilling)?;
        let (mut spool, mut names, mut bytes) = (BufReader::new(file), String::new(), Vec::new());
        while read_rows(&mut spool, &mut names, &mut bytes).map_err(Error::spilling)? {
            let columns: Vec<usize> =
                names.trim_end().split('|').filter_map(|name| places.get(name).copied()).collect();
            let mut row = vec![""; places.len()];
            for (column, text) in cells(&bytes) {
                match column.checked_sub(1) {
                    Some(column) => {
                        row[columns[column]] = str::from_utf8(text)
                            .map_err(|cause| Error::spilling(io::Error::other(cause)))?
                    }
                    None => take(&row).map(|()| row.fill(""))?,
                }
            }
        }
        Ok(())
    }
}

fn read_rows(
    spool: &mut BufReader<File>,
    names: &mut String,
    cells: &mut Vec<u8>,
) -> io::Result<bool> {
    names.clear();
    if spool.read_line(names)? == 0 {
        return Ok(false);
    }
    let mut length = [0; 8];
    spool.read_exact(&mut length)?;
    cells.resize(u64::from_le_bytes(length) as usize, 0);
    spool.read_exact(cells).map(|()| true)
}

fn cells(mut bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let (column, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let text;
        (text, bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some((u32::from_le_bytes(*column) as usize, text))
    })
}
