//! Records as rows, with the links and the pending calls that go with them.

use std::collections::BTreeSet;

use callbook_calls::{Record, Rules};
use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::text;
use callbook_recorder::journal::{Entry, StoredTrace};
use postgres::Transaction;

use crate::calls::pending::Changed;
use crate::calls::times::Times;
use crate::copy::Rows;
use crate::error::Result;
use crate::partitions::{Partition, Table};
use crate::spelling::{self, Escaped};

const EDR_COLUMNS: &[&str] = &["time", "call", "keys", "stream", "event", "fields", "escaped"];
const TRACE_COLUMNS: &[&str] = &[
    "time",
    "call",
    "call_index",
    "level",
    "component",
    "thread",
    "thread_id",
    "trace_id",
    "text",
    "account_id",
    "application_id",
    "source",
    "source_name",
    "host",
    "escaped",
];
const LINK_COLUMNS: &[&str] = &["index", "time_ms", "call"];

pub(super) struct RecordRows {
    edrs: Rows,
    traces: Rows,
    links: Rows,
    changed: Changed,
    pub partitions: BTreeSet<Partition>,
    pub records: u64,
    pub escaped_records: u64,
}

impl Default for RecordRows {
    fn default() -> Self {
        Self {
            edrs: Rows::new("edr", EDR_COLUMNS),
            traces: Rows::new("trace", TRACE_COLUMNS),
            links: Rows::new("callbook_link", LINK_COLUMNS),
            changed: Changed::default(),
            partitions: BTreeSet::new(),
            records: 0,
            escaped_records: 0,
        }
    }
}

impl RecordRows {
    pub fn bytes(&self) -> usize {
        self.edrs.bytes() + self.traces.bytes() + self.links.bytes()
    }

    /// A record that cannot be read leaves nothing behind.
    pub fn add(
        &mut self,
        record: Entry<'_>,
        own_host: &str,
        rules: &Rules,
    ) -> std::result::Result<(), String> {
        let escaped = match record {
            Entry::Edr { stream, line, .. } => {
                let line = spelling::with_escapes(line);
                let edr = Edr::parse(&line).map_err(|fault| fault.to_string())?;
                self.add_edr(&edr, &text::decode(stream), rules)
            }
            Entry::Trace { encoded, .. } => {
                let stored = StoredTrace::decode(encoded).map_err(|error| error.to_string())?;
                self.add_trace(&stored, own_host)
            }
            _ => return Ok(()),
        };
        self.records += 1;
        self.escaped_records += u64::from(!escaped.names.is_empty());
        Ok(())
    }

    fn add_edr(&mut self, edr: &Edr<'_>, stream: &str, rules: &Rules) -> Escaped {
        let time_ms = edr.time_ms();
        let mut escaped = Escaped::default();
        let call = edr.call().map(spelling::as_name);
        let rows = &mut self.edrs;
        rows.begin();
        rows.time(time_ms);
        rows.text(call.as_deref());
        rows.texts(&edr.keys().collect::<Vec<_>>());
        rows.text(Some(stream));
        rows.text(Some(edr.event()));
        rows.jsonb(|out| write_fields(edr, &mut escaped, out));
        rows.texts_or_null(&escaped.names);
        self.partitions.extend(Partition::of(Table::Edr, time_ms));

        let Some(call) = call else { return escaped };
        self.changed.add_key(&call, Times::at(time_ms));
        if edr.line().contains(rules.link_field()) {
            for index in Record::Edr(edr.clone()).linked_indexes(rules.link_field()) {
                let index = spelling::as_name(&index);
                self.links.begin();
                self.links.text(Some(&index));
                self.links.bigint(Some(time_ms));
                self.links.text(Some(&call));
                self.changed.add_index(&index, Times::at(time_ms));
            }
        }
        escaped
    }

    fn add_trace(&mut self, stored: &StoredTrace<'_>, own_host: &str) -> Escaped {
        let trace = &stored.trace;
        let mut escaped = Escaped::default();
        let call = trace.call().map(|call| spelling::as_name(&call).into_owned());
        let thread = trace.thread_parts();
        let mut text = |rows: &mut Rows, name: &str, value: Option<&str>| {
            rows.text(value.map(|value| escaped.text(name, value)).as_deref());
        };
        let rows = &mut self.traces;
        rows.begin();
        rows.time(stored.instant_ms);
        rows.text(call.as_deref());
        text(rows, "call_index", trace.call_index.as_deref());
        rows.text(Some(trace.level.as_str()));
        text(rows, "component", trace.component.as_deref());
        text(rows, "thread", thread.map(|(name, _)| name));
        rows.numeric(thread.and_then(|(_, id)| id));
        rows.text(trace.trace_id.map(|id| id.to_string()).as_deref());
        text(rows, "text", Some(&trace.text));
        text(rows, "account_id", trace.account_id.as_deref());
        text(rows, "application_id", trace.application_id.as_deref());
        text(rows, "source", trace.source.as_deref());
        text(rows, "source_name", trace.source_name.as_deref());
        text(rows, "host", Some(stored.host.unwrap_or(own_host)));
        rows.texts_or_null(&escaped.names);
        self.partitions.extend(Partition::of(Table::Trace, stored.instant_ms));
        if let Some(call) = call {
            self.changed.add_index(&call, Times::at(stored.instant_ms));
        }
        escaped
    }

    /// Returns the id of its entry in `callbook_pending`, if any record has a call.
    pub fn send(&self, transaction: &mut Transaction<'_>) -> Result<Option<i64>> {
        self.edrs.send(transaction)?;
        self.traces.send(transaction)?;
        self.links.send(transaction)?;
        self.changed.store(transaction, self.records)
    }
}

fn write_fields(edr: &Edr<'_>, escaped: &mut Escaped, out: &mut Vec<u8>) {
    let mut fields = Object::new(out);
    edr.each_distinct_field(|name, value| {
        let can_be_held = spelling::can_be_held(value.raw());
        if !can_be_held {
            escaped.add(name);
        }
        match (value.is_list(), can_be_held) {
            (false, true) => fields.string(name, &value.text()),
            (false, false) => fields.string(name, value.raw()),
            (true, true) => fields.strings(name, value.items()),
            (true, false) => fields.strings(name, value.raw().split(',')),
        };
    });
    fields.finish();
}
