//! One file of rules, checked as far as it can be by itself.

use std::collections::BTreeMap;

use callbook_format::names;
use callbook_format::trace::TraceId;

use super::document::{BadRule, Document, Entry, Word};
use super::rule::Rule;
use crate::address::TRACE_LABELS;
use crate::condition::Condition;
use crate::meaning::{CallLevel, MEANING_WORDS, Meanings, NO_MEANING};
use crate::party::Parties;

const FILE_KEYS: [&str; 4] = ["rule", "services", "fields", "causes"];
const SERVICES_KEYS: [&str; 3] = ["order", "steps", "talk"];
const FIELDS_KEYS: [&str; 5] = ["calling", "called", "cause", "failure", "link"];
const RULE_KEYS: [&str; 12] = [
    "event",
    "trace",
    "where",
    "means",
    "unless_after",
    "service",
    "level",
    "calling",
    "called",
    "to",
    "cause",
    "causes",
];

#[derive(Default)]
pub(super) struct File {
    pub rules: Vec<Draft>,
    pub services: Services,
    pub fields: Fields,
    /// For each list, the name of each code.
    pub causes: BTreeMap<String, BTreeMap<String, String>>,
}

/// A rule, and the names in it that the other file may define.
pub(super) struct Draft {
    pub rule: Rule,
    pub service: Option<Word>,
    pub cause_list: Option<Word>,
}

/// `[services]`
#[derive(Default)]
pub(super) struct Services {
    pub order: Vec<Word>,
    pub steps: Vec<Word>,
    pub talk: Vec<Word>,
}

/// `[fields]`: those that are read where a rule names none.
#[derive(Debug, Default)]
pub(super) struct Fields {
    pub parties: Parties<Vec<String>>,
    pub cause: Vec<String>,
    pub failure: Vec<String>,
    pub link: Option<String>,
}

impl File {
    pub fn parse(text: &str) -> Result<Self, BadRule> {
        let document = Document::parse(text)?;
        let mut file = Self::default();
        for entry in document.entries() {
            match entry.key.text.as_str() {
                "rule" => {
                    for (line, entries) in entry.tables()? {
                        file.rules.push(read_rule(line, &entries)?);
                    }
                }
                "services" => file.services = read_services(&entry)?,
                "fields" => file.fields = read_fields(&entry)?,
                "causes" => {
                    for list in entry.table()? {
                        file.causes.insert(list.key.text.clone(), read_cause_names(&list)?);
                    }
                }
                key if RULE_KEYS.contains(&key) => {
                    return Err(entry.key.fault(format_args!("`{key}` belongs under `[[rule]]`")));
                }
                _ => return Err(entry.key.unknown("key", &FILE_KEYS)),
            }
        }
        Ok(file)
    }
}

fn read_services(table: &Entry<'_>) -> Result<Services, BadRule> {
    let mut services = Services::default();
    for entry in table.table()? {
        match entry.key.text.as_str() {
            "order" => services.order = names_in(&entry)?,
            "steps" => services.steps = names_in(&entry)?,
            "talk" => services.talk = names_in(&entry)?,
            _ => return Err(entry.key.unknown("key", &SERVICES_KEYS)),
        }
    }
    Ok(services)
}

fn read_fields(table: &Entry<'_>) -> Result<Fields, BadRule> {
    let mut fields = Fields::default();
    for entry in table.table()? {
        match entry.key.text.as_str() {
            "calling" => fields.parties.calling = fields_in(&entry)?,
            "called" => fields.parties.called = fields_in(&entry)?,
            "cause" => fields.cause = fields_in(&entry)?,
            "failure" => fields.failure = fields_in(&entry)?,
            "link" => fields.link = Some(name_in(&entry)?.text),
            _ => return Err(entry.key.unknown("key", &FIELDS_KEYS)),
        }
    }
    Ok(fields)
}

fn read_cause_names(list: &Entry<'_>) -> Result<BTreeMap<String, String>, BadRule> {
    let mut names = BTreeMap::new();
    for entry in list.table()? {
        let name = entry.word()?.text;
        names.insert(entry.key.text, name);
    }
    Ok(names)
}

fn read_rule(line: usize, entries: &[Entry<'_>]) -> Result<Draft, BadRule> {
    let mut rule = Rule {
        index: 0,
        is_built_in: false,
        line,
        events: Vec::new(),
        trace_ids: Vec::new(),
        conditions: Vec::new(),
        means: Meanings::default(),
        unless_after: Meanings::default(),
        level: CallLevel::Logic,
        service: None,
        parties: Parties::default(),
        to: Vec::new(),
        cause: Vec::new(),
        cause_list: None,
    };
    let mut service = None;
    let mut cause_list = None;
    for entry in entries {
        match entry.key.text.as_str() {
            "event" => rule.events = events_in(entry)?,
            "trace" => rule.trace_ids = trace_ids_in(entry)?,
            "where" => rule.conditions = conditions_in(entry)?,
            "means" => rule.means = meanings_in(entry)?,
            "unless_after" => rule.unless_after = meanings_in(entry)?,
            "service" => service = Some(name_in(entry)?),
            "level" => rule.level = level_in(entry)?,
            "calling" => rule.parties.calling = fields_in(entry)?,
            "called" => rule.parties.called = fields_in(entry)?,
            "to" => rule.to = fields_in(entry)?,
            "cause" => rule.cause = fields_in(entry)?,
            "causes" => cause_list = Some(entry.word()?),
            _ => return Err(entry.key.unknown("key", &RULE_KEYS)),
        }
    }
    if rule.events.is_empty() == rule.trace_ids.is_empty() {
        let cause = "a rule needs either `event` or `trace`".to_owned();
        return Err(BadRule { line, cause });
    }
    if !entries.iter().any(|entry| entry.key.text == "means") {
        return Err(BadRule { line, cause: "a rule needs `means`".to_owned() });
    }
    if !rule.trace_ids.is_empty() {
        check_trace_rule(entries)?;
        rule.level = CallLevel::Trace;
    }
    Ok(Draft { rule, service, cause_list })
}

fn check_trace_rule(entries: &[Entry<'_>]) -> Result<(), BadRule> {
    for entry in entries {
        match entry.key.text.as_str() {
            "level" => return Err(entry.key.fault("traces are a level of their own")),
            "calling" | "called" | "to" => {
                for word in entry.words()? {
                    if !TRACE_LABELS.contains(&word.text.as_str()) {
                        return Err(word.unknown("address of a trace", &TRACE_LABELS));
                    }
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn check_name(word: &Word) -> Result<(), BadRule> {
    names::check_name(word.text.as_bytes()).map_err(|fault| word.fault(fault))
}

fn name_in(entry: &Entry<'_>) -> Result<Word, BadRule> {
    let word = entry.word()?;
    check_name(&word)?;
    Ok(word)
}

fn names_in(entry: &Entry<'_>) -> Result<Vec<Word>, BadRule> {
    let words = entry.words()?;
    for word in &words {
        check_name(word)?;
    }
    Ok(words)
}

fn fields_in(entry: &Entry<'_>) -> Result<Vec<String>, BadRule> {
    Ok(names_in(entry)?.into_iter().map(|word| word.text).collect())
}

fn events_in(entry: &Entry<'_>) -> Result<Vec<String>, BadRule> {
    let mut events = Vec::new();
    for word in entry.words()? {
        if names::check_name(word.text.replace('*', "A").as_bytes()).is_err() {
            return Err(word.fault(format_args!(
                "`{}` cannot be an event, which has only letters, digits, `-` and `_`; \
                 `*` stands for any run of them",
                word.text
            )));
        }
        events.push(word.text);
    }
    Ok(events)
}

fn trace_ids_in(entry: &Entry<'_>) -> Result<Vec<TraceId>, BadRule> {
    let mut ids = Vec::new();
    for word in entry.words()? {
        let number = word.text.trim_start_matches('T').parse().unwrap_or(0);
        let id = TraceId::new(number);
        if id.to_string() != word.text {
            return Err(word.fault(format_args!(
                "`{}` is not a trace id, which is `T` and six digits",
                word.text
            )));
        }
        ids.push(id);
    }
    Ok(ids)
}

fn conditions_in(entry: &Entry<'_>) -> Result<Vec<Condition>, BadRule> {
    let mut conditions = Vec::new();
    for word in entry.words()? {
        let condition = word.text.parse::<Condition>();
        conditions.push(condition.map_err(|fault| word.fault(fault.within("where")))?);
    }
    Ok(conditions)
}

fn meanings_in(entry: &Entry<'_>) -> Result<Meanings, BadRule> {
    let words = entry.words()?;
    let mut meanings = Meanings::default();
    for word in &words {
        if let Some(&(_, meaning)) = MEANING_WORDS.iter().find(|(known, _)| *known == word.text) {
            meanings = meanings.with(meaning);
        } else if word.text != NO_MEANING {
            let mut known = MEANING_WORDS.map(|(known, _)| known).to_vec();
            known.push(NO_MEANING);
            return Err(word.unknown("meaning", &known));
        } else if words.len() > 1 {
            return Err(word.fault("`none` cannot go with another meaning"));
        }
    }
    Ok(meanings)
}

fn level_in(entry: &Entry<'_>) -> Result<CallLevel, BadRule> {
    let word = entry.word()?;
    match word.text.as_str() {
        "logic" => Ok(CallLevel::Logic),
        "sip" => Ok(CallLevel::Sip),
        _ => Err(word.unknown("level", &["logic", "sip"])),
    }
}
