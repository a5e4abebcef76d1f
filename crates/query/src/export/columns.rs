//! The fixed Parquet schemas, and rows taken apart into their leaf columns.

use std::fmt::Write;

use super::leaf::Column;
use super::table::cell_text;
use crate::Record;
use crate::calls::Call;
use crate::record::{TRACE_FIELDS, trace_field};

const TEXT_LIST: &str = "(LIST) { repeated group list { required binary element (STRING); } }";
const KIND: usize = 0;
const TIME: usize = 1;
const CALL: usize = 2;
const KEYS: usize = 3;
const EVENT: usize = 4;
const FIELD_NAMES: usize = 5;
const FIELD_VALUES: usize = 6;
const LIST_NAMES: usize = 7;
const LIST_ITEMS: usize = 8;
const TRACE: usize = 9;
const EXTRA: usize = TRACE + TRACE_FIELDS.len();

pub(super) fn record_schema(extra: &[String]) -> String {
    let mut schema = format!(
        "required binary kind (STRING); required int64 time (TIMESTAMP(MILLIS,true)); optional binary call (STRING);
        required group keys {TEXT_LIST} optional binary event (STRING);
        required group fields (MAP) {{ repeated group key_value {{ required binary key (STRING); required binary value (STRING); }} }}
        required group lists (MAP) {{ repeated group key_value {{ required binary key (STRING); required group value {TEXT_LIST} }} }}"
    );
    let mut taken: Vec<String> =
        ["kind", "time", "call", "keys", "event", "fields", "lists"].map(str::to_owned).to_vec();
    for name in TRACE_FIELDS.iter().copied().chain(extra.iter().map(String::as_str)) {
        // SQL engines do not tell names apart by their case.
        let mut column = name.to_owned();
        while taken.contains(&column.to_ascii_lowercase()) {
            column.insert_str(0, "fields_");
        }
        let kind = if column == "thread_id" {
            "int64 thread_id"
        } else {
            &format!("binary {column} (STRING)")
        };
        write!(schema, " optional {kind};").ok();
        taken.push(column.to_ascii_lowercase());
    }
    format!("message record {{ {schema} }}")
}

pub(super) const CALL_SCHEMA: &str = "message call {
    required binary kind (STRING); required binary call (STRING);
    required int64 start (TIMESTAMP(MILLIS,true)); required int64 end (TIMESTAMP(MILLIS,true));
    optional binary calling (STRING); optional binary called (STRING); required binary outcome (STRING);
    optional int64 ring_ms; optional int64 talk_ms; required int64 records; optional binary failure (STRING);
}";

#[derive(Default)]
pub(super) struct Columns {
    pub rows: u64,
    pub columns: Vec<Column>,
}

impl Columns {
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Column::bytes).sum()
    }

    pub fn append(&mut self, more: Self) {
        self.rows += more.rows;
        self.columns.resize_with(self.columns.len().max(more.columns.len()), Column::default);
        self.columns.iter_mut().zip(more.columns).for_each(|(column, more)| column.append(more));
    }

    /// Makes room for the records of this many bytes of lines, so that the columns need not grow.
    pub fn reserve(&mut self, line_bytes: usize) {
        self.columns.resize_with(EXTRA, Column::default);
        for (column, share) in [(CALL, 4), (KEYS, 2), (FIELD_NAMES, 3), (FIELD_VALUES, 2)] {
            self.columns[column].reserve(line_bytes / share);
        }
    }

    pub fn add_record(&mut self, record: &Record<'_>, extra: &[String]) {
        self.rows += 1;
        self.columns.resize_with(EXTRA + extra.len(), Column::default);
        let columns = &mut self.columns;
        columns[TIME].number(Some(record.time_ms()));
        let (mut keys, mut fields, mut lists) = (false, false, false);
        match record {
            Record::Edr(edr) => {
                columns[KIND].text(Some("edr"));
                columns[CALL].text(edr.call());
                columns[EVENT].text(Some(edr.event()));
                edr.keys().for_each(|key| {
                    columns[KEYS].item(Some(key), std::mem::replace(&mut keys, true))
                });
                edr.each_distinct_field(|name, value| {
                    if !value.is_list() {
                        columns[FIELD_NAMES].item(Some(name), fields);
                        return columns[FIELD_VALUES]
                            .item(Some(&value.text()), std::mem::replace(&mut fields, true));
                    }
                    columns[LIST_NAMES].item(Some(name), lists);
                    for (index, item) in value.items().enumerate() {
                        columns[LIST_ITEMS]
                            .inner_item(&item, if index == 0 { lists.into() } else { 2 });
                    }
                    lists = true;
                });
                columns[TRACE..EXTRA].iter_mut().for_each(|column| column.text(None));
                for (column, name) in columns[EXTRA..].iter_mut().zip(extra) {
                    column.text(edr.field(name).map(cell_text).as_deref());
                }
            }
            Record::Trace { trace, .. } => {
                columns[KIND].text(Some("trace"));
                columns[CALL].text(trace.call().as_deref());
                columns[EVENT].text(None);
                for (column, name) in columns[TRACE..EXTRA].iter_mut().zip(TRACE_FIELDS) {
                    match name {
                        "thread_id" => column.number(
                            trace.thread_parts().and_then(|(_, id)| i64::try_from(id?).ok()),
                        ),
                        _ => column.text(trace_field(trace, name).as_deref()),
                    }
                }
                columns[EXTRA..].iter_mut().for_each(|column| column.text(None));
            }
        }
        for (column, has_items) in [
            (KEYS, keys),
            (FIELD_NAMES, fields),
            (FIELD_VALUES, fields),
            (LIST_NAMES, lists),
            (LIST_ITEMS, lists),
        ] {
            if !has_items {
                columns[column].item(None, false);
            }
        }
    }

    pub fn add_call(&mut self, call: &Call) {
        self.rows += 1;
        self.columns.resize_with(11, Column::default);
        let texts = [
            Some("call"),
            Some(&call.id),
            call.calling.as_deref(),
            call.called.as_deref(),
            Some(call.outcome.as_str()),
            call.failure.as_deref(),
        ];
        [0, 1, 4, 5, 6, 10]
            .into_iter()
            .zip(texts)
            .for_each(|(column, text)| self.columns[column].text(text));
        let [ring, talk, records] = [call.ring_ms, call.talk_ms, Some(call.records)]
            .map(|number| number.map(u64::cast_signed));
        let numbers = [Some(call.start_ms), Some(call.end_ms), ring, talk, records];
        [2, 3, 7, 8, 9]
            .into_iter()
            .zip(numbers)
            .for_each(|(column, number)| self.columns[column].number(number));
    }
}
