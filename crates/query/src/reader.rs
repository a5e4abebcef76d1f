//! Reads the matching records of a set of files, and reports every line that it tried and could not.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::trace::LocalClock;
use callbook_format::{Fault, message, text};
use jiff::tz::TimeZone;
use parking_lot::Mutex;

use crate::Filter;
use crate::filter::Prefilter;
use crate::problem::{Problem, Result, Severity};
use crate::record::{Found, Record};
use crate::scan::{Block, Merged};
use crate::source::habit::{self, CUT_SHORT};
use crate::source::{self, Input};
use crate::vocabulary::Vocabulary;

/// So many problems are remembered, so that a second pass does not report them again.
const REMEMBERED_PROBLEMS: usize = 10_000;

/// A set of files, and how to read them.
pub struct Reader {
    /// The zone of the times in trace files.
    pub zone: TimeZone,
    /// Where the index is kept, if it is to be used.
    pub index_dir: Option<PathBuf>,
    /// The EDR field that names a call's traces.
    pub link_field: String,
    /// The most threads to read with.
    pub max_threads: usize,
    /// Whether a search may map plain files into memory, which is faster. The first time that it
    /// does, it sets the process's handler of SIGBUS, so that a file that is cut short is no harm.
    pub may_map: bool,
    /// Set this to make a read stop soon.
    pub cancelled: Arc<AtomicBool>,
    /// How many of [`Reader::total_bytes`] the current pass has come through.
    pub progress: Arc<AtomicU64>,
    pub(crate) inputs: Vec<Input>,
    pub(crate) bytes_before: Vec<u64>,
    pub(crate) vocabulary: Vocabulary,
    on_problem: Arc<dyn Fn(&Problem) + Send + Sync>,
    reported: Mutex<HashSet<Problem>>,
}

/// What one block had besides its records.
#[derive(Default)]
pub(crate) struct Findings {
    /// Each with the number of lines before it in the block.
    pub problems: Vec<(u64, Severity, String)>,
    /// Whether the last line that is not blank is a footer, if there is such a line.
    pub ends_in_footer: Option<bool>,
    pub is_cut_short: bool,
    /// What is worth knowing about the file as a whole.
    pub habits: Vec<&'static str>,
}

impl Reader {
    /// Reads files and folders. Each problem goes to `on_problem`, in order, and the read goes on.
    pub fn new(paths: &[PathBuf], on_problem: impl Fn(&Problem) + Send + Sync + 'static) -> Self {
        let inputs = source::expand(paths, true, &|problem| on_problem(&problem));
        Self::over(inputs, Arc::new(on_problem))
    }

    /// Reads files that are already listed.
    pub fn over(inputs: Vec<Input>, on_problem: Arc<dyn Fn(&Problem) + Send + Sync>) -> Self {
        let mut bytes_before = vec![0];
        for input in &inputs {
            bytes_before.push(
                bytes_before[bytes_before.len() - 1]
                    + input.metadata.as_ref().map_or(0, std::fs::Metadata::len),
            );
        }
        Self {
            zone: TimeZone::UTC,
            index_dir: None,
            link_field: "CALL_INDEX".to_owned(),
            max_threads: usize::MAX,
            may_map: false,
            cancelled: Arc::default(),
            progress: Arc::default(),
            inputs,
            bytes_before,
            vocabulary: Vocabulary::default(),
            on_problem,
            reported: Mutex::default(),
        }
    }

    /// The same reader over other files, with another handler of problems.
    pub(crate) fn with_inputs(
        &self,
        inputs: Vec<Input>,
        on_problem: Arc<dyn Fn(&Problem) + Send + Sync>,
    ) -> Self {
        let (zone, cancelled) = (self.zone.clone(), Arc::clone(&self.cancelled));
        Self { zone, cancelled, max_threads: self.max_threads, ..Self::over(inputs, on_problem) }
    }

    /// The files.
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// Their size on the disk.
    pub fn total_bytes(&self) -> u64 {
        self.bytes_before[self.inputs.len()]
    }

    /// Copies any pipes to temporary files, for work that takes several passes.
    pub fn make_rereadable(&mut self) -> Result<()> {
        self.inputs.iter_mut().try_for_each(Input::make_rereadable)
    }

    pub(crate) fn report(&self, problem: Problem) {
        let mut reported = self.reported.lock();
        if !reported.contains(&problem) {
            (self.on_problem)(&problem);
            if reported.len() < REMEMBERED_PROBLEMS {
                reported.insert(problem);
            }
        }
    }

    /// Shows `visit` each matching record, with a value for its block. `merge` gets those values in
    /// file order, and can end the read with an error.
    pub fn records<T: Default + Send>(
        &self,
        filter: &Filter,
        visit: impl Fn(&mut T, &Found<'_>) + Sync,
        merge: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        self.records_then(filter, visit, |value| value, merge)
    }

    /// The same, with a last step for each block that still runs in parallel.
    pub(crate) fn records_then<T: Default, U: Send>(
        &self,
        filter: &Filter,
        visit: impl Fn(&mut T, &Found<'_>) + Sync,
        finish: impl Fn(T) -> U + Sync,
        mut merge: impl FnMut(U) -> Result<()> + Send,
    ) -> Result<()> {
        let (prefilter, mut ends_in_footer) = (Prefilter::of(filter), false);
        let work = |block: &Block<'_>| {
            if block.source.input.metadata.is_none() {
                self.vocabulary.learn(block, filter);
            }
            let mut value = T::default();
            let findings = read_block(block, prefilter.as_ref(), |found| {
                if filter.matches(found.record) {
                    visit(&mut value, found);
                }
            });
            (finish(value), findings)
        };
        self.scan_for(Some(filter), prefilter.as_ref(), work, |block, (value, findings)| {
            merge(value)?;
            findings
                .into_problems(block, &mut ends_in_footer)
                .into_iter()
                .for_each(|problem| self.report(problem));
            Ok(())
        })
    }
}

impl Findings {
    /// `ends_in_footer` carries over from block to block.
    pub fn into_problems(self, block: &Merged<'_>, ends_in_footer: &mut bool) -> Vec<Problem> {
        let input = &block.source.input;
        let placed = |(lines, severity, cause)| {
            Problem::new(severity, &input.name, Some(block.first_line + lines), cause)
        };
        let mut problems: Vec<Problem> = self.problems.into_iter().map(placed).collect();
        problems.extend(
            self.habits
                .iter()
                .map(|habit| Problem::new(Severity::Warning, &input.name, None, habit)),
        );
        *ends_in_footer = self.ends_in_footer.unwrap_or(*ends_in_footer);
        let is_explained = self.is_cut_short || block.cut.error.is_some() || input.is_in_progress();
        if block.cut.is_last && block.source.sniff.has_header && !*ends_in_footer && !is_explained {
            problems.push(Problem::new(Severity::Warning, &input.name, None, habit::NO_FOOTER));
        }
        problems
    }
}

/// Shows `take` the block's records: all of them, or those that the prefilter lets through.
pub(crate) fn read_block(
    block: &Block<'_>,
    prefilter: Option<&Prefilter>,
    take: impl FnMut(&Found<'_>),
) -> Findings {
    let mut walk = Walk { block, clock: block.clock.clone(), findings: Findings::default(), take };
    let bytes = block.bytes;
    if let Some(length) = block.cut.too_long {
        walk.note(
            0,
            Severity::Fault,
            message::too_long(length).to_string().replace("a message", "a record"),
        );
        return walk.findings;
    }
    if block.cut.offset == 0 {
        let first = layout::first_item(bytes);
        walk.findings.habits.extend(
            first
                .filter(|item| item.kind == Kind::Header && item.bytes.ends_with(b" "))
                .map(|_| habit::PADDED),
        );
        walk.findings.habits.extend(
            (first.is_none() && block.source.input.named && block.cut.error.is_none())
                .then_some("it is empty"),
        );
    }
    let mut at = 0;
    // Leaving lines out would change the times of the others, or miss what JSON has escaped.
    if let Some(prefilter) =
        prefilter.filter(|_| !block.needs_context && !block.source.sniff.is_json)
    {
        let mut hits = prefilter.hits(bytes);
        // A last line that is cut short might have matched.
        let unfinished = bytes.len().checked_sub(1).filter(|&last| bytes[last] != b'\n');
        while let Some(hit) = hits.next_from(at).or(unfinished).filter(|&hit| hit >= at) {
            let mut starts =
                memchr::memrchr_iter(b'\n', &bytes[at..hit]).map(|before| at + before + 1);
            at = starts
                .find(|&start| layout::line_start(layout::strip_bom(&bytes[start..])).is_some())
                .unwrap_or(at);
            while let Some(item) = layout::first_item(&bytes[at..]).filter(|_| at <= hit) {
                at = if at + item.length > hit { walk.item(at, item) } else { at + item.length };
            }
        }
    } else {
        while let Some(item) = layout::first_item(&bytes[at..]) {
            at = walk.item(at, item);
        }
    }
    let last_line = bytes.rsplit(|&byte| byte == b'\n').find(|line| !layout::is_blank(line));
    walk.findings.ends_in_footer =
        last_line.map(|line| layout::line_start(line) == Some(LineStart::Footer));
    walk.findings
}

struct Walk<'a, F> {
    block: &'a Block<'a>,
    clock: LocalClock,
    findings: Findings,
    take: F,
}

impl<F: FnMut(&Found<'_>)> Walk<'_, F> {
    /// Deals with one item, and returns where the next starts.
    #[inline]
    fn item(&mut self, offset: usize, item: Item<'_>) -> usize {
        let transcoded;
        let bytes = match item.kind {
            Kind::Edr | Kind::Trace => item.bytes,
            Kind::Json => {
                transcoded = text::decode(item.bytes);
                transcoded.as_bytes()
            }
            Kind::Other => return self.other_lines(offset),
            Kind::Header | Kind::Footer => {
                self.check_nothing_is_glued_on(offset, item);
                return offset + item.length;
            }
            _ => return offset + item.length,
        };
        if item.unfinished && item.kind != Kind::Json && !self.accept_unfinished(offset) {
            return offset + item.length;
        }
        if item.kind != Kind::Edr
            && self.findings.habits.last() != Some(&habit::NOT_UTF8)
            && str::from_utf8(item.bytes).is_err()
        {
            self.findings.habits.push(habit::NOT_UTF8);
        }
        match Record::parse(item.kind, bytes, item.crlf, &mut self.clock) {
            Ok(record) => (self.take)(&Found { record: &record, item, block: self.block, offset }),
            Err(fault) => self.note(offset, Severity::Fault, fault.to_string()),
        }
        offset + item.length
    }

    /// A last line with no line break is read, and said to be suspect. It is left out only while it
    /// is being written, or where the read is known to have failed in it.
    fn accept_unfinished(&mut self, offset: usize) -> bool {
        let source = self.block.source;
        self.findings.is_cut_short = true;
        if source.input.is_in_progress() || self.block.cut.error.is_some() {
            self.note(
                offset,
                Severity::Warning,
                "the last line is unfinished, and is left out".to_owned(),
            );
            return false;
        }
        self.note(
            offset,
            if source.sniff.has_header { Severity::Fault } else { Severity::Warning },
            CUT_SHORT.to_owned(),
        );
        true
    }

    fn check_nothing_is_glued_on(&mut self, offset: usize, item: Item<'_>) {
        let glued = |at: usize| {
            item.bytes[at].is_ascii_digit() && layout::line_start(&item.bytes[at..]).is_some()
        };
        if let Some(at) = (1..item.bytes.len()).find(|&at| glued(at)) {
            self.note(
                offset,
                Severity::Fault,
                Fault::value("a line break before the next record", &item.bytes[at..]).to_string(),
            );
        }
    }

    /// Reports a run of lines that are not records as one problem, and returns where it ends.
    fn other_lines(&mut self, offset: usize) -> usize {
        let run = OtherLines::at(self.block, offset);
        self.note(
            offset,
            if run.is_title { Severity::Warning } else { Severity::Fault },
            run.cause,
        );
        run.end
    }

    fn note(&mut self, offset: usize, severity: Severity, cause: String) {
        self.findings.problems.push((self.block.lines_before(offset), severity, cause));
    }
}

/// A run of lines that are not records.
pub(crate) struct OtherLines {
    pub end: usize,
    /// It stands above a file's records, and does not look like a damaged one.
    pub is_title: bool,
    pub cause: String,
}

impl OtherLines {
    pub fn at(block: &Block<'_>, offset: usize) -> Self {
        let (mut end, mut lines, mut first, mut next) = (offset, 0, &[][..], None);
        let mut looks_damaged = false;
        for (at, item) in
            layout::items(&block.bytes[offset..]).filter(|(_, item)| item.kind != Kind::Padding)
        {
            if item.kind != Kind::Other {
                next = Some(item.kind);
                break;
            }
            first = if lines == 0 { item.bytes } else { first };
            (end, lines) = (offset + at + item.length, lines + 1);
            let has = |part: &[u8]| memchr::memmem::find(item.bytes, part).is_some();
            looks_damaged |=
                has(b"[T0") || has(b"\0") || (has(b"<") && has(b">") && (has(b"|") || has(b"~")));
        }
        let is_above = block
            .source
            .sniff
            .first_record
            .is_some_and(|record| block.cut.offset + (offset as u64) < record);
        let is_title = !looks_damaged && (is_above || next == Some(Kind::Header));
        let more =
            if lines > 1 { format!(" and {} more such lines", lines - 1) } else { String::new() };
        let expected = if is_title { "a record, not a title" } else { "an EDR or a trace" };
        let cause = match first.first() {
            Some(0) => {
                format!("expected {expected}, found NUL bytes, as a power cut leaves them{more}")
            }
            _ => format!("{}{more}", Fault::value(expected, first)),
        };
        Self { end, is_title, cause }
    }
}
