//! Reads the inputs of `record` and `send`: JSON messages, EDR lines and trace lines, in any mix.

use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, bail, ensure};
use callbook_format::layout::{self, Item, Kind};
use callbook_format::trace::Trace;
use callbook_format::{message, text};
use callbook_source::symptom::{CUT_SHORT, NO_FOOTER, NOT_UTF8, PADDED};
use callbook_source::{self as source, Blocks, Cut, Decoded, Input};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::terminal::{self, Progress};

/// Past this many, refusals are only counted and kept.
const MAX_PRINTED_REJECTIONS: u64 = 100;
const HASH_BUFFER_BYTES: usize = 256 << 10;
/// How many lines a title may stand above what it is the title of.
const TITLE_LINES: usize = 16;

/// Where a message stands.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub file: &'a Arc<str>,
    pub line: u64,
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.file, self.line)
    }
}

/// Whether a message's bytes may hold a line break.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LineBreaks {
    Absent,
    Possible,
}

/// Takes the messages of the inputs, in order.
pub trait Sink {
    fn message(&mut self, bytes: &[u8], line_breaks: LineBreaks, place: Place<'_>) -> Result<()>;

    /// The start of something that must be counted and kept, and must not be recorded.
    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()>;

    /// Called after each block, and so before any wait for more input.
    fn pause(&mut self) -> Result<()>;
}

/// Prints a refusal, unless there have been too many. `earlier` counts those before it.
pub fn report_rejection(earlier: u64, place: &dyn fmt::Display, cause: &dyn fmt::Display) {
    if earlier < MAX_PRINTED_REJECTIONS {
        terminal::say(format_args!("{place}: rejected: {cause}"));
    } else if earlier == MAX_PRINTED_REJECTIONS {
        terminal::say("more were rejected; the rejected/ folder has each with its reason");
    }
}

/// The files and pipes that a command was given, in order.
pub struct Inputs {
    inputs: Vec<Input>,
}

impl Inputs {
    /// Fails unless every input can be opened, so that a second try repeats nothing.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut inputs = Vec::new();
        for path in paths {
            inputs.extend(look_up(path)?);
        }
        for input in &inputs {
            // Opening reads the first bytes, which a pipe would not give again.
            let is_stream = input.metadata.is_none() || input.name == "/dev/stdin";
            if !is_stream {
                open_decoded(input)?;
            }
        }
        Ok(Self { inputs })
    }

    /// A tag that differs for any other input. A pipe is read to its end for this, and kept.
    pub fn tag(&mut self, stream: Option<&str>) -> Result<String> {
        let mut hash = Sha256::new_with_prefix(stream.unwrap_or_default());
        let mut buffer = vec![0; HASH_BUFFER_BYTES];
        for input in &mut self.inputs {
            input.make_rereadable()?;
            add_to_hash(input, &mut hash, &mut buffer).with_context(|| input.name.clone())?;
        }
        Ok(base16ct::lower::encode_string(&hash.finalize()))
    }

    /// Returns false if some input could not be read to its end, which it has reported.
    pub fn read(&self, sink: &mut impl Sink) -> Result<bool> {
        let total_bytes = self.inputs.iter().map(size_bytes).sum();
        let done_bytes = Arc::new(AtomicU64::new(0));
        let _progress = Progress::show(&done_bytes, total_bytes);
        let mut buffer = Vec::new();
        let mut is_whole = true;
        let mut earlier_inputs_bytes = 0;
        for input in &self.inputs {
            let mut file = FileReading::new(&input.name);
            let mut blocks = Blocks::new(open_decoded(input)?);
            let last_cut = loop {
                let cut = blocks.read(&mut buffer);
                file.block(&buffer[..cut.length], &cut, sink)?;
                sink.pause()?;
                // A compressed file decodes to more than its size.
                let read_bytes = cut.offset.min(size_bytes(input));
                done_bytes.store(earlier_inputs_bytes + read_bytes, Relaxed);
                if cut.is_last {
                    break cut;
                }
            };
            if let Some(error) = last_cut.error {
                terminal::say(format_args!("{}: {error}", file.place()));
                is_whole = false;
            } else if file.awaits_footer {
                warn(&file.name, NO_FOOTER);
            }
            earlier_inputs_bytes += size_bytes(input);
        }
        Ok(is_whole)
    }
}

fn look_up(path: &Path) -> Result<Vec<Input>> {
    ensure!(!path.is_dir(), "{} is a folder; name the files in it", path.display());
    let last_problem = Mutex::new(None);
    let report = |problem| *last_problem.lock() = Some(problem);
    let follow_links = true;
    let inputs = source::expand(&[path.to_owned()], follow_links, &report);
    if let Some(problem) = last_problem.into_inner() {
        bail!("{problem}");
    }
    Ok(inputs)
}

fn open_decoded(input: &Input) -> Result<Decoded> {
    let file = input.open().with_context(|| input.name.clone())?;
    Decoded::open(file).with_context(|| input.name.clone())
}

/// Zero for a pipe.
fn size_bytes(input: &Input) -> u64 {
    match &input.metadata {
        Some(metadata) => metadata.len(),
        None => 0,
    }
}

fn add_to_hash(input: &Input, hash: &mut Sha256, buffer: &mut [u8]) -> std::io::Result<()> {
    let mut file = input.open()?;
    let mut length: u64 = 0;
    loop {
        let bytes = file.read(buffer)?;
        if bytes == 0 {
            break;
        }
        hash.update(&buffer[..bytes]);
        length += bytes as u64;
    }
    // The same bytes, divided among the files in another way, are another input.
    hash.update(length.to_le_bytes());
    Ok(())
}

/// Turns the blocks of one input into messages.
struct FileReading {
    name: Arc<str>,
    line: u64,
    has_records: bool,
    /// An EDR file's header has been read, and its footer has not.
    awaits_footer: bool,
    has_warned_of_encoding: bool,
    /// The current trace line, as a JSON message.
    trace_message: Vec<u8>,
}

impl FileReading {
    fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            line: 1,
            has_records: false,
            awaits_footer: false,
            has_warned_of_encoding: false,
            trace_message: Vec::new(),
        }
    }

    fn place(&self) -> Place<'_> {
        Place { file: &self.name, line: self.line }
    }

    fn block(&mut self, bytes: &[u8], cut: &Cut, sink: &mut impl Sink) -> Result<()> {
        if let Some(length) = cut.too_long {
            sink.fragment(bytes, message::too_long(length).to_string(), self.place())?;
            self.line += count_lines(bytes) + cut.skipped_lines;
            return Ok(());
        }
        let is_ascii = bytes.is_ascii();
        // A read that failed may have stopped in the middle of a character.
        if !is_ascii && cut.error.is_none() {
            self.warn_once_unless_utf8(bytes);
        }
        for (offset, item) in layout::items(bytes) {
            let with_line_end = &bytes[offset..offset + item.length];
            let lines = count_lines(with_line_end);
            if item.kind == Kind::Header && item.bytes.ends_with(b" ") {
                warn(&self.name, PADDED);
            }
            match item.kind {
                Kind::Json if is_ascii => {
                    let is_one_line = lines == 1 && with_line_end.ends_with(b"\n");
                    let line_breaks =
                        if is_one_line { LineBreaks::Absent } else { LineBreaks::Possible };
                    sink.message(item.bytes, line_breaks, self.place())?;
                }
                Kind::Json => {
                    let json = text::decode(item.bytes);
                    sink.message(json.as_bytes(), LineBreaks::Possible, self.place())?;
                }
                Kind::Edr | Kind::Trace => self.record_line(item, cut, sink)?,
                Kind::Header if !has_record_glued_on(item.bytes) => self.awaits_footer = true,
                Kind::Footer if !has_record_glued_on(item.bytes) => self.awaits_footer = false,
                Kind::Padding | Kind::Banner => {}
                _ => self.other_line(item, &bytes[offset..], sink)?,
            }
            if matches!(item.kind, Kind::Json | Kind::Edr | Kind::Trace) {
                self.has_records = true;
            }
            self.line += lines;
        }
        Ok(())
    }

    fn warn_once_unless_utf8(&mut self, bytes: &[u8]) {
        if !self.has_warned_of_encoding && str::from_utf8(bytes).is_err() {
            warn(&self.name, NOT_UTF8);
            self.has_warned_of_encoding = true;
        }
    }

    /// An EDR line or a trace line.
    fn record_line(&mut self, item: Item<'_>, cut: &Cut, sink: &mut impl Sink) -> Result<()> {
        if item.unfinished {
            // Without one of these signs, the last line may only lack its line break.
            let is_surely_cut = self.awaits_footer || cut.error.is_some();
            if is_surely_cut {
                // The rejection says it all, so the missing footer needs no warning.
                self.awaits_footer = false;
                return sink.fragment(item.bytes, CUT_SHORT.to_owned(), self.place());
            }
            warn(&self.place(), CUT_SHORT);
        }
        if item.kind == Kind::Edr {
            return sink.message(item.bytes, LineBreaks::Absent, self.place());
        }
        let Ok(trace) = Trace::parse(item.bytes, item.crlf) else {
            // The recorder finds what is wrong with it, as with any message.
            return sink.message(item.bytes, LineBreaks::Possible, self.place());
        };
        self.trace_message.clear();
        trace.write_message(&mut self.trace_message);
        sink.message(&self.trace_message, LineBreaks::Absent, self.place())
    }

    /// A line of no known kind. `from_here` is the rest of the block, starting with that line.
    fn other_line(&self, item: Item<'_>, from_here: &[u8], sink: &mut impl Sink) -> Result<()> {
        // The files in `rejected/` have these two kinds of comment, and may be sent again.
        if item.bytes.starts_with(b"# rejected part: ") {
            let warning = "passed over a part of a message; mend it, and remove the `#` prefix";
            warn(&self.place(), warning);
            return Ok(());
        }
        if item.bytes.starts_with(b"# rejected ") {
            return Ok(());
        }
        if self.is_title(item.bytes, from_here) {
            warn(&self.place(), "passed over a title above the records");
            return Ok(());
        }
        sink.message(item.bytes, LineBreaks::Absent, self.place())
    }

    /// A title is plain words above an EDR file's header, or above the first lines of a log.
    fn is_title(&self, line: &[u8], from_here: &[u8]) -> bool {
        let could_be_a_record = line.iter().any(|byte| b"|{[\"".contains(byte));
        if could_be_a_record {
            return false;
        }
        match next_known_kind(from_here) {
            Some(Kind::Header) => true,
            Some(Kind::Json) | None => false,
            Some(_) => !self.has_records,
        }
    }
}

fn warn(place: &dyn fmt::Display, warning: &str) {
    terminal::say(format_args!("{place}: warning: {warning}"));
}

fn count_lines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}

fn next_known_kind(bytes: &[u8]) -> Option<Kind> {
    for (_, item) in layout::items(bytes).take(TITLE_LINES) {
        if !matches!(item.kind, Kind::Other | Kind::Padding) {
            return Some(item.kind);
        }
    }
    None
}

/// Whether a record starts within the line, as when the line before it lost its line break.
fn has_record_glued_on(line: &[u8]) -> bool {
    for start in 1..line.len() {
        if line[start].is_ascii_digit() && layout::line_start(&line[start..]).is_some() {
            return true;
        }
    }
    false
}
