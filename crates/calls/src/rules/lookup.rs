//! Finds a record's rule without trying every rule.

use callbook_format::trace::TraceId;
use foldhash::HashMap;

use super::pattern::Pattern;
use super::rule::Rule;
use crate::record::Record;

/// Each number is a place among the rules, and each list of them is in order.
#[derive(Debug, Default)]
pub(super) struct Lookup {
    /// For each event that some rule names in full, all the rules that could be its own.
    by_event: HashMap<String, Vec<usize>>,
    /// Any other event can match only these.
    patterns: Vec<(Pattern, usize)>,
    by_trace_id: Vec<(TraceId, usize)>,
}

impl Lookup {
    pub fn of(rules: &[Rule]) -> Self {
        let mut lookup = Self::default();
        for rule in rules {
            for event in &rule.events {
                match Pattern::of(event) {
                    Some(pattern) => lookup.patterns.push((pattern, rule.index)),
                    None => lookup.by_event.entry(event.clone()).or_default().push(rule.index),
                }
            }
            for &id in &rule.trace_ids {
                lookup.by_trace_id.push((id, rule.index));
            }
        }
        for (event, indexes) in &mut lookup.by_event {
            for (pattern, index) in &lookup.patterns {
                if pattern.matches(event) {
                    indexes.push(*index);
                }
            }
            indexes.sort_unstable();
        }
        lookup
    }

    /// The first of `rules` that matches.
    #[inline]
    pub fn find<'a>(&self, rules: &'a [Rule], record: &Record<'_>) -> Option<&'a Rule> {
        let mut trial = Trial { record, missing_field: "" };
        match record {
            Record::Edr(edr) => {
                let event = edr.event();
                if let Some(indexes) = self.by_event.get(event) {
                    let mut candidates = indexes.iter().map(|&index| &rules[index]);
                    return candidates.find(|rule| trial.passes(rule));
                }
                for (pattern, index) in &self.patterns {
                    if pattern.matches(event) && trial.passes(&rules[*index]) {
                        return Some(&rules[*index]);
                    }
                }
            }
            Record::Trace { trace, .. } => {
                for &(id, index) in &self.by_trace_id {
                    if trace.trace_id == Some(id) && trial.passes(&rules[index]) {
                        return Some(&rules[index]);
                    }
                }
            }
        }
        None
    }
}

/// Tries the conditions of one rule after another on a record.
struct Trial<'a, 'r> {
    record: &'a Record<'a>,
    /// Rules in a row often test one field, and a record that lacks it is searched only once.
    missing_field: &'r str,
}

impl<'r> Trial<'_, 'r> {
    #[inline]
    fn passes(&mut self, rule: &'r Rule) -> bool {
        for condition in &rule.conditions {
            if condition.field() == self.missing_field {
                return false;
            }
            let mut has_field = false;
            let holds = self.record.any_value(condition.field(), |value| {
                has_field = true;
                condition.accepts(value)
            });
            if !has_field {
                self.missing_field = condition.field();
            }
            if !holds {
                return false;
            }
        }
        true
    }
}
