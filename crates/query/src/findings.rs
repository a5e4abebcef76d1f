//! Reads the records of one block, and notes what else it finds there.

use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::{Fault, message};
use callbook_source::{Block, Problem, Severity, footer_vouches, has_padded_lines, symptom};

use crate::found::Found;
use crate::items::Items;
use crate::prefilter::Prefilter;
use crate::scan::Merged;

/// What one block had besides its records.
#[derive(Default)]
pub(crate) struct Findings {
    notes: Vec<Note>,
    /// The last line that is not blank.
    last_line: Option<LastLine>,
    has_trailing_blanks: bool,
    is_cut_short: bool,
    /// What is worth knowing about the file as a whole.
    file_warnings: Vec<&'static str>,
}

enum LastLine {
    Footer {
        bytes: Vec<u8>,
        offset: u64,
        lines_before: u64,
    },
    /// A trace that comes after an EDR file's footer, as where files were joined.
    AfterFooter,
    /// A line of a trace, in a block with no header and no footer.
    OfLog,
    Other,
}

/// What the blocks so far say about a file's end.
#[derive(Default)]
pub(crate) struct FileEnd {
    file_index: usize,
    ends_in_footer: bool,
    footer_vouches: bool,
    has_trailing_blanks: bool,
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
                if item.kind == Kind::Edr {
                    findings.has_trailing_blanks |= item.bytes.ends_with(b" ");
                } else {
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
    if items.has_passed_nuls {
        findings.file_warnings.push(symptom::NULS);
    }
    findings.last_line = last_line_of(block);
    findings
}

fn last_line_of(block: &Block<'_>) -> Option<LastLine> {
    let last_byte =
        block.bytes.iter().rposition(|&byte| byte != 0 && !layout::is_blank(&[byte]))?;
    let start = memchr::memrchr2(b'\n', 0, &block.bytes[..last_byte]).map_or(0, |at| at + 1);
    let line = block.bytes[start..].split(|&byte| byte == b'\n').next()?;
    match layout::line_start(line) {
        Some(LineStart::Footer) => {}
        Some(LineStart::Edr | LineStart::Header) => return Some(LastLine::Other),
        _ if !block.file.sniff.has_header => return Some(LastLine::Other),
        _ => return Some(last_line_after_edrs(&block.bytes[..start])),
    }
    let offset = block.cut.offset + start as u64;
    Some(LastLine::Footer { bytes: line.to_vec(), offset, lines_before: block.lines_before(start) })
}

fn last_line_after_edrs(earlier_lines: &[u8]) -> LastLine {
    for line in earlier_lines.rsplit(|&byte| byte == b'\n') {
        match layout::line_start(line) {
            Some(LineStart::Footer) => return LastLine::AfterFooter,
            Some(LineStart::Edr | LineStart::Header) => return LastLine::Other,
            _ => {}
        }
    }
    LastLine::OfLog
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
            Some(item) if item.kind == Kind::Trace && has_padded_lines(block.bytes) => {
                self.file_warnings.push(symptom::TRAILING_BLANKS);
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
        if items.is_before_nuls() {
            self.note(items, severity_of_cut(block), symptom::CUT_BY_NULS);
            return true;
        }
        self.is_cut_short = true;
        if block.file.input.is_in_progress() || block.cut.error.is_some() {
            self.note(items, Severity::Warning, "the last line is unfinished, and is left out");
            return false;
        }
        self.note(items, severity_of_cut(block), symptom::CUT_SHORT);
        true
    }

    /// Whether the block has only blank lines.
    pub fn is_blank(&self) -> bool {
        self.last_line.is_none()
    }

    /// Whether what is said about a file that ends in this block depends on its earlier blocks.
    /// `end` has taken the block in.
    pub fn ends_file_by_earlier_blocks(&self, end: &FileEnd) -> bool {
        match self.last_line {
            Some(LastLine::OfLog) => true,
            Some(LastLine::Footer { .. }) => end.has_trailing_blanks && !end.footer_vouches,
            _ => end.has_trailing_blanks,
        }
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

    /// Those, and the problems of the file as a whole. `end` carries over from block to block.
    pub fn problems(&self, block: &Merged<'_>, end: &mut FileEnd) -> Vec<Problem> {
        let input = &block.file.input;
        let mut problems = self.line_problems(&input.name, block.first_line);
        for warning in &self.file_warnings {
            problems.push(Problem::new(Severity::Warning, &input.name, None, warning));
        }
        end.add(self, block);
        if block.cut.is_last && end.has_trailing_blanks && !end.footer_vouches {
            let cause = symptom::TRAILING_BLANKS;
            problems.push(Problem::new(Severity::Warning, &input.name, None, cause));
        }
        let lacks_footer = block.cut.is_last && block.file.sniff.has_header && !end.ends_in_footer;
        let is_explained = self.is_cut_short || block.cut.error.is_some() || input.is_in_progress();
        if lacks_footer && !is_explained {
            problems.push(Problem::new(Severity::Warning, &input.name, None, symptom::NO_FOOTER));
        }
        problems
    }
}

/// An EDR file's lines all end in a line break. A log's last line may not.
fn severity_of_cut(block: &Block<'_>) -> Severity {
    if block.file.sniff.has_header { Severity::Fault } else { Severity::Warning }
}

impl FileEnd {
    fn add(&mut self, findings: &Findings, block: &Merged<'_>) {
        if self.file_index != block.file.index {
            *self = Self { file_index: block.file.index, ..Self::default() };
        }
        // Where even the header is padded, that has been said.
        let is_told = findings.file_warnings.contains(&symptom::PADDED);
        self.has_trailing_blanks |= findings.has_trailing_blanks && !is_told;
        match &findings.last_line {
            Some(LastLine::Footer { bytes, offset, lines_before }) => {
                self.ends_in_footer = true;
                let lines_before = block.first_line - 1 + lines_before;
                self.footer_vouches = footer_vouches(bytes, *offset, lines_before);
            }
            Some(LastLine::Other) => {
                self.ends_in_footer = false;
                self.footer_vouches = false;
            }
            Some(LastLine::AfterFooter) => self.ends_in_footer = true,
            Some(LastLine::OfLog) | None => {}
        }
    }
}
