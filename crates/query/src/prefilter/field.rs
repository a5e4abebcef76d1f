//! Finds a field by its name, where a condition has no value that is long enough to search for.

use callbook_calls::trace_fields::TRACE_FIELDS;
use memchr::memmem::Finder;

use super::literals::plain_run;
use crate::question::Question;

/// A longer value is left to the parser. A trace may have the name many times, and no `|`.
const MAX_VALUE_BYTES: usize = 256;

pub(super) struct Field {
    name: Finder<'static>,
    /// What the value has in it, unless that is escaped. It may be empty.
    value: Vec<u8>,
}

impl Field {
    /// No condition holds for a record that lacks its field, not even `!=`.
    pub fn best_for(question: &Question) -> Option<Self> {
        // A trace then has the fields of the parties, which its line does not spell.
        if question.sees_parties {
            return None;
        }
        let mut choices = Vec::new();
        for condition in &question.conditions {
            if !TRACE_FIELDS.contains(&condition.field()) {
                let value = plain_run(condition.literal().unwrap_or_default());
                choices.push((condition.field(), value));
            }
        }
        let (name, value) =
            choices.into_iter().max_by_key(|(name, value)| (value.len(), name.len()))?;
        Some(Self { name: Finder::new(name).into_owned(), value: value.into() })
    }

    pub fn find(&self, bytes: &[u8], mut from: usize) -> Option<usize> {
        loop {
            let at = from + self.name.find(&bytes[from..])?;
            if self.may_match(&bytes[at + self.name.needle().len()..]) {
                return Some(at);
            }
            from = at + 1;
        }
    }

    fn may_match(&self, after_name: &[u8]) -> bool {
        let value = match after_name {
            [b'=', value @ ..] => value,
            // The name ends in JSON, or where a colour was pasted with it.
            [b'"' | 0x1B, ..] => return true,
            _ => return false,
        };
        let Some(first_wanted) = self.value.first() else { return true };
        for (at, byte) in value.iter().enumerate() {
            match byte {
                b'|' | b'\n' => return false,
                b'%' | 0x1B => return true,
                _ if at == MAX_VALUE_BYTES => return true,
                _ if byte == first_wanted && value[at..].starts_with(&self.value) => return true,
                _ => {}
            }
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_found_in_each_spelling_that_may_match_and_in_no_other() {
        for (condition, line, is_found) in [
            ("CAUSE=16", "E|CAUSE=16|F=1", true),
            ("CAUSE=16", "E|CAUSE=3,16", true),
            ("CAUSE=16", "E|CAUSE=%316", true),
            ("CAUSE=16", "E|CAUSE=3|CAUSE=16", true),
            ("CAUSE=16", r#"{"fields":{"CAUSE":"16"}}"#, true),
            ("CAUSE=16", "E|\x1B[31mCAUSE\x1B[m=16", true),
            ("CAUSE=16", "E|CAUSE=31|F=16", false),
            ("CAUSE=16", "E|CAUSE=1\n16", false),
            ("CAUSE=16", "E|CAUSES=16|F=CAUSE", false),
            ("AA=é", "E|AAA=%C3%A9", true),
            ("N=1", &"N=x ".repeat(100), true),
            ("N=", "E|N=", true),
            ("N>5", "E|N=6", true),
            ("N!=5", "E|M=6", false),
        ] {
            let conditions = vec![condition.parse().unwrap()];
            let field = Field::best_for(&Question { conditions, ..Question::default() }).unwrap();
            assert_eq!(field.find(line.as_bytes(), 0).is_some(), is_found, "{condition} in {line}");
        }
    }
}
