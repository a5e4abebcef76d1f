//! Checks messages and encodes them into a batch: the work that each sender does for itself.

use std::fmt::Display;
use std::sync::Arc;

use callbook_format::json::Object;
use callbook_format::message::{Decoder, Message};
use callbook_format::trace::{LocalClock, Trace};
use callbook_format::{Fault, limits, names, text, time};

use crate::error::Error;
use crate::journal::{Batch, Entry, Journal, MAX_STREAMS, StoredTrace};
use crate::output::Contents;
use crate::settings::Settings;
use crate::status::{RECENT_REJECTIONS, RejectedMessage};

/// Whether a kept message can be mended and sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    Whole,
    /// Even past the limit for a message, since there may be no other copy.
    OnlyCopy,
    /// It stands behind a `#`, so that it cannot be recorded by mistake.
    AsComment,
}

/// One sender's way in.
pub struct Intake {
    journal: Arc<Journal>,
    decoder: Decoder,
    encoder: Encoder,
    /// Such records would reach no output.
    refuses_edrs: bool,
    refuses_traces: bool,
}

struct Encoder {
    settings: Arc<Settings>,
    local_clock: LocalClock,
    now_ms: i64,
    /// The stream of the EDR before, which is known to be within the limit.
    last_stream: String,
    /// The whole batch may yet be refused, so its streams must not count until it is stored.
    is_request: bool,
    is_collected: bool,
    /// The host that the traces are from; empty if that is not known.
    host: String,
    batch: Batch,
}

impl Intake {
    /// Starts with an empty batch.
    pub fn new(journal: &Arc<Journal>) -> Self {
        let settings = journal.settings();
        let decoder = Decoder::new(&settings.hostname);
        let encoder = Encoder {
            local_clock: LocalClock::new(settings.trace.zone.clone()),
            settings,
            now_ms: 0,
            last_stream: String::new(),
            is_request: false,
            is_collected: false,
            host: String::new(),
            batch: Batch::default(),
        };
        Self {
            journal: Arc::clone(journal),
            decoder,
            encoder,
            refuses_edrs: false,
            refuses_traces: false,
        }
    }

    /// For one request, which is stored whole or not at all.
    pub fn for_request(journal: &Arc<Journal>) -> Self {
        let mut intake = Self::new(journal);
        intake.encoder.is_request = true;
        intake
    }

    /// Sets the stream of the messages that name none.
    pub fn set_default_stream(&mut self, stream: &str) -> Result<(), Fault> {
        self.decoder.set_default_stream(stream)
    }

    /// Marks what follows as collected from Kafka, so that it is not published again. Traces are
    /// filed under `host`, or else their `sourceName`, or else our own name.
    pub fn set_collected_from(&mut self, host: Option<&str>) {
        self.encoder.is_collected = true;
        self.set_host(host);
    }

    /// Files the traces that follow under `host`, if that can name a folder, or else under our own
    /// name. They still go to every output.
    pub fn set_host(&mut self, host: Option<&str>) {
        self.encoder.host.clear();
        if let Some(host) = host
            && names::check_host(host.as_bytes()).is_ok()
        {
            self.encoder.host.push_str(host);
        }
    }

    /// Files the traces that follow under `host`. Records that another daemon collected from Kafka
    /// are not published again, since that could be a loop.
    pub fn set_forwarded_from(&mut self, host: &str, was_collected: bool) {
        let settings = &self.encoder.settings;
        self.encoder.is_collected = was_collected;
        self.refuses_edrs = was_collected && !settings.has_output_for(Contents::EDRS);
        self.refuses_traces = was_collected && !settings.has_output_for(Contents::TRACES);
        self.set_host(Some(host));
    }

    /// Adds a message to the batch. One that is refused leaves no trace: see [`Intake::reject`].
    #[inline]
    pub fn add(&mut self, message: &[u8]) -> Result<(), Fault> {
        self.begin();
        match self.decoder.decode(message)? {
            Message::Edr { .. } if self.refuses_edrs => Err(has_no_output()),
            Message::Trace(_) if self.refuses_traces => Err(has_no_output()),
            Message::Edr { stream, line } => self.encoder.add_edr(&self.journal, stream, line),
            Message::Trace(trace) => {
                self.encoder.add_trace(&trace);
                Ok(())
            }
        }
    }

    /// Counts a refused message and keeps it, with the reason and where it came from.
    pub fn reject(&mut self, message: &[u8], reason: &dyn Display, source: &dyn Display) {
        self.add_rejected(message, Kept::Whole, reason, source);
    }

    /// The same, where a finished EDR line was meant for `stream`. That is kept with it.
    pub fn reject_of_stream(
        &mut self,
        stream: &str,
        message: &[u8],
        reason: &dyn Display,
        source: &dyn Display,
    ) {
        if message.starts_with(b"{") {
            return self.reject(message, reason, source);
        }
        self.reject(&edr_message(stream, message), reason, source);
    }

    /// The same as [`Intake::reject`], for a message of which there is only the start. That is kept in a form that
    /// cannot be sent again by mistake.
    pub fn reject_part(&mut self, start: &[u8], reason: &dyn Display, source: &dyn Display) {
        self.add_rejected(start, Kept::AsComment, reason, source);
    }

    /// Keeps a record that an output could not take. It is not counted as a message.
    ///
    /// If a local file has the record, it is kept in a form that cannot be recorded again by
    /// mistake. Otherwise it is kept whole, as a message.
    pub fn set_aside(&mut self, record: Entry<'_>, reason: &dyn Display) -> Result<(), Error> {
        self.begin();
        let settings = &self.encoder.settings;
        let mut message = Vec::new();
        let mut source = "the journal".to_owned();
        let is_in_file = match record {
            Entry::Edr { stream, line, .. } => {
                let stream = text::decode(stream);
                source += &format!(", stream {stream}");
                message = edr_message(&stream, line);
                settings.writes_edr_files
            }
            Entry::Trace { encoded, .. } => {
                let stored = StoredTrace::decode(encoded)?;
                source += &format!(", host {}", stored.host.unwrap_or(&settings.hostname));
                stored.write_message(&mut message);
                settings.writes_trace_files
            }
            _ => return Ok(()),
        };
        if is_in_file {
            self.keep(&message, Kept::AsComment, format!("{reason}; it is in its file"), &source);
        } else {
            self.keep(&message, Kept::OnlyCopy, format!("{reason}; no local file has it"), &source);
        }
        self.encoder.batch.set_aside += 1;
        Ok(())
    }

    /// The batch so far.
    pub fn batch(&self) -> &Batch {
        &self.encoder.batch
    }

    /// Takes the batch, and starts another.
    pub fn take(&mut self) -> Batch {
        self.encoder.last_stream.clear();
        std::mem::take(&mut self.encoder.batch)
    }

    /// Makes room for about this many more bytes of messages.
    pub fn reserve(&mut self, bytes: usize) {
        self.encoder.batch.frame.reserve(bytes);
    }

    /// The clock and the levels are read once a batch.
    #[inline]
    fn begin(&mut self) {
        if self.encoder.batch.tally.total() == 0 {
            self.encoder.settings = self.journal.settings();
            self.encoder.now_ms = self.journal.clock.wall_ms();
        }
    }

    fn add_rejected(
        &mut self,
        message: &[u8],
        form: Kept,
        reason: &dyn Display,
        source: &dyn Display,
    ) {
        self.begin();
        let reason = reason.to_string();
        let batch = &mut self.encoder.batch;
        batch.rejections.push((batch.tally.total(), reason.clone()));
        batch.tally.rejected += 1;
        self.keep(message, form, reason, source);
    }

    fn keep(&mut self, message: &[u8], form: Kept, error: String, source: &dyn Display) {
        let time = time::rfc3339_string(self.encoder.now_ms);
        let source = source.to_string();
        let note = format!("# rejected {time} from {source}: {error}");
        let mut kept = text::printable(&note).into_owned().into_bytes();
        if form == Kept::OnlyCopy || (form == Kept::Whole && message.len() <= limits::MESSAGE_BYTES)
        {
            kept.push(b'\n');
            kept.extend_from_slice(message);
        } else {
            kept.extend_from_slice(b"\n# rejected part: ");
            let start = message.iter().take(limits::MESSAGE_BYTES - 64);
            kept.extend(start.map(|&byte| if byte == b'\n' { b' ' } else { byte }));
        }
        kept.push(b'\n');
        let batch = &mut self.encoder.batch;
        if form == Kept::OnlyCopy {
            batch.frame.push_only_copy(&kept);
        } else {
            batch.frame.push_rejected(&kept);
        }
        if batch.recent.len() < RECENT_REJECTIONS {
            batch.recent.push(RejectedMessage { time, source, error });
        }
    }
}

impl Encoder {
    #[inline]
    fn add_edr(&mut self, journal: &Journal, stream: &str, line: &[u8]) -> Result<(), Fault> {
        if stream != self.last_stream {
            self.admit(journal, stream)?;
            stream.clone_into(&mut self.last_stream);
        }
        self.batch.frame.push_edr(stream, line, self.is_collected);
        self.batch.tally.edrs += 1;
        Ok(())
    }

    fn add_trace(&mut self, trace: &Trace<'_>) {
        if !self.settings.levels.keeps(trace.component.as_deref(), trace.level) {
            self.batch.tally.filtered += 1;
            return;
        }
        let mut host = self.host.as_str();
        if host.is_empty() && self.is_collected {
            host = host_named_by(trace);
        }
        let (local_ms, instant_ms) = self.local_clock.place(trace.time, self.now_ms);
        self.batch.frame.push_trace(trace, local_ms, instant_ms, host, self.is_collected);
        self.batch.tally.traces += 1;
    }

    fn admit(&mut self, journal: &Journal, stream: &str) -> Result<(), Fault> {
        let is_admitted = if self.is_request {
            self.admit_for_now(journal, stream)
        } else {
            journal.streams_in_use.try_add(stream)
        };
        if is_admitted {
            return Ok(());
        }
        let expected =
            format!("one of the streams in use, since the limit of {MAX_STREAMS} is reached");
        Err(Fault::value(expected, stream.as_bytes()).within("stream"))
    }

    fn admit_for_now(&mut self, journal: &Journal, stream: &str) -> bool {
        let new_streams = &mut self.batch.new_streams;
        if journal.streams_in_use.contains(stream) || new_streams.contains(stream) {
            return true;
        }
        new_streams.insert(stream.to_owned());
        if journal.streams_in_use.has_room_for(new_streams) {
            return true;
        }
        new_streams.remove(stream);
        false
    }
}

#[cold]
fn has_no_output() -> Fault {
    Fault::new(
        "a record that some output of this daemon takes",
        "one that came from Kafka, which is not published again, while local files are off",
    )
}

/// The message that gives an EDR to a stream. One that would be too long, or would not hold the
/// very bytes, is only the line.
fn edr_message(stream: &str, line: &[u8]) -> Vec<u8> {
    let mut message = Vec::new();
    let mut object = Object::new(&mut message);
    object.string("stream", stream);
    object.string("line", &text::decode(line));
    object.finish();
    if message.len() > limits::MESSAGE_BYTES || !line.is_ascii() {
        return line.to_vec();
    }
    message
}

/// Empty if the trace names none that can be a folder.
fn host_named_by<'a>(trace: &'a Trace<'_>) -> &'a str {
    match trace.source_name.as_deref() {
        Some(name) if names::check_host(name.as_bytes()).is_ok() => name,
        _ => "",
    }
}
