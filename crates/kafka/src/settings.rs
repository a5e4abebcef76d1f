//! What to publish and collect, and where.

use std::collections::BTreeMap;

use callbook_format::trace::Shape;

/// All the Kafka settings.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// `host:port`, or several joined by commas.
    pub brokers: String,
    /// Where each kind of record goes. A kind with no topic is not published.
    pub publish: Topics,
    /// The topic whose traces belong in application logs, when it is collected.
    pub application_topic: String,
    /// The JSON of traces.
    pub shape: Shape,
    /// Past this backlog the oldest records are skipped. With none, they never are.
    pub skip_at_bytes: Option<u64>,
    /// Settings for librdkafka.
    pub properties: BTreeMap<String, Property>,
    /// What to collect.
    pub collect: Option<Collect>,
}

/// A topic for each kind of record.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Topics {
    /// For EDRs.
    pub edr: Option<String>,
    /// For `ERROR`, `WARNING` and `INFO` traces.
    pub error: Option<String>,
    /// For `TRACE` traces.
    pub trace: Option<String>,
    /// For the traces of application logs.
    pub application: Option<String>,
}

/// The value of one librdkafka setting.
#[derive(Clone, PartialEq, Eq)]
pub struct Property {
    /// The value.
    pub value: String,
    /// It must never be shown.
    pub is_secret: bool,
}

/// The topics to consume, and the group to do it in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Collect {
    /// The topics.
    pub topics: Vec<String>,
    /// The consumer group.
    pub group: String,
}

impl Settings {
    /// Whether anything is published.
    pub fn publishes(&self) -> bool {
        self.publish != Topics::default()
    }

    /// Takes every secret out of a text.
    pub(crate) fn redact(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for property in self.properties.values() {
            if property.is_secret && !property.value.is_empty() {
                text = text.replace(&property.value, "(secret)");
            }
        }
        text
    }
}
