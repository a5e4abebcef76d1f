//! Tells a filter that matches nothing from one that names a field or event that does not exist.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::problem::Error;
use crate::reader::read_block;
use crate::record::{TRACE_FIELDS, trace_field, trace_party};
use crate::scan::Block;
use crate::{Filter, Reader, Record};

/// Names of each kind that are kept to suggest from.
const MAX_NAMES: usize = 10_000;

/// The names that the records have, learned until all those of the filter have turned up.
#[derive(Default)]
pub(crate) struct Vocabulary(Mutex<[BTreeSet<String>; 3]>);

const KINDS: [&str; 3] = ["field", "event", "component"];

fn wanted(filter: &Filter) -> impl Iterator<Item = (usize, String)> {
    let fields = filter.conditions.iter().map(|condition| (0, condition.field().to_owned()));
    let components = filter.components.iter().map(|component| (2, component.to_ascii_uppercase()));
    fields.chain(filter.events.iter().map(|event| (1, event.clone()))).chain(components)
}

impl Vocabulary {
    fn missing(&self, filter: &Filter) -> Vec<(usize, String)> {
        let names = self.0.lock();
        wanted(filter).filter(|(kind, name)| !names[*kind].contains(name)).collect()
    }

    pub fn learn(&self, block: &Block<'_>, filter: &Filter) {
        let missing = self.missing(filter);
        if missing.is_empty() {
            return;
        }
        let mut seen: [BTreeSet<String>; 3] = Default::default();
        let mut add = |kind: usize, name: &str| {
            if !seen[kind].contains(name) {
                seen[kind].insert(name.to_owned());
            }
        };
        read_block(block, None, |found| match found.record {
            Record::Edr(edr) => {
                edr.fields().for_each(|(name, _)| add(0, name));
                add(1, edr.event());
            }
            Record::Trace { trace, .. } => {
                TRACE_FIELDS
                    .iter()
                    .filter(|name| trace_field(trace, name).is_some())
                    .for_each(|name| add(0, name));
                ["CALLING", "CALLED"]
                    .iter()
                    .filter(|role| filter.sees_parties && trace_party(trace, role).is_some())
                    .for_each(|role| add(0, role));
                trace
                    .component
                    .iter()
                    .for_each(|component| add(2, &component.to_ascii_uppercase()));
            }
        });
        for (kind, (names, seen)) in self.0.lock().iter_mut().zip(seen).enumerate() {
            let has_room = names.len() < MAX_NAMES;
            names.extend(
                seen.into_iter().filter(|name| has_room || missing.contains(&(kind, name.clone()))),
            );
        }
    }
}

/// The candidate that `typed` is most likely a mistake for, if any is close.
pub fn nearest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let likeness =
        |candidate: &str| strsim::jaro_winkler(&typed.to_lowercase(), &candidate.to_lowercase());
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored
        .filter(|(likeness, _)| *likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

impl Reader {
    /// A sentence for each field, event or component that the filter names and no record has. This
    /// reads until they have all turned up, so call it after the search, and only when in doubt.
    pub fn unknown_names(&self, filter: &Filter, of_calls: bool) -> Vec<String> {
        let filter = &Filter { sees_parties: of_calls, ..filter.clone() };
        let all_known = || self.vocabulary.missing(filter).is_empty();
        let files = self
            .inputs
            .iter()
            .filter(|input| input.metadata.is_some() && !all_known())
            .cloned()
            .collect();
        let learned = self.with_inputs(files, Arc::new(|_| {})).scan(
            |block| self.vocabulary.learn(block, filter),
            |_, ()| if all_known() { Err(Error::Stopped) } else { Ok(()) },
        );
        let missing = if learned.is_ok() { self.vocabulary.missing(filter) } else { Vec::new() };
        let names = self.vocabulary.0.lock();
        let explain = |(kind, name): (usize, String)| match nearest(
            &name,
            names[kind].iter().map(String::as_str),
        ) {
            Some(near) => format!("no record has the {} {name}; did you mean {near}?", KINDS[kind]),
            None => format!("no record has the {} {name}", KINDS[kind]),
        };
        missing.into_iter().map(explain).collect()
    }
}
