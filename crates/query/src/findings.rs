//! Reads the records of one block, and notes what else it finds there.

use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::{Fault, message};
use callbook_source::{Block, Problem, Severity, symptom};

use crate::found::Found;
use crate::items::Items;
use crate::prefilter::Prefilter;
use crate::scan::Merged;

/// What one block had besides its records.
#[derive(Default)]
pub(crate) struct Findings {
    notes: Vec<Note>,
    /// Whether the last line that is not blank is a footer, if there is such a line.
    pub ends_in_footer: Option<bool>,
    is_cut_short: bool,
    /// What is worth knowing about the file as a whole.
    file_warnings: Vec<&'static str>,
}

/// A problem whose line is not known until the blocks before it have been counted.
struct Note {
    lines_before: u64,
    severity: Severity,
    cause: String,
}

/// Shows `take` the block's records: all of them, or those that the prefilter lets through.
pub(crate) fn read_block(
    block: &Block<'_>,
    prefilter: Option<&Prefilter>,
    mut take: impl FnMut(&Found<'_>),
) -> Findings {
    let mut findings = Findings::default();
    let mut items = match prefilter {
        Some(prefilter) => Items::with_hits(block, prefilter),
        None => Items::all(block),
    };
    if let Some(length) = block.cut.too_long {
        let cause = message::too_long(length).to_string().replace("a message", "a record");
        findings.note(&items, Severity::Fault, cause);
        return findings;
    }
    if block.cut.offset == 0 {
        findings.check_start_of_file(block);
    }
    while let Some(item) = items.next_item() {
        match item.kind {
            Kind::Edr | Kind::Trace | Kind::Json => {
                let is_unfinished = item.unfinished && item.kind != Kind::Json;
                if is_unfinished && !findings.accept_unfinished(block, &items) {
                    continue;
                }
                if item.kind != Kind::Edr {
                    findings.check_utf8(item);
                }
                if let Err(fault) = items.read_record(item, &mut take) {
                    findings.note(&items, Severity::Fault, fault);
                }
            }
            Kind::Other => {
                let stray = items.take_stray_lines(item);
                let severity = if stray.is_title { Severity::Warning } else { Severity::Fault };
                findings.note(&items, severity, stray.cause);
            }
            Kind::Header | Kind::Footer => {
                if let Some(record) = record_glued_to(item.bytes) {
                    let fault = Fault::value("a line break before the next record", record);
                    findings.note(&items, Severity::Fault, fault);
                }
            }
            _ => {}
        }
    }
    let mut lines_backwards = block.bytes.rsplit(|&byte| byte == b'\n');
    if let Some(last_line) = lines_backwards.find(|line| !layout::is_blank(line)) {
        findings.ends_in_footer = Some(layout::line_start(last_line) == Some(LineStart::Footer));
    }
    findings
}

/// A record that starts in the middle of a line, as after files were joined with no line break.
fn record_glued_to(line: &[u8]) -> Option<&[u8]> {
    for at in 1..line.len() {
        if line[at].is_ascii_digit() && layout::line_start(&line[at..]).is_some() {
            return Some(&line[at..]);
        }
    }
    None
}

impl Findings {
    fn note(&mut self, items: &Items<'_>, severity: Severity, cause: impl ToString) {
        let lines_before = items.lines_before();
        self.notes.push(Note { lines_before, severity, cause: cause.to_string() });
    }

    fn check_start_of_file(&mut self, block: &Block<'_>) {
        match layout::first_item(block.bytes) {
            Some(item) if item.kind == Kind::Header && item.bytes.ends_with(b" ") => {
                self.file_warnings.push(symptom::PADDED);
            }
            None if block.file.input.named && block.cut.error.is_none() => {
                self.file_warnings.push("it is empty");
            }
            _ => {}
        }
    }

    fn check_utf8(&mut self, item: Item<'_>) {
        if !self.file_warnings.contains(&symptom::NOT_UTF8) && str::from_utf8(item.bytes).is_err() {
            self.file_warnings.push(symptom::NOT_UTF8);
        }
    }

    /// A last line with no line break is read, and said to be suspect. It is left out only while it
    /// is being written, or where the read is known to have failed in it.
    fn accept_unfinished(&mut self, block: &Block<'_>, items: &Items<'_>) -> bool {
        self.is_cut_short = true;
        if block.file.input.is_in_progress() || block.cut.error.is_some() {
            self.note(items, Severity::Warning, "the last line is unfinished, and is left out");
            return false;
        }
        let severity =
            if block.file.sniff.has_header { Severity::Fault } else { Severity::Warning };
        self.note(items, severity, symptom::CUT_SHORT);
        true
    }

    /// The problems of the block's own lines.
    pub fn line_problems(&self, file: &str, first_line: u64) -> Vec<Problem> {
        let mut problems = Vec::new();
        for note in &self.notes {
            let line = first_line + note.lines_before;
            problems.push(Problem::new(note.severity, file, Some(line), &note.cause));
        }
        problems
    }

    /// Those, and the problems of the file as a whole. `ends_in_footer` carries over from block
    /// to block.
    pub fn problems(&self, block: &Merged<'_>, ends_in_footer: &mut bool) -> Vec<Problem> {
        let input = &block.file.input;
        let mut problems = self.line_problems(&input.name, block.first_line);
        for warning in &self.file_warnings {
            problems.push(Problem::new(Severity::Warning, &input.name, None, warning));
        }
        if let Some(this_one_does) = self.ends_in_footer {
            *ends_in_footer = this_one_does;
        }
        let lacks_footer = block.cut.is_last && block.file.sniff.has_header && !*ends_in_footer;
        let is_explained = self.is_cut_short || block.cut.error.is_some() || input.is_in_progress();
        if lacks_footer && !is_explained {
            problems.push(Problem::new(Severity::Warning, &input.name, None, symptom::NO_FOOTER));
        }
        problems
    }
}
