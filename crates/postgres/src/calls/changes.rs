//! Spans and call rows to remove and to add, which change together.

use std::collections::BTreeSet;

use callbook_calls::Call;
use postgres::Transaction;

use super::spans::Span;
use super::times::{WANTED, Wanted};
use crate::copy::Rows;
use crate::error::Result;
use crate::partitions::{Partition, Partitions, Table};
use crate::spelling::{self, Escaped};

const CALL_COLUMNS: &[&str] = &[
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
    "escaped",
];
const SPAN_COLUMNS: &[&str] =
    &["name", "kind", "first_ms", "last_ms", "row_start_ms", "row_end_ms", "row_records"];

pub(crate) struct Changes {
    removed: Vec<Span>,
    spans: Rows,
    calls: Rows,
    partitions: BTreeSet<Partition>,
}

impl Default for Changes {
    fn default() -> Self {
        Self {
            removed: Vec::new(),
            spans: Rows::new("callbook_span", SPAN_COLUMNS),
            calls: Rows::new("call", CALL_COLUMNS),
            partitions: BTreeSet::new(),
        }
    }
}

impl Changes {
    /// Its row goes with it.
    pub fn remove(&mut self, span: &Span) {
        self.removed.push(span.clone());
    }

    pub fn add(&mut self, span: &Span, call: Option<&Call>) {
        let rows = &mut self.spans;
        rows.begin();
        rows.text(Some(&span.name));
        rows.smallint(span.kind as i16);
        rows.bigint(Some(span.times.first_ms));
        rows.bigint(Some(span.times.last_ms));
        rows.bigint(call.map(|call| call.start_ms));
        rows.bigint(call.map(|call| call.end_ms));
        rows.bigint(call.map(|call| call.records.cast_signed()));
        if let Some(call) = call {
            self.partitions.extend(Partition::of(Table::Call, call.start_ms));
            write_call(call, &mut self.calls);
        }
    }

    /// Returns the server's reason for each row that it refuses.
    pub fn apply(
        self,
        transaction: &mut Transaction<'_>,
        partitions: &mut Partitions,
    ) -> Result<Vec<String>> {
        if !self.removed.is_empty() {
            remove_spans(transaction, &self.removed)?;
            remove_calls(transaction, &self.removed)?;
        }
        partitions.make(transaction, &self.partitions)?;
        self.spans.send(transaction)?;
        self.calls.send_all_possible(transaction)
    }
}

fn remove_spans(transaction: &mut Transaction<'_>, spans: &[Span]) -> Result<()> {
    let sql = "DELETE FROM callbook_span AS span
               USING unnest($1::text[], $2::smallint[], $3::bigint[]) AS old (name, kind, first_ms)
               WHERE span.name = old.name AND span.kind = old.kind AND span.first_ms = old.first_ms";
    let names: Vec<&str> = spans.iter().map(|span| span.name.as_str()).collect();
    let kinds: Vec<i16> = spans.iter().map(|span| span.kind as i16).collect();
    let firsts_ms: Vec<i64> = spans.iter().map(|span| span.times.first_ms).collect();
    transaction.execute(sql, &[&names, &kinds, &firsts_ms])?;
    Ok(())
}

fn remove_calls(transaction: &mut Transaction<'_>, spans: &[Span]) -> Result<()> {
    let sql = format!(
        r#"DELETE FROM call USING {WANTED}
           WHERE call = wanted.name AND start = callbook_time(wanted.first_ms)
               AND "end" = callbook_time(wanted.last_ms) AND start BETWEEN $4 AND $5"#
    );
    let mut wanted = Wanted::default();
    for span in spans {
        if let Some(row) = span.row {
            wanted.add(&span.name, row.times);
        }
    }
    let [first, last] = wanted.bounds();
    let mut parameters = wanted.parameters();
    parameters.push(&first);
    parameters.push(&last);
    transaction.execute(&sql, &parameters)?;
    Ok(())
}

fn write_call(call: &Call, rows: &mut Rows) {
    let mut escaped = Escaped::default();
    rows.begin();
    rows.text(Some(&call.id));
    rows.time(call.start_ms);
    rows.time(call.end_ms);
    rows.text(call.calling.as_deref().map(|it| escaped.name("calling", it)).as_deref());
    rows.text(call.called.as_deref().map(|it| escaped.name("called", it)).as_deref());
    rows.text(Some(call.outcome.as_str()));
    rows.bigint(call.ring_ms.map(u64::cast_signed));
    rows.bigint(call.talk_ms.map(u64::cast_signed));
    rows.bigint(Some(call.records.cast_signed()));
    rows.text(call.failure.as_deref().map(|it| escaped.text("failure", it)).as_deref());
    rows.text(call.service.as_deref().map(|it| escaped.text("service", it)).as_deref());
    rows.boolean(call.connected);
    rows.text(call.cause_code().map(|it| escaped.text("cause", it)).as_deref());
    let has_nul = |to: &Option<String>| to.as_ref().is_some_and(|to| to.contains('\0'));
    if call.attempts.iter().any(|attempt| has_nul(&attempt.to)) {
        escaped.add("attempts");
        let mut spelled = call.clone();
        for to in spelled.attempts.iter_mut().filter_map(|attempt| attempt.to.as_mut()) {
            *to = spelling::spelled(to.as_bytes());
        }
        rows.jsonb(|out| spelled.write_json_attempts(out));
    } else {
        rows.jsonb(|out| call.write_json_attempts(out));
    }
    rows.texts_or_null(&escaped.names);
}
