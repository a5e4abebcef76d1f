//! Turns `tracing` events into trace messages.

use std::fmt::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use callbook_format::trace::{Level, Log, Trace, TraceId, TraceTime};
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

use crate::Client;
use crate::application::stable_hash;

/// Ids below this are left to the vendor, some of whose have a meaning.
const FIRST_TRACE_ID: u64 = 100_000;

/// Logs each event as a trace.
///
/// | The trace's | Is |
/// |---|---|
/// | level | the event's, with `DEBUG` as `TRACE` |
/// | component | the event's target |
/// | text | its message, then its other fields as `name=value` |
/// | trace id | a hash of its module and line, or its field `trace_id` |
/// | call index | its field `call_index`, or that of the nearest span around it |
/// | log | the call's application log, if it has the field `log = "application"` |
///
/// An event that finds the buffer full is dropped, and the next flush says so.
#[derive(Debug, Clone)]
pub struct Layer {
    client: Client,
}

/// Kept with a span.
struct CallIndex(String);

#[derive(Default)]
struct Fields {
    message: String,
    others: String,
    call_index: Option<String>,
    trace_id: Option<u32>,
    application_log: bool,
}

thread_local! {
    static THREAD: String = {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let name = std::thread::current().name().unwrap_or("thread").replace(char::is_control, " ");
        format!("{name} - {}", NEXT_ID.fetch_add(1, Relaxed))
    };
}

impl Layer {
    pub(crate) fn new(client: Client) -> Self {
        Self { client }
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let value = format!("{value:?}");
        match field.name() {
            "message" => self.message = value,
            "call_index" => self.call_index = Some(value),
            "trace_id" if let Ok(number @ ..1_000_000) = value.trim_start_matches('T').parse() => {
                self.trace_id = Some(number)
            }
            "log" if value == "application" => self.application_log = true,
            name => drop(write!(self.others, " {name}={value}")),
        }
    }
}

fn site_id(site: &Metadata<'_>) -> u32 {
    let place = site
        .module_path()
        .unwrap_or(site.target())
        .bytes()
        .chain(site.line().unwrap_or(0).to_le_bytes());
    (FIRST_TRACE_ID + stable_hash(place) % (1_000_000 - FIRST_TRACE_ID)) as u32
}

fn remember<S: Subscriber + for<'a> LookupSpan<'a>>(
    span: &Id,
    context: &Context<'_, S>,
    record: impl FnOnce(&mut Fields),
) {
    let mut fields = Fields::default();
    record(&mut fields);
    if let Some((span, index)) = context.span(span).zip(fields.call_index) {
        span.extensions_mut().replace(CallIndex(index));
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> tracing_subscriber::Layer<S> for Layer {
    fn on_new_span(&self, attributes: &Attributes<'_>, span: &Id, context: Context<'_, S>) {
        if attributes.fields().field("call_index").is_some() {
            remember(span, &context, |fields| attributes.record(fields));
        }
    }

    fn on_record(&self, span: &Id, values: &Record<'_>, context: Context<'_, S>) {
        remember(span, &context, |fields| values.record(fields));
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let (site, mut fields, mut trace) = (event.metadata(), Fields::default(), Trace::default());
        event.record(&mut fields);
        let enclosing = || {
            context
                .event_scope(event)?
                .find_map(|span| span.extensions().get::<CallIndex>().map(|index| index.0.clone()))
        };
        trace.call_index = fields.call_index.or_else(enclosing).map(Into::into);
        trace.time = TraceTime::Instant(
            SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64),
        );
        trace.level = match *site.level() {
            tracing::Level::ERROR => Level::Error,
            tracing::Level::WARN => Level::Warning,
            tracing::Level::INFO => Level::Info,
            _ => Level::Trace,
        };
        trace.log = if fields.application_log && trace.call_index.is_some() {
            Log::Application
        } else {
            Log::System
        };
        trace.component = Some(site.target().into());
        trace.thread = THREAD.try_with(|thread| thread.clone().into()).ok();
        trace.trace_id = Some(TraceId::new(fields.trace_id.unwrap_or_else(|| site_id(site))));
        trace.text = if fields.message.is_empty() {
            fields.others.trim_start().into()
        } else {
            (fields.message + &fields.others).into()
        };
        let mut message = Vec::with_capacity(256);
        trace.write_message(&mut message);
        if self.client.delivery.try_push(&message, true).is_err() {
            self.client.delivery.count_dropped();
        }
    }
}
