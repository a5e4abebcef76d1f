//! What each event, field and trace id says about a call.
//!
//! All of that is data. `rules/built_in.toml` has Callbook's own rules, and a new family of events
//! goes there. A user's file has the same format, and its rules come first.

mod document;
mod file;
mod lookup;
mod pattern;
mod rule;
mod services;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use callbook_format::edr::Edr;
use callbook_format::trace::Level;

pub use document::BadRule;
pub use rule::Rule;
pub(crate) use rule::{CauseListId, ServiceId};

use crate::address::{number_after_label, number_in};
use crate::meaning::{Concern, Meaning, Meanings};
use crate::outcome::Cause;
use crate::party::{Parties, Party};
use crate::record::Record;
use crate::trace_fields::trace_field;
use document::Word;
use file::{Fields, File};
use lookup::Lookup;
use services::Services;

/// The built-in rules, as their file has them.
pub const BUILT_IN: &str = include_str!("rules/built_in.toml");

/// The rules, ready to be asked about records.
///
/// ```
/// use callbook_calls::Rules;
///
/// let rules = Rules::with_file("[[rule]]\nevent = 'FAX-*'\nmeans = 'start'\nservice = 'fax'")?;
/// assert!(rules.services().contains(&"fax"));
/// let mistake = Rules::with_file("[[rule]]\nevent = 'FAX'\nmeans = 'strat'").unwrap_err();
/// assert_eq!(mistake.to_string(), "3: unknown meaning `strat`; did you mean `start`?");
/// # Ok::<(), callbook_calls::rules::BadRule>(())
/// ```
#[derive(Debug)]
pub struct Rules {
    rules: Vec<Rule>,
    lookup: Lookup,
    services: Services,
    fields: Fields,
    cause_lists: Vec<CauseList>,
    users_text: String,
}

#[derive(Debug)]
struct CauseList {
    name: String,
    by_code: BTreeMap<String, String>,
}

impl Rules {
    /// Callbook's own rules.
    pub fn built_in() -> Arc<Self> {
        static RULES: LazyLock<Arc<Rules>> =
            LazyLock::new(|| Arc::new(Rules::with_file("").expect("the built-in rules are valid")));
        Arc::clone(&RULES)
    }

    /// The rules in the text of a user's file, and then the built-in ones.
    ///
    /// # Errors
    ///
    /// The text is not TOML, or has a key or a word that rules do not have.
    pub fn with_file(text: &str) -> Result<Self, BadRule> {
        let mut files = [File::parse(text)?, File::parse(BUILT_IN)?];
        let services = Services::of(&files)?;
        let cause_lists = take_cause_lists(&mut files);
        let [users, mut built_in] = files;
        for draft in &mut built_in.rules {
            draft.rule.is_built_in = true;
        }
        let mut rules = Vec::new();
        for draft in users.rules.into_iter().chain(built_in.rules) {
            let mut rule = draft.rule;
            rule.index = rules.len();
            if let Some(word) = &draft.service {
                rule.service = Some(services.id_of(word)?);
            }
            if let Some(word) = &draft.cause_list {
                rule.cause_list = Some(cause_list_id(&cause_lists, word)?);
            }
            rules.push(rule);
        }
        let fields = joined_fields(users.fields, built_in.fields);
        let users_text = text.to_owned();
        Ok(Self { lookup: Lookup::of(&rules), rules, services, fields, cause_lists, users_text })
    }

    /// The texts that they were made from. The same texts give the same rules.
    pub fn texts(&self) -> [&str; 2] {
        [&self.users_text, BUILT_IN]
    }

    /// The first rule that matches a record.
    #[inline]
    pub fn rule_for(&self, record: &Record<'_>) -> Option<&Rule> {
        self.lookup.find(&self.rules, record)
    }

    /// The rule that has this [`Rule::index`].
    pub fn rule(&self, index: usize) -> &Rule {
        &self.rules[index]
    }

    /// How many of the rules are the user's.
    pub fn users_rule_count(&self) -> usize {
        self.rules.partition_point(|rule| !rule.is_built_in)
    }

    /// Every service, in the order in which they claim a call.
    pub fn services(&self) -> Vec<&str> {
        self.services.names()
    }

    /// The service that a rule names.
    pub fn service_of(&self, rule: &Rule) -> Option<&str> {
        Some(self.service_name(rule.service?))
    }

    pub(crate) fn service_name(&self, service: ServiceId) -> &str {
        self.services.name(service)
    }

    /// Whether people talk in calls of this service. They may, in a call of no known service.
    pub(crate) fn has_talk(&self, service: Option<ServiceId>) -> bool {
        service.is_none_or(|service| self.services.has_talk(service))
    }

    /// The EDR field that holds the call index of a call's traces.
    pub fn link_field(&self) -> &str {
        self.fields.link.as_deref().expect("the built-in rules name a link field")
    }

    /// The fields that name a party in any EDR.
    pub fn party_fields(&self, party: Party) -> &[String] {
        self.fields.parties.of(party)
    }

    /// Whether a record says that something went wrong.
    #[inline]
    pub fn concern(&self, record: &Record<'_>) -> Concern {
        let means = self.meanings_of(record);
        let level = match record {
            Record::Edr(_) => None,
            Record::Trace { trace, .. } => Some(trace.level),
        };
        if means.has(Meaning::Fail) || level == Some(Level::Error) {
            Concern::Failure
        } else if means.has(Meaning::Problem) || level == Some(Level::Warning) {
            Concern::Warning
        } else {
            Concern::None
        }
    }

    /// Whether a record is a failure or an `ERROR`.
    #[inline]
    pub fn is_failure(&self, record: &Record<'_>) -> bool {
        self.concern(record) == Concern::Failure
    }

    #[inline]
    pub(crate) fn meanings_of(&self, record: &Record<'_>) -> Meanings {
        self.rule_for(record).map_or(Meanings::default(), |rule| rule.means)
    }

    /// The numbers of the parties that a record names.
    pub fn parties<'a>(&self, record: &'a Record<'_>) -> Parties<Option<Cow<'a, str>>> {
        self.parties_by(self.rule_for(record), record)
    }

    /// The same, where the record's rule has been found.
    #[inline]
    pub(crate) fn parties_by<'a>(
        &self,
        rule: Option<&Rule>,
        record: &'a Record<'_>,
    ) -> Parties<Option<Cow<'a, str>>> {
        let mut parties = match record {
            Record::Edr(edr) => self.usual_parties(edr),
            Record::Trace { .. } => Parties::default(),
        };
        let Some(rule) = rule else { return parties };
        if let Some(number) = first_number(record, &rule.parties.calling) {
            parties.calling = Some(number);
        }
        if let Some(number) = first_number(record, &rule.parties.called) {
            parties.called = Some(number);
        }
        parties
    }

    /// Every EDR is searched for these, so it is done in one pass.
    #[inline]
    fn usual_parties<'a>(&self, edr: &'a Edr<'_>) -> Parties<Option<Cow<'a, str>>> {
        let fields = &self.fields.parties;
        let mut parties = Parties { calling: None, called: None };
        for (name, value) in edr.fields() {
            if parties.calling.is_none() && fields.calling.iter().any(|field| field == name) {
                parties.calling = number_of(value.text());
            }
            if parties.called.is_none() && fields.called.iter().any(|field| field == name) {
                parties.called = number_of(value.text());
            }
        }
        parties
    }

    /// Where an attempt was routed.
    pub(crate) fn target(rule: &Rule, record: &Record<'_>) -> Option<String> {
        Some(first_number(record, &rule.to)?.into_owned())
    }

    pub(crate) fn cause_code(&self, rule: &Rule, record: &Record<'_>) -> Option<String> {
        if rule.cause.is_empty() && rule.means.has_any(Meanings::SETBACKS) {
            return first_text(record, &self.fields.cause);
        }
        first_text(record, &rule.cause)
    }

    /// What a failure says went wrong.
    pub(crate) fn failure_text(&self, record: &Record<'_>) -> Option<String> {
        first_text(record, &self.fields.failure)
    }

    pub(crate) fn named_cause(&self, code: &str, list: Option<CauseListId>) -> Cause {
        let name = list.and_then(|list| self.cause_lists[list.0].by_code.get(code));
        Cause { code: code.to_owned(), name: name.cloned() }
    }

    /// The cause that a record gives, if the rules have a name for it.
    pub fn cause_with_name(&self, record: &Record<'_>) -> Option<Cause> {
        let rule = self.rule_for(record)?;
        let cause = self.named_cause(&self.cause_code(rule, record)?, rule.cause_list);
        if cause.name.is_some() { Some(cause) } else { None }
    }
}

/// Of two names for one code, that of the earlier file is kept.
fn take_cause_lists(files: &mut [File]) -> Vec<CauseList> {
    let mut joined: BTreeMap<String, BTreeMap<String, String>> = BTreeMap::new();
    for file in files.iter_mut().rev() {
        for (name, mut by_code) in std::mem::take(&mut file.causes) {
            joined.entry(name).or_default().append(&mut by_code);
        }
    }
    joined.into_iter().map(|(name, by_code)| CauseList { name, by_code }).collect()
}

fn cause_list_id(lists: &[CauseList], word: &Word) -> Result<CauseListId, BadRule> {
    let names: Vec<&str> = lists.iter().map(|list| list.name.as_str()).collect();
    match names.iter().position(|name| *name == word.text) {
        Some(place) => Ok(CauseListId(place)),
        None => Err(word.unknown("list of causes", &names)),
    }
}

/// A key that the user gives replaces the built-in one.
fn joined_fields(users: Fields, built_in: Fields) -> Fields {
    let either = |users: Vec<String>, built_in| if users.is_empty() { built_in } else { users };
    Fields {
        parties: Parties {
            calling: either(users.parties.calling, built_in.parties.calling),
            called: either(users.parties.called, built_in.parties.called),
        },
        cause: either(users.cause, built_in.cause),
        failure: either(users.failure, built_in.failure),
        link: users.link.or(built_in.link),
    }
}

#[inline]
fn number_of(value: Cow<'_, str>) -> Option<Cow<'_, str>> {
    match value {
        Cow::Borrowed(value) => number_in(value),
        Cow::Owned(value) => Some(Cow::Owned(number_in(&value)?.into_owned())),
    }
}

/// The number in the first of these fields that has one. For a trace, they are its labels.
#[inline]
fn first_number<'a>(record: &'a Record<'_>, fields: &[String]) -> Option<Cow<'a, str>> {
    for field in fields {
        let number = match record {
            Record::Edr(edr) => edr.field(field).and_then(|value| number_of(value.text())),
            Record::Trace { trace, .. } => number_after_label(&trace.text, field),
        };
        if number.is_some() {
            return number;
        }
    }
    None
}

/// The value of the first of these fields that is not empty.
fn first_text(record: &Record<'_>, fields: &[String]) -> Option<String> {
    for field in fields {
        let text = match record {
            Record::Edr(edr) => edr.field(field).map(|value| value.text()),
            Record::Trace { trace, .. } => trace_field(trace, field),
        };
        if let Some(text) = text
            && !text.is_empty()
        {
            return Some(text.into_owned());
        }
    }
    None
}
