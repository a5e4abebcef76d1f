//! Other programs' JSON that has one line or one message inside it.

use serde::Deserialize;
use serde_json::Value;

use callbook_format::text;

/// What was inside.
pub(super) struct Opened {
    /// Without its line break. A message of Kafka or of the journal may have several lines.
    pub body: Vec<u8>,
    /// Says who logged it.
    pub source: String,
    /// The line goes on in the source's next one.
    pub is_partial: bool,
}

/// The members of every envelope. Which of them are there says whose it is.
#[derive(Deserialize)]
struct Members {
    // Docker's `json-file` driver
    log: Option<String>,
    stream: Option<String>,
    time: Option<String>,
    // `kcat -J`
    topic: Option<String>,
    partition: Option<i64>,
    offset: Option<i64>,
    payload: Option<Value>,
    // `journalctl -o json`
    #[serde(rename = "MESSAGE")]
    message: Option<Value>,
    #[serde(rename = "__CURSOR")]
    cursor: Option<String>,
    #[serde(rename = "_HOSTNAME")]
    host: Option<String>,
    #[serde(rename = "_PID")]
    process: Option<String>,
}

pub(super) fn open(line: &[u8]) -> Option<Opened> {
    let has = |name: &str| memchr::memmem::find(line, name.as_bytes()).is_some();
    if !line.starts_with(b"{") || !(has(r#""log""#) || has(r#""payload""#) || has(r#""MESSAGE""#)) {
        return None;
    }
    let members: Members = serde_json::from_str(&text::decode(line)).ok()?;
    if let Some(log) = members.log
        && let Some(stream) = members.stream
        && members.time.is_some()
    {
        let mut body = log.into_bytes();
        // Docker splits a line of over 16 KiB, and only the last part has the line break.
        let is_partial = body.pop_if(|byte| *byte == b'\n').is_none();
        return Some(Opened { body, source: stream, is_partial });
    }
    if let Some(topic) = members.topic
        && let Some(partition) = members.partition
        && members.offset.is_some()
    {
        return Some(whole_message(members.payload, format!("{topic} {partition}")));
    }
    members.cursor?;
    let host = members.host.unwrap_or_default();
    let process = members.process.unwrap_or_default();
    Some(whole_message(members.message, format!("{host} {process}")))
}

fn whole_message(message: Option<Value>, source: String) -> Opened {
    let mut body = match message {
        None => Vec::new(),
        Some(Value::String(text)) => text.into_bytes(),
        // The journal gives a message with control characters as its bytes.
        Some(bytes @ Value::Array(_)) => serde_json::from_value(bytes).unwrap_or_default(),
        Some(other) => other.to_string().into_bytes(),
    };
    body.pop_if(|byte| *byte == b'\n');
    Opened { body, source, is_partial: false }
}
