//! The names of the fields, events and components that some records have.

use std::collections::BTreeSet;

use callbook_calls::spelling::nearest;
use callbook_calls::trace_fields::{TRACE_FIELDS, trace_field};
use callbook_calls::{Party, Record, Rules};
use callbook_format::layout::Kind;
use callbook_source::Block;
use parking_lot::Mutex;

use crate::items::Items;
use crate::question::Question;

/// Names of each kind that are kept to suggest from.
const MAX_NAMES: usize = 10_000;

/// The names that the records have, learned until all those of a question have turned up.
#[derive(Default)]
pub(crate) struct Vocabulary {
    known: Mutex<Names>,
}

#[derive(Default)]
struct Names {
    fields: BTreeSet<String>,
    events: BTreeSet<String>,
    /// In upper case.
    components: BTreeSet<String>,
}

impl Names {
    fn asked_for_by(question: &Question) -> Self {
        Self {
            fields: question.conditions.iter().map(|test| test.field().to_owned()).collect(),
            events: question.events.iter().cloned().collect(),
            components: question.components.iter().map(|name| name.to_ascii_uppercase()).collect(),
        }
    }

    fn add(&mut self, record: &Record<'_>, sees_parties: bool, rules: &Rules) {
        match record {
            Record::Edr(edr) => {
                insert(&mut self.events, edr.event());
                for (name, _) in edr.fields() {
                    insert(&mut self.fields, name);
                }
            }
            Record::Trace { trace, .. } => {
                for name in TRACE_FIELDS {
                    if trace_field(trace, name).is_some() {
                        insert(&mut self.fields, name);
                    }
                }
                for party in Party::BOTH {
                    if sees_parties && rules.parties(record).of(party).is_some() {
                        self.fields.extend(rules.party_fields(party).iter().cloned());
                    }
                }
                if let Some(component) = &trace.component {
                    self.components.insert(component.to_ascii_uppercase());
                }
            }
        }
    }
}

/// Copies the name only if it is new.
fn insert(names: &mut BTreeSet<String>, name: &str) {
    if !names.contains(name) {
        names.insert(name.to_owned());
    }
}

/// Once `known` is full, it takes only the names that were asked for.
fn merge(known: &mut BTreeSet<String>, seen: BTreeSet<String>, wanted: &BTreeSet<String>) {
    let has_room = known.len() < MAX_NAMES;
    for name in seen {
        if has_room || wanted.contains(&name) {
            known.insert(name);
        }
    }
}

impl Vocabulary {
    pub fn knows_all_of(&self, question: &Question) -> bool {
        let wanted = Names::asked_for_by(question);
        let known = self.known.lock();
        wanted.fields.is_subset(&known.fields)
            && wanted.events.is_subset(&known.events)
            && wanted.components.is_subset(&known.components)
    }

    pub fn learn(&self, block: &Block<'_>, question: &Question, rules: &Rules) {
        if self.knows_all_of(question) || block.cut.too_long.is_some() {
            return;
        }
        let mut seen = Names::default();
        let mut items = Items::all(block);
        while let Some(item) = items.next_item() {
            if matches!(item.kind, Kind::Edr | Kind::Trace | Kind::Json) {
                // The search itself reports a record that cannot be read.
                items
                    .read_record(item, |found| seen.add(found.record, question.sees_parties, rules))
                    .ok();
            }
        }
        let wanted = Names::asked_for_by(question);
        let mut known = self.known.lock();
        merge(&mut known.fields, seen.fields, &wanted.fields);
        merge(&mut known.events, seen.events, &wanted.events);
        merge(&mut known.components, seen.components, &wanted.components);
    }

    /// A sentence for each name in the question that has not turned up.
    pub fn explain_unknown(&self, question: &Question) -> Vec<String> {
        let known = self.known.lock();
        let mut sentences = Vec::new();
        for condition in &question.conditions {
            sentences.extend(explain("field", condition.field(), &known.fields));
        }
        for event in &question.events {
            sentences.extend(explain("event", event, &known.events));
        }
        for component in &question.components {
            sentences.extend(explain(
                "component",
                &component.to_ascii_uppercase(),
                &known.components,
            ));
        }
        sentences
    }
}

fn explain(kind: &str, name: &str, known: &BTreeSet<String>) -> Option<String> {
    if known.contains(name) {
        return None;
    }
    match nearest(name, known.iter().map(String::as_str)) {
        Some(near) => Some(format!("no record has the {kind} {name}; did you mean {near}?")),
        None => Some(format!("no record has the {kind} {name}")),
    }
}
