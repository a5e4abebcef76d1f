//! Counts the lines of a wrapped log that are no part of any record, and says what they were.

use std::io;

use callbook_format::Fault;

use crate::cut::no_record_for_too_long;
use crate::ledger::Ledger;
use crate::problem::Severity;

/// A line that stands for the others.
pub(super) struct Example {
    pub bytes: Vec<u8>,
    pub number: u64,
}

pub(super) struct LeftOut {
    ledger: Ledger,
    lines: u64,
    /// Those of them that quote a record in their text.
    quoting_lines: u64,
    first: Option<Example>,
    first_quoting: Option<Example>,
    bytes_since_record: u64,
    max_bytes_without_record: u64,
}

impl LeftOut {
    pub fn new(ledger: Ledger, max_bytes_without_record: u64) -> Self {
        Self {
            ledger,
            lines: 0,
            quoting_lines: 0,
            first: None,
            first_quoting: None,
            bytes_since_record: 0,
            max_bytes_without_record,
        }
    }

    /// Other programs' lines. `first` is the first of them, as it stands in the file.
    pub fn add(&mut self, lines: u64, first: &[u8], number: u64) {
        self.lines += lines;
        self.first.get_or_insert_with(|| Example { bytes: first.to_vec(), number });
    }

    pub fn add_quoting(&mut self, line: &[u8], number: u64) {
        self.add(1, line, number);
        self.quoting_lines += 1;
        self.first_quoting.get_or_insert_with(|| Example { bytes: line.to_vec(), number });
    }

    /// A line that should have been a record.
    pub fn add_fault(&self, expected: &str, line: &[u8], number: u64) {
        self.ledger.remark(Severity::Fault, Some(number), Fault::value(expected, line).to_string());
    }

    pub fn pass(&mut self, bytes: usize) -> io::Result<()> {
        self.bytes_since_record += bytes as u64;
        if self.bytes_since_record > self.max_bytes_without_record {
            return Err(no_record_for_too_long(self.max_bytes_without_record));
        }
        Ok(())
    }

    pub fn saw_record(&mut self) {
        self.bytes_since_record = 0;
    }

    /// The line that best shows what a log with no records has instead.
    pub fn take_example(&mut self) -> Option<Example> {
        self.first_quoting.take().or(self.first.take())
    }

    pub fn report(&self) {
        if let Some(Example { number, .. }) = &self.first_quoting {
            let mut cause =
                format!("line {number} has a record inside other text, and is not read as one");
            if self.quoting_lines > 1 {
                cause += &format!(" ({} such lines in all)", self.quoting_lines);
            }
            self.ledger.remark(Severity::Warning, None, cause);
        }
        if let Some(Example { number, .. }) = &self.first {
            let cause = match self.lines {
                1 => format!("line {number} is not a record, and was passed over"),
                lines => format!(
                    "{lines} lines are not records, and were passed over; the first is line {number}"
                ),
            };
            self.ledger.remark(Severity::Note, None, cause);
        }
    }
}
