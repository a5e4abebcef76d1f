//! The state of a page, all of which is in its address, and the question that it asks.

use callbook_calls::keys::is_whole_key;
use callbook_calls::{Call, Grouping, Record};
use callbook_format::Fault;
use callbook_format::time::rfc3339_string;
use callbook_query::filters::{self, Context, Filter};
use callbook_query::search_box::{self, Mistake};
use callbook_query::zone::Zone;
use callbook_query::{Question, Settings};
use serde::{Deserialize, Serialize};

use crate::root::Root;

/// What follows the `?`. Each part is as it was typed, and is empty if it was not given.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Address {
    /// The way to the top of the site from the page that has this address.
    #[serde(skip)]
    pub root: Root,
    /// The search box.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub q: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub since: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub until: String,
    /// See [`Address::view`].
    #[serde(skip_serializing_if = "String::is_empty")]
    pub view: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub outcome: String,
    /// This, the next two and `outcome` are filters that a figure adds on the way to its calls.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub service: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub group: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub window: String,
    /// What the dashboard is split by.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub by: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub page: String,
    /// Of a download.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub format: String,
    /// Of the traces on a call's page.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub level: String,
    /// Of the times that are typed and shown.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub zone: String,
    /// Of the times that a call's page shows, where there is no `zone`. Older links have it.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub tz: String,
}

/// What `/` shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    Dashboard,
    Calls,
    Records,
}

/// Why an address cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum BadAddress {
    #[error(transparent)]
    SearchBox(#[from] Mistake),
    #[error("{label}: {fault}")]
    Field { label: &'static str, fault: Fault },
    #[error("--{0} chooses calls, not records. Take it out, or show calls.")]
    OnlyForCalls(&'static str),
    #[error("{0}")]
    Zone(String),
}

impl Address {
    /// A link to `path` with this state, changed. It leads to the first page unless `change` says.
    pub fn link(&self, path: &str, change: impl FnOnce(&mut Self)) -> String {
        let mut address = Self { page: String::new(), ..self.clone() };
        change(&mut address);
        let query = serde_urlencoded::to_string(&address).unwrap_or_default();
        let path = self.root.to(path);
        if query.is_empty() { path } else { format!("{path}?{query}") }
    }

    /// A link to `path` with this state, from one time and up to another.
    pub fn link_to_range(&self, path: &str, since_ms: i64, until_ms: i64, zone: &Zone) -> String {
        self.link(path, |address| {
            address.since = typed_time(since_ms, zone);
            address.until = typed_time(until_ms, zone);
        })
    }

    /// A link to the same search, with no range of times.
    pub fn link_to_all_times(&self) -> String {
        self.link("/", |address| {
            address.since.clear();
            address.until.clear();
            // The first page chooses a range for itself.
            if self.view() == View::Dashboard {
                address.view = "dashboard".to_owned();
            }
        })
    }

    pub fn is_blank(&self) -> bool {
        let parts = [&self.q, &self.since, &self.until, &self.service, &self.group, &self.window];
        parts.iter().all(|part| part.trim().is_empty())
    }

    /// The view that it names. If it names none, a search shows its calls.
    pub fn view(&self) -> View {
        let of_a_list = [&self.q, &self.outcome, &self.group, &self.window, &self.page];
        match self.view.as_str() {
            "records" => View::Records,
            "calls" => View::Calls,
            "dashboard" => View::Dashboard,
            _ if of_a_list.iter().all(|part| part.trim().is_empty()) => View::Dashboard,
            _ => View::Calls,
        }
    }

    /// Takes out the filters that only a list of calls has.
    pub fn clear_filters_of_list(&mut self) {
        self.outcome.clear();
        self.group.clear();
        self.window.clear();
    }

    pub fn grouping(&self) -> Result<Option<Grouping>, BadAddress> {
        if self.by.trim().is_empty() {
            return Ok(None);
        }
        self.by.parse().map(Some).map_err(|fault| BadAddress::Field { label: "Split by", fault })
    }

    pub fn shows_records(&self) -> bool {
        self.view() == View::Records
    }

    /// The zone that it asks for, or else the site's.
    pub fn zone(&self, settings: &Settings) -> Result<Zone, BadAddress> {
        zone_named(&self.zone, settings)
    }

    /// The zone of the times that a call's page shows.
    pub fn zone_of_call(&self, settings: &Settings) -> Result<Zone, BadAddress> {
        zone_named(if self.zone.is_empty() { &self.tz } else { &self.zone }, settings)
    }

    pub fn question(&self, settings: &Settings) -> Result<Question, BadAddress> {
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let context = Context { now_ms, zone: &self.zone(settings)?, rules: &settings.rules };
        let mut question = search_box::parse(&self.q, context)?;
        if self.shows_records()
            && let Some(filter) = filters::only_for_calls(&question)
        {
            return Err(BadAddress::OnlyForCalls(filter.name));
        }
        // These were chosen from what the box found, so they take the place of its own choice.
        if !self.service.is_empty() {
            question.services.clear();
        }
        let outcomes_in_box = question.outcomes.clone();
        if !self.outcome.is_empty() {
            question.outcomes.clear();
        }
        let mut add = |filter: &Filter, label: &'static str, value: &str| {
            if value.trim().is_empty() {
                return Ok(());
            }
            for value in filter.values_in(value) {
                let parsed = (filter.parse)(&mut question, value, context);
                parsed.map_err(|fault| BadAddress::Field { label, fault })?;
            }
            Ok::<(), BadAddress>(())
        };
        add(&filters::SINCE, "From", &self.since)?;
        add(&filters::UNTIL, "To", &self.until)?;
        add(&filters::OUTCOME, "Outcome", &self.outcome)?;
        add(&filters::SERVICE, "Service", &self.service)?;
        add(&filters::GROUP, "Group", &self.group)?;
        add(&filters::WINDOW, "Window", &self.window)?;
        if question.outcomes.iter().any(|outcome| outcomes_in_box.contains(outcome)) {
            question.outcomes.retain(|outcome| outcomes_in_box.contains(outcome));
        }
        Ok(question)
    }

    pub fn link_to_call(&self, call: &Call) -> String {
        self.call_link(&call.id, call.start_ms, call.end_ms)
    }

    pub fn link_to_call_of(&self, record: &Record<'_>) -> Option<String> {
        Some(self.call_link(record.call_name()?, record.time_ms(), record.time_ms()))
    }

    /// Of the search, only its zone goes along.
    fn call_link(&self, id: &str, first_ms: i64, last_ms: i64) -> String {
        Self { root: self.root, ..Self::default() }.link(&call_path(id), |address| {
            address.zone.clone_from(&self.zone);
            // A name that is reused also needs the call's time, whatever zone is chosen later.
            if !is_whole_key(id) {
                address.since = rfc3339_string(first_ms);
                address.until = rfc3339_string(last_ms + 1);
            }
        })
    }
}

fn zone_named(name: &str, settings: &Settings) -> Result<Zone, BadAddress> {
    if name.is_empty() {
        return Ok(settings.shown_zone.clone());
    }
    Zone::named(name, || settings.zone.clone()).map_err(BadAddress::Zone)
}

/// A time as it goes into the address and the form.
pub fn typed_time(ms: i64, zone: &Zone) -> String {
    if ms % 1000 == 0 { zone.stamp_to_the_second(ms) } else { zone.stamp(ms) }
}

/// The path of a call's page.
pub fn call_path(id: &str) -> String {
    let mut escaped = Vec::new();
    callbook_format::edr::push_escaped(&mut escaped, id.as_bytes());
    let escaped = String::from_utf8_lossy(&escaped).replace(' ', "%20").replace('/', "%2F");
    format!("/call/{escaped}")
}
