//! The full check of files: every line, header and footer, and how each file was saved.

mod manifest;

use callbook_format::edr::{Edr, Footer, Header};
use callbook_format::layout::{self, Item, Kind};
use callbook_format::{message, text};

use crate::problem::{Problem, Result, Severity};
use crate::reader::OtherLines;
use crate::scan::{Block, Merged};
use crate::source::Input;
use crate::source::habit::{CUT_SHORT, NOT_UTF8, PADDED};
use crate::{Reader, Record};

/// What was checked of one file. Its faults went to the reader's handler of problems.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked<'a> {
    /// The file.
    pub input: &'a Input,
    /// Its EDR lines.
    pub edrs: u64,
    /// Its traces.
    pub traces: u64,
}

/// What a block holds, as far as the frame of an EDR file goes.
enum Event {
    Header {
        bytes: u64,
    },
    Footer(Option<Footer>),
    Edrs {
        count: u64,
        bytes: u64,
    },
    /// Lines that are a fault of their own, and may or may not have been counted by the writer.
    Stray {
        bytes: u64,
    },
    Traces(u64),
    Fault(String),
    /// A fault of the whole file, which is reported where it first shows.
    Habit(&'static str),
}

const CRLF: &str =
    "lines end in CR LF, not LF: the file was converted on Windows or by a text-mode transfer";
const BOM: &str = "there is a byte-order mark, which an editor has added";
const BLANK: &str = "there are blank lines, which an EDR file never has";

impl Reader {
    /// Checks every file, and tells `on_file` when each is done.
    pub fn verify(&self, mut on_file: impl FnMut(Checked<'_>) -> Result<()> + Send) -> Result<()> {
        let mut file = FileCheck::default();
        self.scan(check_block, |block, events| {
            let report = |line: u64, cause: &str| {
                self.report(Problem::new(
                    Severity::Fault,
                    &block.source.input.name,
                    Some(line),
                    cause,
                ))
            };
            if let Some(saved_as) = block.source.saved_as.filter(|_| block.cut.offset == 0) {
                report(1, &format!("the file was saved as {saved_as}"));
                file.habits.push(BOM);
            }
            for (lines, event) in events {
                file.apply(event, block, &|cause| report(block.first_line + lines, cause));
            }
            if !block.cut.is_last {
                return Ok(());
            }
            let FileCheck { edrs, traces, .. } = file;
            std::mem::take(&mut file)
                .finish(block, &|cause| report((block.first_line + block.lines - 1).max(1), cause));
            on_file(Checked { input: &block.source.input, edrs, traces })
        })
    }
}

fn check_block(block: &Block<'_>) -> Vec<(u64, Event)> {
    let mut events: Vec<(u64, Event)> = Vec::new();
    if let Some(bytes) = block.cut.too_long {
        return vec![
            (0, Event::Fault(message::too_long(bytes).to_string().replace("a message", "a line"))),
            (0, Event::Stray { bytes: bytes + 1 }),
        ];
    }
    let (mut clock, mut offset, mut habits) = (block.clock.clone(), 0, Vec::new());
    while let Some(item) = layout::first_item(&block.bytes[offset..]) {
        let mut add = |event: Event| match (events.last_mut(), event) {
            (Some((_, Event::Edrs { count, bytes })), Event::Edrs { bytes: more, .. }) => {
                (*count, *bytes) = (*count + 1, *bytes + more)
            }
            (Some((_, Event::Traces(count))), Event::Traces(_)) => *count += 1,
            (_, Event::Habit(habit)) if habits.contains(&habit) => {}
            (_, event) => {
                habits.extend(if let Event::Habit(habit) = event { Some(habit) } else { None });
                events.push((block.lines_before(offset), event));
            }
        };
        check_saving(item, &mut add);
        // Counted as the clean file would have it, so that one cause gives one fault.
        let (bytes, mut length) = (item.bytes.len() as u64 + 1, item.length);
        let (event, fault) = match item.kind {
            Kind::Edr => (Event::Edrs { count: 1, bytes }, Edr::check(item.bytes).err()),
            Kind::Header => (Event::Header { bytes }, Header::parse(item.bytes).err()),
            Kind::Footer => Footer::parse(item.bytes).map_or_else(
                |fault| (Event::Footer(None), Some(fault)),
                |footer| (Event::Footer(Some(footer)), None),
            ),
            Kind::Trace | Kind::Json => {
                let fault = Record::parse(
                    item.kind,
                    text::decode(item.bytes).as_bytes(),
                    item.crlf,
                    &mut clock,
                )
                .err();
                (Event::Traces(1), fault)
            }
            Kind::Other => {
                let run = OtherLines::at(block, offset);
                length = run.end - offset;
                add(Event::Fault(run.cause));
                (Event::Stray { bytes: length as u64 }, None)
            }
            _ if block.source.sniff.starts_with_edrs => (Event::Habit(BLANK), None),
            _ => (Event::Stray { bytes: 0 }, None),
        };
        fault.into_iter().for_each(|fault| add(Event::Fault(fault.to_string())));
        add(event);
        offset += length;
    }
    events
}

#[inline]
fn check_saving(item: Item<'_>, add: &mut impl FnMut(Event)) {
    if item.bom {
        add(Event::Habit(BOM));
    }
    if item.kind == Kind::Header && item.bytes.ends_with(b" ") {
        add(Event::Habit(PADDED));
    }
    // The lines of a SIP message end in CR LF by right.
    if item.crlf
        && item.kind != Kind::Json
        && item.kind != Kind::Padding
        && !item.bytes.contains(&b'\n')
    {
        add(Event::Habit(CRLF));
    }
    if matches!(item.kind, Kind::Trace | Kind::Json) && str::from_utf8(item.bytes).is_err() {
        add(Event::Habit(NOT_UTF8));
    }
    if item.kind == Kind::Trace && memchr::memmem::find(item.bytes, &[0; 32]).is_some() {
        add(Event::Fault(
            "this trace holds a run of NUL bytes, as a power cut leaves them".to_owned(),
        ));
    }
    if item.unfinished && item.kind != Kind::Json && item.kind != Kind::Padding {
        add(Event::Habit(CUT_SHORT));
    }
}

#[derive(Default)]
struct FileCheck {
    edrs: u64,
    traces: u64,
    /// The EDR file that has begun and not ended.
    part: Option<Part>,
    footers: u64,
    habits: Vec<&'static str>,
}

#[derive(Default)]
struct Part {
    has_header: bool,
    edrs: u64,
    bytes: u64,
    stray_bytes: u64,
}

impl FileCheck {
    fn apply(&mut self, event: Event, block: &Merged<'_>, report: &dyn Fn(&str)) {
        match event {
            Event::Fault(cause) => report(&cause),
            Event::Habit(CUT_SHORT) if block.source.input.is_in_progress() => {}
            Event::Habit(habit) if self.habits.contains(&habit) => {}
            Event::Habit(habit) => {
                self.habits.push(habit);
                report(habit);
            }
            Event::Stray { bytes } => {
                self.part.iter_mut().for_each(|part| part.stray_bytes += bytes)
            }
            Event::Traces(count) => {
                if self.traces == 0 && self.part.as_ref().is_some_and(|part| part.has_header) {
                    report("there is a trace inside an EDR file");
                }
                self.traces += count;
            }
            Event::Header { bytes } => {
                match self.part.replace(Part { has_header: true, bytes, ..Part::default() }) {
                    Some(_) => report(
                        "a header comes before the footer: a file that was cut short has another joined to it",
                    ),
                    None if self.footers > 0 => {
                        report("a second header: several files were joined into one")
                    }
                    None => {}
                }
            }
            Event::Edrs { count, bytes } => {
                if self.part.is_none() {
                    report(if self.footers > 0 {
                        "an EDR comes after the footer"
                    } else {
                        "the header is missing: an EDR file starts with #HEADER"
                    });
                }
                let part = self.part.get_or_insert_default();
                (part.edrs, part.bytes, self.edrs) =
                    (part.edrs + count, part.bytes + bytes, self.edrs + count);
            }
            Event::Footer(footer) => {
                self.footers += 1;
                match (self.part.take(), footer) {
                    (None, _) => report("a footer has no header before it"),
                    (Some(part), Some(footer)) if part.has_header => part.compare(&footer, report),
                    _ => {}
                }
            }
        }
    }

    fn finish(self, block: &Merged<'_>, report: &dyn Fn(&str)) {
        let input = &block.source.input;
        if input.is_in_progress() || block.cut.error.is_some() {
            return;
        }
        if self.part.is_some_and(|part| part.has_header || self.footers == 0) {
            report("the footer is missing: the file is cut short, or is still being written");
        } else if input.is_named_like_edrs() && self.edrs + self.traces + self.footers == 0 {
            report("the file is empty: an EDR file has a header, EDRs and a footer");
        }
    }
}

impl Part {
    fn compare(&self, footer: &Footer, report: &dyn Fn(&str)) {
        if footer.num_edrs != self.edrs {
            report(&format!(
                "NUM_EDRS is {}, but the file has {} EDRs",
                footer.num_edrs, self.edrs
            ));
        } else if self.edrs == 0 {
            report("the file has no EDRs, and an EDR file has at least one");
        }
        if footer.num_bytes != self.bytes && footer.num_bytes != self.bytes + self.stray_bytes {
            report(&format!(
                "NUM_BYTES is {}, but {} bytes come before the footer",
                footer.num_bytes,
                self.bytes + self.stray_bytes
            ));
        }
    }
}
