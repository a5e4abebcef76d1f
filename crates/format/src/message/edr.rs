//! Encodes an EDR-LOG message straight into its line, in one pass and with no tree between.
//!
//! This is the general encoder, which takes every form and names every fault.

use std::ops::Range;

use crate::class::{Class, LowerHex, Safe};
use crate::edr::{Edr, Key, push_escaped};
use crate::json::{Reader, Scalar};
use crate::{Fault, limits, names, text, time};

const ATTRIBUTES: [&str; 7] =
    ["stream", "line", "at", "event", "fields", "correlation", "instance_gids"];
const STREAM: u8 = 1 << 0;
const LINE: u8 = 1 << 1;
const AT: u8 = 1 << 2;
const EVENT: u8 = 1 << 3;
const FIELDS: u8 = 1 << 4;
const CORRELATION: u8 = 1 << 5;
const GIDS: u8 = 1 << 6;

pub(super) enum NotBuilt {
    /// The message starts with a member that only traces have.
    Trace,
    Fault(Fault),
}

/// One `|NAME=value` in the buffer of fields.
#[derive(Debug)]
struct Field {
    span: Range<usize>,
    name_end: usize,
}

#[derive(Debug, Default)]
pub(super) struct LineBuilder {
    hostname: String,
    stream: String,
    time_ms: i64,
    event: Vec<u8>,
    /// From `instance_gids`, joined by commas.
    keys: Vec<u8>,
    /// From `correlation`.
    own_key: Vec<u8>,
    field_bytes: Vec<u8>,
    fields: Vec<Field>,
    line: Vec<u8>,
}

impl LineBuilder {
    pub fn new(hostname: &str) -> Self {
        Self { hostname: hostname.to_owned(), ..Self::default() }
    }

    /// Returns the stream, if the message names one, and the line.
    #[inline]
    pub fn build(&mut self, message: &[u8]) -> Result<(Option<&str>, &[u8]), NotBuilt> {
        self.keys.clear();
        self.own_key.clear();
        self.field_bytes.clear();
        self.fields.clear();
        self.line.clear();
        let (mut seen, mut given) = (0, 0);
        let mut reader = Reader::new(message);
        if super::trace::starts_as_trace(message) {
            return Err(NotBuilt::Trace);
        }
        let read = reader.object(|reader, name| {
            let attribute = attribute(name)?;
            if seen & attribute != 0 {
                return Err(Fault::new("this attribute once", "it twice"));
            }
            seen |= attribute;
            if reader.null() {
                return Ok(());
            }
            given |= attribute;
            self.read_attribute(reader, attribute)
        });
        read.and_then(|()| reader.finish())
            .and_then(|()| self.assemble(given))
            .map_err(NotBuilt::Fault)?;
        Ok(((given & STREAM != 0).then_some(&self.stream), &self.line))
    }

    fn read_attribute(&mut self, reader: &mut Reader<'_>, attribute: u8) -> Result<(), Fault> {
        match attribute {
            STREAM => {
                let stream = reader.string()?.bytes();
                if *stream != *self.stream.as_bytes() || stream.is_empty() {
                    names::check_stream(&stream)?;
                    self.stream.clear();
                    self.stream.push_str(&text::decode(&stream));
                }
            }
            LINE => reader.string()?.pieces(|piece| self.line.extend_from_slice(piece)),
            AT => self.time_ms = read_time(reader)?,
            EVENT => {
                let event = reader.string()?.bytes();
                names::check_name(&event)?;
                self.event.clear();
                self.event.extend_from_slice(&event);
            }
            FIELDS => reader.object(|reader, name| self.read_field(reader, name))?,
            CORRELATION => self.read_correlation(reader)?,
            _ => reader.array(|reader, index| self.read_gid(reader, index))?,
        }
        Ok(())
    }

    fn read_field(&mut self, reader: &mut Reader<'_>, name: &[u8]) -> Result<(), Fault> {
        names::check_name(name)?;
        if self.fields.len() == limits::FIELDS {
            return Err(Fault::new(format!("at most {} fields", limits::FIELDS), "more"));
        }
        let out = &mut self.field_bytes;
        let start = out.len();
        out.push(b'|');
        out.extend_from_slice(name);
        out.push(b'=');
        if reader.peek() == Some(b'[') {
            reader.array(|reader, index| {
                if index > 0 {
                    out.push(b',');
                }
                push_scalar(out, reader)
            })?;
        } else {
            push_scalar(out, reader)?;
        }
        self.fields.push(Field { span: start..out.len(), name_end: start + 1 + name.len() });
        Ok(())
    }

    fn read_correlation(&mut self, reader: &mut Reader<'_>) -> Result<(), Fault> {
        if reader.peek() != Some(b'{') {
            return reader.integer("an object, `null` or 0", 0).map(drop);
        }
        let (mut host, mut app, mut epoch, mut idx) = (None, None, None, None);
        reader.object(|reader, name| {
            let repeated = match name {
                b"app_name" => app.replace(reader.string()?.bytes()).is_some(),
                b"app_epoch" => {
                    epoch.replace(reader.integer("whole seconds since 1970", u64::MAX)?).is_some()
                }
                b"instance_idx" => idx.replace(read_idx(reader)?).is_some(),
                b"hostname" if reader.null() => false,
                b"hostname" => host.replace(reader.string()?.bytes()).is_some(),
                _ => return Err(unknown(&["app_name", "app_epoch", "instance_idx", "hostname"])),
            };
            if repeated { Err(Fault::new("this attribute once", "it twice")) } else { Ok(()) }
        })?;
        let app = app.ok_or_else(|| missing("app_name"))?;
        names::check_app(&app).map_err(|fault| fault.within("app_name"))?;
        if let Some(host) = &host {
            names::check_host(host).map_err(|fault| fault.within("hostname"))?;
        }
        let key = &mut self.own_key;
        key.extend_from_slice(host.as_deref().unwrap_or(self.hostname.as_bytes()));
        key.push(b'~');
        key.extend_from_slice(&app);
        key.push(b'~');
        text::push_decimal(key, epoch.ok_or_else(|| missing("app_epoch"))?);
        key.push(b'~');
        key.extend_from_slice(&idx.ok_or_else(|| missing("instance_idx"))?);
        Ok(())
    }

    fn read_gid(&mut self, reader: &mut Reader<'_>, index: usize) -> Result<(), Fault> {
        let key = match reader.scalar("a key")? {
            Scalar::Text(key) => key.bytes(),
            Scalar::Number(digits) => digits.into(),
            Scalar::Bool(_) | Scalar::Null => {
                return Err(Fault::new("a key", "`true`, `false` or `null`"));
            }
        };
        Key::check(&key)?;
        if index == limits::KEYS {
            return Err(too_many_keys());
        }
        if index > 0 {
            self.keys.push(b',');
        }
        self.keys.extend_from_slice(&key);
        Ok(())
    }

    fn assemble(&mut self, given: u8) -> Result<(), Fault> {
        if given & LINE != 0 {
            return self.check_finished_line(given);
        }
        for (attribute, name) in [(AT, "at"), (EVENT, "event")] {
            if given & attribute == 0 {
                return Err(missing(name));
            }
        }
        self.line.extend_from_slice(&time::dashed(self.time_ms));
        self.line.push(b'<');
        self.push_keys()?;
        self.line.push(b'>');
        self.line.extend_from_slice(&self.event);
        self.push_fields()?;
        if self.line.len() > limits::MESSAGE_BYTES {
            let found = format!("{} bytes", self.line.len());
            return Err(Fault::new("a line of at most 1 MiB once its values are escaped", found)
                .within("fields"));
        }
        Ok(())
    }

    fn check_finished_line(&self, given: u8) -> Result<(), Fault> {
        let others = given & !(LINE | STREAM);
        if others != 0 {
            let other = ATTRIBUTES[others.trailing_zeros() as usize];
            return Err(Fault::new("only `stream` beside it", format!("`{other}`")).within("line"));
        }
        Edr::check(&self.line).map(drop).map_err(|fault| fault.within("line"))
    }

    fn push_keys(&mut self) -> Result<(), Fault> {
        self.line.extend_from_slice(&self.keys);
        match (self.keys.is_empty(), self.own_key.is_empty()) {
            (true, true) => self.line.push(b'0'),
            (true, false) => self.line.extend_from_slice(&self.own_key),
            (false, true) => {}
            (false, false) => {
                let mut gids = self.keys.split(|&byte| byte == b',');
                if gids.clone().any(|gid| gid == self.own_key) {
                    return Ok(());
                }
                if gids.nth(limits::KEYS - 1).is_some() {
                    return Err(too_many_keys().within("instance_gids"));
                }
                self.line.push(b',');
                self.line.extend_from_slice(&self.own_key);
            }
        }
        Ok(())
    }

    fn push_fields(&mut self) -> Result<(), Fault> {
        let bytes = &self.field_bytes;
        let name = |field: &Field| &bytes[field.span.start + 1..field.name_end];
        let order = |a: &Field, b: &Field| name(a).cmp(name(b));
        if self.fields.is_sorted_by(|a, b| order(a, b).is_lt()) {
            self.line.extend_from_slice(bytes);
            return Ok(());
        }
        self.fields.sort_unstable_by(order);
        if let Some(pair) = self.fields.windows(2).find(|pair| order(&pair[0], &pair[1]).is_eq()) {
            return Err(Fault::new("this field once", "it twice")
                .within(name(&pair[0]))
                .within("fields"));
        }
        for field in &self.fields {
            self.line.extend_from_slice(&bytes[field.span.clone()]);
        }
        Ok(())
    }
}

fn attribute(name: &[u8]) -> Result<u8, Fault> {
    Ok(match name {
        b"stream" => STREAM,
        b"line" => LINE,
        b"at" => AT,
        b"event" => EVENT,
        b"fields" => FIELDS,
        b"correlation" => CORRELATION,
        b"instance_gids" => GIDS,
        _ => return Err(unknown(&[&ATTRIBUTES[..], &["or a trace's content"]].concat())),
    })
}

fn read_time(reader: &mut Reader<'_>) -> Result<i64, Fault> {
    const PAIR: &str = "`[seconds, microseconds]`";
    reader.expect(b'[', PAIR)?;
    let seconds =
        reader.integer("whole seconds since 1970, up to the year 9999", time::MAX_SECONDS)?;
    reader.expect(b',', PAIR)?;
    let micros = reader.integer("whole microseconds from 0 to 999999", 999_999)?;
    reader.expect(b']', PAIR)?;
    Ok((seconds * 1000 + micros / 1000) as i64)
}

/// A bare number is refused: `10` could mean `00000010` or `0000000a`.
fn read_idx(reader: &mut Reader<'_>) -> Result<[u8; 8], Fault> {
    const RULE: &str = "a string of 1 to 8 hex digits";
    if reader.peek() != Some(b'"') {
        return Err(reader.fault(RULE));
    }
    let digits = reader.string()?.bytes();
    let mut idx = [b'0'; 8];
    if (1..=8).contains(&digits.len()) {
        idx[8 - digits.len()..].copy_from_slice(&digits);
        idx.make_ascii_lowercase();
        if LowerHex::all(&idx) {
            return Ok(idx);
        }
    }
    Err(Fault::value(RULE, &digits))
}

fn push_scalar(out: &mut Vec<u8>, reader: &mut Reader<'_>) -> Result<(), Fault> {
    if let Some(safe) = reader.string_of::<Safe>() {
        out.extend_from_slice(safe);
        return Ok(());
    }
    match reader.scalar("a string, number, `true`, `false` or `null` (values do not nest)")? {
        Scalar::Text(value) => value.pieces(|piece| push_escaped(out, piece)),
        Scalar::Number(typed) => push_escaped(out, typed),
        Scalar::Bool(value) => out.push(b'0' + u8::from(value)),
        Scalar::Null => {}
    }
    Ok(())
}

#[cold]
fn unknown(known: &[&str]) -> Fault {
    Fault::new(format!("one of {}", known.join(", ")), "an unknown attribute")
}

#[cold]
pub(super) fn missing(name: &str) -> Fault {
    Fault::new("this required attribute", "none").within(name)
}

#[cold]
fn too_many_keys() -> Fault {
    Fault::new(format!("at most {} keys", limits::KEYS), "more")
}
