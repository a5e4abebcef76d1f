//! Some rows of a table whose columns are not all known yet.

use std::borrow::Cow;

use callbook_calls::trace_fields::{TRACE_FIELDS, trace_field};
use callbook_calls::{Call, Record};
use callbook_format::edr::Value;
use callbook_format::{json, text, time};
use foldhash::HashMap;

use super::spelling::Spelling;

pub(super) const EDR_COLUMNS: [&str; 5] = ["kind", "time", "call", "keys", "event"];
pub(super) const CALL_COLUMNS: [&str; 15] = [
    "kind",
    "call",
    "start",
    "end",
    "calling",
    "called",
    "outcome",
    "ring_ms",
    "talk_ms",
    "records",
    "failure",
    "service",
    "connected",
    "cause",
    "attempts",
];
/// Starts the name of a field's column. No fixed column starts with it.
pub(super) const FIELD_PREFIX: &str = "fields.";
/// In place of a column's number, this ends a row.
const END_OF_ROW: u32 = u32::MAX;
const LENGTH_BYTES: usize = size_of::<u32>();

#[derive(Default)]
pub(super) struct Rows {
    pub count: u64,
    pub has_traces: bool,
    pub has_non_ascii: bool,
    pub spelling: Spelling,
    /// The columns that these rows use. A cell names its column by its place here.
    pub column_names: Vec<String>,
    /// For each cell its column, the length of its spelling, and that. [`Cells`] reads them.
    pub cells: Vec<u8>,
    fixed_numbers: HashMap<&'static str, u32>,
    field_numbers: HashMap<String, u32>,
}

impl Rows {
    pub fn new(spelling: Spelling) -> Self {
        Self { spelling, ..Self::default() }
    }

    pub fn add_record(&mut self, record: &Record<'_>) {
        self.add_time("time", record.time_ms());
        match record {
            Record::Edr(edr) => {
                self.add_cell("kind", "edr");
                self.add_cell("call", edr.call().unwrap_or_default());
                self.add_cell("keys", edr.joined_keys());
                self.add_cell("event", edr.event());
                edr.each_distinct_field(|name, value| self.add_field(name, &cell_text(value)));
            }
            Record::Trace { trace, .. } => {
                self.has_traces = true;
                self.add_cell("kind", "trace");
                self.add_cell("call", &trace.call().unwrap_or_default());
                for name in TRACE_FIELDS {
                    if let Some(text) = trace_field(trace, name) {
                        self.add_cell(name, &text);
                    }
                }
            }
        }
        self.end_row();
    }

    pub fn add_call(&mut self, call: &Call) {
        self.add_cell("kind", "call");
        self.add_cell("call", &call.id);
        self.add_time("start", call.start_ms);
        self.add_time("end", call.end_ms);
        self.add_optional("calling", call.calling.as_ref());
        self.add_optional("called", call.called.as_ref());
        self.add_cell("outcome", call.outcome.as_str());
        self.add_optional("ring_ms", call.ring_ms);
        self.add_optional("talk_ms", call.talk_ms);
        self.add_cell("records", &call.records.to_string());
        self.add_optional("failure", call.failure.as_ref());
        self.add_optional("service", call.service.as_ref());
        self.add_cell("connected", &call.connected.to_string());
        self.add_optional("cause", call.cause_code());
        let mut attempts = Vec::new();
        call.write_json_attempts(&mut attempts);
        self.add_cell("attempts", &text::decode(&attempts));
        self.end_row();
    }

    pub fn add_optional(&mut self, column: &'static str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.add_cell(column, &value.to_string());
        }
    }

    fn add_time(&mut self, column: &'static str, ms: i64) {
        self.add_cell(column, &text::decode(&time::rfc3339(ms)));
    }

    #[inline]
    fn add_field(&mut self, name: &str, text: &str) {
        let number = match self.field_numbers.get(name) {
            Some(&number) => number,
            None => {
                let number = self.add_column(format!("{FIELD_PREFIX}{name}"));
                self.field_numbers.insert(name.to_owned(), number);
                number
            }
        };
        self.push(number, text);
    }

    #[inline]
    pub fn add_cell(&mut self, column: &'static str, text: &str) {
        let number = match self.fixed_numbers.get(column) {
            Some(&number) => number,
            None => {
                let number = self.add_column(column.to_owned());
                self.fixed_numbers.insert(column, number);
                number
            }
        };
        self.push(number, text);
    }

    fn add_column(&mut self, name: String) -> u32 {
        self.column_names.push(name);
        self.column_names.len() as u32 - 1
    }

    pub fn end_row(&mut self) {
        self.push(END_OF_ROW, "");
        self.count += 1;
    }

    #[inline]
    fn push(&mut self, column: u32, text: &str) {
        self.has_non_ascii |= !text.is_ascii();
        self.cells.extend_from_slice(&column.to_le_bytes());
        self.cells.extend_from_slice(&[0; LENGTH_BYTES]);
        let start = self.cells.len();
        self.spelling.push(text, &mut self.cells);
        let length = (self.cells.len() - start) as u32;
        self.cells[start - LENGTH_BYTES..start].copy_from_slice(&length.to_le_bytes());
    }
}

/// A list is written as a JSON array, so that it differs from a text that has commas in it.
pub(super) fn cell_text(value: Value<'_>) -> Cow<'_, str> {
    if !value.is_list() {
        return value.text();
    }
    let mut array = Vec::new();
    for (index, item) in value.items().enumerate() {
        array.push(if index == 0 { b'[' } else { b',' });
        json::push_string(&mut array, &item);
    }
    array.push(b']');
    Cow::Owned(String::from_utf8(array).expect("JSON is text"))
}

pub(super) enum Cell<'a> {
    Text { column: usize, text: &'a [u8] },
    EndOfRow,
}

/// Reads what [`Rows::cells`] holds.
pub(super) struct Cells<'a>(pub &'a [u8]);

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    fn next(&mut self) -> Option<Cell<'a>> {
        let (column, rest) = self.0.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (text, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        self.0 = rest;
        match u32::from_le_bytes(*column) {
            END_OF_ROW => Some(Cell::EndOfRow),
            column => Some(Cell::Text { column: column as usize, text }),
        }
    }
}
