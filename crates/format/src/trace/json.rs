//! Writes a trace as JSON: the vendor's two shapes, our record, and a message for the daemon.

use std::str::FromStr;

use super::{Log, NO_COMPONENT, NO_THREAD, Trace, TraceTime};
use crate::Fault;
use crate::json::Object;
use crate::time::{self, DateOrder};

/// Written in shape 2019 where a trace does not say which server logged it.
const NO_SOURCE: &str = "unknown";

/// The shapes in which Blueworx servers put traces on Kafka.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Shape {
    /// Strings only, one member a line.
    #[default]
    Year2018,
    /// With the source and the thread's parts, and without the component.
    Year2019,
}

impl FromStr for Shape {
    type Err = Fault;

    fn from_str(year: &str) -> Result<Self, Fault> {
        match year {
            "2018" => Ok(Self::Year2018),
            "2019" => Ok(Self::Year2019),
            _ => Err(Fault::value("`2018` or `2019`", year.as_bytes())),
        }
    }
}

impl Trace<'_> {
    /// Appends the trace in one of the vendor's shapes, with `local_ms` as the wall clock's time.
    pub fn write_shape(&self, out: &mut Vec<u8>, shape: Shape, local_ms: i64, order: DateOrder) {
        let mut object = match shape {
            Shape::Year2018 => self.start_shape_2018(out, local_ms, order),
            Shape::Year2019 => self.start_shape_2019(out, local_ms),
        };
        object.plain("traceID", &self.trace_id.unwrap_or_default().bracketed());
        object.string("traceLevel", self.level.as_str());
        object.finish();
    }

    fn start_shape_2018<'o>(
        &self,
        out: &'o mut Vec<u8>,
        local_ms: i64,
        order: DateOrder,
    ) -> Object<'o> {
        let mut object = Object::spread(out);
        object.optional("accountID", self.account_id.as_deref());
        object.optional("applicationID", self.application_id.as_deref());
        object.optional("callIndex", self.call_index.as_deref());
        object.string("content", &self.text);
        object.string("thread", self.thread.as_deref().unwrap_or(NO_THREAD));
        object.plain("timestamp", &time::slashed(local_ms, order));
        object.string("traceComponent", self.component.as_deref().unwrap_or(NO_COMPONENT));
        object
    }

    fn start_shape_2019<'o>(&self, out: &'o mut Vec<u8>, local_ms: i64) -> Object<'o> {
        let (thread_name, thread_id) = self.thread_parts().unwrap_or(("unknown", None));
        let mut object = Object::new(out);
        object.string("source", self.source.as_deref().unwrap_or(NO_SOURCE));
        object.string("sourceName", self.source_name.as_deref().unwrap_or(NO_SOURCE));
        object.optional("accountId", self.account_id.as_deref());
        object.optional("applicationId", self.application_id.as_deref());
        object.optional("callIndex", self.call_index.as_deref());
        object.string("content", &self.text);
        object.string("thread", self.thread.as_deref().unwrap_or(NO_THREAD));
        object.string("threadName", thread_name);
        object.number("threadID", thread_id.unwrap_or(0));
        object.plain("timestamp", &time::dashed(local_ms));
        object
    }

    /// Adds the members of the record that `search` prints, with `instant_ms` as its time.
    pub fn write_json(&self, record: &mut Object<'_>, instant_ms: i64) {
        record.plain("kind", b"trace");
        record.time("time", instant_ms);
        record.optional("call", self.call().as_deref());
        record.optional("call_index", self.call_index.as_deref());
        record.string("level", self.level.as_str());
        record.optional("component", self.component.as_deref());
        if let Some((name, id)) = self.thread_parts() {
            record.string("thread", name);
            if let Some(id) = id {
                record.number("thread_id", id);
            }
        }
        if let Some(id) = self.trace_id {
            record.plain("trace_id", &id.bracketed()[1..8]);
        }
        record.string("text", &self.text);
        record.optional("account_id", self.account_id.as_deref());
        record.optional("application_id", self.application_id.as_deref());
        record.optional("source", self.source.as_deref());
        record.optional("source_name", self.source_name.as_deref());
    }

    /// Appends the one-line message that [`parse_trace`](crate::message::parse_trace) reads back as
    /// this very trace.
    pub fn write_message(&self, out: &mut Vec<u8>) {
        let mut object = Object::new(out);
        object.string("content", &self.text);
        object.string("traceLevel", self.level.as_str());
        match self.time {
            TraceTime::Unstated => {}
            TraceTime::Local(ms) => {
                object.plain("timestamp", &time::dashed(ms));
            }
            TraceTime::Instant(ms) => {
                object.time("timestamp", ms);
            }
        }
        if let Some(id) = self.trace_id {
            object.plain("traceID", &id.bracketed());
        }
        object.optional("callIndex", self.call_index.as_deref());
        object.optional("traceComponent", self.component.as_deref());
        object.optional("thread", self.thread.as_deref());
        object.optional("accountID", self.account_id.as_deref());
        object.optional("applicationID", self.application_id.as_deref());
        object.optional("source", self.source.as_deref());
        object.optional("sourceName", self.source_name.as_deref());
        if self.log == Log::Application {
            object.string("log", "application");
        }
        object.finish();
    }
}
