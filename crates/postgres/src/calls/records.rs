//! Reads records back from their rows, as far as the rules can tell.

use std::borrow::Cow;

use callbook_calls::Record;
use callbook_format::edr::Edr;
use callbook_format::time;
use callbook_format::trace::{Trace, TraceId};
use postgres::{Row, Transaction};

use super::fields;
use super::times::{WANTED, Wanted, place_of};
use crate::error::Result;
use crate::spelling;
use crate::time::Time;

/// `OFFSET 0` and `ORDER BY` make the server take one name at a time, in its own partitions.
const OF_WANTED: &str = "call = wanted.name AND time BETWEEN callbook_time(wanted.first_ms) AND callbook_time(wanted.last_ms) AND time BETWEEN $4 AND $5";

/// Rows are fetched so many at a time. One by one, the fetching would cost more than the rest.
const FETCHED_AT_ONCE: i32 = 1000;

/// Shows `take` each EDR of each name and its times, with the place of that name. They come in no
/// order.
pub(super) fn each_edr(
    transaction: &mut Transaction<'_>,
    wanted: &Wanted<'_>,
    mut take: impl FnMut(usize, &Record<'_>) + Send,
) -> Result<()> {
    let sql = format!(
        "SELECT place, edr.* FROM {WANTED}, LATERAL (
             SELECT time, array_to_string(keys, ','), event, fields::text, escaped
             FROM edr WHERE {OF_WANTED} OFFSET 0
         ) AS edr"
    );
    let mut line = Vec::new();
    each_row(transaction, &sql, wanted, |row| {
        line.clear();
        let is_written = write_line(row, &mut line)?;
        // Only a row that a person has added or changed can fail, and it must not stop the rest.
        match Edr::parse(&line) {
            Ok(edr) if is_written => take(place_of(row)?, &Record::Edr(edr)),
            _ => tracing::warn!("postgres: a row of edr is no EDR, and is left out of its call"),
        }
        Ok(())
    })
}

/// `take` runs on a thread of its own, so that the server need not wait for it.
fn each_row(
    transaction: &mut Transaction<'_>,
    sql: &str,
    wanted: &Wanted<'_>,
    mut take: impl FnMut(&Row) -> Result<()> + Send,
) -> Result<()> {
    let [first, last] = wanted.bounds();
    let mut parameters = wanted.parameters();
    parameters.push(&first);
    parameters.push(&last);
    let portal = transaction.bind(sql, &parameters)?;
    let (fetched, to_take) = std::sync::mpsc::sync_channel::<Vec<Row>>(1);
    std::thread::scope(|scope| {
        let taking = std::thread::Builder::new().spawn_scoped(scope, move || {
            for row in to_take.into_iter().flatten() {
                take(&row)?;
            }
            Ok(())
        })?;
        loop {
            let rows = transaction.query_portal(&portal, FETCHED_AT_ONCE)?;
            let is_last = rows.len() < FETCHED_AT_ONCE as usize;
            // If the other thread has ended, its result says why.
            if fetched.send(rows).is_err() || is_last {
                break;
            }
        }
        drop(fetched);
        taking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Returns false if its fields are not text and lists of text.
fn write_line(row: &Row, line: &mut Vec<u8>) -> Result<bool> {
    let Time(time_ms) = row.try_get(1)?;
    line.extend_from_slice(&time::dashed(time_ms));
    line.push(b'<');
    line.extend_from_slice(row.try_get::<_, &str>(2)?.as_bytes());
    line.push(b'>');
    line.extend_from_slice(row.try_get::<_, &str>(3)?.as_bytes());
    let escaped = row.try_get::<_, Option<Vec<&str>>>(5)?.unwrap_or_default();
    Ok(fields::write(row.try_get(4)?, &escaped, line))
}

/// The same for traces. Those of one name come together, in order of time.
pub(super) fn each_trace(
    transaction: &mut Transaction<'_>,
    wanted: &Wanted<'_>,
    mut take: impl FnMut(usize, &Record<'_>) + Send,
) -> Result<()> {
    let sql = format!(
        "SELECT place, trace.* FROM {WANTED}, LATERAL (
             SELECT time, call_index, level, component, thread, thread_id::text, trace_id, text,
                 account_id, application_id, source, source_name, escaped
             FROM trace WHERE {OF_WANTED} ORDER BY time OFFSET 0
         ) AS trace"
    );
    each_row(transaction, &sql, wanted, |row| {
        let Time(instant_ms) = row.try_get("time")?;
        let record = Record::Trace { trace: trace_of(row)?, local_ms: instant_ms, instant_ms };
        take(place_of(row)?, &record);
        Ok(())
    })
}

fn trace_of(row: &Row) -> Result<Trace<'_>> {
    let escaped = row.try_get::<_, Option<Vec<&str>>>("escaped")?.unwrap_or_default();
    let text = |name: &str| -> Result<Option<Cow<'_, str>>> {
        let Some(value) = row.try_get::<_, Option<&str>>(name)? else { return Ok(None) };
        Ok(Some(if escaped.contains(&name) {
            spelling::unspelled(value).into()
        } else {
            value.into()
        }))
    };
    let mut trace = Trace::default();
    trace.call_index = text("call_index")?;
    trace.level = text("level")?.and_then(|level| level.parse().ok()).unwrap_or(trace.level);
    trace.component = text("component")?;
    trace.thread = text("thread")?;
    if let Some(thread) = &mut trace.thread
        && let Some(id) = text("thread_id")?
    {
        *thread = format!("{thread} - {id}").into();
    }
    if let Some(id) = text("trace_id")? {
        trace.trace_id = id.trim_start_matches('T').parse().ok().map(TraceId::new);
    }
    trace.text = text("text")?.unwrap_or_default();
    trace.account_id = text("account_id")?;
    trace.application_id = text("application_id")?;
    trace.source = text("source")?;
    trace.source_name = text("source_name")?;
    Ok(trace)
}
