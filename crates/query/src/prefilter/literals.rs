//! Chooses the text that the prefilter searches for.

use callbook_calls::keys::idx_of;
use callbook_calls::trace_fields::TRACE_FIELDS;
use callbook_format::edr::is_safe;

use crate::question::Question;
use crate::question::keys::Keys;

/// More literals than this are slower to search for than the lines are to parse.
const MAX_LITERALS: usize = 48;
const MIN_LITERAL_BYTES: usize = 3;

/// A part of a question that no record passes without holding one of these.
pub(super) struct Literals<'a> {
    pub any_of: Vec<&'a str>,
    pub ignore_case: bool,
    /// They stand in values, where a writer may escape any character.
    pub can_be_escaped: bool,
}

impl<'a> Literals<'a> {
    /// The part of the question whose literals are longest, and so likely to be rarest.
    pub fn best_for(question: &'a Question) -> Option<Self> {
        let mut choices = Vec::new();
        for text in &question.texts {
            choices.push(Self::of_value(text));
        }
        if let Some(term) = &question.anywhere
            && question.anywhere_as_number.is_none()
        {
            choices.push(Self::of_value(term));
        }
        for condition in &question.conditions {
            // A trace's members are not all spelled in its line as they are in its record.
            if !TRACE_FIELDS.contains(&condition.field())
                && let Some(text) = condition.literal()
            {
                choices.push(Self::of_value(text));
            }
        }
        if !question.keys.is_empty() {
            choices.push(Self::of_keys(&question.keys));
        } else if !choices.iter().any(Self::is_usable) {
            // Names are a last resort, since many records share them.
            let events = question.events.iter().map(String::as_str).collect();
            choices.push(Self { any_of: events, ignore_case: false, can_be_escaped: false });
            let components = question.components.iter().map(|name| plain_run(name)).collect();
            choices.push(Self { any_of: components, ignore_case: true, can_be_escaped: false });
        }
        choices.into_iter().filter(Self::is_usable).max_by_key(Self::shortest)
    }

    fn of_value(text: &'a str) -> Self {
        Self { any_of: vec![plain_run(text)], ignore_case: false, can_be_escaped: true }
    }

    fn of_keys(keys: &'a Keys) -> Self {
        let mut any_of = Vec::new();
        for key in &keys.whole {
            // The idx at a key's end is all that tells it from most other keys.
            any_of.push(idx_of(key).unwrap_or(key));
        }
        any_of.extend(keys.idx.iter().map(String::as_str));
        any_of.extend(keys.indexes.iter().map(String::as_str));
        let has_indexes = !keys.indexes.is_empty();
        let can_be_escaped = has_indexes && keys.link_field.is_some();
        Self { any_of, ignore_case: has_indexes, can_be_escaped }
    }

    fn shortest(&self) -> usize {
        self.any_of.iter().map(|literal| literal.len()).min().unwrap_or(0)
    }

    /// Whether more records are likely to have these than one of those runs of digits.
    pub fn is_weaker_than(&self, digits: &[&str]) -> bool {
        // Those that cannot be escaped are mostly names, which many records share.
        !self.can_be_escaped || digits.iter().all(|digits| digits.len() > self.shortest())
    }

    fn is_usable(&self) -> bool {
        self.shortest() >= MIN_LITERAL_BYTES && self.any_of.len() <= MAX_LITERALS
    }

    /// For each byte, whether its escape could be hiding one of the literals.
    pub fn escapes(&self) -> [bool; 256] {
        let mut escapes = [false; 256];
        if !self.can_be_escaped {
            return escapes;
        }
        for byte in self.any_of.concat().bytes() {
            escapes[usize::from(byte)] = true;
            if self.ignore_case {
                escapes[usize::from(byte.to_ascii_lowercase())] = true;
                escapes[usize::from(byte.to_ascii_uppercase())] = true;
            }
        }
        escapes
    }
}

/// The longest run that every writer leaves as it is, unless it escapes more than it has to.
pub(super) fn plain_run(text: &str) -> &str {
    // JSON may escape a slash.
    let needs_escape = |c: char| c == '/' || !u8::try_from(c).is_ok_and(is_safe);
    text.split(needs_escape).max_by_key(|run| run.len()).unwrap_or_default()
}
