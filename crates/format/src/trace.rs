//! Blueworx trace logs: the record, its lines in a file, and its shapes in JSON.

mod clock;
mod escape;
mod json;
mod line;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use crate::{Fault, text};

pub use crate::call_index::check_call_index;
pub use crate::trace_id::TraceId;
pub use clock::LocalClock;
pub use json::Shape;
pub use line::write_banner;

/// Written where a trace has no component.
pub const NO_COMPONENT: &str = "UNKNOWN";
/// Written where a trace has no thread.
pub const NO_THREAD: &str = "unknown - 0";

/// How severe a trace is. The most severe is the least in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub enum Level {
    /// `ERROR`
    Error,
    /// `WARNING`
    Warning,
    /// `INFO`
    Info,
    /// `TRACE`, the only level that goes to the trace files and not the error files.
    #[default]
    Trace,
}

impl Level {
    /// Every level, most severe first.
    pub const ALL: [Self; 4] = [Self::Error, Self::Warning, Self::Info, Self::Trace];

    /// The level's word.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Error => "ERROR",
            Self::Warning => "WARNING",
            Self::Info => "INFO",
            Self::Trace => "TRACE",
        }
    }
}

impl FromStr for Level {
    type Err = Fault;

    fn from_str(word: &str) -> Result<Self, Fault> {
        let level = Self::ALL.into_iter().find(|level| level.as_str().eq_ignore_ascii_case(word));
        level.ok_or_else(|| Fault::value("ERROR, WARNING, INFO or TRACE", word.as_bytes()))
    }
}

impl fmt::Display for Level {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.as_str())
    }
}

/// Which kind of log a trace belongs in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Log {
    /// The error or trace files, by level.
    #[default]
    System,
    /// Its call's application log.
    Application,
}

/// When a trace happened, as far as it says. [`LocalClock`] works out the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum TraceTime {
    /// The message does not say.
    #[default]
    Unstated,
    /// What the wall clock showed, as milliseconds since it showed 1970.
    Local(i64),
    /// Milliseconds since 1970 in UTC.
    Instant(i64),
}

/// One trace message.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Trace<'a> {
    /// When it happened.
    pub time: TraceTime,
    /// How severe it is.
    pub level: Level,
    /// Which kind of log it belongs in.
    pub log: Log,
    /// `VC`, `RC` or `TC`, and hex digits.
    pub call_index: Option<Cow<'a, str>>,
    /// The part of the program that logged it.
    pub component: Option<Cow<'a, str>>,
    /// The thread's name and id as they were given, padding included.
    pub thread: Option<Cow<'a, str>>,
    /// The line of code that logged it.
    pub trace_id: Option<TraceId>,
    /// The text, without the level's word.
    pub text: Cow<'a, str>,
    /// The account. Only JSON carries this and the members below.
    pub account_id: Option<Cow<'a, str>>,
    /// The application.
    pub application_id: Option<Cow<'a, str>>,
    /// The kind of server that logged it.
    pub source: Option<Cow<'a, str>>,
    /// The server that logged it.
    pub source_name: Option<Cow<'a, str>>,
}

impl Trace<'_> {
    /// The call's digits in upper case, which `VC`, `RC` and `TC` share.
    pub fn call(&self) -> Option<Cow<'_, str>> {
        let digits = self.call_index.as_deref()?.get(2..)?;
        let has_lower_case = digits.bytes().any(|byte| byte.is_ascii_lowercase());
        Some(if has_lower_case { digits.to_ascii_uppercase().into() } else { digits.into() })
    }

    /// The thread's name without padding, and its id.
    pub fn thread_parts(&self) -> Option<(&str, Option<u64>)> {
        let thread = self.thread.as_deref()?.trim();
        if let Some((name, id)) = thread.rsplit_once(" -")
            && let Some(id) = text::decimal(id.trim_start().as_bytes())
        {
            return Some((name.trim_end(), Some(id)));
        }
        Some((thread, None))
    }
}
