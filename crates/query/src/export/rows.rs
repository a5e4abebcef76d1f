//! Some rows of a table whose columns are not all known yet.

use std::borrow::Cow;
use std::collections::HashMap;

use callbook_calls::trace_fields::{TRACE_FIELDS, trace_field};
use callbook_calls::{Call, Record};
use callbook_format::edr::Value;
use callbook_format::{json, time};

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

#[derive(Default)]
pub(super) struct Rows {
    pub count: u64,
    pub has_traces: bool,
    /// The columns that these rows use. A cell names its column by its place here.
    pub column_names: Vec<String>,
    /// For each cell its column, the length of its text, and the text. [`Cells`] reads them.
    pub cells: Vec<u8>,
    column_numbers: HashMap<String, u32>,
    /// Kept so that a field's name need not be allocated for each cell.
    name_buffer: String,
}

impl Rows {
    pub fn add_record(&mut self, record: &Record<'_>) {
        self.add_cell("time", &time::rfc3339(record.time_ms()));
        match record {
            Record::Edr(edr) => {
                let keys: Vec<&str> = edr.keys().collect();
                self.add_cell("kind", b"edr");
                self.add_cell("call", edr.call().unwrap_or_default().as_bytes());
                self.add_cell("keys", keys.join(",").as_bytes());
                self.add_cell("event", edr.event().as_bytes());
                edr.each_distinct_field(|name, value| self.add_field(name, &cell_text(value)));
            }
            Record::Trace { trace, .. } => {
                self.has_traces = true;
                self.add_cell("kind", b"trace");
                self.add_cell("call", trace.call().unwrap_or_default().as_bytes());
                for name in TRACE_FIELDS {
                    if let Some(text) = trace_field(trace, name) {
                        self.add_cell(name, text.as_bytes());
                    }
                }
            }
        }
        self.end_row();
    }

    pub fn add_call(&mut self, call: &Call) {
        self.add_cell("kind", b"call");
        self.add_cell("call", call.id.as_bytes());
        self.add_cell("start", &time::rfc3339(call.start_ms));
        self.add_cell("end", &time::rfc3339(call.end_ms));
        self.add_optional("calling", call.calling.as_ref());
        self.add_optional("called", call.called.as_ref());
        self.add_cell("outcome", call.outcome.as_str().as_bytes());
        self.add_optional("ring_ms", call.ring_ms);
        self.add_optional("talk_ms", call.talk_ms);
        self.add_cell("records", call.records.to_string().as_bytes());
        self.add_optional("failure", call.failure.as_ref());
        self.add_optional("service", call.service.as_ref());
        self.add_cell("connected", call.connected.to_string().as_bytes());
        self.add_optional("cause", call.cause_code());
        let mut attempts = Vec::new();
        call.write_json_attempts(&mut attempts);
        self.add_cell("attempts", &attempts);
        self.end_row();
    }

    pub fn add_optional(&mut self, column: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.add_cell(column, value.to_string().as_bytes());
        }
    }

    fn add_field(&mut self, name: &str, text: &str) {
        let mut column = std::mem::take(&mut self.name_buffer);
        column.clear();
        column.push_str(FIELD_PREFIX);
        column.push_str(name);
        self.add_cell(&column, text.as_bytes());
        self.name_buffer = column;
    }

    pub fn add_cell(&mut self, column: &str, text: &[u8]) {
        let number = self.number_of(column);
        self.push(number, text);
    }

    fn number_of(&mut self, column: &str) -> u32 {
        if let Some(&number) = self.column_numbers.get(column) {
            return number;
        }
        let number = self.column_names.len() as u32;
        self.column_names.push(column.to_owned());
        self.column_numbers.insert(column.to_owned(), number);
        number
    }

    pub fn end_row(&mut self) {
        self.push(END_OF_ROW, b"");
        self.count += 1;
    }

    fn push(&mut self, column: u32, text: &[u8]) {
        self.cells.extend_from_slice(&column.to_le_bytes());
        self.cells.extend_from_slice(&(text.len() as u32).to_le_bytes());
        self.cells.extend_from_slice(text);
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
    Cow::Owned(String::from_utf8_lossy(&array).into_owned())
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
