//! What decoding has to tell the reader beside the text: where lines were, and what it left out.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::problem::{Problem, Severity};

/// Past this many in one file, only the first of the rest is told.
const MAX_REMARKS: usize = 100;

/// From `offset` on, lines stood this many lines later in the file than counting says.
#[derive(Debug, Clone, Copy)]
pub struct LineShift {
    /// Where in the text a line starts.
    pub offset: u64,
    /// It is negative after one line of the file has become several.
    pub lines: i64,
}

/// Something that the reader should be told about a file.
#[derive(Debug, Clone)]
pub struct Remark {
    /// How much it matters.
    pub severity: Severity,
    /// The line, if it is about one.
    pub line: Option<u64>,
    /// What there is to say.
    pub cause: String,
}

impl Remark {
    /// The same, as a problem of a file.
    pub fn about(&self, file: &str) -> Problem {
        Problem::new(self.severity, file, self.line, &self.cause)
    }
}

/// Shared between a stream and its reader, who takes out what goes with each block.
#[derive(Clone, Default)]
pub(crate) struct Ledger(Arc<Mutex<Entries>>);

#[derive(Default)]
struct Entries {
    shifts: VecDeque<LineShift>,
    remarks: Vec<Remark>,
    all_remarks: usize,
}

impl Ledger {
    pub fn shift(&self, shift: LineShift) {
        self.0.lock().shifts.push_back(shift);
    }

    pub fn remark(&self, severity: Severity, line: Option<u64>, cause: impl Into<String>) {
        let mut entries = self.0.lock();
        let mut cause = cause.into();
        if line.is_some() {
            entries.all_remarks += 1;
            if entries.all_remarks > MAX_REMARKS {
                return;
            }
            if entries.all_remarks == MAX_REMARKS {
                cause += "; later such lines are not listed";
            }
        }
        entries.remarks.push(Remark { severity, line, cause });
    }

    /// The shifts up to an offset, and at it.
    pub fn take_shifts(&self, end: u64) -> Vec<LineShift> {
        let mut entries = self.0.lock();
        let count = entries.shifts.partition_point(|shift| shift.offset <= end);
        entries.shifts.drain(..count).collect()
    }

    pub fn take_remarks(&self) -> Vec<Remark> {
        std::mem::take(&mut self.0.lock().remarks)
    }
}
