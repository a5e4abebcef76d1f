//! A journal entry as a Kafka message.

use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::text;
use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Log, Shape};
use callbook_recorder::journal::{Entry, StoredTrace};
use rdkafka::message::{Header, OwnedHeaders};

use crate::Settings;

pub(crate) const ID_HEADER: &str = "callbook-id";
/// The shape of 2018 has no place for the host, and that of 2019 none for the component.
pub(crate) const HOST_HEADER: &str = "callbook-host";
pub(crate) const COMPONENT_HEADER: &str = "callbook-component";

/// Keeps its buffers from one message to the next.
pub(super) struct Encoder {
    origin: String,
    hostname: String,
    date_order: DateOrder,
    scratch: Vec<u8>,
    pub key: Vec<u8>,
    pub payload: Vec<u8>,
}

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
        let (record, topic) = match entry {
            Entry::Edr { stream, line, collected: false } if topics.edr.is_some() => (
                Self::Edr { stream, edr: Edr::parse(line).map_err(|fault| fault.to_string())? },
                &topics.edr,
            ),
            Entry::Trace { encoded, collected: false } => {
                let stored = StoredTrace::decode(encoded).map_err(|error| error.to_string())?;
                let topic = match (stored.trace.log, stored.trace.level) {
                    (Log::Application, _) => &topics.application,
                    (_, Level::Trace) => &topics.trace,
                    _ => &topics.error,
                };
                (Self::Trace(Box::new(stored)), topic)
            }
            _ => return Ok(None),
        };
        Ok(topic.as_deref().map(|topic| (record, topic)))
    }

    pub fn time_ms(&self) -> i64 {
        match self {
            Self::Edr { edr, .. } => edr.time_ms(),
            Self::Trace(stored) => stored.instant_ms,
        }
    }
}

impl Encoder {
    pub fn new(origin: String, recorder: &callbook_recorder::Settings) -> Self {
        let (scratch, key, payload) = Default::default();
        Self {
            origin,
            hostname: recorder.hostname.clone(),
            date_order: recorder.trace.date_order,
            scratch,
            key,
            payload,
        }
    }

    pub fn id(&self, position: u64) -> String {
        format!("{}:{position}", self.origin)
    }

    /// Fills the key and the payload, and returns the headers.
    pub fn encode(&mut self, record: Record<'_>, position: u64, shape: Shape) -> OwnedHeaders {
        self.key.clear();
        self.payload.clear();
        self.scratch.clear();
        self.scratch.extend(self.origin.as_bytes());
        self.scratch.push(b':');
        text::push_decimal(&mut self.scratch, position);
        let with = |headers: OwnedHeaders, key: &str, value: Option<&[u8]>| match value {
            Some(value) => headers.insert(Header { key, value: Some(value) }),
            None => headers,
        };
        match record {
            Record::Edr { stream, edr } => {
                self.key.extend(edr.call().unwrap_or_default().as_bytes());
                let mut object = Object::new(&mut self.payload);
                edr.write_json(&mut object);
                object.string("stream", &text::decode(stream)).string("line", edr.line());
                object.finish();
                with(OwnedHeaders::new_with_capacity(1), ID_HEADER, Some(&self.scratch))
            }
            Record::Trace(mut stored) => {
                let trace = &mut stored.trace;
                self.key.extend(trace.call().unwrap_or_default().as_bytes());
                if shape == Shape::Year2019 {
                    trace.source.get_or_insert("Callbook".into());
                    trace.source_name.get_or_insert_with(|| self.hostname.clone().into());
                }
                trace.write_shape(&mut self.payload, shape, stored.local_ms, self.date_order);
                let mut headers = with(
                    OwnedHeaders::new_with_capacity(5),
                    "Time",
                    Some(stored.instant_ms.to_string().as_bytes()),
                );
                headers = with(headers, "Call", trace.call_index.as_deref().map(str::as_bytes));
                headers = with(headers, ID_HEADER, Some(&self.scratch));
                match shape {
                    Shape::Year2019 => with(
                        headers,
                        COMPONENT_HEADER,
                        trace.component.as_deref().map(str::as_bytes),
                    ),
                    _ => with(headers, HOST_HEADER, Some(self.hostname.as_bytes())),
                }
            }
        }
    }
}
