//! The fast path for EDR-LOG messages as programs usually write them: short, with JSON escapes only
//! in the values of fields, and with at most a space after `:` and `,`.
//!
//! It judges nothing. At anything else it gives up, and the general encoder decides; the tests hold
//! the two to the same lines. It is about three times faster, because its buffers have a fixed size
//! and padding, so that it can read and copy whole vectors with no bounds to check.

mod parser;

use super::BuiltEdr;
use crate::{limits, names, text, time};
use parser::Parser;

const MAX_MESSAGE_BYTES: usize = 1500;
const MAX_FIELDS: usize = 64;
const MAX_KEYS: usize = 8;
/// Room for the message, then for values that had to be rewritten, each byte of them as three.
const SIZE: usize = 8192;
/// Copies move this many bytes at a time, so each buffer has as many to spare at its end.
const COPY_BYTES: usize = 32;

/// No offset reaches `SIZE`. Taking one `% SIZE` changes nothing, but lets the compiler see that,
/// and leave out its checks of the bounds.
type Buffer = [u8; SIZE + COPY_BYTES];

const _: () = assert!(4 * MAX_MESSAGE_BYTES + limits::HOST_NAME_CHARS + COPY_BYTES < SIZE);

/// Some bytes of the input buffer.
#[derive(Debug, Clone, Copy, Default)]
struct Span {
    start: u16,
    end: u16,
}

impl Span {
    #[inline(always)]
    fn new(start: usize, end: usize) -> Self {
        Self { start: start as u16, end: end as u16 }
    }

    #[inline(always)]
    fn length(self) -> usize {
        usize::from(self.end - self.start)
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Field {
    /// The first bytes of the name, which nearly always decide the order.
    prefix: u64,
    name: Span,
    value: Span,
}

#[derive(Debug)]
pub(super) struct UsualEncoder {
    hostname: Vec<u8>,
    input: Box<Buffer>,
    line: Box<Buffer>,
    fields: [Field; MAX_FIELDS],
    /// There is room for the instance's own key after the listed ones.
    keys: [Span; MAX_KEYS + 1],
    /// The last stream that a message named. It has been checked.
    stream: String,
    /// The second of the stamp that `line` starts with.
    stamped_second: Option<i64>,
}

/// Stands for the line that the encoder holds, until it is given another message.
#[derive(Clone, Copy)]
pub(super) struct Encoded {
    names_stream: bool,
    line_bytes: usize,
}

impl UsualEncoder {
    pub fn new(hostname: &str) -> Self {
        // One byte past the limit is enough to tell that a name is too long.
        let kept_bytes = hostname.len().min(limits::HOST_NAME_CHARS + 1);
        Self {
            hostname: hostname.as_bytes()[..kept_bytes].to_vec(),
            input: Box::new([0; SIZE + COPY_BYTES]),
            line: Box::new([0; SIZE + COPY_BYTES]),
            fields: [Field::default(); MAX_FIELDS],
            keys: Default::default(),
            stream: String::new(),
            stamped_second: None,
        }
    }

    /// `None` leaves the message to the general encoder.
    #[inline]
    pub fn encode(&mut self, message: &[u8]) -> Option<Encoded> {
        if message.len() > MAX_MESSAGE_BYTES {
            return None;
        }
        let mut parser = Parser::new(&mut self.input, message);
        let mut stream = None;
        let mut time_ms = None;
        let mut event = None;
        let mut field_count = None;
        let mut gid_count = None;
        let mut own_key = None;
        parser.expect(b"{")?;
        loop {
            // The first letter tells which name it can be.
            match parser.byte_after(1) {
                b's' if stream.is_none() => {
                    parser.expect_spaced(b"\"stream\":")?;
                    stream = Some(parser.name()?);
                }
                b'a' if time_ms.is_none() => {
                    parser.expect_spaced(b"\"at\":")?;
                    time_ms = Some(parser.time_ms()?);
                }
                b'e' if event.is_none() => {
                    parser.expect_spaced(b"\"event\":")?;
                    event = Some(parser.name()?);
                }
                b'f' if field_count.is_none() => {
                    parser.expect_spaced(b"\"fields\":")?;
                    field_count = Some(parser.fields(&mut self.fields)?);
                }
                b'i' if gid_count.is_none() => {
                    parser.expect_spaced(b"\"instance_gids\":")?;
                    gid_count = Some(parser.gids(&mut self.keys)?);
                }
                b'c' if own_key.is_none() => {
                    parser.expect_spaced(b"\"correlation\":")?;
                    own_key = Some(parser.own_key(&self.hostname)?);
                }
                _ => return None,
            }
            if !parser.take_comma() {
                break;
            }
        }
        parser.expect(b"}")?;
        if parser.offset() != message.len() {
            return None;
        }

        let mut key_count = gid_count.unwrap_or(0);
        if let Some(own) = own_key {
            let gids = &self.keys[..key_count];
            let is_listed = gids.iter().any(|&gid| parser.bytes(gid) == parser.bytes(own));
            if !is_listed {
                self.keys[key_count] = own;
                key_count += 1;
            }
        }
        if let Some(stream) = stream {
            let name = parser.bytes(stream);
            if name != self.stream.as_bytes() {
                names::check_stream(name).ok()?;
                self.stream.clear();
                self.stream.push_str(&text::decode(name));
            }
        }
        let line_bytes = self.write_line(time_ms?, key_count, event?, field_count.unwrap_or(0));
        Some(Encoded { names_stream: stream.is_some(), line_bytes })
    }

    /// The stream and the line of the last message that was encoded.
    #[inline]
    pub fn output(&self, encoded: Encoded) -> BuiltEdr<'_> {
        let stream = if encoded.names_stream { Some(self.stream.as_str()) } else { None };
        BuiltEdr { stream, line: &self.line[..encoded.line_bytes] }
    }

    /// Most messages are of the same second as the one before, whose stamp is still there.
    #[inline(always)]
    fn write_stamp(&mut self, time_ms: i64) {
        let stamp = &mut self.line[..time::STAMP_BYTES];
        if self.stamped_second != Some(time_ms / 1000) {
            self.stamped_second = Some(time_ms / 1000);
            stamp.copy_from_slice(&time::dashed(time_ms));
        }
        let millis = time_ms % 1000;
        let digits = [millis / 100, millis / 10 % 10, millis % 10].map(|digit| b'0' + digit as u8);
        stamp[time::STAMP_BYTES - digits.len()..].copy_from_slice(&digits);
    }

    /// Returns the line's length.
    #[inline(always)]
    fn write_line(
        &mut self,
        time_ms: i64,
        key_count: usize,
        event: Span,
        field_count: usize,
    ) -> usize {
        self.write_stamp(time_ms);
        let mut writer =
            LineWriter { input: &self.input, line: &mut self.line, end: time::STAMP_BYTES };
        if key_count == 0 {
            writer.push_byte(b'<');
            writer.push_byte(b'0');
        }
        for (index, &key) in self.keys[..key_count].iter().enumerate() {
            writer.push_byte(if index == 0 { b'<' } else { b',' });
            writer.push_span(key);
        }
        writer.push_byte(b'>');
        writer.push_span(event);
        for field in &self.fields[..field_count] {
            writer.push_byte(b'|');
            writer.push_span(field.name);
            writer.push_byte(b'=');
            writer.push_span(field.value);
        }
        writer.end
    }
}

struct LineWriter<'a> {
    input: &'a Buffer,
    line: &'a mut Buffer,
    end: usize,
}

impl LineWriter<'_> {
    #[inline(always)]
    fn push_byte(&mut self, byte: u8) {
        self.line[self.end % SIZE] = byte;
        self.end += 1;
    }

    /// It copies too much, and the next push writes over that.
    #[inline(always)]
    fn push_span(&mut self, span: Span) {
        let mut from = usize::from(span.start);
        let mut to = self.end;
        self.end += span.length();
        loop {
            let bytes = &self.input[from % SIZE..][..COPY_BYTES];
            self.line[to % SIZE..][..COPY_BYTES].copy_from_slice(bytes);
            from += COPY_BYTES;
            to += COPY_BYTES;
            if to >= self.end {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::super::edr::LineBuilder;
    use super::*;

    const USUAL: [&str; 5] = [
        r#"{"stream":"ivr","at":[1772356502,118734],"event":"PLAY","instance_gids":["e-1~SIP~17~00c0ffee","h~L:2~4~7a000001"],"fields":{"Z":"a b","NOTE":"50% off, [today]","PID":[300,"3|",null],"CUSTOMER_B":-1.5,"CUSTOMER_A":true,"CUSTOMER":[],"N":""}}"#,
        r#"{"event": "E", "correlation": {"instance_idx": "7a000001", "app_name": "L:2", "app_epoch": 4}, "at": [0, 0], "fields": {"A": [1, false]}}"#,
        r#"{"at":[1,2],"event":"E","correlation":{"app_name":"L","app_epoch":4,"instance_idx":"7a000001","hostname":"x"},"instance_gids":["x~L~4~7a000001"],"fields":{}}"#,
        r#"{"at":[253402300799,999999],"event":"a-_0123456789012345678901234567890123456789"}"#,
        r#"{"at":[1,999000],"event":"E","fields":{"A":"ngā 📞","B":["\"\\\/\n\u0041","\u00e9\ud83d\udcde"]}}"#,
    ];

    /// Whether the fast path took the message.
    fn agrees(encoder: &mut UsualEncoder, message: &[u8]) -> bool {
        let Some(encoded) = encoder.encode(message) else { return false };
        let mut general = LineBuilder::new("h");
        assert_eq!(
            Some(encoder.output(encoded)),
            general.build(message).ok(),
            "{}",
            text::decode(message)
        );
        true
    }

    #[test]
    fn usual_messages_take_the_fast_path_up_to_its_size() {
        let mut encoder = UsualEncoder::new("h");
        assert!(USUAL.iter().all(|message| agrees(&mut encoder, message.as_bytes())));
        for (second, micros) in [(7, 999_999), (7, 1000), (8, 1000), (7, 0)] {
            let message = format!(r#"{{"at":[{second},{micros}],"event":"E"}}"#);
            assert!(agrees(&mut encoder, message.as_bytes()));
        }
        for (bytes, is_taken) in [(MAX_MESSAGE_BYTES, true), (MAX_MESSAGE_BYTES + 1, false)] {
            let swelling = USUAL[1]
                .replace("false", &format!("\"{}\"", "|".repeat(bytes + 3 - USUAL[1].len())));
            assert_eq!(agrees(&mut encoder, swelling.as_bytes()), is_taken);
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 30_000, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]
        #[test]
        fn whatever_it_takes_it_encodes_as_the_general_encoder_does(which in 0..5_usize, edits: [(usize, usize, usize); 2], count in 1..3_usize) {
            const BYTES: &[u8] = b"\"\\,:[]{}~-.| 019adeuABZ_\0\n\x7F\x81\xC3";
            let (mut message, mut encoder) = (USUAL[which].as_bytes().to_vec(), UsualEncoder::new("h"));
            // What an earlier message left in the buffers must not matter.
            encoder.encode(USUAL[0].as_bytes());
            for &(kind, at, byte) in &edits[..count] {
                let (at, byte) = (at % message.len(), BYTES[byte % BYTES.len()]);
                match kind % 8 {
                    0..3 => message[at] = byte,
                    3..5 => message.insert(at, byte),
                    5..7 => drop(message.remove(at)),
                    _ => message.truncate(at + 1),
                }
            }
            agrees(&mut encoder, &message);
        }
    }
}
