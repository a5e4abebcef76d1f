//! A journal entry as a Kafka message.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;

use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::text;
use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Log, Shape};
use callbook_recorder::journal::{Entry, StoredTrace};
use rdkafka::message::{Header, OwnedHeaders};

use crate::Settings;

pub(crate) const ID_HEADER: &CStr = c"callbook-id";
/// Tells apart the clones of a data folder, whose origins start with the same digits.
pub(crate) const NODE_HEADER: &CStr = c"callbook-node";
/// The shape of 2018 has no place for the host, and that of 2019 none for the component.
pub(crate) const HOST_HEADER: &CStr = c"callbook-host";
pub(crate) const COMPONENT_HEADER: &CStr = c"callbook-component";

/// The most that the lengths, the time and the offset of a message take in a batch.
const MESSAGE_OVERHEAD_BYTES: usize = 48;
/// The most that the two lengths of a header take.
const HEADER_OVERHEAD_BYTES: usize = 10;
/// The most that an origin, a colon and a number take.
const ID_BYTES: usize = 53;
/// Those of an EDR. The list grows for a trace.
const USUAL_HEADERS: usize = 2;

/// A record that is to be published.
pub(super) enum Record<'a> {
    Edr { stream: &'a [u8], edr: Edr<'a> },
    Trace(Box<StoredTrace<'a>>),
}

impl<'a> Record<'a> {
    /// The entry's record and its topic, unless it is not to be published.
    pub fn of<'s>(
        entry: Entry<'a>,
        settings: &'s Settings,
    ) -> Result<Option<(Self, &'s str)>, String> {
        let topics = &settings.publish;
        match entry {
            Entry::Edr { stream, line, collected: false } => {
                let Some(topic) = &topics.edr else { return Ok(None) };
                let edr = Edr::parse(line).map_err(|fault| fault.to_string())?;
                Ok(Some((Self::Edr { stream, edr }, topic)))
            }
            Entry::Trace { encoded, collected: false } => {
                let stored = StoredTrace::decode(encoded).map_err(|error| error.to_string())?;
                let topic = if stored.trace.log == Log::Application {
                    &topics.application
                } else if stored.trace.level == Level::Trace {
                    &topics.trace
                } else {
                    &topics.error
                };
                let Some(topic) = topic else { return Ok(None) };
                Ok(Some((Self::Trace(Box::new(stored)), topic)))
            }
            _ => Ok(None),
        }
    }

    pub fn time_ms(&self) -> i64 {
        match self {
            Self::Edr { edr, .. } => edr.time_ms(),
            Self::Trace(stored) => stored.instant_ms,
        }
    }
}

pub(super) enum Key {
    Call(Vec<u8>),
    /// The `callbook-id` of a record of no call, for a topic that demands a key. No other message
    /// has this key, so compaction keeps the record. It is empty until [`Outgoing::set_id`].
    Id(Vec<u8>),
    None,
}

impl Key {
    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Call(bytes) | Self::Id(bytes) => Some(bytes),
            Self::None => None,
        }
    }
}

/// A message that librdkafka has not been given yet.
pub(super) struct Outgoing {
    /// The record's place in the ledger.
    pub ticket: usize,
    /// The record's place in the journal, which is the number in its id.
    position: u64,
    pub key: Key,
    pub payload: Vec<u8>,
    pub headers: Option<OwnedHeaders>,
    /// It takes no more than this in a batch.
    pub wire_bytes: usize,
}

impl Outgoing {
    /// What chooses the partition. It is empty for every record of no call, whatever its key.
    pub fn call(&self) -> &[u8] {
        match &self.key {
            Key::Call(call) => call,
            Key::Id(_) | Key::None => &[],
        }
    }

    /// Completes the message. The origin is known only when the topic's layout is.
    pub fn set_id(&mut self, origin: &str) {
        let mut id = Vec::with_capacity(ID_BYTES);
        id.extend(origin.as_bytes());
        id.push(b':');
        text::push_decimal(&mut id, self.position);
        self.add_header(ID_HEADER, &id);
        if let Key::Id(key) = &mut self.key {
            self.wire_bytes += id.len();
            *key = id;
        }
    }

    fn add_header(&mut self, name: &CStr, value: &[u8]) {
        let key = name.to_string_lossy();
        let headers = match self.headers.take() {
            Some(headers) => headers,
            None => OwnedHeaders::new_with_capacity(USUAL_HEADERS),
        };
        self.headers = Some(headers.insert(Header { key: &key, value: Some(value) }));
        self.wire_bytes += HEADER_OVERHEAD_BYTES + key.len() + value.len();
    }
}

pub(super) struct Encoder {
    hostname: String,
    node: String,
    shape: Shape,
    date_order: DateOrder,
    /// It is kept from one message to the next.
    payload: Vec<u8>,
}

impl Encoder {
    pub fn new(recorder: &callbook_recorder::Settings, shape: Shape) -> Self {
        let mut node = crc32fast::Hasher::new();
        node.update(recorder.hostname.as_bytes());
        node.update(recorder.data_dir.as_os_str().as_bytes());
        Self {
            hostname: recorder.hostname.clone(),
            node: format!("{:08x}", node.finalize()),
            shape,
            date_order: recorder.trace.date_order,
            payload: Vec::new(),
        }
    }

    /// The message of a record, without its id. The caller sets its ticket.
    pub fn encode(&mut self, record: Record<'_>, position: u64, needs_key: bool) -> Outgoing {
        self.payload.clear();
        let mut message = match record {
            Record::Edr { stream, edr } => self.encode_edr(stream, &edr, needs_key),
            Record::Trace(mut stored) => self.encode_trace(&mut stored, needs_key),
        };
        message.position = position;
        message.add_header(NODE_HEADER, self.node.as_bytes());
        message
    }

    fn encode_edr(&mut self, stream: &[u8], edr: &Edr<'_>, needs_key: bool) -> Outgoing {
        let mut object = Object::new(&mut self.payload);
        edr.write_json(&mut object);
        object.string("stream", &text::decode(stream));
        object.string("line", edr.line());
        object.finish();

        self.message(edr.call().unwrap_or_default().as_bytes(), needs_key)
    }

    fn encode_trace(&mut self, stored: &mut StoredTrace<'_>, needs_key: bool) -> Outgoing {
        let trace = &mut stored.trace;
        let host = stored.host.unwrap_or(&self.hostname);
        if self.shape == Shape::Year2019 {
            trace.source.get_or_insert("Callbook".into());
            trace.source_name.get_or_insert_with(|| host.to_owned().into());
        }
        trace.write_shape(&mut self.payload, self.shape, stored.local_ms, self.date_order);

        let mut message = self.message(trace.call().unwrap_or_default().as_bytes(), needs_key);
        message.add_header(c"Time", stored.instant_ms.to_string().as_bytes());
        if let Some(call_index) = &trace.call_index {
            message.add_header(c"Call", call_index.as_bytes());
        }
        if self.shape != Shape::Year2019 {
            message.add_header(HOST_HEADER, host.as_bytes());
        } else if let Some(component) = &trace.component {
            message.add_header(COMPONENT_HEADER, component.as_bytes());
        }
        message
    }

    /// A message with the payload that was just written, and no headers.
    fn message(&self, call: &[u8], needs_key: bool) -> Outgoing {
        let key = if !call.is_empty() {
            Key::Call(call.to_vec())
        } else if needs_key {
            Key::Id(Vec::new())
        } else {
            Key::None
        };
        let key_bytes = key.bytes().unwrap_or_default().len();
        Outgoing {
            ticket: 0,
            position: 0,
            key,
            payload: self.payload.clone(),
            headers: None,
            wire_bytes: MESSAGE_OVERHEAD_BYTES + key_bytes + self.payload.len(),
        }
    }
}
