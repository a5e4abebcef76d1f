//! Turns `tracing` events into trace messages.

use std::fmt::{self, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use callbook_format::trace::{Level, Log, Trace, TraceId, TraceTime};
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

use crate::call::stable_hash;
use crate::sender::Sender;

/// Ids below this are left to the vendor, some of whose have a meaning.
const FIRST_TRACE_ID: u64 = 100_000;
/// A trace id has six digits.
const TRACE_ID_END: u64 = 1_000_000;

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
///
/// In a forked child every event is dropped, and the first writes a warning to standard error.
/// Start the client and install its layer after the fork.
#[derive(Debug, Clone)]
pub struct Layer {
    sender: Sender,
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
    static THREAD: String = describe_this_thread();
}

fn describe_this_thread() -> String {
    static NEXT_ID: AtomicU64 = AtomicU64::new(1);
    let thread = std::thread::current();
    let name = thread.name().unwrap_or("thread").replace(char::is_control, " ");
    let id = NEXT_ID.fetch_add(1, Relaxed);
    format!("{name} - {id}")
}

impl Layer {
    pub(crate) fn new(sender: Sender) -> Self {
        Self { sender }
    }

    fn is_forked(&self) -> bool {
        self.sender.delivery.check_process().is_err()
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
            "trace_id" if let Some(number) = parse_trace_id(&value) => self.trace_id = Some(number),
            "log" if value == "application" => self.application_log = true,
            name => {
                // A string takes any write.
                write!(self.others, " {name}={value}").ok();
            }
        }
    }
}

fn parse_trace_id(text: &str) -> Option<u32> {
    let number: u32 = text.trim_start_matches('T').parse().ok()?;
    if u64::from(number) < TRACE_ID_END { Some(number) } else { None }
}

/// The trace id of a place in the source.
fn site_id(site: &Metadata<'_>) -> u32 {
    let module = site.module_path().unwrap_or(site.target());
    let line = site.line().unwrap_or(0);
    let hash = stable_hash(module.bytes().chain(line.to_le_bytes()));
    (FIRST_TRACE_ID + hash % (TRACE_ID_END - FIRST_TRACE_ID)) as u32
}

fn level_of(site: &Metadata<'_>) -> Level {
    match *site.level() {
        tracing::Level::ERROR => Level::Error,
        tracing::Level::WARN => Level::Warning,
        tracing::Level::INFO => Level::Info,
        _ => Level::Trace,
    }
}

fn keep_call_index<S>(fields: Fields, span: &Id, context: &Context<'_, S>)
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    if let Some(index) = fields.call_index
        && let Some(span) = context.span(span)
    {
        span.extensions_mut().replace(CallIndex(index));
    }
}

/// That of the nearest span around the event that has one.
fn enclosing_call_index<S>(event: &Event<'_>, context: &Context<'_, S>) -> Option<String>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    for span in context.event_scope(event)? {
        if let Some(CallIndex(index)) = span.extensions().get() {
            return Some(index.clone());
        }
    }
    None
}

/// An event has no caller to tell, and a child has no flush that could, so this is the last resort.
fn warn_once_of_fork() {
    const WARNING: &str = "callbook: tracing events are being dropped, since this process was \
        forked from the one that started the client; start the client after the fork\n";
    // An id and not a flag, so that a child of this process warns too.
    static WARNED_PROCESS: AtomicU32 = AtomicU32::new(0);
    let process = std::process::id();
    if WARNED_PROCESS.swap(process, Relaxed) != process {
        // `eprintln!` takes a lock, which another thread may have held at the fork. If the write
        // fails there is nowhere left to say so.
        rustix::io::write(std::io::stderr().as_fd(), WARNING.as_bytes()).ok();
    }
}

// In a forked child each of these returns at once, since a span has a lock too.
impl<S: Subscriber + for<'a> LookupSpan<'a>> tracing_subscriber::Layer<S> for Layer {
    fn on_new_span(&self, attributes: &Attributes<'_>, span: &Id, context: Context<'_, S>) {
        if self.is_forked() || attributes.fields().field("call_index").is_none() {
            return;
        }
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        keep_call_index(fields, span, &context);
    }

    fn on_record(&self, span: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if self.is_forked() {
            return;
        }
        let mut fields = Fields::default();
        values.record(&mut fields);
        keep_call_index(fields, span, &context);
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        if self.is_forked() {
            warn_once_of_fork();
            return;
        }
        let site = event.metadata();
        let mut fields = Fields::default();
        event.record(&mut fields);
        let call_index = fields.call_index.or_else(|| enclosing_call_index(event, &context));
        let is_application_log = fields.application_log && call_index.is_some();
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let trace_id = fields.trace_id.unwrap_or_else(|| site_id(site));

        let mut trace = Trace::default();
        trace.call_index = call_index.map(Into::into);
        trace.time = TraceTime::Instant(since_epoch.as_millis() as i64);
        trace.level = level_of(site);
        trace.log = if is_application_log { Log::Application } else { Log::System };
        trace.component = Some(site.target().into());
        // A thread that is ending has no thread-local values any more.
        trace.thread = THREAD.try_with(|thread| thread.clone().into()).ok();
        trace.trace_id = Some(TraceId::new(trace_id));
        trace.text = if fields.message.is_empty() {
            fields.others.trim_start().into()
        } else {
            (fields.message + &fields.others).into()
        };
        let mut message = Vec::with_capacity(256);
        trace.write_message(&mut message);
        self.sender.delivery.push_or_drop_trace(&message);
    }
}
