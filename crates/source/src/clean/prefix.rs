//! The text that logging systems put before each line.
//!
//! In each pattern, the group `source` says who logged the line.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::paste::NO_BREAK;
use crate::likeness::{RecordStart, pattern, record_start};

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

/// rsyslog writes a control character as `#` and three octal digits, to keep a message on one line.
pub(super) fn unescape_syslog(message: &[u8]) -> Vec<u8> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| pattern("#0(?:11|12|15|33)"));
    const STARTS_OF_WORDS: [u8; 5] = [b' ', NO_BREAK, b'"', b'(', b'='];
    if record_start(message) == Some(RecordStart::Json) {
        // JSON has no control characters, so its text is its own.
        return message.to_vec();
    }
    let mut text = Vec::with_capacity(message.len());
    let mut copied = 0;
    for found in ESCAPE.find_iter(message) {
        let next = message.get(found.end()).copied().unwrap_or(b'\n');
        text.extend_from_slice(&message[copied..found.start()]);
        copied = found.end();
        // "Ticket #0123" is a number. A line break comes straight after the line before it.
        let follows_word = text.last().is_some_and(|&byte| !STARTS_OF_WORDS.contains(&byte));
        let is_number = next.is_ascii_digit() && !follows_word;
        match found.as_bytes() {
            b"#011" if !is_number => text.push(b'\t'),
            b"#012" if !is_number => text.push(b'\n'),
            b"#015" if !is_number => text.push(b'\r'),
            b"#033" if next == b'[' => text.push(0x1B),
            as_written => text.extend_from_slice(as_written),
        }
    }
    text.extend_from_slice(&message[copied..]);
    text
}
