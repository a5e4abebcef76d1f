//! Opens a file as the text that its writer wrote, however it was saved on its way.
//!
//! These are undone in turn: compression, NULs at the start, UTF-16 or bare CRs, a code page, and
//! what [`crate::clean`] finds. A file that needs none of that is read in place.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use callbook_format::json;
use encoding_rs::Encoding;
use rustix::event::Timespec;

use crate::archive::Format;
use crate::by_product;
use crate::clean::{self, Naming, Order, Unpaste, Unwrap, Verdict};
use crate::code_page::{self, FromCodePage};
use crate::compression::{
    Content, HEAD_BYTES, KIND_BYTES, MAGIC_BYTES, decompress, unsupported_kind,
};
use crate::cut::{BLOCK_BYTES, MAX_BYTES_WITHOUT_RECORD};
use crate::encoding::{BareCr, Utf16, has_bare_cr, is_binary, utf16_encoding};
use crate::input::Input;
use crate::ledger::Ledger;
use crate::nuls::{self, KEPT_NULS, ShortRuns};
use crate::problem::Severity;
use crate::raw::Raw;
use crate::rewrite::{Flow, Rewrite, Rewritten, is_silent};
use crate::stream::{FileAt, Peeked, Stream, read_some};
use crate::symptom::NULS;

/// A compressed file may have a run of so many NULs.
const MAX_COMPRESSED_NULS: u64 = 8 << 30;
/// A compressed log may have this many times its size in other programs' lines between two records.
const MAX_EXPANSION_OF_TEXT: u64 = 100;

/// How a file is to be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    Whole,
    /// Its end is not the end of a record, since it is still being written.
    Growing,
    /// An earlier read found nothing to undo but compression.
    Clean,
    /// Its prefixes and colours stay, since they tell one log from another.
    AsText,
}

/// A file's content as UTF-8 or single bytes, with LF or CR LF line ends.
pub(crate) struct Decoded {
    stream: Stream,
    /// The file itself, if its bytes need no decoding, so that any part can be read directly.
    pub plain: Option<Arc<File>>,
    /// More may come after a read that comes up short.
    pub is_pipe: bool,
    pub is_growing: bool,
    pub is_compressed: bool,
    pub is_unwrapped: bool,
    /// How it was saved, where that is not what the formats specify.
    pub saved_as: Option<&'static str>,
    pub max_bytes_without_record: u64,
    pub ledger: Ledger,
    /// Keeps an archive open.
    _raw: Raw,
}

impl Decoded {
    /// Looks at the start of the file. What cannot be read at all is [`ErrorKind::Unsupported`].
    pub fn open(input: &Input, raw: Raw, reading: Reading) -> io::Result<Self> {
        let flow = match &raw {
            Raw::Pipe { pipe, .. } => Flow::Pipe(Arc::clone(pipe)),
            _ if reading == Reading::Growing => Flow::Growing,
            _ => Flow::Finished,
        };
        let is_pipe = matches!(flow, Flow::Pipe(_));
        let min_bytes = if is_pipe { MAGIC_BYTES } else { KIND_BYTES };
        let Content { peeked, was_compressed } = decompress(raw.stream()?, min_bytes)?;
        refuse_unsupported(&peeked.head)?;
        let plain = match &raw {
            Raw::File(file) if !was_compressed => Some(Arc::clone(file)),
            _ => None,
        };
        let limits = Limits::of(input, &raw, plain.is_some());
        let mut layers = Layers { plain, flow, min_bytes, limits, ..Layers::new(input) };
        let stream = layers.undo(peeked, reading)?;
        let max_bytes_without_record = match reading {
            Reading::AsText => limits.other_lines_bytes,
            _ => MAX_BYTES_WITHOUT_RECORD,
        };
        Ok(Self {
            stream,
            plain: layers.plain,
            is_pipe,
            is_growing: reading == Reading::Growing,
            is_compressed: was_compressed,
            is_unwrapped: layers.is_unwrapped,
            saved_as: layers.saved_as,
            max_bytes_without_record,
            ledger: layers.ledger,
            _raw: raw,
        })
    }

    /// Reads from `offset`. All but a plain file go on from where the last read ended.
    pub fn read_at(&mut self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let Some(file) = &self.plain else { return read_some(&mut self.stream, buffer) };
        loop {
            match file.read_at(buffer, offset) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                other => return other,
            }
        }
    }
}

fn refuse_unsupported(head: &[u8]) -> io::Result<()> {
    let cause = if let Some(kind) = unsupported_kind(head) {
        format!("this is {kind}, which Callbook cannot read; unpack or convert it first")
    } else if let Some(format) = Format::of(head) {
        format!("this is a {} archive, which cannot be read this way; give its path", format.name())
    } else {
        return Ok(());
    };
    Err(io::Error::new(ErrorKind::Unsupported, cause))
}

/// How much of a file may hold no record. Only its size limits a plain file.
#[derive(Clone, Copy, Default)]
struct Limits {
    nul_bytes: u64,
    other_lines_bytes: u64,
}

impl Limits {
    fn of(input: &Input, raw: &Raw, is_plain: bool) -> Self {
        let least = MAX_BYTES_WITHOUT_RECORD;
        let other_lines_bytes = match raw {
            _ if is_plain => return Self { nul_bytes: u64::MAX, other_lines_bytes: u64::MAX },
            Raw::Pipe { .. } => return Self { nul_bytes: least, other_lines_bytes: least },
            Raw::File(_) => input.bytes().saturating_mul(MAX_EXPANSION_OF_TEXT),
            Raw::Member { member, .. } => member.archive.allowed_bytes,
        };
        Self { nul_bytes: MAX_COMPRESSED_NULS, other_lines_bytes: other_lines_bytes.max(least) }
    }
}

/// Stacks up what has to be undone, and keeps track of what that is.
struct Layers<'a> {
    input: &'a Input,
    plain: Option<Arc<File>>,
    flow: Flow,
    /// The least of a head that is waited for.
    min_bytes: usize,
    limits: Limits,
    is_unwrapped: bool,
    saved_as: Option<&'static str>,
    ledger: Ledger,
}

impl<'a> Layers<'a> {
    fn new(input: &'a Input) -> Self {
        Self {
            input,
            plain: None,
            flow: Flow::Finished,
            min_bytes: 0,
            limits: Limits::default(),
            is_unwrapped: false,
            saved_as: None,
            ledger: Ledger::default(),
        }
    }

    fn undo(&mut self, mut peeked: Peeked, reading: Reading) -> io::Result<Stream> {
        let is_clean = reading == Reading::Clean || self.is_plainly_edr_file(&peeked.head);
        if is_clean || by_product::by_content(&peeked.head).is_some() {
            return Ok(self.with_short_runs(peeked));
        }
        if peeked.head.starts_with(&[0; 4]) {
            peeked = self.skip_leading_nuls(peeked)?;
        }
        peeked = self.undo_utf16_or_bare_cr(peeked);
        if is_binary(&peeked.head) {
            return Ok(self.with_short_runs(peeked));
        }
        self.read_enough_to_judge(&mut peeked);
        let lines = whole_lines(&peeked);
        let code_page = self.code_page(lines);
        let mut verdict = Verdict::Bare(Default::default());
        if reading != Reading::AsText {
            let naming = if self.input.is_watched { Naming::TraceLog } else { self.input.naming() };
            verdict = clean::judge(lines, naming);
        }
        let must_unwrap = match verdict {
            Verdict::Bare(_) => false,
            Verdict::Wrapped => true,
            // A long log may have its first record anywhere. Where records are expected, and no
            // prefix explains the other lines, each of them is a fault instead.
            Verdict::Undecided { has_prefixes } => {
                !peeked.is_whole && (has_prefixes || !self.input.should_hold_records())
            }
        };
        if reading != Reading::AsText && verdict == Verdict::Bare(Default::default()) {
            self.warn_of_wrapped_lines(lines);
        }
        let mut unwrap = None;
        if must_unwrap {
            let order = if self.input.is_watched { Order::OfLines } else { Order::OfRecords };
            let ledger = self.ledger.clone();
            unwrap = Some(Unwrap::new(lines, order, ledger, self.limits.other_lines_bytes));
        }

        let mut stream = self.with_short_runs(peeked);
        if let Some(code_page) = code_page {
            stream = self.rewritten(stream, code_page);
        }
        if let Some(unwrap) = unwrap {
            self.is_unwrapped = true;
            self.saved_as.get_or_insert("a log with other text around each record");
            stream = self.rewritten(stream, unwrap);
        } else if let Verdict::Bare(paste) = verdict
            && paste.is_any()
        {
            self.saved_as.get_or_insert(paste.description());
            stream = self.rewritten(stream, Unpaste(paste));
        }
        Ok(stream)
    }

    fn warn_of_wrapped_lines(&self, lines: &[u8]) {
        if self.input.naming() == Naming::Other
            && let Some(line) = clean::first_wrapped_line_in_trace(lines)
        {
            let cause = "this has a record behind a prefix, and is read as text of the trace before \
                         it; if two logs were joined here, keep them in two files";
            self.ledger.remark(Severity::Warning, Some(line), cause);
        }
    }

    /// Most files are such, and they are spared a longer look.
    fn is_plainly_edr_file(&self, head: &[u8]) -> bool {
        head.starts_with(b"#HEADER|")
            && self.input.encoding.is_none()
            && self.input.is_named_like_edrs()
            && head.is_ascii()
            && memchr::memchr2(b'\r', 0x1B, head).is_none()
    }

    fn with_short_runs(&self, peeked: Peeked) -> Stream {
        Box::new(ShortRuns::new(peeked.into_stream(), self.limits.nul_bytes))
    }

    fn rewritten(&mut self, stream: Stream, rewrite: impl Rewrite + 'static) -> Stream {
        self.plain = None;
        Box::new(Rewritten::new(stream, rewrite, self.flow.clone()))
    }

    fn peek(&mut self, stream: Stream) -> Peeked {
        self.plain = None;
        let mut peeked = Peeked::new(stream);
        peeked.fill(self.min_bytes, HEAD_BYTES);
        peeked
    }

    fn skip_leading_nuls(&mut self, peeked: Peeked) -> io::Result<Peeked> {
        let mut peeked = match self.plain.clone() {
            Some(file) => {
                let offset = nuls::end_of_run(&file, 0)?;
                self.peek(Box::new(FileAt { file, offset }))
            }
            None => self.peek(self.with_short_runs(peeked)),
        };
        while !peeked.is_whole && nuls::leading_nuls(&peeked.head) == peeked.head.len() {
            peeked.head.clear();
            peeked.read_once(KEPT_NULS);
        }
        peeked.head.drain(..nuls::leading_nuls(&peeked.head));
        peeked.fill(self.min_bytes, HEAD_BYTES);
        peeked.check_readable()?;
        if peeked.head.is_empty() {
            // A file of nothing else must not pass for an empty one.
            return Ok(self.peek(Box::new(Cursor::new([0]))));
        }
        self.saved_as = Some("text after a run of NUL bytes");
        self.ledger.remark(Severity::Warning, None, NULS);
        Ok(peeked)
    }

    fn undo_utf16_or_bare_cr(&mut self, mut peeked: Peeked) -> Peeked {
        if let Some(encoding) = utf16_encoding(&peeked.head).or_else(|| self.named_utf16(&peeked)) {
            self.saved_as = Some("UTF-16");
            peeked = self.peek(Box::new(Utf16::new(peeked.into_stream(), encoding)));
        }
        if has_bare_cr(&peeked.head) {
            self.saved_as.get_or_insert("text whose lines end in CR alone");
            peeked = self.peek(Box::new(BareCr(peeked.into_stream())));
        }
        peeked
    }

    /// Records have ASCII in them, so text with no NUL is not UTF-16, whatever the user says.
    fn named_utf16(&self, peeked: &Peeked) -> Option<&'static Encoding> {
        let encoding = self.input.encoding?;
        if encoding.is_utf16() && peeked.head.contains(&0) { Some(encoding.0) } else { None }
    }

    /// A pipe is waited for only while it has shown no record.
    fn read_enough_to_judge(&self, peeked: &mut Peeked) {
        let Flow::Pipe(pipe) = &self.flow else {
            // Most application logs are far smaller than a block.
            peeked.fill(8 * HEAD_BYTES, 8 * HEAD_BYTES);
            peeked.fill(BLOCK_BYTES, BLOCK_BYTES);
            return;
        };
        let mut judged = 0;
        let mut is_decided = false;
        while !peeked.is_whole && peeked.head.len() < BLOCK_BYTES {
            let lines = whole_lines(peeked);
            is_decided = is_decided
                || !matches!(
                    clean::judge(&lines[judged..], Naming::Other),
                    Verdict::Undecided { .. }
                )
                || starts_with_json(&peeked.head);
            judged = lines.len();
            if is_decided && is_silent(pipe, &Timespec::default()) {
                return;
            }
            peeked.read_once(BLOCK_BYTES);
        }
    }

    fn code_page(&mut self, lines: &[u8]) -> Option<FromCodePage> {
        let encoding = match self.input.encoding {
            Some(named) if named.is_code_page() => named,
            Some(_) => return None,
            None => {
                let detected = code_page::detect(lines)?;
                let name = detected.name();
                let note =
                    format!("its text is read as {name}; --encoding names another code page");
                self.ledger.remark(Severity::Note, None, note);
                detected
            }
        };
        if str::from_utf8(lines).is_err() {
            self.saved_as.get_or_insert(encoding.name());
        }
        Some(FromCodePage::new(encoding, lines))
    }
}

/// The head up to its last line break, or all of it if the file ends there.
fn whole_lines(peeked: &Peeked) -> &[u8] {
    if peeked.is_whole {
        return &peeked.head;
    }
    let end = memchr::memrchr(b'\n', &peeked.head).map_or(0, |at| at + 1);
    &peeked.head[..end]
}

/// A program may send JSON with no line breaks, or JSON that is no message, and wait for the answer.
fn starts_with_json(head: &[u8]) -> bool {
    clean::starts_json(head) && (head.contains(&b'\n') || json::value_length(head).is_ok())
}
