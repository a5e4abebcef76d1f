//! Every filter, defined once: its name, its help, how it is read and what it matches.
//!
//! To add one, give [`Question`] a field and list a [`Filter`] in [`FILTERS`]. The commands' flags
//! and the page's box are made from that list. The prefilter and the index need not know of it,
//! since they only pass over records that some other filter rules out.

use callbook_calls::keys::idx_of;
use callbook_calls::party::Party;
use callbook_calls::{Call, Record};
use callbook_format::Fault;

use crate::question::Question;
use crate::question::condition::Condition;
use crate::question::when::parse_time;

/// One way to narrow a question.
pub struct Filter {
    /// Its flag, without the dashes.
    pub name: &'static str,
    /// What the help calls its value.
    pub value_name: &'static str,
    /// One line for the help.
    pub help: &'static str,
    /// How it is given.
    pub form: Form,
    /// Puts one value into a question. An age counts back from `now_ms`.
    pub parse: fn(question: &mut Question, value: &str, now_ms: i64) -> Result<(), Fault>,
    /// Whether a question uses this filter. If not, its test is not run.
    is_used: fn(&Question) -> bool,
    test: Test,
}

/// How a filter is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// As a flag, at most once.
    Once,
    /// As a flag, any number of times.
    Repeated,
    /// The same, and one flag may have several values with commas between them.
    List,
    /// As a flag, any number of times, with a value that may start with a dash.
    FreeText,
    /// Only as a bare word in the page's box.
    BareWord,
}

type RecordTest = fn(&Question, &Record<'_>) -> bool;
type CallTest = fn(&Question, &Call) -> bool;

enum Test {
    Record(RecordTest),
    Call(CallTest),
}

impl Filter {
    /// Whether it tests whole calls, and so means nothing in a question about records.
    pub fn is_for_calls(&self) -> bool {
        matches!(self.test, Test::Call(_))
    }
}

/// Every filter, in the order of the help.
pub const FILTERS: &[Filter] =
    &[OUTCOME, EVENT, KEY, SINCE, UNTIL, LEVEL, COMPONENT, TEXT, WHERE, ANYWHERE];

/// The filters that can be given as flags.
pub fn flags() -> impl Iterator<Item = &'static Filter> {
    FILTERS.iter().filter(|filter| filter.form != Form::BareWord)
}

/// `--outcome`
pub const OUTCOME: Filter = Filter {
    name: "outcome",
    value_name: "O",
    help: "Only calls that were answered, abandoned, released, failed or unknown; \
           repeat for any of several",
    form: Form::List,
    parse: |question, value, _| {
        question.outcomes.push(value.parse()?);
        Ok(())
    },
    is_used: |question| !question.outcomes.is_empty(),
    test: Test::Call(|question, call| question.outcomes.contains(&call.outcome)),
};

const EVENT: Filter = Filter {
    name: "event",
    value_name: "E",
    help: "EDRs of this event; repeat for any of several",
    form: Form::List,
    parse: |question, value, _| {
        question.events.push(value.to_owned());
        Ok(())
    },
    is_used: |question| !question.events.is_empty(),
    test: Test::Record(|question, record| {
        let Record::Edr(edr) = record else { return false };
        question.events.iter().any(|event| event == edr.event())
    }),
};

const KEY: Filter = Filter {
    name: "key",
    value_name: "K",
    help: "Records with this key, 8-digit idx or call index",
    form: Form::Repeated,
    parse: |question, value, _| {
        question.keys.add(value);
        Ok(())
    },
    is_used: |question| !question.keys.is_empty(),
    test: Test::Record(|question, record| question.keys.matches(record)),
};

/// `--since`. The page has it both in its box and in a field, and then both must hold.
pub const SINCE: Filter = Filter {
    name: "since",
    value_name: "T",
    help: "From this date, date and time (UTC unless it says otherwise), or age such as 2h",
    form: Form::Once,
    parse: |question, value, now_ms| {
        let since_ms = parse_time(value, now_ms)?;
        question.since_ms = Some(since_ms.max(question.since_ms.unwrap_or(i64::MIN)));
        Ok(())
    },
    is_used: |question| question.since_ms.is_some(),
    test: Test::Record(|question, record| {
        question.since_ms.is_none_or(|since_ms| record.time_ms() >= since_ms)
    }),
};

/// `--until`
pub const UNTIL: Filter = Filter {
    name: "until",
    value_name: "T",
    help: "Up to, and not including, this time",
    form: Form::Once,
    parse: |question, value, now_ms| {
        let until_ms = parse_time(value, now_ms)?;
        question.until_ms = Some(until_ms.min(question.until_ms.unwrap_or(i64::MAX)));
        Ok(())
    },
    is_used: |question| question.until_ms.is_some(),
    test: Test::Record(|question, record| {
        question.until_ms.is_none_or(|until_ms| record.time_ms() < until_ms)
    }),
};

const LEVEL: Filter = Filter {
    name: "level",
    value_name: "L",
    help: "Traces of this level or a more severe one: ERROR, WARNING, INFO or TRACE",
    form: Form::Once,
    parse: |question, value, _| {
        question.level = Some(value.parse()?);
        Ok(())
    },
    is_used: |question| question.level.is_some(),
    test: Test::Record(|question, record| {
        let Record::Trace { trace, .. } = record else { return false };
        question.level.is_none_or(|level| trace.level <= level)
    }),
};

const COMPONENT: Filter = Filter {
    name: "component",
    value_name: "C",
    help: "Traces of this component",
    form: Form::Repeated,
    parse: |question, value, _| {
        question.components.push(value.to_owned());
        Ok(())
    },
    is_used: |question| !question.components.is_empty(),
    test: Test::Record(|question, record| {
        let Record::Trace { trace, .. } = record else { return false };
        let Some(component) = &trace.component else { return false };
        question.components.iter().any(|wanted| component.eq_ignore_ascii_case(wanted))
    }),
};

const TEXT: Filter = Filter {
    name: "text",
    value_name: "S",
    help: "Records with this text in a value, key or event, or in a trace's text",
    form: Form::FreeText,
    parse: |question, value, _| {
        question.texts.push(value.to_owned());
        Ok(())
    },
    is_used: |question| !question.texts.is_empty(),
    test: Test::Record(|question, record| question.texts.iter().all(|text| has_text(record, text))),
};

fn has_text(record: &Record<'_>, text: &str) -> bool {
    match record {
        Record::Edr(edr) => {
            edr.event().contains(text)
                || edr.keys().any(|key| key.contains(text))
                || edr.fields().any(|(_, value)| value.items().any(|item| item.contains(text)))
        }
        Record::Trace { trace, .. } => trace.text.contains(text),
    }
}

const WHERE: Filter = Filter {
    name: "where",
    value_name: "TEST",
    help: "FIELD=value, or with != ^= (prefix) ~ (regex) < > <= >= (as numbers)",
    form: Form::Repeated,
    parse: |question, value, _| {
        question.conditions.push(value.parse()?);
        Ok(())
    },
    is_used: |question| !question.conditions.is_empty(),
    test: Test::Record(|question, record| {
        let mut conditions = question.conditions.iter();
        conditions.all(|condition| holds(condition, record, question.sees_parties))
    }),
};

#[inline]
fn holds(condition: &Condition, record: &Record<'_>, sees_parties: bool) -> bool {
    if sees_parties
        && let Record::Trace { trace, .. } = record
        && let Some(party) = Party::of_field(condition.field())
    {
        return party.in_trace(trace).is_some_and(|value| condition.accepts(value));
    }
    record.any_value(condition.field(), |value| condition.accepts(value))
}

pub(crate) const ANYWHERE: Filter = Filter {
    name: "anywhere",
    value_name: "N",
    help: "Records with this number as a key, as the whole of a value, or as a trace's From or To",
    form: Form::BareWord,
    parse: |question, value, _| {
        question.anywhere = Some(value.to_lowercase());
        Ok(())
    },
    is_used: |question| question.anywhere.is_some(),
    test: Test::Record(|question, record| {
        question.anywhere.as_ref().is_none_or(|term| has_anywhere(record, term))
    }),
};

fn has_anywhere(record: &Record<'_>, term: &str) -> bool {
    match record {
        Record::Edr(edr) => {
            edr.keys().any(|key| key == term || idx_of(key) == Some(term))
                || edr.fields().any(|(_, value)| value.items().any(|item| item == term))
        }
        Record::Trace { trace, .. } => {
            Party::BOTH.iter().any(|party| party.in_trace(trace) == Some(term))
        }
    }
}

/// The tests of the filters that one question uses.
pub(crate) struct Matcher<'a> {
    question: &'a Question,
    record_tests: Vec<RecordTest>,
    call_tests: Vec<CallTest>,
}

impl<'a> Matcher<'a> {
    pub fn new(question: &'a Question) -> Self {
        let mut matcher = Self { question, record_tests: Vec::new(), call_tests: Vec::new() };
        for filter in FILTERS {
            if !(filter.is_used)(question) {
                continue;
            }
            match filter.test {
                Test::Record(test) => matcher.record_tests.push(test),
                Test::Call(test) => matcher.call_tests.push(test),
            }
        }
        matcher
    }

    pub fn wants_every_record(&self) -> bool {
        self.record_tests.is_empty()
    }

    #[inline]
    pub fn wants_record(&self, record: &Record<'_>) -> bool {
        self.record_tests.iter().all(|test| test(self.question, record))
    }

    pub fn wants_call(&self, call: &Call) -> bool {
        self.call_tests.iter().all(|test| test(self.question, call))
    }
}
