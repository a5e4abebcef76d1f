//! The state of a page, all of which is in its address, and the question that it asks.

use callbook_calls::keys::is_whole_key;
use callbook_calls::{Call, Record};
use callbook_format::Fault;
use callbook_query::filters::{self, Filter};
use callbook_query::search_box::{self, Mistake};
use callbook_query::{Question, render};
use serde::{Deserialize, Serialize};

/// What follows the `?`. Each part is as it was typed, and is empty if it was not given.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Address {
    /// The search box.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub q: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub since: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub until: String,
    /// `records`, or else calls.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub view: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub outcome: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub page: String,
    /// Of a download.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub format: String,
    /// Of the traces on a call's page.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub level: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub tz: String,
}

/// Why an address cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum BadAddress {
    #[error(transparent)]
    SearchBox(#[from] Mistake),
    #[error("{label}: {fault}")]
    Field { label: &'static str, fault: Fault },
    #[error("--outcome chooses calls, not records. Take it out, or show calls.")]
    OutcomeOfRecords,
    #[error("{0}")]
    Zone(String),
}

impl Address {
    /// A link to `path` with this state, changed. It leads to the first page unless `change` says.
    pub fn link(&self, path: &str, change: impl FnOnce(&mut Self)) -> String {
        let mut address = Self { page: String::new(), ..self.clone() };
        change(&mut address);
        let query = serde_urlencoded::to_string(&address).unwrap_or_default();
        if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
    }

    /// A link to `path` with this state, from one time and up to another.
    pub fn link_to_range(&self, path: &str, since_ms: i64, until_ms: i64) -> String {
        self.link(path, |address| {
            address.since = typed_time(since_ms);
            address.until = typed_time(until_ms);
        })
    }

    /// A link to the same search, with no range of times.
    pub fn link_to_all_times(&self) -> String {
        self.link("/", |address| {
            address.since.clear();
            address.until.clear();
        })
    }

    pub fn is_blank(&self) -> bool {
        self.q.trim().is_empty() && self.since.trim().is_empty() && self.until.trim().is_empty()
    }

    pub fn shows_records(&self) -> bool {
        self.view == "records"
    }

    pub fn question(&self) -> Result<Question, BadAddress> {
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let mut question = search_box::parse(&self.q, now_ms)?;
        if self.shows_records() && !question.outcomes.is_empty() {
            return Err(BadAddress::OutcomeOfRecords);
        }
        let mut add = |filter: &Filter, label: &'static str, value: &str| {
            if value.trim().is_empty() {
                return Ok(());
            }
            let parsed = (filter.parse)(&mut question, value, now_ms);
            parsed.map_err(|fault| BadAddress::Field { label, fault })
        };
        add(&filters::SINCE, "From", &self.since)?;
        add(&filters::UNTIL, "To", &self.until)?;
        add(&filters::OUTCOME, "Outcome", &self.outcome)?;
        Ok(question)
    }
}

/// A time as it goes into the address and the form.
pub fn typed_time(ms: i64) -> String {
    render::stamp(ms).trim_end_matches(".000").to_owned()
}

/// The path of a call's page.
pub fn call_path(id: &str) -> String {
    let mut escaped = Vec::new();
    callbook_format::edr::push_escaped(&mut escaped, id.as_bytes());
    let escaped = String::from_utf8_lossy(&escaped).replace(' ', "%20").replace('/', "%2F");
    format!("/call/{escaped}")
}

pub fn link_to_call(call: &Call) -> String {
    call_link(&call.id, call.start_ms, call.end_ms)
}

pub fn link_to_call_of(record: &Record<'_>) -> Option<String> {
    Some(call_link(record.call_name()?, record.time_ms(), record.time_ms()))
}

/// A name that is reused also needs the call's time.
fn call_link(id: &str, first_ms: i64, last_ms: i64) -> String {
    let path = call_path(id);
    if is_whole_key(id) {
        return path;
    }
    Address::default().link_to_range(&path, first_ms, last_ms + 1)
}
