//! What forwarding adds to the acknowledged protocol.
//!
//! ```text
//! → {"forward":{"name":"edge-1/…","origin":"…","from":0,"end":9000,"last":null},"producer":"…"}
//! ← {"next":0,"checksum":null,"last":null,"route":["central/…"]}
//! → {"mark":{"number":4096,"stream":"ivr"}}
//! → an EDR line, which is record 4096
//! → a trace message, which is record 4097
//! ← {"ack":4098}
//! ```
//!
//! Members that a later version adds inside `forward`, a mark or a reply are passed over.

use serde::{Deserialize, Serialize};

/// The centre has records from this node that the node did not send.
pub(crate) const OTHER_COPY: &str = "other_copy";
/// The same, and they are of the very origin that the node is about to send.
pub(crate) const PAST_END: &str = "past_end";
/// No message starts so.
pub(crate) const MARK_START: &[u8] = br#"{"mark":"#;
const GREETING_START: &[u8] = br#"{"forward":"#;

/// A node's first line. A daemon from before forwarding refuses it for its unknown member.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Greeting {
    pub(crate) forward: Terms,
    /// The id under which the node sends. It outlasts the node's runs.
    pub producer: String,
    /// The centre's token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Terms {
    /// The node's own name.
    pub name: String,
    /// That of every record on this connection.
    pub origin: String,
    /// Refusals from this number on are to be repeated.
    pub from: u64,
    /// The node has no record of this origin with this number or a higher one, so far.
    pub end: u64,
    /// The last count that the node has heard of.
    pub last: Option<Count>,
}

/// The centre has every record of an origin whose number is below `count`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Count {
    pub origin: String,
    pub count: u64,
}

/// The centre's answer to a greeting.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Welcome {
    /// Its count of the origin, whoever sent the records.
    pub next: u64,
    /// The checksum of the record just below that count.
    pub checksum: Option<u32>,
    /// The last count that this producer brought about.
    pub last: Option<Count>,
    /// The centre's name, and then those of the daemons that its records go on to.
    pub route: Vec<String>,
}

/// Says something of the records that follow. What it leaves out stays as it was.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mark {
    /// That of the next record. Numbers have gaps, and never fall.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<u64>,
    /// Of EDRs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<String>,
    /// Of traces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    /// They came from Kafka.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub collected: Option<bool>,
    /// The daemons that they came through before the node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MarkLine {
    pub mark: Mark,
}

impl Greeting {
    /// `None` if the line is something else.
    pub fn parse(line: &[u8]) -> Option<Self> {
        if !line.starts_with(GREETING_START) {
            return None;
        }
        serde_json::from_slice(line).ok()
    }
}

/// That of a record, as its line goes over the wire.
#[inline]
pub(crate) fn checksum(line: &[u8]) -> u32 {
    crc32fast::hash(line.trim_ascii())
}

pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("our types serialize")
}

pub(crate) fn write_line(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(&mut *out, value).expect("our types serialize, and a vector takes all");
    out.push(b'\n');
}
