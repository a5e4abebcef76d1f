//! Checks messages and encodes them into a batch: the work that each sender does for itself.

use std::collections::HashSet;
use std::fmt::Display;
use std::sync::Arc;

use callbook_format::message::{Decoder, Message};
use callbook_format::trace::{LocalClock, Trace};
use callbook_format::{Fault, limits, names, text, time};
use serde::Serialize;

use crate::Settings;
use crate::journal::{FrameBuilder, Journal};
use crate::status::{RECENT_REJECTIONS, RejectedMessage};

/// Streams that one run takes.
const MAX_STREAMS: usize = 256;

/// How many messages there were, by what became of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// Stored as EDRs.
    pub edrs: u64,
    /// Stored as traces.
    pub traces: u64,
    /// Traces below their component's level.
    pub filtered: u64,
    /// Refused, and kept in `rejected/`.
    pub rejected: u64,
}

impl Tally {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.edrs + self.traces + self.filtered + self.rejected
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.edrs += other.edrs;
        self.traces += other.traces;
        self.filtered += other.filtered;
        self.rejected += other.rejected;
    }
}

/// Messages that go into the journal together: all of them, or none.
#[derive(Debug, Default)]
pub struct Batch {
    pub(crate) frame: FrameBuilder,
    pub(crate) tally: Tally,
    pub(crate) rejections: Vec<(u64, String)>,
    pub(crate) recent: Vec<RejectedMessage>,
}

impl Batch {
    /// What is in it.
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.frame.len() + self.rejections.len() * 128
    }

    /// The refused messages: their place in the batch, and the reason.
    pub fn rejections(&self) -> &[(u64, String)] {
        &self.rejections
    }
}

/// One sender's way in.
pub struct Intake {
    journal: Arc<Journal>,
    decoder: Decoder,
    encoder: Encoder,
}

struct Encoder {
    settings: Arc<Settings>,
    local_clock: LocalClock,
    now_ms: i64,
    last_stream: String,
    /// The host that the messages were collected from; empty if they do not say.
    collected_from: Option<String>,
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
            collected_from: None,
            batch: Batch::default(),
        };
        Self { journal: Arc::clone(journal), decoder, encoder }
    }

    /// Sets the stream of the messages that name none.
    pub fn set_default_stream(&mut self, stream: &str) -> Result<(), Fault> {
        self.decoder.set_default_stream(stream)
    }

    /// Marks what follows as collected from Kafka, so that it is not published again. Traces are
    /// filed under `host`, or else their `sourceName`, or else our own name.
    pub fn set_collected_from(&mut self, host: Option<&str>) {
        let kept = self.encoder.collected_from.get_or_insert_default();
        host.unwrap_or_default().clone_into(kept);
    }

    /// Adds a message to the batch. One that is refused leaves no trace: see [`Intake::reject`].
    #[inline]
    pub fn add(&mut self, message: &[u8]) -> Result<(), Fault> {
        self.begin();
        match self.decoder.decode(message)? {
            Message::Edr { stream, line } => self.encoder.add_edr(&self.journal, stream, line),
            Message::Trace(trace) => {
                self.encoder.add_trace(&trace);
                Ok(())
            }
        }
    }

    /// Counts a refused message and keeps it, with the reason and where it came from.
    pub fn reject(&mut self, message: &[u8], reason: &dyn Display, source: &dyn Display) {
        self.add_rejected(message, true, reason, source);
    }

    /// The same, for a message of which there is only the start. That is kept in a form that
    /// cannot be sent again by mistake.
    pub fn reject_part(&mut self, start: &[u8], reason: &dyn Display, source: &dyn Display) {
        self.add_rejected(&start[..start.len().min(limits::MESSAGE_BYTES)], false, reason, source);
    }

    /// Keeps a record that an output could not take, in a form that cannot be recorded again by
    /// mistake. It is not counted as a message.
    pub fn set_aside(&mut self, message: &[u8], reason: &dyn Display, source: &dyn Display) {
        self.begin();
        self.keep(message, false, reason.to_string(), source);
    }

    /// The batch so far.
    pub fn batch(&self) -> &Batch {
        &self.encoder.batch
    }

    /// Takes the batch, and starts another.
    pub fn take(&mut self) -> Batch {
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
        whole: bool,
        reason: &dyn Display,
        source: &dyn Display,
    ) {
        self.begin();
        let reason = reason.to_string();
        let batch = &mut self.encoder.batch;
        batch.rejections.push((batch.tally.total(), reason.clone()));
        batch.tally.rejected += 1;
        self.keep(message, whole, reason, source);
    }

    fn keep(&mut self, message: &[u8], whole: bool, error: String, source: &dyn Display) {
        let (time, source) = (time::rfc3339_string(self.encoder.now_ms), source.to_string());
        let note = format!("# rejected {time} from {source}: {error}");
        let mut kept = text::printable(&note).into_owned().into_bytes();
        if whole && message.len() <= limits::MESSAGE_BYTES {
            kept.push(b'\n');
            kept.extend_from_slice(message);
        } else {
            kept.extend_from_slice(b"\n# rejected part: ");
            let start = message.iter().take(limits::MESSAGE_BYTES - 64);
            kept.extend(start.map(|&byte| if byte == b'\n' { b' ' } else { byte }));
        }
        kept.push(b'\n');
        let batch = &mut self.encoder.batch;
        batch.frame.push_rejected(&kept);
        if batch.recent.len() < RECENT_REJECTIONS {
            batch.recent.push(RejectedMessage { time, source, error });
        }
    }
}

impl Encoder {
    #[inline]
    fn add_edr(&mut self, journal: &Journal, stream: &str, line: &[u8]) -> Result<(), Fault> {
        if stream != self.last_stream {
            admit(&journal.admitted_streams, stream)?;
            stream.clone_into(&mut self.last_stream);
        }
        self.batch.frame.push_edr(stream, line, self.collected_from.is_some());
        self.batch.tally.edrs += 1;
        Ok(())
    }

    fn add_trace(&mut self, trace: &Trace<'_>) {
        if !self.settings.levels.keeps(trace.component.as_deref(), trace.level) {
            self.batch.tally.filtered += 1;
            return;
        }
        let host = self.collected_from.as_deref().map(|host| {
            let named = [Some(host), trace.source_name.as_deref()].into_iter().flatten();
            named
                .into_iter()
                .find(|name| names::check_host(name.as_bytes()).is_ok())
                .unwrap_or_default()
        });
        let (local_ms, instant_ms) = self.local_clock.place(trace.time, self.now_ms);
        self.batch.frame.push_trace(trace, local_ms, instant_ms, host);
        self.batch.tally.traces += 1;
    }
}

fn admit(streams: &parking_lot::RwLock<HashSet<String>>, stream: &str) -> Result<(), Fault> {
    if streams.read().contains(stream) {
        return Ok(());
    }
    let mut streams = streams.write();
    if streams.len() >= MAX_STREAMS && !streams.contains(stream) {
        return Err(Fault::value(
            format!("one of the streams in use, since the limit of {MAX_STREAMS} is reached"),
            stream.as_bytes(),
        )
        .within("stream"));
    }
    streams.insert(stream.to_owned());
    Ok(())
}
