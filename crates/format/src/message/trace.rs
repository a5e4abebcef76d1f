//! Reads a trace message in either JSON shape.

use std::borrow::Cow;

use super::faults::missing;
use super::instant;
use crate::call_index::check_call_index;
use crate::json::{Reader, Scalar};
use crate::trace::{Level, Log, Trace, TraceTime};
use crate::trace_id::TraceId;
use crate::{Fault, limits, text, time};

/// Whether the first member is one with which traces start. It saves reading them twice.
#[inline]
pub(super) fn starts_as_trace(message: &[u8]) -> bool {
    let Some([b'"', name_start @ ..]) = message.get(1..6) else { return false };
    matches!(
        name_start,
        b"@tim" | b"acco" | b"appl" | b"call" | b"cont" | b"sour" | b"thre" | b"trac"
    )
}

/// Reads a trace message: either shape, compact or spread over lines. Unknown members are ignored.
///
/// The `@timestamp` and `level` of log shippers stand in for `timestamp` and `traceLevel`. One that
/// cannot be read is ignored too.
///
/// # Errors
///
/// It is not one JSON object, lacks `content`, or is an EDR message. Or a member has a value that
/// could not be written to a trace file and read back.
///
/// ```
/// use callbook_format::{message::parse_trace, trace::Level};
///
/// let trace = parse_trace(br#"{"content":"Reloaded","traceLevel":"INFO","thread":"main - 1"}"#)?;
/// assert_eq!((trace.level, trace.thread_parts()), (Level::Info, Some(("main", Some(1)))));
/// # Ok::<(), callbook_format::Fault>(())
/// ```
pub fn parse_trace(message: &[u8]) -> Result<Trace<'_>, Fault> {
    let mut trace = Trace::default();
    let mut content = None;
    let mut thread_name = None;
    let mut thread_id = None;
    let mut level = None;
    let mut shipped_level = None;
    let mut shipped_time = None;
    let mut has_at = false;
    let mut has_event = false;
    let mut reader = Reader::new(message);
    reader.object(|reader, name| {
        if reader.null() {
            return Ok(());
        }
        match name {
            b"content" if content.is_some() => {
                return Err(Fault::new("this member once", "it twice"));
            }
            b"content" => content = Some(reader.string()?.string()),
            b"timestamp" => trace.time = parse_time(&reader.string()?.bytes())?,
            b"traceLevel" => level = Some(reader.string()?.string().parse::<Level>()?),
            b"@timestamp" => shipped_time = scalar_or_skip(reader)?.and_then(shippers_time),
            b"level" => shipped_level = scalar_or_skip(reader)?.and_then(shippers_level),
            b"traceID" => trace.trace_id = Some(TraceId::parse(&reader.string()?.bytes())?),
            b"callIndex" => trace.call_index = call_index(reader.string()?.string())?,
            b"traceComponent" => trace.component = component(reader.string()?.string())?,
            b"thread" => trace.thread = thread(reader.string()?.string())?,
            b"threadName" => thread_name = thread(reader.string()?.string())?,
            b"threadID" => thread_id = Some(reader.integer("a whole number", u64::MAX)?),
            b"accountID" | b"accountId" => trace.account_id = label(reader)?,
            b"applicationID" | b"applicationId" => trace.application_id = label(reader)?,
            b"source" => trace.source = label(reader)?,
            b"sourceName" => trace.source_name = label(reader)?,
            b"log" => trace.log = log(&reader.string()?.bytes())?,
            _ => {
                has_at |= name == b"at";
                has_event |= name == b"event";
                reader.skip_value()?;
            }
        }
        Ok(())
    })?;
    reader.finish()?;
    // Taking an EDR for a trace would drop its event and fields in silence.
    if has_at && has_event {
        return Err(match content {
            Some(_) => Fault::new(
                "it only in a trace, or inside `fields`",
                "it beside an EDR's `at` and `event`",
            )
            .within("content"),
            None => Fault::new("a trace", "an EDR message, which `callbook record` makes a record"),
        });
    }
    trace.text = content.ok_or_else(|| missing("content"))?;
    trace.level = level.or(shipped_level).unwrap_or_default();
    if trace.time == TraceTime::Unstated {
        trace.time = shipped_time.unwrap_or_default();
    }
    complete_thread(&mut trace, thread_name, thread_id);
    if trace.log == Log::Application && trace.call_index.is_none() {
        return Err(
            Fault::new("a call index, since `log` is `application`", "none").within("callIndex")
        );
    }
    Ok(trace)
}

/// Passes over an array or an object.
fn scalar_or_skip<'a>(reader: &mut Reader<'a>) -> Result<Option<Scalar<'a>>, Fault> {
    if matches!(reader.peek(), Some(b'{' | b'[')) {
        reader.skip_value()?;
        return Ok(None);
    }
    reader.scalar("a JSON value").map(Some)
}

fn shippers_time(value: Scalar<'_>) -> Option<TraceTime> {
    match value {
        Scalar::Text(stamp) => parse_time(&stamp.bytes()).ok(),
        Scalar::Number(typed) => instant::of_number(typed).map(TraceTime::Instant),
        Scalar::Bool(_) | Scalar::Null => None,
    }
}

fn shippers_level(value: Scalar<'_>) -> Option<Level> {
    let Scalar::Text(word) = value else { return None };
    match word.string().to_ascii_lowercase().as_str() {
        "err" | "fatal" | "crit" | "critical" | "alert" | "emerg" => Some(Level::Error),
        "notice" => Some(Level::Info),
        "warn" => Some(Level::Warning),
        "debug" => Some(Level::Trace),
        other => other.parse().ok(),
    }
}

/// Takes from `threadName` and `threadID` what `thread` does not say.
fn complete_thread<'a>(trace: &mut Trace<'a>, name: Option<Cow<'a, str>>, id: Option<u64>) {
    let lacks_id = id.is_some() && !matches!(trace.thread_parts(), Some((_, Some(_))));
    if trace.thread.is_none() {
        trace.thread = name;
    }
    if lacks_id && let Some(id) = id {
        let name = trace.thread.as_deref().unwrap_or("unknown");
        trace.thread = Some(format!("{name} - {id}").into());
    }
}

fn parse_time(stamp: &[u8]) -> Result<TraceTime, Fault> {
    if stamp.len() == time::STAMP_BYTES
        && let Some(local_ms) = time::parse_stamp(stamp)
    {
        return Ok(TraceTime::Local(local_ms));
    }
    if let Some(instant_ms) = instant::of_text(stamp) {
        return Ok(TraceTime::Instant(instant_ms));
    }
    let expected = "a real date and time, as `yyyy/MM/dd HH:mm:ss.SSS`, `dd/MM/yyyy …`, `yyyy-MM-dd …` or RFC 3339 with an offset";
    Err(Fault::value(expected, stamp))
}

pub(super) fn call_index(index: Cow<'_, str>) -> Result<Option<Cow<'_, str>>, Fault> {
    if index.bytes().all(|byte| byte == b'#' || byte == b' ') {
        return Ok(None);
    }
    check_call_index(&index)?;
    Ok(Some(index))
}

pub(super) fn component(name: Cow<'_, str>) -> Result<Option<Cow<'_, str>>, Fault> {
    if name.contains(['[', ']']) {
        return Err(Fault::value("a name without square brackets", name.as_bytes()));
    }
    let trimmed = match name {
        Cow::Borrowed(name) => Cow::Borrowed(name.trim_matches(' ')),
        Cow::Owned(name) => Cow::Owned(name.trim_matches(' ').to_owned()),
    };
    one_line(trimmed)
}

pub(super) fn thread(name: Cow<'_, str>) -> Result<Option<Cow<'_, str>>, Fault> {
    // The reader of a line takes the first thing that looks like a trace id to be the trace id.
    // The brackets around the thread count too.
    let has_t = name.as_bytes().windows(2).any(|pair| pair[0] == b'T' && pair[1].is_ascii_digit());
    if has_t && TraceId::find(format!("[{name}]").as_bytes()).is_some() {
        return Err(Fault::value("a thread name that holds no trace id", name.as_bytes()));
    }
    one_line(name)
}

fn one_line(name: Cow<'_, str>) -> Result<Option<Cow<'_, str>>, Fault> {
    if name.len() > limits::TRACE_LABEL_BYTES || name.bytes().any(|byte| byte.is_ascii_control()) {
        let expected = format!(
            "one line of at most {} bytes, with no control characters",
            limits::TRACE_LABEL_BYTES
        );
        return Err(Fault::value(expected, name.as_bytes()));
    }
    Ok(unless_empty(name))
}

fn unless_empty(text: Cow<'_, str>) -> Option<Cow<'_, str>> {
    if text.is_empty() { None } else { Some(text) }
}

pub(super) fn label<'a>(reader: &mut Reader<'a>) -> Result<Option<Cow<'a, str>>, Fault> {
    match reader.scalar("a string")? {
        Scalar::Text(label) => Ok(unless_empty(label.string())),
        Scalar::Number(typed) => Ok(Some(text::decode(typed))),
        Scalar::Bool(_) | Scalar::Null => Err(Fault::new("a string", "`true` or `false`")),
    }
}

fn log(name: &[u8]) -> Result<Log, Fault> {
    match name {
        b"application" => Ok(Log::Application),
        b"error" | b"trace" => Ok(Log::System),
        _ => Err(Fault::value("`application`", name)),
    }
}
