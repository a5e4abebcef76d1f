//! The fast path for EDR-LOG messages as programs usually write them: short, in ASCII, with no
//! JSON escapes, and with at most a space after `:` and `,`.
//!
//! It judges nothing. At anything else it gives up, and the general encoder decides; the tests hold
//! the two to the same lines. It is about three times faster, because its buffers have a fixed size
//! and padding, so that it can read and copy whole vectors with no bounds to check.

use crate::class::{Class, Digit, JsonPlain, LowerHex, Name, Safe};
use crate::edr::{self, is_safe};
use crate::{limits, names, text, time};

const MAX_MESSAGE_BYTES: usize = 1500;
const MAX_FIELDS: usize = 64;
const MAX_KEYS: usize = 8;
/// Room for the message, then for values that had to be rewritten, each byte of them as three.
const SIZE: usize = 8192;
const COPY_BYTES: usize = 32;

type Buffer = Box<[u8; SIZE + COPY_BYTES]>;

/// Some bytes of the input buffer.
#[derive(Debug, Clone, Copy, Default)]
struct Span {
    start: u16,
    end: u16,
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
    input: Buffer,
    line: Buffer,
    fields: [Field; MAX_FIELDS],
    keys: [Span; MAX_KEYS + 1],
    stream: String,
}

/// One pass over one message. It is apart from the encoder so that it can stay in registers.
struct Pass<'a> {
    input: &'a mut [u8; SIZE + COPY_BYTES],
    at: usize,
    /// Where the next rewritten byte goes.
    spare: usize,
}

fn span(start: usize, end: usize) -> Span {
    Span { start: start as u16, end: end as u16 }
}

impl UsualEncoder {
    pub fn new(hostname: &str) -> Self {
        Self {
            hostname: hostname
                .as_bytes()
                .iter()
                .copied()
                .take(limits::HOST_NAME_CHARS + 1)
                .collect(),
            input: Box::new([0; SIZE + COPY_BYTES]),
            line: Box::new([0; SIZE + COPY_BYTES]),
            fields: [Field::default(); MAX_FIELDS],
            keys: Default::default(),
            stream: String::new(),
        }
    }

    /// Whether the message names a stream, and the length of its line.
    #[inline]
    pub fn encode(&mut self, message: &[u8]) -> Option<(bool, usize)> {
        if message.len() > MAX_MESSAGE_BYTES {
            return None;
        }
        self.input[..message.len()].copy_from_slice(message);
        // No class has a zero, so every scan stops here.
        self.input[message.len()] = 0;
        let mut pass = Pass { input: &mut self.input, at: 0, spare: message.len() + 1 };
        let (mut stream, mut time_ms, mut event, mut fields, mut gids, mut own_key) =
            (None, None, None, None, None, None);
        pass.take(b"{")?;
        loop {
            let is_repeated = match pass.byte_after(1) {
                b's' => stream.replace(pass.member(b"\"stream\":")?.string::<Name>()?).is_some(),
                b'a' => time_ms.replace(pass.member(b"\"at\":")?.time_ms()?).is_some(),
                b'e' => event.replace(pass.member(b"\"event\":")?.name()?).is_some(),
                b'f' => {
                    fields.replace(pass.member(b"\"fields\":")?.fields(&mut self.fields)?).is_some()
                }
                b'i' => gids
                    .replace(pass.member(b"\"instance_gids\":")?.gids(&mut self.keys)?)
                    .is_some(),
                _ => own_key
                    .replace(pass.member(b"\"correlation\":")?.own_key(&self.hostname)?)
                    .is_some(),
            };
            if is_repeated {
                return None;
            } else if !pass.has_more() {
                break;
            }
        }
        pass.take(b"}").filter(|()| pass.at == message.len())?;

        let mut keys = gids.unwrap_or(0);
        if let Some(own) = own_key
            .filter(|&own| self.keys[..keys].iter().all(|&key| pass.bytes(key) != pass.bytes(own)))
        {
            self.keys[keys] = own;
            keys += 1;
        }
        if let Some(name) = stream
            .map(|name| pass.bytes(name))
            .filter(|&name| name.is_empty() || name != self.stream.as_bytes())
        {
            names::check_stream(name).ok()?;
            self.stream.clear();
            self.stream.push_str(&text::decode(name));
        }
        Some((stream.is_some(), self.write_line(time_ms?, keys, event?, fields.unwrap_or(0))))
    }

    /// The stream and the line of the last message that was encoded.
    #[inline]
    pub fn output(&self, line_bytes: usize) -> (&str, &[u8]) {
        (&self.stream, &self.line[..line_bytes])
    }

    #[inline(always)]
    fn write_line(&mut self, time_ms: i64, keys: usize, event: Span, fields: usize) -> usize {
        let (input, line) = (&*self.input, &mut *self.line);
        line[..time::STAMP_BYTES].copy_from_slice(&time::dashed(time_ms));
        line[time::STAMP_BYTES..][..2].copy_from_slice(b"<0");
        let mut end = time::STAMP_BYTES + if keys == 0 { 2 } else { 0 };
        let mut put = |mark: u8, part: Span| {
            line[end % SIZE] = mark;
            let (mut from, mut to) = (usize::from(part.start), end + 1);
            end = to + usize::from(part.end - part.start);
            loop {
                line[to % SIZE..][..COPY_BYTES]
                    .copy_from_slice(&input[from % SIZE..][..COPY_BYTES]);
                (from, to) = (from + COPY_BYTES, to + COPY_BYTES);
                if to >= end {
                    break;
                }
            }
        };
        for (index, &key) in self.keys[..keys].iter().enumerate() {
            put(if index == 0 { b'<' } else { b',' }, key);
        }
        put(b'>', event);
        for field in &self.fields[..fields] {
            put(b'|', field.name);
            put(b'=', field.value);
        }
        end
    }
}

impl Pass<'_> {
    #[inline(always)]
    fn bytes(&self, span: Span) -> &[u8] {
        &self.input[span.start.into()..span.end.into()]
    }

    #[inline(always)]
    fn chunk<const N: usize>(&self, at: usize) -> [u8; N] {
        let mut chunk = [0; N];
        chunk.copy_from_slice(&self.input[at % SIZE..][..N]);
        chunk
    }

    #[inline(always)]
    fn byte_after(&self, bytes: usize) -> u8 {
        self.input[(self.at + bytes) % SIZE]
    }

    #[inline(always)]
    fn take<const N: usize>(&mut self, expected: &[u8; N]) -> Option<()> {
        (self.chunk(self.at) == *expected).then(|| self.at += N)
    }

    /// Takes a name and its colon, or only a colon.
    #[inline(always)]
    fn member<const N: usize>(&mut self, name: &[u8; N]) -> Option<&mut Self> {
        self.take(name)?;
        self.take(b" ");
        Some(self)
    }

    #[inline(always)]
    fn has_more(&mut self) -> bool {
        self.member(b",").is_some()
    }

    #[inline(always)]
    fn string<C: Class>(&mut self) -> Option<Span> {
        let start = self.at + 1;
        let end =
            C::end_at(|at| self.chunk(at), start, b'"').filter(|_| self.byte_after(0) == b'"')?;
        self.at = end + 1;
        Some(span(start, end))
    }

    #[inline(always)]
    fn name(&mut self) -> Option<Span> {
        self.byte_after(1).is_ascii_alphabetic().then(|| self.string::<Name>())?
    }

    #[inline(always)]
    fn digits(&mut self) -> Option<Span> {
        let start = self.at;
        self.at += Digit::outside(self.chunk(start)).trailing_zeros() as usize;
        (1..16).contains(&(self.at - start)).then(|| span(start, self.at))
    }

    #[inline(always)]
    fn integer(&mut self) -> Option<u64> {
        let digits = self.digits()?;
        Some(
            self.bytes(digits)
                .iter()
                .fold(0, |number, digit| number * 10 + u64::from(digit - b'0')),
        )
    }

    #[inline(always)]
    fn time_ms(&mut self) -> Option<i64> {
        self.take(b"[")?;
        let (seconds, micros) = (self.integer()?, self.member(b",")?.integer()?);
        self.take(b"]").filter(|()| seconds <= time::MAX_SECONDS && micros < 1_000_000)?;
        Some((seconds * 1000 + micros / 1000) as i64)
    }

    /// Returns how many there are.
    #[inline(always)]
    fn gids(&mut self, keys: &mut [Span; MAX_KEYS + 1]) -> Option<usize> {
        self.take(b"[")?;
        for (count, key) in (1..=MAX_KEYS).zip(keys) {
            let start = self.take(b"\"").map(|()| self.at)?;
            self.at = edr::current_key_end(|at| self.chunk(at), start)?;
            *key = span(start, self.at);
            self.take(b"\"")?;
            if !self.has_more() {
                return self.take(b"]").map(|()| count);
            }
        }
        None
    }

    #[inline(always)]
    fn own_key(&mut self, hostname: &[u8]) -> Option<Span> {
        let (mut host, mut app, mut epoch, mut idx) = (None, None, None, None);
        self.take(b"{")?;
        loop {
            let earlier = match self.byte_after(5) {
                b'n' if self.byte_after(1) == b'h' => {
                    host.replace(self.member(b"\"hostname\":")?.string::<Safe>()?)
                }
                b'n' => app.replace(self.member(b"\"app_name\":")?.string::<Safe>()?),
                b'e' => epoch.replace(
                    self.member(b"\"app_epoch\":")
                        .filter(|pass| pass.byte_after(0) != b'0')?
                        .digits()?,
                ),
                _ => idx.replace(self.member(b"\"instance_idx\":")?.string::<LowerHex>()?),
            };
            if earlier.is_some() {
                return None;
            } else if !self.has_more() {
                break;
            }
        }
        let (app, epoch, idx, start) =
            (app?, epoch?, idx.filter(|idx| idx.end - idx.start == 8)?, self.spare);
        self.take(b"}").and(names::check_app(self.bytes(app)).ok())?;
        match host {
            Some(host) => names::check_host(self.bytes(host)).ok().map(|()| self.copy(host))?,
            None => (hostname.len() <= limits::HOST_NAME_CHARS).then(|| self.put(hostname))?,
        }
        for part in [app, epoch, idx] {
            self.put(b"~");
            self.copy(part);
        }
        Some(span(start, self.spare))
    }

    /// Puts them in order as they come, and returns how many there are.
    #[inline(always)]
    fn fields(&mut self, fields: &mut [Field; MAX_FIELDS]) -> Option<usize> {
        self.take(b"{")?;
        if self.take(b"}").is_some() {
            return Some(0);
        }
        for count in 0..MAX_FIELDS {
            let name = self.name()?;
            let beyond = u64::MAX.checked_shr(8 * u32::from(name.end - name.start)).unwrap_or(0);
            let prefix = u64::from_be_bytes(self.chunk(name.start.into())) & !beyond;
            let value = self.member(b":")?.value()?;
            let mut place = count;
            while place > 0 && fields[place - 1].prefix >= prefix {
                let earlier = fields[place - 1];
                match (earlier.prefix == prefix)
                    .then(|| self.bytes(earlier.name).cmp(self.bytes(name)))
                {
                    Some(std::cmp::Ordering::Less) => break,
                    Some(std::cmp::Ordering::Equal) => return None,
                    _ => (fields[place], place) = (earlier, place - 1),
                }
            }
            fields[place] = Field { prefix, name, value };
            if !self.has_more() {
                return self.take(b"}").map(|()| count + 1);
            }
        }
        None
    }

    #[inline(always)]
    fn value(&mut self) -> Option<Span> {
        if let Some(plain) = self.plain_scalar() {
            return Some(plain);
        }
        let (start, is_list) = (self.spare, self.take(b"[").is_some());
        while !is_list || self.byte_after(0) != b']' || self.spare > start {
            self.rewrite_scalar()?;
            if !is_list || !self.has_more() {
                break;
            }
            self.put(b",");
        }
        (!is_list || self.take(b"]").is_some()).then(|| span(start, self.spare))
    }

    /// A value that stands in the line as it does in the message.
    #[inline(always)]
    fn plain_scalar(&mut self) -> Option<Span> {
        if self.byte_after(0) == b'"' {
            return self.string::<Safe>();
        }
        let start = self.at;
        self.take(b"-");
        let number = self
            .digits()
            .and_then(|whole| if self.take(b".").is_some() { self.digits() } else { Some(whole) });
        self.at = if number.is_some() { self.at } else { start };
        number.map(|_| span(start, self.at))
    }

    #[inline(always)]
    fn rewrite_scalar(&mut self) -> Option<()> {
        if let Some(plain) = self.plain_scalar() {
            self.copy(plain);
        } else if let Some(text) = self.string::<JsonPlain>() {
            for at in text.start..text.end {
                match self.input[usize::from(at) % SIZE] {
                    byte if is_safe(byte) => self.put(&[byte]),
                    byte => self.put(&edr::escape_of(byte)),
                }
            }
        } else if self.take(b"true").is_some() {
            self.put(b"1");
        } else if self.take(b"false").is_some() {
            self.put(b"0");
        } else {
            self.take(b"null")?;
        }
        Some(())
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.input[self.spare..][..bytes.len()].copy_from_slice(bytes);
        self.spare += bytes.len();
    }

    #[inline(always)]
    fn copy(&mut self, part: Span) {
        for from in (usize::from(part.start)..part.end.into()).step_by(16) {
            let (chunk, to) = (self.chunk::<16>(from), self.spare + from - usize::from(part.start));
            self.input[to % SIZE..][..16].copy_from_slice(&chunk);
        }
        self.spare += usize::from(part.end - part.start);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::super::edr::LineBuilder;
    use super::*;

    const USUAL: [&str; 4] = [
        r#"{"stream":"ivr","at":[1772356502,118734],"event":"PLAY","instance_gids":["e-1~SIP~17~00c0ffee","h~L:2~4~7a000001"],"fields":{"Z":"a b","NOTE":"50% off, [today]","PID":[300,"3|",null],"CUSTOMER_B":-1.5,"CUSTOMER_A":true,"CUSTOMER":[],"N":""}}"#,
        r#"{"event": "E", "correlation": {"instance_idx": "7a000001", "app_name": "L:2", "app_epoch": 4}, "at": [0, 0], "fields": {"A": [1, false]}}"#,
        r#"{"at":[1,2],"event":"E","correlation":{"app_name":"L","app_epoch":4,"instance_idx":"7a000001","hostname":"x"},"instance_gids":["x~L~4~7a000001"],"fields":{}}"#,
        r#"{"at":[253402300799,999999],"event":"a-_0123456789012345678901234567890123456789"}"#,
    ];

    /// Whether the fast path took the message.
    fn agrees(encoder: &mut UsualEncoder, message: &[u8]) -> bool {
        let Some((names_stream, length)) = encoder.encode(message) else { return false };
        let ((stream, line), mut general) = (encoder.output(length), LineBuilder::new("h"));
        assert_eq!(
            Some((names_stream.then_some(stream), line)),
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
        for (bytes, is_taken) in [(MAX_MESSAGE_BYTES, true), (MAX_MESSAGE_BYTES + 1, false)] {
            let swelling = USUAL[1]
                .replace("false", &format!("\"{}\"", "|".repeat(bytes + 3 - USUAL[1].len())));
            assert_eq!(agrees(&mut encoder, swelling.as_bytes()), is_taken);
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 30_000, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]
        #[test]
        fn whatever_it_takes_it_encodes_as_the_general_encoder_does(which in 0..4_usize, edits: [(usize, usize, usize); 2], count in 1..3_usize) {
            const BYTES: &[u8] = b"\"\\,:[]{}~-.| 019aeABZ_\0\xC3";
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
