//! Takes the records out of a log whose lines are wrapped.
//!
//! The file is a *source* of lines. Once a line shows a source's form, taking that off gives lines
//! of further sources: one for each program, container or file that the form names. Those may have
//! forms of their own. So any stack of forms is undone, and each trace gets only its own lines.

use std::collections::HashMap;
use std::io;

use callbook_format::layout;
use callbook_format::limits::RECORD_BYTES;

use super::assemble::{Assembler, Line, Order, Source};
use super::form::{Form, MAX_FORMS};
use super::left_out::LeftOut;
use super::paste::{Naming, without_colours};
use super::source_state::{Inside, Partial, SourceState};
use super::{envelope, prefix, syslog};
use crate::ledger::Ledger;
use crate::likeness::{RecordStart, has_record_inside, looks_like_damaged_record, record_start};
use crate::nuls::leading_nuls;
use crate::problem::Severity;
use crate::rewrite::Rewrite;
use crate::symptom::NULS;

const FILE: Source = 0;
/// Past this many, the sources that have been silent longest are forgotten.
const MAX_SOURCES: usize = 10_000;
/// What all unfinished lines together may take.
const MAX_PARTIAL_BYTES: usize = 8 * RECORD_BYTES;
/// A shorter run in the middle of a line may be a value's own.
const GAP: [u8; 8] = [0; 8];

pub(crate) struct Unwrap {
    sources: HashMap<Source, SourceState>,
    assembler: Assembler,
    left_out: LeftOut,
    ledger: Ledger,
    /// The file's line that is being read, for what is said about it.
    whole_line: Vec<u8>,
    line_number: u64,
    is_crlf: bool,
    has_told_of_nuls: bool,
    has_told_of_escapes: bool,
    partial_bytes: usize,
    /// Whether the first record was JSON. A reader takes JSON after a trace for the trace's text,
    /// so the two cannot be mixed.
    is_json: Option<bool>,
}

impl Unwrap {
    pub fn new(
        head_lines: &[u8],
        order: Order,
        ledger: Ledger,
        max_bytes_without_record: u64,
    ) -> Self {
        let crlfs = memchr::memmem::find_iter(head_lines, b"\r\n").count();
        Self {
            sources: HashMap::new(),
            assembler: Assembler::new(order, ledger.clone()),
            left_out: LeftOut::new(ledger.clone(), max_bytes_without_record),
            ledger,
            whole_line: Vec::new(),
            line_number: 1,
            is_crlf: crlfs > 0 && crlfs == bytecount::count(head_lines, b'\n'),
            has_told_of_nuls: false,
            has_told_of_escapes: false,
            partial_bytes: 0,
            is_json: None,
        }
    }

    fn take_file_line(&mut self, with_end: &[u8], out: &mut Vec<u8>) {
        let mut bytes = with_end.strip_suffix(b"\n").unwrap_or(with_end);
        let is_unfinished = bytes.len() == with_end.len();
        if self.is_crlf {
            bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
        }
        let bytes = layout::strip_bom(self.past_nuls(bytes));
        if bytes.is_empty() && is_unfinished {
            return;
        }
        self.whole_line.clear();
        self.whole_line.extend_from_slice(bytes);
        self.take(FILE, Line { bytes, number: self.line_number, is_unfinished }, 0, out);
        self.assembler.release(self.line_number, out);
    }

    /// The line that starts after a gap of NULs. What stands before the gap has lost its end.
    fn past_nuls<'a>(&mut self, line: &'a [u8]) -> &'a [u8] {
        if memchr::memchr(0, line).is_none() {
            return line;
        }
        let start = if line[0] == 0 { Some(0) } else { memchr::memmem::find(line, &GAP) };
        let Some(start) = start else { return line };
        let rest = &line[start + leading_nuls(&line[start..])..];
        let starts_anew = rest.is_empty() || is_wrapped(rest);
        if !starts_anew && start > 0 {
            return line;
        }
        if has_record_inside(&line[..start]) {
            self.left_out.add_fault(
                "a line's end before the NULs",
                &line[..start],
                self.line_number,
            );
        }
        if !self.has_told_of_nuls {
            self.has_told_of_nuls = true;
            self.ledger.remark(Severity::Warning, None, NULS);
        }
        rest
    }

    fn take(&mut self, source: Source, line: Line<'_>, depth: usize, out: &mut Vec<u8>) {
        let state = self.sources.entry(source).or_default();
        state.last_line = self.line_number;
        // Behind a form, the colours of a record are the inner source's to judge.
        if state.form.is_none() || memchr::memmem::find(line.bytes, b"\x1B[m\x1B[K").is_some() {
            state.paste.learn(line.bytes, Naming::Other);
        }
        let undone = state.paste.undo(line.bytes);
        let line = Line { bytes: &undone, ..line };

        if let Some(start) = record_start(line.bytes) {
            state.inner = None;
            state.has_records = true;
            return self.start_record(source, line, start);
        }
        if let Some(inside) = state.take_form_off(source, line.bytes, depth) {
            return self.take_inside(inside, line, depth + 1, out);
        }
        if state.inner.is_none() && self.assembler.continue_trace(source, line, out) {
            return;
        }
        if depth < MAX_FORMS && state.learn_form(line.bytes, depth) {
            let undone = state.paste.undo(line.bytes);
            if let Some(inside) = state.take_form_off(source, &undone, depth) {
                return self.take_inside(inside, line, depth + 1, out);
            }
        }
        if let Some(inner) = state.inner
            && let Some(bytes) = state.as_later_line(line.bytes)
        {
            return self.take(inner, Line { bytes, ..line }, depth + 1, out);
        }
        let is_envelope = state.form == Some(Form::Envelope);
        let has_records = state.has_records;
        self.leave_out(line, is_envelope, has_records);
    }

    fn take_inside(&mut self, inside: Inside, outer: Line<'_>, depth: usize, out: &mut Vec<u8>) {
        if inside.is_unescaped && !self.has_told_of_escapes && has_record_inside(&inside.body) {
            self.has_told_of_escapes = true;
            self.ledger.remark(Severity::Note, None, syslog::UNESCAPED);
        }
        let mut body = inside.body;
        let mut number = outer.number;
        let state = self.sources.entry(inside.source).or_default();
        state.last_line = self.line_number;
        if let Some(mut earlier) = state.partial.take() {
            self.partial_bytes -= earlier.bytes.len();
            earlier.bytes.append(&mut body);
            body = earlier.bytes;
            number = earlier.number;
        }
        if inside.is_partial && self.partial_bytes + body.len() <= MAX_PARTIAL_BYTES {
            self.partial_bytes += body.len();
            state.partial = Some(Partial { bytes: body, number, depth });
            return;
        }
        let is_unfinished = outer.is_unfinished && !inside.is_finished;
        if body.starts_with(b"{") && record_start(&body).is_some() {
            return self.take(
                inside.source,
                Line { bytes: &body, number, is_unfinished },
                depth,
                out,
            );
        }
        let mut lines = body.split(|&byte| byte == b'\n').peekable();
        while let Some(bytes) = lines.next() {
            let is_unfinished = is_unfinished && lines.peek().is_none();
            self.take(inside.source, Line { bytes, number, is_unfinished }, depth, out);
        }
    }

    fn start_record(&mut self, source: Source, line: Line<'_>, start: RecordStart) {
        let is_json = start == RecordStart::Json;
        if *self.is_json.get_or_insert(is_json) == is_json {
            self.left_out.saw_record();
            self.assembler.start_record(source, line, start == RecordStart::Trace);
            return;
        }
        let expected = if is_json {
            "a record as a line of text, like the others in this log"
        } else {
            "a record as JSON, like the others in this log"
        };
        self.left_out.add_fault(expected, line.bytes, line.number);
    }

    fn leave_out(&mut self, line: Line<'_>, is_envelope: bool, has_records: bool) {
        if layout::is_blank(line.bytes) || line.bytes.trim_ascii_end() == b"--" {
            return;
        }
        let has_record = has_record_inside(&without_colours(line.bytes));
        if has_record && is_envelope {
            self.left_out.add_fault("a whole JSON object", line.bytes, line.number);
        } else if has_record {
            self.left_out.add_quoting(&self.whole_line, line.number);
        } else if has_records && looks_like_damaged_record(line.bytes) {
            self.left_out.add_fault("an EDR or a trace", line.bytes, line.number);
        } else {
            self.left_out.add(1, &self.whole_line, line.number);
        }
    }

    /// Until a record shows, most of a large log is ruled out without a look at each line.
    fn has_nothing_to_find(&self, lines: &[u8]) -> bool {
        let has_form = self.sources.get(&FILE).is_some_and(|file| file.form.is_some());
        let is_first_chunk = self.line_number == 1;
        !has_form
            && !is_first_chunk
            && self.is_json.is_none()
            && !has_record_inside(&without_colours(lines))
    }

    fn forget_silent_sources(&mut self) {
        let mut last_lines: Vec<u64> = self.sources.values().map(|state| state.last_line).collect();
        last_lines.sort_unstable();
        let middle = last_lines[last_lines.len() / 2];
        self.sources.retain(|&source, state| {
            source == FILE || state.last_line > middle || state.partial.is_some()
        });
    }
}

impl Rewrite for Unwrap {
    fn lines(&mut self, lines: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        self.left_out.pass(lines.len())?;
        if self.has_nothing_to_find(lines) {
            let count = bytecount::count(lines, b'\n') as u64;
            let first = lines.split(|&byte| byte == b'\n').next().unwrap_or_default();
            self.left_out.add(count, first, self.line_number);
            self.line_number += count;
            return Ok(());
        }
        for line in lines.split_inclusive(|&byte| byte == b'\n') {
            self.take_file_line(line, out);
            self.line_number += 1;
        }
        if self.sources.len() > MAX_SOURCES {
            self.forget_silent_sources();
        }
        Ok(())
    }

    fn part_of_long_line(&mut self, part: &[u8], _: &mut Vec<u8>) -> io::Result<()> {
        if has_record_inside(part) {
            self.left_out.add_fault("a record of at most 1 MiB", part, self.line_number);
        }
        if part.ends_with(b"\n") {
            self.left_out.add(1, b"(a line of over 8 MiB)", self.line_number);
            self.line_number += 1;
        }
        self.left_out.pass(part.len())
    }

    fn holds_back(&self) -> bool {
        self.assembler.holds_back()
    }

    fn pause(&mut self, out: &mut Vec<u8>) {
        self.assembler.release_all(out);
    }

    fn end(&mut self, out: &mut Vec<u8>) {
        let mut unfinished = Vec::new();
        for (&source, state) in &mut self.sources {
            if let Some(partial) = state.partial.take() {
                unfinished.push((source, partial));
            }
        }
        unfinished.sort_by_key(|(_, partial)| partial.number);
        self.partial_bytes = 0;
        for (source, Partial { bytes, number, depth }) in unfinished {
            self.take(source, Line { bytes: &bytes, number, is_unfinished: true }, depth, out);
        }
        if self.is_json.is_some() {
            self.left_out.report();
        } else if let Some(example) = self.left_out.take_example() {
            // The reader judges by this line what kind of file it is.
            let line = Line { bytes: &example.bytes, number: example.number, is_unfinished: false };
            self.assembler.start_record(FILE, line, false);
        }
        self.assembler.release_all(out);
    }
}

fn is_wrapped(line: &[u8]) -> bool {
    prefix::has_any(line) || Form::find(line, 0).is_some() || envelope::open(line).is_some()
}
