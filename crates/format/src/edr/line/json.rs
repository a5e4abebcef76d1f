//! An EDR as the JSON record that `search` prints and Kafka carries.

use super::Edr;
use crate::class::{Class, JsonPlain, Safe, chunk_at};
use crate::json::Object;

impl Edr<'_> {
    /// Adds the members `kind`, `time`, `call`, `keys`, `event` and `fields`.
    #[inline]
    pub fn write_json(&self, record: &mut Object<'_>) {
        let line = self.line().as_bytes();
        record.plain("kind", b"edr").time("time", self.time_ms());
        if JsonPlain::all(self.joined_keys().as_bytes()) {
            self.call().inspect(|call| _ = record.plain("call", call.as_bytes()));
            let out = record.fixed_member("keys");
            for (index, key) in self.keys().enumerate() {
                out.extend_from_slice(if index == 0 { b"[\"" } else { b",\"" });
                out.extend_from_slice(key.as_bytes());
                out.push(b'"');
            }
            out.push(b']');
        } else {
            record.optional("call", self.call()).strings("keys", self.keys());
        }
        let mut fields =
            Object::new(record.plain("event", self.event().as_bytes()).fixed_member("fields"));
        self.each_distinct_field(|name, value| {
            // Where the value is in the line, it can be read and copied a vector at a time.
            let (start, length) =
                (value.raw().as_ptr().addr().wrapping_sub(line.as_ptr().addr()), value.raw().len());
            let is_short_and_safe = start < line.len()
                && length <= 16
                && name.len() <= 16
                && start > name.len()
                && Safe::outside(chunk_at(line, start)) & ((1 << length) - 1) == 0;
            if is_short_and_safe {
                fields.short_plain(
                    (chunk_at(line, start - 1 - name.len()), name.len()),
                    (chunk_at(line, start), length),
                );
            } else if value.is_list() {
                fields.strings(name, value.items());
            } else {
                fields.string(name, &value.text());
            }
        });
        fields.finish();
    }
}
