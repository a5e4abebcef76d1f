//! Encodes an EDR-LOG message straight into its line, in one pass and with no tree between.
//!
//! This is the general encoder, which takes every form and names every fault.

use std::ops::Range;

use super::faults::{missing, repeated, unknown};
use super::{BuiltEdr, correlation, instant};
use crate::class::Safe;
use crate::edr::{Edr, Key, push_escaped};
use crate::json::{Reader, Scalar};
use crate::{Fault, limits, names, text, time};

/// A member of an EDR-LOG message.
#[derive(Clone, Copy)]
enum Attribute {
    Stream,
    Line,
    At,
    Event,
    Fields,
    Correlation,
    InstanceGids,
}

impl Attribute {
    #[inline]
    fn parse(name: &[u8]) -> Result<Self, Fault> {
        match name {
            b"stream" => Ok(Self::Stream),
            b"line" => Ok(Self::Line),
            b"at" => Ok(Self::At),
            b"event" => Ok(Self::Event),
            b"fields" => Ok(Self::Fields),
            b"correlation" => Ok(Self::Correlation),
            b"instance_gids" => Ok(Self::InstanceGids),
            _ => Err(unknown(&[
                "stream",
                "line",
                "at",
                "event",
                "fields",
                "correlation",
                "instance_gids",
                "or a trace's content",
            ])),
        }
    }
}

/// A set of attributes, with a bit for each.
#[derive(Clone, Copy, Default)]
struct Attributes(u8);

impl Attributes {
    fn add(&mut self, attribute: Attribute) {
        self.0 |= 1 << attribute as u8;
    }

    fn has(self, attribute: Attribute) -> bool {
        self.0 & (1 << attribute as u8) != 0
    }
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

    #[inline]
    pub fn build(&mut self, message: &[u8]) -> Result<BuiltEdr<'_>, Fault> {
        self.keys.clear();
        self.own_key.clear();
        self.field_bytes.clear();
        self.fields.clear();
        self.line.clear();
        let mut seen = Attributes::default();
        // Those of them that are not `null`.
        let mut given = Attributes::default();
        let mut reader = Reader::new(message);
        reader.object(|reader, name| {
            let attribute = Attribute::parse(name)?;
            if seen.has(attribute) {
                return Err(repeated());
            }
            seen.add(attribute);
            if reader.null() {
                return Ok(());
            }
            given.add(attribute);
            self.read_attribute(reader, attribute)
        })?;
        reader.finish()?;
        if given.has(Attribute::Line) {
            self.check_finished_line(given)?;
        } else {
            self.assemble(given)?;
        }
        let stream = if given.has(Attribute::Stream) { Some(self.stream.as_str()) } else { None };
        Ok(BuiltEdr { stream, line: &self.line })
    }

    fn read_attribute(
        &mut self,
        reader: &mut Reader<'_>,
        attribute: Attribute,
    ) -> Result<(), Fault> {
        match attribute {
            Attribute::Stream => {
                let stream = reader.string()?.bytes();
                // Most messages name the stream of the one before, which has been checked.
                if *stream != *self.stream.as_bytes() || stream.is_empty() {
                    names::check_stream(&stream)?;
                    self.stream.clear();
                    self.stream.push_str(&text::decode(&stream));
                }
            }
            Attribute::Line => reader.string()?.pieces(|piece| self.line.extend_from_slice(piece)),
            Attribute::At => self.time_ms = read_time(reader)?,
            Attribute::Event => {
                let event = reader.string()?.bytes();
                names::check_name(&event)?;
                self.event.clear();
                self.event.extend_from_slice(&event);
            }
            Attribute::Fields => reader.object(|reader, name| self.read_field(reader, name))?,
            Attribute::Correlation => correlation::read(reader, &self.hostname, &mut self.own_key)?,
            Attribute::InstanceGids => {
                reader.array(|reader, index| self.read_gid(reader, index))?
            }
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

    fn assemble(&mut self, given: Attributes) -> Result<(), Fault> {
        if !given.has(Attribute::At) {
            return Err(missing("at"));
        }
        if !given.has(Attribute::Event) {
            return Err(missing("event"));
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

    fn check_finished_line(&self, given: Attributes) -> Result<(), Fault> {
        for (other, name) in [
            (Attribute::At, "`at`"),
            (Attribute::Event, "`event`"),
            (Attribute::Fields, "`fields`"),
            (Attribute::Correlation, "`correlation`"),
            (Attribute::InstanceGids, "`instance_gids`"),
        ] {
            if given.has(other) {
                return Err(Fault::new("only `stream` beside it", name).within("line"));
            }
        }
        Edr::check(&self.line).map_err(|fault| fault.within("line"))?;
        Ok(())
    }

    /// The listed keys come first, and then the instance's own unless it is among them.
    fn push_keys(&mut self) -> Result<(), Fault> {
        if self.keys.is_empty() {
            if self.own_key.is_empty() {
                self.line.push(b'0');
            } else {
                self.line.extend_from_slice(&self.own_key);
            }
            return Ok(());
        }
        self.line.extend_from_slice(&self.keys);
        if self.own_key.is_empty() {
            return Ok(());
        }
        let mut listed = 0;
        for key in self.keys.split(|&byte| byte == b',') {
            if key == self.own_key {
                return Ok(());
            }
            listed += 1;
        }
        if listed >= limits::KEYS {
            return Err(too_many_keys().within("instance_gids"));
        }
        self.line.push(b',');
        self.line.extend_from_slice(&self.own_key);
        Ok(())
    }

    /// The fields go in the order of their names.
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

fn read_time(reader: &mut Reader<'_>) -> Result<i64, Fault> {
    const PAIR: &str = "`[seconds, microseconds]`";
    if !reader.take(b'[') {
        return read_single_time(reader);
    }
    let seconds =
        reader.integer("whole seconds since 1970, up to the year 9999", time::MAX_SECONDS)?;
    reader.expect(b',', PAIR)?;
    let micros = reader.integer("whole microseconds from 0 to 999999", 999_999)?;
    reader.expect(b']', PAIR)?;
    Ok((seconds * 1000 + micros / 1000) as i64)
}

fn read_single_time(reader: &mut Reader<'_>) -> Result<i64, Fault> {
    const ANY: &str = "`[seconds, microseconds]`, RFC 3339 text or a number";
    match reader.scalar(ANY)? {
        Scalar::Text(stamp) => {
            let stamp = stamp.bytes();
            let expected = "RFC 3339 text from 1970 on, such as `2026-03-01T09:15:02.118Z`";
            instant::of_text(&stamp).ok_or_else(|| Fault::value(expected, &stamp))
        }
        Scalar::Number(typed) => {
            let expected = "seconds since 1970, or milliseconds from 10^11, up to the year 9999";
            instant::of_number(typed).ok_or_else(|| Fault::value(expected, typed))
        }
        Scalar::Bool(_) | Scalar::Null => Err(Fault::new(ANY, "`true` or `false`")),
    }
}

fn push_scalar(out: &mut Vec<u8>, reader: &mut Reader<'_>) -> Result<(), Fault> {
    if let Some(safe) = reader.string_of::<Safe>() {
        out.extend_from_slice(safe);
        return Ok(());
    }
    match reader.scalar("a string, number, `true`, `false` or `null` (values do not nest)")? {
        Scalar::Text(value) => value.pieces(|piece| push_escaped(out, piece)),
        Scalar::Number(typed) => push_escaped(out, typed),
        Scalar::Bool(true) => out.push(b'1'),
        Scalar::Bool(false) => out.push(b'0'),
        Scalar::Null => {}
    }
    Ok(())
}

#[cold]
fn too_many_keys() -> Fault {
    Fault::new(format!("at most {} keys", limits::KEYS), "more")
}
