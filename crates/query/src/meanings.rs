//! Which events some files have, and which rule each one's records go by.

use std::collections::BTreeMap;

use callbook_calls::Record;
use callbook_calls::rules::Rule;

use crate::error::{Error, Result};
use crate::found::Found;
use crate::question::Question;
use crate::scope::Scope;
use crate::search;

const MAX_EVENTS: usize = 100_000;

/// The EDRs of one event that go by one rule, or by none.
pub struct EventCount<'a> {
    /// The event.
    pub event: String,
    /// The first rule that matches them.
    pub rule: Option<&'a Rule>,
    /// How many there are.
    pub count: u64,
}

/// For each event, how many of its EDRs go by the rule with each index.
type Counts = BTreeMap<String, BTreeMap<Option<usize>, u64>>;

/// Those with no rule come first, the most common at the top. The others are in order of name.
pub fn count(scope: &Scope) -> Result<Vec<EventCount<'_>>> {
    let rules = &scope.settings.rules;
    let visit = |counts: &mut Counts, found: &Found<'_>| {
        if let Record::Edr(edr) = found.record {
            add(counts, edr.event(), rules.rule_for(found.record).map(Rule::index), 1);
        }
    };
    let mut total = Counts::new();
    search::records(scope, &Question::default(), visit, |in_block| {
        for (event, by_rule) in in_block {
            for (index, count) in by_rule {
                add(&mut total, &event, index, count);
            }
        }
        if total.len() > MAX_EVENTS {
            let cause = format!("the files have more than {MAX_EVENTS} different events");
            return Err(Error::Refused(cause));
        }
        Ok(())
    })?;

    let mut without_rule = Vec::new();
    let mut with_rule = Vec::new();
    for (event, by_rule) in total {
        for (index, count) in by_rule {
            let rule = index.map(|index| rules.rule(index));
            let list = if rule.is_some() { &mut with_rule } else { &mut without_rule };
            list.push(EventCount { event: event.clone(), rule, count });
        }
    }
    without_rule.sort_by_key(|counted| std::cmp::Reverse(counted.count));
    without_rule.append(&mut with_rule);
    Ok(without_rule)
}

fn add(counts: &mut Counts, event: &str, rule_index: Option<usize>, count: u64) {
    if let Some(by_rule) = counts.get_mut(event) {
        *by_rule.entry(rule_index).or_default() += count;
    } else {
        counts.insert(event.to_owned(), BTreeMap::from([(rule_index, count)]));
    }
}
