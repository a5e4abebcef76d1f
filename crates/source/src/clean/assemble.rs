//! Puts each trace's lines together where several programs wrote to one log at once.
//!
//! Records come out in the order of their first lines. A trace that may go on holds back the records
//! after it, within bounds.

use std::collections::{HashMap, VecDeque};

use callbook_format::layout;
use callbook_format::trace::{Level, Trace};

use crate::ledger::{Ledger, LineShift};
use crate::problem::Severity;
use crate::symptom::CUT_SHORT;

/// A trace is over when so many lines have gone by with none of its own.
const PATIENCE_LINES: u64 = 1000;
const MAX_WAITING_BYTES: usize = 4 << 20;

/// Stands for one program, container or file among those whose lines a log has.
pub(super) type Source = u64;

/// What becomes of a trace's line that comes after another program's record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    /// It joins its trace.
    OfRecords,
    /// It becomes a trace of its own, with the same start. What has been given out of a log that
    /// grows then never changes.
    OfLines,
}

/// A line without what wrapped it.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub bytes: &'a [u8],
    /// Where it stands in the file.
    pub number: u64,
    /// The file ends in it, with no line break.
    pub is_unfinished: bool,
}

impl Line<'_> {
    fn write(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.bytes);
        if !self.is_unfinished {
            out.push(b'\n');
        }
    }
}

struct Waiting {
    source: Source,
    first_line: u64,
    bytes: Vec<u8>,
}

/// A trace that may get more lines.
struct Open {
    /// Counts the records from 1.
    ticket: u64,
    last_line: u64,
    /// Its first line up to its text. Only [`Order::OfLines`] needs it.
    head: Vec<u8>,
}

pub(super) struct Assembler {
    order: Order,
    ledger: Ledger,
    open: HashMap<Source, Open>,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    /// How many records have been given out. The last may still get lines.
    given: u64,
    last_source: Source,
    offset: u64,
    /// The number that a reader who counts line breaks gives to the next line.
    counted_line: u64,
    lacks_line_break: bool,
}

impl Assembler {
    pub fn new(order: Order, ledger: Ledger) -> Self {
        Self {
            order,
            ledger,
            open: HashMap::new(),
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            given: 0,
            last_source: 0,
            offset: 0,
            counted_line: 1,
            lacks_line_break: false,
        }
    }

    pub fn start_record(&mut self, source: Source, line: Line<'_>, may_go_on: bool) {
        let mut bytes = Vec::with_capacity(line.bytes.len() + 1);
        line.write(&mut bytes);
        self.waiting_bytes += bytes.len();
        self.waiting.push_back(Waiting { source, first_line: line.number, bytes });
        if may_go_on {
            let ticket = self.given + self.waiting.len() as u64;
            let head = if self.order == Order::OfLines { head_of(line.bytes) } else { Vec::new() };
            self.open.insert(source, Open { ticket, last_line: line.number, head });
        } else {
            self.open.remove(&source);
        }
    }

    /// Returns false if the source has no trace that may go on.
    pub fn continue_trace(&mut self, source: Source, line: Line<'_>, out: &mut Vec<u8>) -> bool {
        let Some(open) = self.open.get_mut(&source) else { return false };
        let is_newest = open.ticket == self.given + self.waiting.len() as u64;
        if self.order == Order::OfLines && !is_newest {
            if line.number.saturating_sub(open.last_line) > PATIENCE_LINES {
                return false;
            }
            if !layout::is_blank(line.bytes) {
                let bytes = [&open.head, line.bytes].concat();
                self.start_record(source, Line { bytes: &bytes, ..line }, true);
            }
            return true;
        }
        open.last_line = line.number;
        let mut bytes = Vec::new();
        line.write(&mut bytes);
        if open.ticket == self.given {
            self.write(&bytes, out);
        } else {
            let place = (open.ticket - self.given - 1) as usize;
            self.waiting_bytes += bytes.len();
            self.waiting[place].bytes.append(&mut bytes);
        }
        true
    }

    pub fn holds_back(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Gives out the records that no trace holds back at this line of the file.
    pub fn release(&mut self, line_number: u64, out: &mut Vec<u8>) {
        if self.order == Order::OfLines {
            if line_number.is_multiple_of(PATIENCE_LINES) {
                self.open.retain(|_, open| line_number - open.last_line <= PATIENCE_LINES);
            }
            return self.release_all(out);
        }
        while self.holds_back() {
            if let Some(open) = self.last_given_if_open()
                && line_number - open.last_line <= PATIENCE_LINES
                && self.waiting_bytes <= MAX_WAITING_BYTES
            {
                return;
            }
            self.give_next(out);
        }
    }

    pub fn release_all(&mut self, out: &mut Vec<u8>) {
        while self.holds_back() {
            self.give_next(out);
        }
    }

    fn last_given_if_open(&self) -> Option<&Open> {
        let open = self.open.get(&self.last_source)?;
        if open.ticket == self.given { Some(open) } else { None }
    }

    fn give_next(&mut self, out: &mut Vec<u8>) {
        if self.order == Order::OfRecords && self.last_given_if_open().is_some() {
            self.open.remove(&self.last_source);
        }
        let Some(record) = self.waiting.pop_front() else { return };
        self.waiting_bytes -= record.bytes.len();
        self.given += 1;
        self.last_source = record.source;
        self.end_line(out);
        if record.first_line != self.counted_line {
            let lines = record.first_line as i64 - self.counted_line as i64;
            self.ledger.shift(LineShift { offset: self.offset, lines });
            self.counted_line = record.first_line;
        }
        self.write(&record.bytes, out);
    }

    /// A line that is cut short shows as such only at the very end, so elsewhere it is told.
    fn end_line(&mut self, out: &mut Vec<u8>) {
        if self.lacks_line_break {
            self.ledger.remark(Severity::Warning, Some(self.counted_line), CUT_SHORT);
            self.write(b"\n", out);
        }
    }

    fn write(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(bytes);
        self.offset += bytes.len() as u64;
        self.counted_line += bytecount::count(bytes, b'\n') as u64;
        if let Some(&last) = bytes.last() {
            self.lacks_line_break = last != b'\n';
        }
    }
}

/// A trace's first line, up to the end of its trace id and of any level.
fn head_of(first_line: &[u8]) -> Vec<u8> {
    let id = Trace::parse(first_line, false).ok().and_then(|trace| trace.trace_id);
    let id = id.map_or("]".to_owned(), |id| format!("[{id}]"));
    let mut end = memchr::memmem::find(first_line, id.as_bytes()).map_or(0, |at| at + id.len());
    for level in Level::ALL {
        let word = format!(" {} ", level.as_str());
        if first_line[end..].starts_with(word.as_bytes()) {
            end += word.len() - 1;
            break;
        }
    }
    [&first_line[..end], b" "].concat()
}
