//! Reads the inputs of `record` and `send`: JSON messages, EDR lines and trace lines, in any mix.

use std::fmt;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, bail, ensure};
use callbook_format::layout::{self, Item, Kind};
use callbook_format::trace::Trace;
use callbook_format::{message, text};
use callbook_query::source::habit::{CUT_SHORT, NO_FOOTER, NOT_UTF8, PADDED};
use callbook_query::source::{self, Blocks, Cut, Decoded, Input};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::terminal::{self, Progress};

/// Past this many, refusals are only counted and kept.
const MAX_PRINTED_REJECTIONS: u64 = 100;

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

/// Takes the messages of the inputs, in order.
pub trait Sink {
    /// A message. Unless `spans_lines` is set, it holds no line break.
    fn message(&mut self, bytes: &[u8], spans_lines: bool, place: Place<'_>) -> Result<()>;

    /// The start of something that must be counted and kept, and must not be recorded.
    fn fragment(&mut self, bytes: &[u8], cause: String, place: Place<'_>) -> Result<()>;

    /// Called after each block, and so before any wait for more input.
    fn pause(&mut self) -> Result<()>;
}

pub struct Inputs(Vec<Input>);

/// Prints a refusal, unless there have been too many. `earlier` counts those before it.
pub fn report_rejection(earlier: u64, place: &dyn fmt::Display, cause: &dyn fmt::Display) {
    match earlier {
        ..MAX_PRINTED_REJECTIONS => terminal::say(format_args!("{place}: rejected: {cause}")),
        MAX_PRINTED_REJECTIONS => {
            terminal::say("more were rejected; the rejected/ folder has each with its reason")
        }
        _ => {}
    }
}

impl Inputs {
    /// Fails unless every input can be opened, so that a second try repeats nothing.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut inputs = Vec::new();
        for path in paths {
            ensure!(!path.is_dir(), "{} is a folder; name the files in it", path.display());
            let problem = Mutex::new(None);
            inputs.extend(source::expand(std::slice::from_ref(path), true, &|found| {
                *problem.lock() = Some(found)
            }));
            if let Some(problem) = problem.into_inner() {
                bail!("{problem}");
            }
        }
        for input in
            inputs.iter().filter(|input| input.metadata.is_some() && input.name != "/dev/stdin")
        {
            input.open().and_then(Decoded::open).with_context(|| input.name.clone())?;
        }
        Ok(Self(inputs))
    }

    /// A tag that differs for any other input. A pipe is read to its end for this, and kept.
    pub fn tag(&mut self, stream: Option<&str>) -> Result<String> {
        let (mut hash, mut buffer) =
            (Sha256::new_with_prefix(stream.unwrap_or_default()), vec![0; 256 << 10]);
        for input in &mut self.0 {
            input.make_rereadable()?;
            let (mut file, mut length) = (input.open().with_context(|| input.name.clone())?, 0_u64);
            while let bytes @ 1.. = file.read(&mut buffer).with_context(|| input.name.clone())? {
                hash.update(&buffer[..bytes]);
                length += bytes as u64;
            }
            hash.update(length.to_le_bytes());
        }
        Ok(hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
    }

    /// Returns false if some input could not be read to its end, which it has reported.
    pub fn read(&self, sink: &mut impl Sink) -> Result<bool> {
        let size = |input: &Input| input.metadata.as_ref().map_or(0, std::fs::Metadata::len);
        let done = Arc::new(AtomicU64::new(0));
        let _progress = Progress::show(&done, self.0.iter().map(size).sum());
        let (mut buffer, mut all_read, mut before) = (Vec::new(), true, 0);
        for input in &self.0 {
            let mut file = FileReading {
                name: input.name.as_str().into(),
                line: 1,
                has_records: false,
                in_edr_file: false,
                is_in_code_page: false,
                scratch: Vec::new(),
            };
            let mut blocks = Blocks::new(
                input.open().and_then(Decoded::open).with_context(|| input.name.clone())?,
            );
            let error = loop {
                let cut = blocks.read(&mut buffer);
                file.block(&buffer[..cut.length], &cut, sink)?;
                sink.pause()?;
                done.store(before + cut.offset.min(size(input)), Relaxed);
                if cut.is_last {
                    break cut.error;
                }
            };
            if let Some(error) = error {
                terminal::say(format_args!("{}: {error}", file.place()));
                all_read = false;
            } else if file.in_edr_file {
                terminal::say(format_args!("{}: warning: {NO_FOOTER}", file.name));
            }
            before += size(input);
        }
        Ok(all_read)
    }
}

struct FileReading {
    name: Arc<str>,
    line: u64,
    has_records: bool,
    in_edr_file: bool,
    is_in_code_page: bool,
    scratch: Vec<u8>,
}

impl FileReading {
    fn place(&self) -> Place<'_> {
        Place { file: &self.name, line: self.line }
    }

    fn block(&mut self, bytes: &[u8], cut: &Cut, sink: &mut impl Sink) -> Result<()> {
        let lines_in = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count() as u64;
        if let Some(length) = cut.too_long {
            sink.fragment(bytes, message::too_long(length).to_string(), self.place())?;
            self.line += lines_in(bytes) + cut.skipped_lines;
            return Ok(());
        }
        let is_ascii = bytes.is_ascii();
        if !is_ascii
            && cut.error.is_none()
            && !self.is_in_code_page
            && str::from_utf8(bytes).is_err()
        {
            terminal::say(format_args!("{}: warning: {NOT_UTF8}", self.name));
            self.is_in_code_page = true;
        }
        for (offset, item) in layout::items(bytes) {
            let whole = &bytes[offset..offset + item.length];
            let lines = lines_in(whole);
            if item.kind == Kind::Header && item.bytes.ends_with(b" ") {
                terminal::say(format_args!("{}: warning: {PADDED}", self.name));
            }
            match item.kind {
                Kind::Json if is_ascii => {
                    sink.message(item.bytes, lines > 1 || !whole.ends_with(b"\n"), self.place())?
                }
                Kind::Json => {
                    sink.message(text::decode(item.bytes).as_bytes(), true, self.place())?
                }
                Kind::Edr | Kind::Trace => self.record_line(item, cut, sink)?,
                Kind::Header | Kind::Footer if !has_record_glued_on(item.bytes) => {
                    self.in_edr_file = item.kind == Kind::Header
                }
                Kind::Padding | Kind::Banner => {}
                _ => self.other_line(item, &bytes[offset..], sink)?,
            }
            self.has_records |= matches!(item.kind, Kind::Json | Kind::Edr | Kind::Trace);
            self.line += lines;
        }
        Ok(())
    }

    fn record_line(&mut self, item: Item<'_>, cut: &Cut, sink: &mut impl Sink) -> Result<()> {
        if item.unfinished && (std::mem::take(&mut self.in_edr_file) || cut.error.is_some()) {
            return sink.fragment(item.bytes, CUT_SHORT.to_owned(), self.place());
        } else if item.unfinished {
            terminal::say(format_args!("{}: warning: {CUT_SHORT}", self.place()));
        }
        match (item.kind == Kind::Trace).then(|| Trace::parse(item.bytes, item.crlf)) {
            Some(Ok(trace)) => {
                self.scratch.clear();
                trace.write_message(&mut self.scratch);
                sink.message(&self.scratch, false, self.place())
            }
            // The recorder finds what is wrong with it, as with any message.
            _ => sink.message(item.bytes, item.kind == Kind::Trace, self.place()),
        }
    }

    fn other_line(&mut self, item: Item<'_>, from_here: &[u8], sink: &mut impl Sink) -> Result<()> {
        if item.bytes.starts_with(b"# rejected part: ") {
            terminal::say(format_args!(
                "{}: warning: passed over a part of a message; mend it, and remove the `#` prefix",
                self.place()
            ));
            return Ok(());
        } else if item.bytes.starts_with(b"# rejected ") {
            return Ok(());
        }
        let next = layout::items(from_here)
            .take(16)
            .map(|(_, item)| item.kind)
            .find(|kind| !matches!(kind, Kind::Other | Kind::Padding));
        let could_be_a_record = item.bytes.iter().any(|byte| b"|{[\"".contains(byte));
        if !could_be_a_record
            && (next == Some(Kind::Header)
                || (!self.has_records && next.is_some_and(|next| next != Kind::Json)))
        {
            terminal::say(format_args!(
                "{}: warning: passed over a title above the records",
                self.place()
            ));
            return Ok(());
        }
        sink.message(item.bytes, false, self.place())
    }
}

fn has_record_glued_on(line: &[u8]) -> bool {
    (1..line.len()).any(|at| line[at].is_ascii_digit() && layout::line_start(&line[at..]).is_some())
}
