//! Checks the lines of one block, and notes what they add to the frame of their file.

use callbook_calls::Record;
use callbook_format::edr::{Edr, Footer, Header};
use callbook_format::layout::{Item, Kind};
use callbook_format::{Fault, message};
use callbook_source::Block;
use callbook_source::symptom::{CUT_BY_NULS, CUT_SHORT, NOT_UTF8, PADDED};

use crate::items::Items;

const CRLF: &str =
    "lines end in CR LF, not LF: the file was converted on Windows or by a text-mode transfer";
pub(super) const BOM: &str = "there is a byte-order mark, which an editor has added";
const BLANK: &str = "there are blank lines, which an EDR file never has";
const GAP: &str = "there is a run of NUL bytes, as a power cut or copy-and-truncate leaves";
const NULS: &str = "this trace holds a run of NUL bytes, as a power cut leaves them";

/// Something that a block holds, and where.
pub(super) struct Sighting {
    pub lines_before: u64,
    pub seen: Seen,
}

pub(super) enum Seen {
    Header {
        bytes: u64,
    },
    /// `None` if it cannot be read.
    Footer(Option<Footer>),
    Edrs {
        count: u64,
        bytes: u64,
    },
    /// Lines that are a fault of their own, and may or may not have been counted by the writer.
    Stray {
        bytes: u64,
    },
    Traces {
        count: u64,
    },
    /// EDRs as JSON, which have no header or footer around them.
    SavedEdrs {
        count: u64,
    },
    Fault(String),
    /// A fault of the whole file, which is reported where it first shows.
    Symptom(&'static str),
}

pub(super) fn check_block(block: &Block<'_>) -> Vec<Sighting> {
    let mut check =
        BlockCheck { items: Items::all(block), sightings: Vec::new(), symptoms: Vec::new() };
    if let Some(bytes) = block.cut.too_long {
        let cause = message::too_long(bytes).to_string().replace("a message", "a line");
        check.add(Seen::Fault(cause));
        check.add(Seen::Stray { bytes: bytes + 1 });
        return check.sightings;
    }
    let is_edr_file = block.file.sniff.starts_with_edrs && !block.file.sniff.is_json;
    while let Some(item) = check.items.next_item() {
        check.check_saving(item);
        check.check_content(item, is_edr_file);
    }
    check.check_for_gap();
    check.sightings
}

struct BlockCheck<'a> {
    items: Items<'a>,
    sightings: Vec<Sighting>,
    symptoms: Vec<&'static str>,
}

impl BlockCheck<'_> {
    #[inline]
    fn check_saving(&mut self, item: Item<'_>) {
        let is_lines = item.kind != Kind::Json && item.kind != Kind::Padding;
        self.check_for_gap();
        if item.bom {
            self.add_symptom(BOM);
        }
        if item.kind == Kind::Header && item.bytes.ends_with(b" ") {
            self.add_symptom(PADDED);
        }
        // The lines of a SIP message end in CR LF by right.
        if item.crlf && is_lines && !item.bytes.contains(&b'\n') {
            self.add_symptom(CRLF);
        }
        if matches!(item.kind, Kind::Trace | Kind::Json) && str::from_utf8(item.bytes).is_err() {
            self.add_symptom(NOT_UTF8);
        }
        if item.kind == Kind::Trace && memchr::memmem::find(item.bytes, &[0; 32]).is_some() {
            self.add(Seen::Fault(NULS.to_owned()));
        }
        if item.unfinished && is_lines {
            self.add_symptom(if self.items.is_before_nuls() { CUT_BY_NULS } else { CUT_SHORT });
        }
    }

    #[inline]
    fn check_for_gap(&mut self) {
        if self.items.has_passed_nuls {
            self.add_symptom(GAP);
        }
    }

    #[inline]
    fn check_content(&mut self, item: Item<'_>, is_edr_file: bool) {
        // With one line feed, as the clean file would have it, so that one cause gives one fault.
        let bytes = item.bytes.len() as u64 + 1;
        match item.kind {
            Kind::Edr => {
                self.note_fault(Edr::check(item.bytes));
                self.add_edr(bytes);
            }
            Kind::Header => {
                self.note_fault(Header::parse(item.bytes));
                self.add(Seen::Header { bytes });
            }
            Kind::Footer => {
                let footer = self.note_fault(Footer::parse(item.bytes));
                self.add(Seen::Footer(footer));
            }
            Kind::Trace | Kind::Json => {
                let mut is_edr = false;
                let read = self.items.read_record(item, |found| {
                    is_edr = matches!(found.record, Record::Edr(_));
                });
                self.note_fault(read);
                if is_edr {
                    self.add_saved_edr();
                } else {
                    self.add_trace();
                }
            }
            Kind::Other => {
                let stray = self.items.take_stray_lines(item);
                self.add(Seen::Fault(stray.cause));
                self.add(Seen::Stray { bytes: stray.bytes as u64 });
            }
            _ if is_edr_file => self.add_symptom(BLANK),
            _ => {}
        }
    }

    #[inline]
    fn note_fault<T>(&mut self, checked: Result<T, Fault>) -> Option<T> {
        match checked {
            Ok(value) => Some(value),
            Err(fault) => {
                self.add(Seen::Fault(fault.to_string()));
                None
            }
        }
    }

    fn add(&mut self, seen: Seen) {
        self.sightings.push(Sighting { lines_before: self.items.lines_before(), seen });
    }

    /// A run of EDRs is one sighting.
    #[inline]
    fn add_edr(&mut self, line_bytes: u64) {
        if let Some(Sighting { seen: Seen::Edrs { count, bytes }, .. }) = self.sightings.last_mut()
        {
            *count += 1;
            *bytes += line_bytes;
        } else {
            self.add(Seen::Edrs { count: 1, bytes: line_bytes });
        }
    }

    fn add_saved_edr(&mut self) {
        if let Some(Sighting { seen: Seen::SavedEdrs { count }, .. }) = self.sightings.last_mut() {
            *count += 1;
        } else {
            self.add(Seen::SavedEdrs { count: 1 });
        }
    }

    fn add_trace(&mut self) {
        if let Some(Sighting { seen: Seen::Traces { count }, .. }) = self.sightings.last_mut() {
            *count += 1;
        } else {
            self.add(Seen::Traces { count: 1 });
        }
    }

    fn add_symptom(&mut self, symptom: &'static str) {
        if !self.symptoms.contains(&symptom) {
            self.symptoms.push(symptom);
            self.add(Seen::Symptom(symptom));
        }
    }
}
