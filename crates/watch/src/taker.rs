//! Goes through the items of a text: passes over those that the journal has, and takes the rest.

use std::borrow::Cow;
use std::convert::Infallible;
use std::fmt::Display;

use callbook_format::edr::Edr;
use callbook_format::layout::Kind;
use callbook_format::message::parse_trace;
use callbook_format::names::DEFAULT_STREAM;
use callbook_format::text::printable;
use callbook_format::trace::{LocalClock, Trace, TraceTime};
use callbook_recorder::Intake;
use callbook_source::{LineBreaks, Place, Sink};

use crate::chain::{Chain, End, each_line};
use crate::sections::Sections;

/// What the items of a text add up to, as far as they have been gone through.
#[derive(Clone)]
pub(crate) struct Progress {
    pub chain: Chain,
    pub sections: Sections,
    pub clock: LocalClock,
}

/// How much of an item the journal has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    Nothing,
    /// So many of a trace's lines, blank ones included.
    FirstLines(usize),
    All,
}

pub(crate) struct Taker<'a> {
    progress: &'a mut Progress,
    intake: &'a mut Intake,
    /// Where the journal's lines end.
    stored: End,
    stream: &'a str,
    /// That of the traces, unless they name their own.
    host: Option<&'a str>,
    kind: Kind,
    known: Known,
    /// The text is not the one that the journal has. Nothing has been taken from it.
    pub differs: bool,
    pub bad_lines: u64,
    /// Where the first of those is, and what is wrong with it.
    pub first_fault: Option<String>,
}

impl<'a> Taker<'a> {
    pub fn new(
        progress: &'a mut Progress,
        intake: &'a mut Intake,
        stored: End,
        stream: &'a str,
        host: Option<&'a str>,
    ) -> Self {
        intake.set_host(host);
        Self {
            differs: progress.chain.lines >= stored.lines && progress.chain.end() != stored,
            progress,
            intake,
            stored,
            stream,
            host,
            kind: Kind::Padding,
            known: Known::Nothing,
            bad_lines: 0,
            first_fault: None,
        }
    }

    fn place_in_time(&mut self, trace: &mut Trace<'_>) {
        if let TraceTime::Local(local_ms) = trace.time {
            trace.time = TraceTime::Instant(self.progress.clock.instant_ms(local_ms));
        }
    }

    /// A trace that was saved as JSON may name its host, and has a local time like any other.
    fn add_json(&mut self, json: &[u8], place: Place<'_>) {
        let has_content = memchr::memmem::find(json, b"\"content\"").is_some();
        let parsed = if has_content { parse_trace(json).ok() } else { None };
        let Some(mut trace) = parsed else { return self.add(json, json, place) };
        self.place_in_time(&mut trace);
        let mut message = Vec::new();
        trace.write_message(&mut message);
        self.intake.set_host(self.host.or(trace.source_name.as_deref()));
        self.add(&message, json, place);
        self.intake.set_host(self.host);
    }

    /// `original` is what is kept if the message is refused.
    #[inline]
    fn add(&mut self, message: &[u8], original: &[u8], place: Place<'_>) {
        if self.known != Known::All
            && let Err(mut fault) = self.intake.add(message)
        {
            let should_be_edr = self.kind == Kind::Other && self.progress.sections.has_header;
            if should_be_edr && let Err(as_edr) = Edr::check(original) {
                fault = as_edr;
            }
            if (should_be_edr || self.kind == Kind::Edr) && self.stream != DEFAULT_STREAM {
                self.intake.reject_of_stream(self.stream, original, &fault, &place);
            } else {
                self.intake.reject(original, &fault, &place);
            }
            self.count_bad_line(place, &fault);
        }
    }

    fn count_bad_line(&mut self, place: Place<'_>, cause: &dyn Display) {
        self.bad_lines += 1;
        self.first_fault.get_or_insert_with(|| format!("line {}: {cause}", place.line));
    }
}

impl Sink for Taker<'_> {
    type Error = Infallible;

    #[inline]
    fn begin(&mut self, kind: Kind, bytes: &[u8], offset: u64) {
        let chain = &mut self.progress.chain;
        let lines_before = chain.lines;
        each_line(kind, bytes, |line| {
            chain.add(line);
            if chain.lines == self.stored.lines && chain.end() != self.stored {
                self.differs = true;
            }
        });
        self.kind = kind;
        self.known = if self.differs || chain.lines <= self.stored.lines {
            Known::All
        } else if kind == Kind::Trace && lines_before < self.stored.lines {
            Known::FirstLines(with_blank_lines(bytes, self.stored.lines - lines_before))
        } else {
            Known::Nothing
        };
        self.progress.sections.add(kind, bytes, offset);
    }

    fn prepare(&mut self, trace: &mut Trace<'_>) -> bool {
        // The clock must see every trace, to tell the two halves of a repeated hour.
        self.place_in_time(trace);
        if let Known::FirstLines(lines) = self.known {
            // Lines that came too late become a trace of their own, with the same start.
            let later_lines = trace.text.splitn(lines + 1, '\n').nth(lines).unwrap_or_default();
            trace.text = Cow::Owned(later_lines.to_owned());
            return !trace.text.is_empty();
        }
        self.known != Known::All
    }

    #[inline]
    fn message(&mut self, bytes: &[u8], _: LineBreaks, place: Place<'_>) -> Result<(), Infallible> {
        if self.kind == Kind::Json {
            self.add_json(bytes, place);
        } else {
            self.add(bytes, bytes, place);
        }
        Ok(())
    }

    fn fragment(
        &mut self,
        bytes: &[u8],
        cause: String,
        place: Place<'_>,
    ) -> Result<(), Infallible> {
        if self.known != Known::All {
            self.intake.reject_part(bytes, &cause, &place);
            self.count_bad_line(place, &cause);
        }
        Ok(())
    }

    fn warn(&mut self, place: &dyn Display, warning: &str) {
        // It was said when the journal got those lines.
        if self.progress.chain.lines >= self.stored.lines && self.known != Known::All {
            tracing::warn!("watch: {}: {warning}", printable(&place.to_string()));
        }
    }
}

/// How many of an item's lines it takes to have `count` that are not blank.
fn with_blank_lines(item: &[u8], mut count: u64) -> usize {
    let mut lines = 0;
    for line in item.split(|&byte| byte == b'\n') {
        if count == 0 {
            break;
        }
        lines += 1;
        count -= u64::from(!line.trim_ascii().is_empty());
    }
    lines
}
