//! An EDR as the JSON record that `search` prints and Kafka carries.

use super::Edr;
use crate::json::Object;

impl Edr<'_> {
    /// Adds the members `kind`, `time`, `call`, `keys`, `event` and `fields`.
    #[inline]
    pub fn write_json(&self, record: &mut Object<'_>) {
        record.plain("kind", b"edr").time("time", self.time_ms()).optional("call", self.call());
        record.strings("keys", self.keys()).plain("event", self.event().as_bytes());
        let mut fields = Object::new(record.member("fields"));
        self.each_distinct_field(|name, value| {
            if value.is_list() {
                fields.strings(name, value.items());
            } else {
                fields.string(name, &value.text());
            }
        });
        fields.finish();
    }
}
