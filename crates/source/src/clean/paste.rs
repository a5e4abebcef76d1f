//! What a terminal or a paste adds inside lines: colour codes, no-break spaces and grep's `--`.
//!
//! A value may hold any of these. They are undone only once a line has them where no record can.

use std::borrow::Cow;
use std::io;
use std::sync::LazyLock;

use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::time::STAMP_BYTES;
use memchr::{memchr, memmem};
use regex::bytes::Regex;

use crate::likeness::{RecordStart, pattern, record_start};
use crate::rewrite::Rewrite;

const ESCAPE: u8 = 0x1B;
/// The last byte of a no-break space in UTF-8, and the only one in Windows-1252.
pub(super) const NO_BREAK: u8 = 0xA0;
const GREP_MATCH_END: &[u8] = b"\x1B[m\x1B[K";
const RIPGREP_MATCH_START: &[u8] = b"\x1B[0m\x1B[1m\x1B[31m";
const LEVEL_WORDS: [&[u8]; 3] = [b"ERROR ", b"WARNING ", b"INFO "];

static COLOUR: LazyLock<Regex> = LazyLock::new(|| pattern(r"\x1B\[[0-9;:]*[mK]|\x1B\(B"));
static GREP_COLOUR: LazyLock<Regex> = LazyLock::new(|| pattern(r"\x1B\[[0-9;]*m\x1B\[K"));
static TRACE_ID: LazyLock<Regex> = LazyLock::new(|| pattern(r"\[T\d{6}\]"));

/// What a file's name says about whose colours it can have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// `trace_N.out`, or an application log. A text that starts with a coloured level word is a
    /// trace's own there.
    TraceLog,
    /// `error_N.out`, where every trace has a level word.
    ErrorLog,
    /// Any other name.
    Other,
}

/// What is to be undone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Paste {
    grep_colours: bool,
    all_colours: bool,
    no_break_spaces: bool,
    grep_separators: bool,
}

impl Paste {
    pub fn is_any(self) -> bool {
        self != Self::default()
    }

    /// In words that follow "saved as".
    pub fn description(self) -> &'static str {
        if self.grep_colours || self.all_colours {
            "text with colour codes"
        } else if self.no_break_spaces {
            "text with no-break spaces"
        } else {
            "the output of grep"
        }
    }

    /// The ways in which a line's prefix may have been changed, from the least to the most.
    pub fn candidates_for(line: &[u8]) -> Vec<Self> {
        let colours = Self { all_colours: true, ..Self::default() };
        let spaces = Self { no_break_spaces: true, ..Self::default() };
        let has_colours = line.contains(&ESCAPE);
        let mut candidates = Vec::new();
        if has_colours {
            candidates.push(Self { grep_colours: true, ..Self::default() });
            candidates.push(colours);
        }
        if line.contains(&NO_BREAK) {
            candidates.push(spaces);
            if has_colours {
                candidates.push(Self { no_break_spaces: true, ..colours });
            }
        }
        candidates
    }

    pub fn add(&mut self, other: Self) {
        self.grep_colours |= other.grep_colours;
        self.all_colours |= other.all_colours;
        self.no_break_spaces |= other.no_break_spaces;
    }

    /// Adds what these lines show.
    pub fn learn_from_all(&mut self, lines: &[u8], naming: Naming) {
        if naming == Naming::Other {
            self.learn_separators(lines);
        }
        if memchr::memchr2(ESCAPE, NO_BREAK, lines).is_none() {
            return;
        }
        for line in lines.split(|&byte| byte == b'\n') {
            // In a log under its own name, any line that starts no trace is a trace's own text.
            if naming == Naming::Other || layout::line_start(line).is_some() {
                self.learn(line, naming);
            }
        }
    }

    fn learn_separators(&mut self, lines: &[u8]) {
        let uncoloured = without_colours(lines);
        for at in memmem::find_iter(&uncoloured, b"\n--") {
            let after = &uncoloured[at + "\n--".len()..];
            let after = after.strip_prefix(b"\r").unwrap_or(after);
            if let Some(next_line) = after.strip_prefix(b"\n") {
                self.grep_separators |= layout::line_start(next_line).is_some();
            }
        }
    }

    /// Adds what this line shows.
    pub fn learn(&mut self, line: &[u8], naming: Naming) {
        if memchr::memchr2(ESCAPE, NO_BREAK, line).is_none() {
            return;
        }
        if naming == Naming::Other {
            self.grep_colours |= memmem::find(line, GREP_MATCH_END).is_some();
            self.all_colours |= memmem::find(line, RIPGREP_MATCH_START).is_some();
        }
        let line = self.undo(layout::strip_bom(line));
        let uncoloured = without_colours(&line);
        let bare = with_plain_spaces(&uncoloured);
        let Some(start) = record_start(&bare) else { return };
        let frame = Frame::of(&bare, start, naming);
        if let Some(at) = first_difference(&with_plain_spaces(&line), &bare) {
            self.all_colours |= at < frame.value_start;
        }
        if let Some(at) = first_difference(&uncoloured, &bare) {
            // The name of a component or a thread may have one of its own, but not as padding.
            let is_in_name = at > STAMP_BYTES && at + 1 < frame.id_start;
            let is_padding = bare[..at].ends_with(b" ") || bare.get(at + 1) == Some(&b' ');
            let is_own = is_in_name && (naming != Naming::Other || !is_padding);
            self.no_break_spaces |= at < frame.value_start && !is_own && start != RecordStart::Json;
        }
    }

    pub fn undo(self, line: &[u8]) -> Cow<'_, [u8]> {
        let mut line = Cow::Borrowed(line);
        if self.all_colours || self.grep_colours {
            let codes = if self.all_colours { &COLOUR } else { &GREP_COLOUR };
            if let Cow::Owned(changed) = codes.replace_all(&line, b"") {
                line = Cow::Owned(changed);
            }
        }
        if self.no_break_spaces
            && let Cow::Owned(changed) = with_plain_spaces(&line)
        {
            line = Cow::Owned(changed);
        }
        line
    }
}

/// The part of a record's first line that the format dictates.
struct Frame {
    /// Where a trace's id starts. Other records have 0.
    id_start: usize,
    /// Where the first byte stands that may be anything.
    value_start: usize,
}

impl Frame {
    fn of(line: &[u8], start: RecordStart, naming: Naming) -> Self {
        if start == RecordStart::Trace
            && let Some(id) = TRACE_ID.find(line)
        {
            let mut value_start = id.end() + 1;
            let text = line.get(value_start..).unwrap_or_default();
            if naming != Naming::TraceLog
                && let Some(word) = LEVEL_WORDS.iter().find(|word| text.starts_with(word))
            {
                value_start += word.len();
            }
            return Self { id_start: id.start(), value_start };
        }
        let is_edr = layout::line_start(line) == Some(LineStart::Edr);
        let first_value = if is_edr { memchr(b'=', line) } else { None };
        Self { id_start: 0, value_start: first_value.unwrap_or(line.len()) + 1 }
    }
}

fn first_difference(line: &[u8], bare: &[u8]) -> Option<usize> {
    if line == bare {
        return None;
    }
    let same = line.iter().zip(bare).take_while(|(one, other)| one == other).count();
    Some(same)
}

pub(crate) fn without_colours(text: &[u8]) -> Cow<'_, [u8]> {
    if memchr(ESCAPE, text).is_none() {
        return Cow::Borrowed(text);
    }
    COLOUR.replace_all(text, b"")
}

fn with_plain_spaces(line: &[u8]) -> Cow<'_, [u8]> {
    if memchr(NO_BREAK, line).is_none() {
        return Cow::Borrowed(line);
    }
    let mut plain = Vec::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        plain.extend_from_slice(chunk.valid().replace('\u{A0}', " ").as_bytes());
        for &byte in chunk.invalid() {
            plain.push(if byte == NO_BREAK { b' ' } else { byte });
        }
    }
    Cow::Owned(plain)
}

/// A record without what a paste added to it, if that keeps it from being read or hides its level.
/// This is for a file whose first lines show no paste, as where only errors are coloured.
pub fn unpasted(item: Item<'_>, naming: Naming) -> Option<Vec<u8>> {
    let record = item.bytes;
    if item.kind == Kind::Edr {
        // With no field, there is no value whose own the blanks could be.
        let is_padded = record.ends_with(b" ") && !record.contains(&b'|');
        return if is_padded { Some(record.trim_ascii_end().to_vec()) } else { None };
    }
    if item.kind != Kind::Trace {
        return None;
    }
    let first_line = &record[..memchr(b'\n', record).unwrap_or(record.len())];
    // The colours of grep are in a text, and alone say nothing about one record.
    let naming = if naming == Naming::Other { Naming::ErrorLog } else { naming };
    let mut paste = Paste::default();
    paste.learn(first_line, naming);
    if paste.is_any() { Some(paste.undo(record).into_owned()) } else { None }
}

/// Undoes a paste in every line.
pub(crate) struct Unpaste(pub Paste);

impl Rewrite for Unpaste {
    fn lines(&mut self, lines: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            self.0.learn(line.trim_ascii_end(), Naming::Other);
            let line = self.0.undo(line);
            if self.0.grep_separators && line.trim_ascii_end() == b"--" {
                // A blank line keeps the count of lines.
                out.push(b'\n');
            } else {
                out.extend_from_slice(&line);
            }
        }
        Ok(())
    }
}
