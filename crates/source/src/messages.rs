//! Turns the blocks of one input into the messages that a recorder takes.

mod sink;

use std::sync::Arc;

use callbook_format::json::Object;
use callbook_format::layout::{self, Item, Kind};
use callbook_format::message::{self, Restored, restore_record};
use callbook_format::text;
use callbook_format::trace::{Level, Trace};

pub use sink::{LineBreaks, Place, Sink};

use crate::clean::{Naming, unpasted};
use crate::cut::Cut;
use crate::input::Input;
use crate::nuls::{Piece, first_piece};
use crate::symptom::{self, CUT_BY_NULS, CUT_SHORT, NOT_UTF8, NULS, PADDED, TRAILING_BLANKS};
use crate::trailing_blanks::{footer_vouches, has_padded_lines};

/// How many lines a title may stand above what it is the title of.
const TITLE_LINES: usize = 16;

/// Goes through one input, block by block.
#[derive(Clone)]
pub struct Messages {
    name: Arc<str>,
    line: u64,
    has_records: bool,
    /// An EDR file's header has been read, and its footer has not.
    awaits_footer: bool,
    /// An EDR ends in a blank, and no footer has counted it.
    has_doubtful_blanks: bool,
    naming: Naming,
    /// What has been said of the file as a whole.
    warnings: Vec<&'static str>,
    /// The current record, as a message.
    message: Vec<u8>,
}

/// Where an item stands.
struct Spot<'a> {
    /// The block, from the item on.
    rest: &'a [u8],
    /// The item's offset in the file.
    offset: u64,
    /// The whole block is ASCII.
    is_ascii: bool,
    cut: &'a Cut,
}

impl Messages {
    /// Starts at its first line.
    pub fn new(input: &Input) -> Self {
        Self {
            name: input.name.as_str().into(),
            line: 1,
            has_records: false,
            awaits_footer: false,
            has_doubtful_blanks: false,
            naming: input.naming(),
            warnings: Vec::new(),
            message: Vec::new(),
        }
    }

    /// Goes on under the name that the input has now.
    pub fn rename(&mut self, input: &Input) {
        self.name = input.name.as_str().into();
    }

    /// Where the next item stands.
    pub fn place(&self) -> Place<'_> {
        Place { file: &self.name, line: self.line }
    }

    /// Gives `sink` the messages of the next block.
    pub fn block<S: Sink>(
        &mut self,
        bytes: &[u8],
        cut: &Cut,
        sink: &mut S,
    ) -> Result<(), S::Error> {
        let mut shifts = cut.line_shifts.iter().peekable();
        let is_ascii = bytes.is_ascii();
        let has_nuls = memchr::memchr(0, bytes).is_some();
        // A read that failed may have stopped in the middle of a character.
        if !is_ascii && cut.error.is_none() && str::from_utf8(bytes).is_err() {
            self.warn_once(NOT_UTF8, sink);
        }
        let mut offset = 0;
        loop {
            while let Some(shift) =
                shifts.next_if(|shift| shift.offset <= cut.offset + offset as u64)
            {
                self.line = self.line.saturating_add_signed(shift.lines);
            }
            if let Some(length) = cut.too_long {
                sink.begin(Kind::Other, bytes, cut.offset);
                sink.fragment(bytes, message::too_long(length).to_string(), self.place())?;
                self.line += count_lines(bytes) + cut.skipped_lines;
                return Ok(());
            }
            let rest = &bytes[offset..];
            let piece = if has_nuls {
                first_piece(rest)
            } else {
                layout::first_item(rest).map(Piece::Item)
            };
            match piece {
                None => return Ok(()),
                Some(Piece::Gap(length)) => {
                    self.warn_once(NULS, sink);
                    offset += length;
                }
                Some(Piece::Item(item)) => {
                    let spot = Spot { rest, offset: cut.offset + offset as u64, is_ascii, cut };
                    self.item(item, &spot, sink)?;
                    offset += item.length;
                }
            }
        }
    }

    /// Says what only the whole file shows.
    pub fn finish(&mut self, sink: &mut impl Sink) {
        if self.awaits_footer {
            self.warn_once(symptom::NO_FOOTER, sink);
        }
        if self.has_doubtful_blanks && !self.warnings.contains(&PADDED) {
            self.warn_once(TRAILING_BLANKS, sink);
        }
    }

    #[inline]
    fn item<S: Sink>(
        &mut self,
        item: Item<'_>,
        spot: &Spot<'_>,
        sink: &mut S,
    ) -> Result<(), S::Error> {
        let with_line_end = &spot.rest[..item.length];
        let lines = count_lines(with_line_end);
        sink.begin(item.kind, with_line_end, spot.offset);
        if item.kind == Kind::Header && item.bytes.ends_with(b" ") {
            self.warn_once(PADDED, sink);
        }
        match item.kind {
            Kind::Json if spot.is_ascii => {
                let is_one_line = lines == 1 && with_line_end.ends_with(b"\n");
                let line_breaks =
                    if is_one_line { LineBreaks::Absent } else { LineBreaks::Possible };
                self.json(item.bytes, line_breaks, sink)?;
            }
            Kind::Json => {
                self.json(text::decode(item.bytes).as_bytes(), LineBreaks::Possible, sink)?
            }
            Kind::Edr | Kind::Trace => self.record_line(item, spot, sink)?,
            Kind::Header if !has_record_glued_on(item.bytes) => self.awaits_footer = true,
            Kind::Footer if !has_record_glued_on(item.bytes) => {
                self.awaits_footer = false;
                let line = with_line_end.strip_suffix(b"\n").unwrap_or(with_line_end);
                self.has_doubtful_blanks &= !footer_vouches(line, spot.offset, self.line - 1);
            }
            Kind::Banner => self.naming = Naming::TraceLog,
            Kind::Padding => {}
            _ => self.other_line(item, spot.rest, sink)?,
        }
        if matches!(item.kind, Kind::Json | Kind::Edr | Kind::Trace) {
            self.has_records = true;
        }
        self.line += lines;
        Ok(())
    }

    fn warn_once(&mut self, warning: &'static str, sink: &mut impl Sink) {
        if !self.warnings.contains(&warning) {
            sink.warn(&self.name, warning);
            self.warnings.push(warning);
        }
    }

    /// A message, or one of the JSON records that Callbook prints.
    #[inline]
    fn json<S: Sink>(
        &mut self,
        json: &[u8],
        line_breaks: LineBreaks,
        sink: &mut S,
    ) -> Result<(), S::Error> {
        // No message that is known by its first member is such a record, and looking costs time.
        if json.starts_with(br#"{"at":"#) || json.starts_with(br#"{"stream":"#) {
            return sink.message(json, line_breaks, self.place());
        }
        self.message.clear();
        match restore_record(json, &mut self.message) {
            Ok(None) => sink.message(json, line_breaks, self.place()),
            Ok(Some(Restored::Edr { stream: Some(stream) })) => {
                let mut message = Vec::new();
                let mut object = Object::new(&mut message);
                object.string("stream", &stream);
                object.string("line", &text::decode(&self.message));
                object.finish();
                sink.message(&message, LineBreaks::Absent, self.place())
            }
            Ok(Some(_)) => sink.message(&self.message, LineBreaks::Absent, self.place()),
            Err(fault) => sink.fragment(json, fault.to_string(), self.place()),
        }
    }

    /// An EDR line or a trace line.
    fn record_line<S: Sink>(
        &mut self,
        item: Item<'_>,
        spot: &Spot<'_>,
        sink: &mut S,
    ) -> Result<(), S::Error> {
        if item.unfinished {
            if spot.rest.get(item.length) == Some(&0) {
                return sink.fragment(item.bytes, CUT_BY_NULS.to_owned(), self.place());
            }
            // Without one of these signs, the last line may only lack its line break.
            let is_surely_cut = self.awaits_footer || spot.cut.error.is_some();
            if is_surely_cut {
                // The rejection says it all, so the missing footer needs no warning.
                self.awaits_footer = false;
                return sink.fragment(item.bytes, CUT_SHORT.to_owned(), self.place());
            }
            sink.warn(&self.place(), CUT_SHORT);
        }
        if item.kind == Kind::Edr {
            if item.bytes.ends_with(b" ") {
                self.has_doubtful_blanks = true;
                if let Some(plain) = unpasted(item, self.naming) {
                    return sink.message(&plain, LineBreaks::Absent, self.place());
                }
            }
            return sink.message(item.bytes, LineBreaks::Absent, self.place());
        }
        if spot.offset == 0 && has_padded_lines(spot.rest) {
            self.warn_once(TRAILING_BLANKS, sink);
        }
        let without_paste;
        let mut parsed = Trace::parse(item.bytes, item.crlf);
        let has_level = parsed.as_ref().is_ok_and(|trace| trace.level != Level::Trace);
        if !has_level && let Some(plain) = unpasted(item, self.naming) {
            without_paste = plain;
            parsed = Trace::parse(&without_paste, item.crlf);
        }
        let Ok(mut trace) = parsed else {
            // The recorder finds what is wrong with it, as with any message.
            return sink.message(item.bytes, LineBreaks::Possible, self.place());
        };
        if !sink.prepare(&mut trace) {
            return Ok(());
        }
        self.message.clear();
        trace.write_message(&mut self.message);
        sink.message(&self.message, LineBreaks::Absent, self.place())
    }

    /// A line of no known kind. `from_here` is the rest of the block, starting with that line.
    fn other_line<S: Sink>(
        &self,
        item: Item<'_>,
        from_here: &[u8],
        sink: &mut S,
    ) -> Result<(), S::Error> {
        // The files in `rejected/` have these two kinds of comment, and may be sent again.
        if item.bytes.starts_with(b"# rejected part: ") {
            let warning = "passed over a part of a message; mend it, and remove the `#` prefix";
            sink.warn(&self.place(), warning);
            return Ok(());
        }
        if item.bytes.starts_with(b"# rejected ") {
            return Ok(());
        }
        if self.is_title(item.bytes, from_here) {
            sink.warn(&self.place(), "passed over a title above the records");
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
