//! Reads what follows the `?` of a route. Each parameter has the name of its command's flag.

use callbook_format::trace::Level;
use callbook_format::{Fault, names};
use callbook_query::filters::{self, Context, Filter, Form};
use callbook_query::report::Split;
use callbook_query::zone::{self, Zone};
use callbook_query::{Question, Settings, nearest};

/// The parameters of every route, other than filters.
const COMMON: [&str; 5] = ["limit", "zone", "tz", "link-field", "format"];
/// The flags that name a file, or that choose how the server reads its own.
const NOT_OVER_HTTP: [&str; 7] =
    ["rules", "output", "index-dir", "no-index", "follow", "encoding", "keep-copies"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Calls,
    Call,
    Search,
    Report,
}

impl Route {
    fn has_filter(self, filter: &Filter) -> bool {
        match self {
            Self::Calls | Self::Report => true,
            Self::Search => !filter.is_for_calls(),
            Self::Call => [filters::SINCE.name, filters::UNTIL.name].contains(&filter.name),
        }
    }

    /// Its parameters that are neither filters nor common to all.
    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Calls => &[],
            Self::Call => &["level", "with-source"],
            Self::Search => &["sort", "count", "with-source"],
            Self::Report => &["by", "every"],
        }
    }
}

pub struct Parameters {
    pub question: Question,
    /// The site's, with what the request changes.
    pub settings: Settings,
    /// The most lines to answer with.
    pub limit: u64,
    pub split: Split,
    /// The least severe traces of a call that are wanted.
    pub level: Option<Level>,
    pub with_source: bool,
    pub sorts_by_time: bool,
    pub only_counts: bool,
}

impl Parameters {
    /// `Err` names the parameter, and says what is wrong with it.
    pub fn read(route: Route, query: &str, site: &Settings) -> Result<Self, String> {
        let pairs: Vec<(String, String)> =
            serde_urlencoded::from_str(query).map_err(|error| error.to_string())?;
        let mut asked = Self {
            question: Question::default(),
            settings: site.clone(),
            limit: u64::MAX,
            split: Split::default(),
            level: None,
            with_source: false,
            sorts_by_time: false,
            only_counts: false,
        };
        let mut given_once = Vec::new();
        let mut filter_values = Vec::new();
        for (name, value) in &pairs {
            let filter = filter_named(name, route)?;
            if filter.is_none_or(|filter| filter.form == Form::Once) {
                if given_once.contains(&name) {
                    return Err(format!("{name}: it may be given only once"));
                }
                given_once.push(name);
            }
            match filter {
                Some(filter) => filter_values.push((filter, value)),
                None => asked.set(name, value, site).map_err(|cause| bad(name, value, &cause))?,
            }
        }
        // The filters come last, since the zone says what their times mean.
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let context = Context { now_ms, zone: &asked.settings.shown_zone, rules: &site.rules };
        for (filter, typed) in filter_values {
            if route == Route::Report && filter.name == filters::WINDOW.name && typed != "started" {
                return Err("window: a report counts each call where it started".to_owned());
            }
            for value in filter.values_in(typed) {
                let parsed = (filter.parse)(&mut asked.question, value, context);
                parsed.map_err(|fault| bad(filter.name, value, &fault.to_string()))?;
            }
        }
        Ok(asked)
    }

    fn set(&mut self, name: &str, value: &str, site: &Settings) -> Result<(), String> {
        let in_words = |fault: Fault| fault.to_string();
        let expected = |what: &'static str| in_words(Fault::value(what, value.as_bytes()));
        let switch = || match value {
            "" | "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(expected("true or false")),
        };
        match name {
            "limit" => self.limit = value.parse().map_err(|_| expected("a number of lines"))?,
            "zone" => self.settings.shown_zone = Zone::named(value, || site.zone.clone())?,
            "tz" => self.settings.zone = zone::parse(value)?,
            "link-field" => {
                names::check_name(value.as_bytes()).map_err(in_words)?;
                self.settings.link_field = Some(value.to_owned());
            }
            "format" if value == "jsonl" || value == "json" => {}
            "format" => return Err(expected("jsonl")),
            "level" => self.level = Some(value.parse().map_err(in_words)?),
            "with-source" => self.with_source = switch()?,
            "count" => self.only_counts = switch()?,
            "sort" if value == "time" || value == "file" => self.sorts_by_time = value == "time",
            "sort" => return Err(expected("file or time")),
            "by" => self.split.by = Some(value.parse().map_err(in_words)?),
            "every" => self.split.every = Some(value.parse().map_err(in_words)?),
            _ => unreachable!("each option of a route is read here"),
        }
        Ok(())
    }
}

/// `None` for a parameter of the route that is no filter.
fn filter_named(name: &str, route: Route) -> Result<Option<&'static Filter>, String> {
    let mut known = Vec::new();
    for filter in filters::flags().filter(|filter| route.has_filter(filter)) {
        if filter.name == name {
            return Ok(Some(filter));
        }
        known.push(filter.name);
    }
    known.extend(route.options());
    known.extend(COMMON);
    if known.contains(&name) {
        return Ok(None);
    }
    if NOT_OVER_HTTP.contains(&name) {
        return Err(format!("{name}: that is only for the command line"));
    }
    let advice = match nearest(name, known.iter().copied()) {
        Some(near) => format!("did you mean {near}?"),
        None => format!("it has {}", known.join(", ")),
    };
    Err(format!("{name}: this route has no such parameter; {advice}"))
}

fn bad(name: &str, value: &str, cause: &str) -> String {
    let hint = if value.contains(' ') { " (in an address, write + as %2B)" } else { "" };
    format!("{name}: {cause}{hint}")
}
