//! An EDR as the JSON record that `search` prints and Kafka carries.

use super::Edr;
use crate::class::{Class, JsonPlain, Safe, chunk_at};
use crate::edr::value::Value;
use crate::json::{Object, ShortText};

impl Edr<'_> {
    /// Adds the members `kind`, `time`, `call`, `keys`, `event` and `fields` to a JSON object.
    #[inline]
    pub fn write_json(&self, record: &mut Object<'_>) {
        record.plain("kind", b"edr");
        record.time("time", self.time_ms());
        self.write_call_and_keys(record);
        record.plain("event", self.event().as_bytes());
        let line = self.line().as_bytes();
        let mut fields = Object::new(record.fixed_member("fields"));
        self.each_distinct_field(|name, value| write_field(&mut fields, line, name, value));
        fields.finish();
    }

    #[inline(always)]
    fn write_call_and_keys(&self, record: &mut Object<'_>) {
        let needs_escapes = !JsonPlain::all(self.joined_keys().as_bytes());
        if needs_escapes {
            record.optional("call", self.call());
            record.strings("keys", self.keys());
            return;
        }
        if let Some(call) = self.call() {
            record.plain("call", call.as_bytes());
        }
        let out = record.fixed_member("keys");
        for (index, key) in self.keys().enumerate() {
            out.extend_from_slice(if index == 0 { b"[\"" } else { b",\"" });
            out.extend_from_slice(key.as_bytes());
            out.push(b'"');
        }
        out.push(b']');
    }
}

#[inline(always)]
fn write_field(fields: &mut Object<'_>, line: &[u8], name: &str, value: Value<'_>) {
    // A value that is part of the line can be read and copied as one vector, and so can its name.
    // The joined values of a repeated name are elsewhere in memory.
    let start = value.raw().as_ptr().addr().wrapping_sub(line.as_ptr().addr());
    let length = value.raw().len();
    let is_in_line = start < line.len() && start > name.len();
    let is_short = length <= 16 && name.len() <= 16;
    if is_in_line && is_short {
        let bytes = chunk_at(line, start);
        let within_value = (1 << length) - 1;
        if Safe::outside(bytes) & within_value == 0 {
            let name_start = start - "=".len() - name.len();
            let name = ShortText { bytes: chunk_at(line, name_start), length: name.len() };
            fields.short_plain(name, ShortText { bytes, length });
            return;
        }
    }
    if value.is_list() {
        fields.strings(name, value.items());
    } else {
        fields.string(name, &value.text());
    }
}
