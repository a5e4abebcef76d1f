//! The fixed Parquet schemas, and rows taken apart into their leaf columns.

use callbook_calls::trace_fields::{TRACE_FIELDS, trace_field};
use callbook_calls::{Attempt, Call, Record};
use callbook_format::edr::{Edr, Value};
use callbook_format::trace::Trace;

use super::leaf::Column;
use super::rows::cell_text;

// The places of a record's leaf columns, in the schema's order.
const KIND: usize = 0;
const TIME: usize = 1;
const CALL: usize = 2;
const KEYS: usize = 3;
const EVENT: usize = 4;
const FIELD_NAMES: usize = 5;
const FIELD_VALUES: usize = 6;
const LIST_NAMES: usize = 7;
const LIST_ITEMS: usize = 8;
/// The first of a trace's members.
const TRACE: usize = 9;
/// The first of the fields that were given columns of their own.
const EXTRA: usize = TRACE + TRACE_FIELDS.len();

/// The one member of a trace that is a number.
const THREAD_ID: &str = "thread_id";
const FIXED_NAMES: [&str; 7] = ["kind", "time", "call", "keys", "event", "fields", "lists"];
const FIXED_SCHEMA: &str = "
    required binary kind (STRING);
    required int64 time (TIMESTAMP(MILLIS,true));
    optional binary call (STRING);
    required group keys (LIST) { repeated group list { required binary element (STRING); } }
    optional binary event (STRING);
    required group fields (MAP) {
        repeated group key_value { required binary key (STRING); required binary value (STRING); }
    }
    required group lists (MAP) {
        repeated group key_value {
            required binary key (STRING);
            required group value (LIST) { repeated group list { required binary element (STRING); } }
        }
    }";

pub(super) fn record_schema(extra: &[String]) -> String {
    let mut schema = FIXED_SCHEMA.to_owned();
    let mut taken = FIXED_NAMES.map(str::to_owned).to_vec();
    for name in TRACE_FIELDS.into_iter().chain(extra.iter().map(String::as_str)) {
        // SQL engines do not tell names apart by their case.
        let mut column = name.to_owned();
        while taken.contains(&column.to_ascii_lowercase()) {
            column.insert_str(0, "fields_");
        }
        if column == THREAD_ID {
            schema += &format!(" optional int64 {column};");
        } else {
            schema += &format!(" optional binary {column} (STRING);");
        }
        taken.push(column.to_ascii_lowercase());
    }
    format!("message record {{ {schema} }}")
}

/// The place of the first of an attempt's five leaf columns, which end a call's.
const ATTEMPTS: usize = 14;
const CALL_COLUMNS: usize = ATTEMPTS + 5;
pub(super) const CALL_SCHEMA: &str = "message call {
    required binary kind (STRING);
    required binary call (STRING);
    required int64 start (TIMESTAMP(MILLIS,true));
    required int64 end (TIMESTAMP(MILLIS,true));
    optional binary calling (STRING);
    optional binary called (STRING);
    required binary outcome (STRING);
    optional int64 ring_ms;
    optional int64 talk_ms;
    required int64 records;
    optional binary failure (STRING);
    optional binary service (STRING);
    required boolean connected;
    optional binary cause (STRING);
    required group attempts (LIST) {
        repeated group list {
            required group element {
                required int64 start (TIMESTAMP(MILLIS,true));
                optional binary to (STRING);
                required binary outcome (STRING);
                optional int64 ring_ms;
                optional int64 talk_ms;
            }
        }
    }
}";

#[derive(Default)]
pub(super) struct Columns {
    pub rows: u64,
    pub columns: Vec<Column>,
}

/// Which of a row's list and maps have an item so far.
#[derive(Default)]
struct Filled {
    keys: bool,
    fields: bool,
    lists: bool,
}

impl Columns {
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Column::bytes).sum()
    }

    pub fn append(&mut self, more: Self) {
        self.rows += more.rows;
        if self.columns.len() < more.columns.len() {
            self.columns.resize_with(more.columns.len(), Column::default);
        }
        for (column, more) in self.columns.iter_mut().zip(more.columns) {
            column.append(more);
        }
    }

    /// Makes room for the records of this many bytes of lines, so that the columns need not grow.
    pub fn reserve(&mut self, line_bytes: usize) {
        self.columns.resize_with(EXTRA, Column::default);
        self.columns[CALL].reserve(line_bytes / 4);
        self.columns[KEYS].reserve(line_bytes / 2);
        self.columns[FIELD_NAMES].reserve(line_bytes / 3);
        self.columns[FIELD_VALUES].reserve(line_bytes / 2);
    }

    pub fn add_record(&mut self, record: &Record<'_>, extra: &[String]) {
        self.rows += 1;
        self.columns.resize_with(EXTRA + extra.len(), Column::default);
        self.columns[TIME].number(Some(record.time_ms()));
        let mut filled = Filled::default();
        match record {
            Record::Edr(edr) => self.add_edr(edr, extra, &mut filled),
            Record::Trace { trace, .. } => self.add_trace(trace),
        }
        // Every row has an entry in every column, even for an empty list or map.
        if !filled.keys {
            self.columns[KEYS].item(None, false);
        }
        if !filled.fields {
            self.columns[FIELD_NAMES].item(None, false);
            self.columns[FIELD_VALUES].item(None, false);
        }
        if !filled.lists {
            self.columns[LIST_NAMES].item(None, false);
            self.columns[LIST_ITEMS].item(None, false);
        }
    }

    fn add_edr(&mut self, edr: &Edr<'_>, extra: &[String], filled: &mut Filled) {
        self.columns[KIND].text(Some("edr"));
        self.columns[CALL].text(edr.call());
        self.columns[EVENT].text(Some(edr.event()));
        for key in edr.keys() {
            self.columns[KEYS].item(Some(key), filled.keys);
            filled.keys = true;
        }
        edr.each_distinct_field(|name, value| {
            if value.is_list() {
                self.add_list(name, value, filled.lists);
                filled.lists = true;
            } else {
                self.columns[FIELD_NAMES].item(Some(name), filled.fields);
                self.columns[FIELD_VALUES].item(Some(&value.text()), filled.fields);
                filled.fields = true;
            }
        });
        for column in &mut self.columns[TRACE..EXTRA] {
            column.text(None);
        }
        for (column, name) in self.columns[EXTRA..].iter_mut().zip(extra) {
            column.text(edr.field(name).map(cell_text).as_deref());
        }
    }

    fn add_list(&mut self, name: &str, list: Value<'_>, follows_another: bool) {
        self.columns[LIST_NAMES].item(Some(name), follows_another);
        // Parquet's repetition level: 0 starts a row, 1 another list in it, and 2 goes on with a list.
        let mut repetition = if follows_another { 1 } else { 0 };
        for item in list.items() {
            self.columns[LIST_ITEMS].inner_item(&item, repetition);
            repetition = 2;
        }
    }

    fn add_trace(&mut self, trace: &Trace<'_>) {
        self.columns[KIND].text(Some("trace"));
        self.columns[CALL].text(trace.call().as_deref());
        self.columns[EVENT].text(None);
        for (column, name) in self.columns[TRACE..EXTRA].iter_mut().zip(TRACE_FIELDS) {
            if name == THREAD_ID {
                column.number(thread_id(trace));
            } else {
                column.text(trace_field(trace, name).as_deref());
            }
        }
        for column in &mut self.columns[EXTRA..] {
            column.text(None);
        }
    }

    /// The columns are in the order of [`CALL_SCHEMA`].
    pub fn add_call(&mut self, call: &Call) {
        self.rows += 1;
        self.columns.resize_with(CALL_COLUMNS, Column::default);
        self.columns[0].text(Some("call"));
        self.columns[1].text(Some(&call.id));
        self.columns[2].number(Some(call.start_ms));
        self.columns[3].number(Some(call.end_ms));
        self.columns[4].text(call.calling.as_deref());
        self.columns[5].text(call.called.as_deref());
        self.columns[6].text(Some(call.outcome.as_str()));
        self.columns[7].number(call.ring_ms.map(u64::cast_signed));
        self.columns[8].number(call.talk_ms.map(u64::cast_signed));
        self.columns[9].number(Some(call.records.cast_signed()));
        self.columns[10].text(call.failure.as_deref());
        self.columns[11].text(call.service.as_deref());
        self.columns[12].boolean(call.connected);
        self.columns[13].text(call.cause_code());
        self.add_attempts(&call.attempts);
    }

    fn add_attempts(&mut self, attempts: &[Attempt]) {
        let columns = &mut self.columns[ATTEMPTS..];
        if attempts.is_empty() {
            for column in columns.iter_mut() {
                column.item(None, false);
            }
        }
        for (index, attempt) in attempts.iter().enumerate() {
            let follows_another = index > 0;
            columns[0].number_item(attempt.start_ms, follows_another);
            columns[1].optional_text_in_item(attempt.to.as_deref(), follows_another);
            columns[2].item(Some(attempt.outcome.as_str()), follows_another);
            columns[3].optional_number_in_item(attempt.ring_ms, follows_another);
            columns[4].optional_number_in_item(attempt.talk_ms, follows_another);
        }
    }
}

fn thread_id(trace: &Trace<'_>) -> Option<i64> {
    let (_, id) = trace.thread_parts()?;
    i64::try_from(id?).ok()
}
