//! Reads back the JSON records that Callbook prints, exports and publishes.

use std::borrow::Cow;

use memchr::memmem;

use super::faults::missing;
use super::trace::{call_index, component, label, thread};
use crate::edr::{Edr, Key, push_escaped};
use crate::json::{Reader, Scalar};
use crate::trace::{Level, Log, Trace, TraceTime};
use crate::trace_id::TraceId;
use crate::{Fault, names, text, time};

/// What [`restore_record`] wrote.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restored {
    /// An EDR's line, without a line break.
    Edr {
        /// The stream, if the record names one. Those from Kafka do.
        stream: Option<String>,
    },
    /// A trace message, which [`parse_trace`](super::parse_trace) reads.
    Trace,
}

/// Appends what a JSON record was made from. A *JSON record* is an object with `"kind":"edr"` or
/// `"kind":"trace"`, as `callbook search --format jsonl` prints it. Any other JSON gives `None`.
///
/// # Errors
///
/// It is a JSON record, and a member is missing or could not have come from a record.
///
/// ```
/// use callbook_format::message::restore_record;
///
/// let json = br#"{"kind":"edr","time":"2026-03-01T09:15:02.118Z","keys":["0"],"event":"PLAY",
///                 "fields":{"NOTE":"50% off"}}"#;
/// let mut line = Vec::new();
/// restore_record(json, &mut line)?;
/// assert_eq!(line, b"2026-03-01 09:15:02.118<0>PLAY|NOTE=50%25 off");
/// # Ok::<(), callbook_format::Fault>(())
/// ```
pub fn restore_record(json: &[u8], out: &mut Vec<u8>) -> Result<Option<Restored>, Fault> {
    match kind_of(json) {
        Some(RecordKind::Edr) => restore_edr(json, out).map(Some),
        Some(RecordKind::Trace) => {
            read_trace(json)?.write_message(out);
            Ok(Some(Restored::Trace))
        }
        None => Ok(None),
    }
}

enum RecordKind {
    Edr,
    Trace,
}

fn kind_of(json: &[u8]) -> Option<RecordKind> {
    if json.starts_with(br#"{"kind":"edr","time":"#) {
        return Some(RecordKind::Edr);
    }
    memmem::find(json, br#""kind""#)?;
    let mut kind = None;
    let mut has_time = false;
    let mut has_text = false;
    let mut is_message = false;
    let read = Reader::new(json).object(|reader, name| {
        has_time |= name == b"time";
        has_text |= name == b"text" || name == b"level";
        // A trace message may have members of any name beside its own.
        is_message |= name == b"content";
        if name != b"kind" {
            return reader.skip_value();
        }
        kind = Some(reader.string()?.bytes());
        Ok(())
    });
    // A record that is cut short is still a record, and reading it names the fault.
    let is_cut_short = read.is_err();
    match &*kind? {
        b"edr" if !is_message => Some(RecordKind::Edr),
        b"trace" if !is_message && has_time && (has_text || is_cut_short) => {
            Some(RecordKind::Trace)
        }
        _ => None,
    }
}

#[derive(Default)]
struct EdrParts<'a> {
    time_ms: Option<i64>,
    /// Joined by commas.
    keys: Vec<u8>,
    event: Option<Cow<'a, [u8]>>,
    /// Each as `|NAME=value`, in the order of the JSON.
    fields: Vec<u8>,
    stream: Option<String>,
    line: Option<Cow<'a, [u8]>>,
}

fn restore_edr(json: &[u8], out: &mut Vec<u8>) -> Result<Restored, Fault> {
    let mut parts = EdrParts::default();
    let mut reader = Reader::new(json);
    reader.object(|reader, name| parts.read_member(reader, name))?;
    reader.finish()?;

    let mut line = time::dashed(parts.time_ms.ok_or_else(|| missing("time"))?).to_vec();
    if parts.keys.is_empty() {
        return Err(missing("keys"));
    }
    line.push(b'<');
    line.extend_from_slice(&parts.keys);
    line.push(b'>');
    line.extend_from_slice(&parts.event.ok_or_else(|| missing("event"))?);
    line.extend_from_slice(&parts.fields);
    // The line keeps its writer's spelling, but someone may have edited the members beside it.
    match parts.line {
        Some(original) if are_same_record(&original, &line) => out.extend_from_slice(&original),
        _ => out.extend_from_slice(&line),
    }
    Ok(Restored::Edr { stream: parts.stream })
}

fn are_same_record(one: &[u8], other: &[u8]) -> bool {
    if one == other {
        return true;
    }
    let Ok(one_edr) = Edr::parse(one) else { return false };
    let Ok(other_edr) = Edr::parse(other) else { return false };
    !one.contains(&b'\n') && as_json(&one_edr) == as_json(&other_edr)
}

fn as_json(edr: &Edr<'_>) -> Vec<u8> {
    let mut json = Vec::new();
    let mut object = crate::json::Object::new(&mut json);
    edr.write_json(&mut object);
    object.finish();
    json
}

impl<'a> EdrParts<'a> {
    fn read_member(&mut self, reader: &mut Reader<'a>, name: &[u8]) -> Result<(), Fault> {
        if reader.null() {
            return Ok(());
        }
        match name {
            b"time" => self.time_ms = Some(read_time(reader)?),
            b"keys" => reader.array(|reader, _| self.read_key(reader))?,
            b"event" => {
                let event = reader.string()?.bytes();
                names::check_name(&event)?;
                self.event = Some(event);
            }
            b"fields" => reader.object(|reader, name| self.read_field(reader, name))?,
            b"stream" => {
                let stream = reader.string()?.string();
                names::check_stream(stream.as_bytes())?;
                self.stream = Some(stream.into_owned());
            }
            // With `--with-source`, `line` is a number.
            b"line" if reader.peek() == Some(b'"') => self.line = Some(reader.string()?.bytes()),
            _ => reader.skip_value()?,
        }
        Ok(())
    }

    fn read_key(&mut self, reader: &mut Reader<'a>) -> Result<(), Fault> {
        let key = reader.string()?.bytes();
        // A reader takes more keys than a writer may write, so only what would end one is refused.
        if key.is_empty() || key.iter().any(|byte| b",<>|\r\n".contains(byte)) {
            Key::check(&key)?;
        }
        if !self.keys.is_empty() {
            self.keys.push(b',');
        }
        self.keys.extend_from_slice(&key);
        Ok(())
    }

    fn read_field(&mut self, reader: &mut Reader<'a>, name: &[u8]) -> Result<(), Fault> {
        names::check_name(name)?;
        let out = &mut self.fields;
        out.push(b'|');
        out.extend_from_slice(name);
        out.push(b'=');
        if reader.peek() != Some(b'[') {
            return push_value(out, reader);
        }
        reader.array(|reader, index| {
            if index > 0 {
                out.push(b',');
            }
            push_value(out, reader)
        })
    }
}

fn push_value(out: &mut Vec<u8>, reader: &mut Reader<'_>) -> Result<(), Fault> {
    match reader.scalar("a string")? {
        Scalar::Text(value) => push_escaped(out, &value.bytes()),
        Scalar::Number(typed) => push_escaped(out, typed),
        Scalar::Bool(is_true) => out.push(if is_true { b'1' } else { b'0' }),
        Scalar::Null => {}
    }
    Ok(())
}

fn read_trace(json: &[u8]) -> Result<Trace<'_>, Fault> {
    let mut trace = Trace::default();
    let mut text = None;
    let mut thread_id = None;
    let mut reader = Reader::new(json);
    reader.object(|reader, name| {
        if reader.null() {
            return Ok(());
        }
        match name {
            b"time" => trace.time = TraceTime::Instant(read_time(reader)?),
            b"text" => text = Some(reader.string()?.string()),
            b"level" => trace.level = reader.string()?.string().parse::<Level>()?,
            b"trace_id" => trace.trace_id = Some(TraceId::parse(&reader.string()?.bytes())?),
            b"call_index" => trace.call_index = call_index(reader.string()?.string())?,
            b"component" => trace.component = component(reader.string()?.string())?,
            b"thread" => trace.thread = thread(reader.string()?.string())?,
            b"thread_id" => thread_id = Some(reader.integer("a whole number", u64::MAX)?),
            b"account_id" => trace.account_id = label(reader)?,
            b"application_id" => trace.application_id = label(reader)?,
            b"source" => trace.source = label(reader)?,
            b"source_name" => trace.source_name = label(reader)?,
            _ => reader.skip_value()?,
        }
        Ok(())
    })?;
    reader.finish()?;
    trace.text = text.ok_or_else(|| missing("text"))?;
    if let Some(id) = thread_id {
        let name = trace.thread.as_deref().unwrap_or("unknown");
        trace.thread = Some(format!("{name} - {id}").into());
    }
    // As in a file, only an application log has a call and no thread.
    if trace.thread.is_none() && trace.call_index.is_some() {
        trace.log = Log::Application;
    }
    Ok(trace)
}

fn read_time(reader: &mut Reader<'_>) -> Result<i64, Fault> {
    let written = reader.string()?.bytes();
    // Our own spelling reaches the end of the year 9999, which the general parser does not.
    if let Some((stamp, b"Z")) = written.split_first_chunk::<{ time::STAMP_BYTES }>() {
        let mut stamp = *stamp;
        stamp[10] = b' ';
        if let Some(ms) = time::parse_stamp(&stamp) {
            return Ok(ms);
        }
    }
    match text::decode(&written).parse::<jiff::Timestamp>() {
        Ok(instant) if instant.as_millisecond() >= 0 => Ok(instant.as_millisecond()),
        _ => Err(Fault::value("a time such as `2026-03-01T09:15:02.118Z`", &written)),
    }
}
