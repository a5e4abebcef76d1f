//! Writes the JSON of a row's `fields` as the fields of an EDR line, with no tree in between.

use std::fmt;

use callbook_format::edr::push_escaped;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// Returns false if the JSON is not an object of texts and lists of texts. The values of the fields
/// that `escaped` names are spelled already.
pub(super) fn write(json: &str, escaped: &[&str], line: &mut Vec<u8>) -> bool {
    serde_json::Deserializer::from_str(json).deserialize_map(Fields { escaped, line }).is_ok()
}

struct Fields<'a> {
    escaped: &'a [&'a str],
    line: &'a mut Vec<u8>,
}

/// A name or a value, with the byte that goes before it.
struct Piece<'a> {
    separator: u8,
    is_spelled: bool,
    line: &'a mut Vec<u8>,
}

impl<'de> Visitor<'de> for Fields<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let line = self.line;
        loop {
            let name_start = line.len() + "|".len();
            if map.next_key_seed(Piece { separator: b'|', is_spelled: true, line })?.is_none() {
                return Ok(());
            }
            let is_spelled = self.escaped.iter().any(|name| *name.as_bytes() == line[name_start..]);
            map.next_value_seed(Piece { separator: b'=', is_spelled, line })?;
        }
    }
}

impl<'de> DeserializeSeed<'de> for Piece<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Piece<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a text, or a list of texts")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.line.push(self.separator);
        if self.is_spelled {
            self.line.extend_from_slice(text.as_bytes());
        } else {
            push_escaped(self.line, text.as_bytes());
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let Self { mut separator, is_spelled, line } = self;
        while items.next_element_seed(Piece { separator, is_spelled, line })?.is_some() {
            separator = b',';
        }
        Ok(())
    }
}
