//! The text that logging systems put before each line.
//!
//! In each pattern, the group `source` says who logged the line.

use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::likeness::pattern;

const RFC_3339: &str = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)";
/// What follows a prefix. Blank lines have often lost the space.
const END: &str = r"(?: |\r?$)";
const COLOURS: &str = r"(?:\x1B\[[0-9;]*m)*";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Prefix {
    /// The files of containerd and CRI-O.
    Cri,
    /// RFC 3164, RFC 5424 and the forms of `journalctl`.
    Syslog,
    /// `kubectl logs --timestamps` and `docker logs --timestamps`.
    Time,
    /// `kubectl logs --prefix`.
    Pod,
    /// `docker compose logs`.
    Compose,
}

pub(super) struct Found<'a> {
    pub length: usize,
    pub source: &'a [u8],
    /// The line goes on in the source's next one.
    pub is_partial: bool,
}

static CRI: LazyLock<[Regex; 1]> = LazyLock::new(|| {
    [pattern(&format!(r"^{RFC_3339} (?<source>stdout|stderr) (?:(?<partial>P)|F){END}"))]
});
static SYSLOG: LazyLock<[Regex; 3]> = LazyLock::new(|| {
    let priority = r"(?:\d+ )?<\d{1,3}>";
    let host = r"\S*[^\s:] (?:[a-z]+\d?\.[a-z]+ )?";
    let tag = r"[^\s:]+:";
    let old_time = r"[^\s\d:|]{3,9} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?";
    let full_time = r"[^\s\d:|]{2,6} \d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)? \S+";
    let other_time = format!(r"{RFC_3339}|{full_time}|\[ *\d+\.\d{{6}}\]|\d{{10}}\.\d{{6}}");
    let structured_data = r#"-|(?:\[(?:[^\]"]|"(?:[^"\\]|\\.)*")*\])+"#;
    let bom = r"(?:\xEF\xBB\xBF)?";
    [
        pattern(&format!(r"^(?:{priority})?{old_time} (?<source>(?:{host})?{tag}){END}")),
        pattern(&format!(r"^(?:{priority})?(?:{other_time}) (?<source>{host}{tag}){END}")),
        pattern(&format!(
            r"^{priority}1 \S+ (?<source>\S+ \S+ \S+) \S+ (?:{structured_data}){END}{bom}"
        )),
    ]
});
static TIME: LazyLock<[Regex; 1]> = LazyLock::new(|| [pattern(&format!("^{RFC_3339}{END}"))]);
static POD: LazyLock<[Regex; 1]> =
    LazyLock::new(|| [pattern(&format!(r"^\[(?<source>pod/[^\s\]]+)\]{END}"))]);
static COMPOSE: LazyLock<[Regex; 1]> = LazyLock::new(|| {
    // The colour of the name ends before or after the space. Any later one is the line's own.
    let coloured = r"(?:\x1B\[[0-9;]*m)+(?<source>[\w.-]+) +\|(?:\x1B\[0?m ?| \x1B\[0?m)";
    [pattern(&format!(r"^(?:{coloured}|{COLOURS}(?<name>[\w.-]+) +\|{END})"))]
});

impl Prefix {
    /// A longer prefix comes before one that is its start.
    pub const ALL: [Self; 5] = [Self::Cri, Self::Syslog, Self::Time, Self::Pod, Self::Compose];

    pub fn find(self, line: &[u8]) -> Option<Found<'_>> {
        for regex in self.patterns() {
            let Some(groups) = regex.captures(line) else { continue };
            let source = groups.name("source").or_else(|| groups.name("name"));
            return Some(Found {
                length: groups.get_match().end(),
                source: source.map_or(&[], |source| source.as_bytes()),
                is_partial: groups.name("partial").is_some(),
            });
        }
        None
    }

    fn patterns(self) -> &'static [Regex] {
        match self {
            Self::Cri => &*CRI,
            Self::Syslog => &*SYSLOG,
            Self::Time => &*TIME,
            Self::Pod => &*POD,
            Self::Compose => &*COMPOSE,
        }
    }
}

pub(super) fn has_any(line: &[u8]) -> bool {
    Prefix::ALL.iter().any(|prefix| prefix.find(line).is_some())
}
