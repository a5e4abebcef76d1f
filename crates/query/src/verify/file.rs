//! Checks the frame of a file: one header, then EDRs, then one footer that counts them.

use callbook_format::edr::Footer;
use callbook_source::Input;
use callbook_source::symptom::CUT_SHORT;

use super::block::{BOM, Seen};

#[derive(Default)]
pub(super) struct FileCheck {
    pub edrs: u64,
    pub traces: u64,
    /// The EDR file that has begun and not ended. Several may have been joined into one.
    part: Option<Part>,
    footers: u64,
    reported_symptoms: Vec<&'static str>,
}

#[derive(Default)]
struct Part {
    has_header: bool,
    edrs: u64,
    bytes: u64,
    stray_bytes: u64,
}

impl FileCheck {
    /// Where the encoding has been reported, its mark is not a second fault.
    pub fn excuse_byte_order_mark(&mut self) {
        self.reported_symptoms.push(BOM);
    }

    pub fn add(&mut self, seen: Seen, input: &Input, report: &dyn Fn(&str)) {
        match seen {
            Seen::Fault(cause) => report(&cause),
            Seen::Symptom(CUT_SHORT) if input.is_in_progress() => {}
            Seen::Symptom(symptom) => {
                if !self.reported_symptoms.contains(&symptom) {
                    self.reported_symptoms.push(symptom);
                    report(symptom);
                }
            }
            Seen::Stray { bytes } => {
                if let Some(part) = &mut self.part {
                    part.stray_bytes += bytes;
                }
            }
            Seen::Traces { count } => {
                if self.traces == 0 && self.part.as_ref().is_some_and(|part| part.has_header) {
                    report("there is a trace inside an EDR file");
                }
                self.traces += count;
            }
            Seen::SavedEdrs { count } => self.edrs += count,
            Seen::Header { bytes } => self.add_header(bytes, report),
            Seen::Edrs { count, bytes } => self.add_edrs(count, bytes, report),
            Seen::Footer(footer) => self.add_footer(footer, report),
        }
    }

    fn add_header(&mut self, bytes: u64, report: &dyn Fn(&str)) {
        if self.part.is_some() {
            report(
                "a header comes before the footer: a file that was cut short has another joined to it",
            );
        } else if self.footers > 0 {
            report("a second header: several files were joined into one");
        }
        self.part = Some(Part { has_header: true, bytes, ..Part::default() });
    }

    fn add_edrs(&mut self, count: u64, bytes: u64, report: &dyn Fn(&str)) {
        if self.part.is_none() {
            if self.footers > 0 {
                report("an EDR comes after the footer");
            } else {
                report("the header is missing: an EDR file starts with #HEADER");
            }
        }
        let part = self.part.get_or_insert_default();
        part.edrs += count;
        part.bytes += bytes;
        self.edrs += count;
    }

    fn add_footer(&mut self, footer: Option<Footer>, report: &dyn Fn(&str)) {
        self.footers += 1;
        let Some(part) = self.part.take() else {
            report("a footer has no header before it");
            return;
        };
        if let Some(footer) = footer
            && part.has_header
        {
            part.compare(&footer, report);
        }
    }

    pub fn check_end(&self, input: &Input, report: &dyn Fn(&str)) {
        if self.part.as_ref().is_some_and(|part| part.has_header || self.footers == 0) {
            report("the footer is missing: the file is cut short, or is still being written");
        } else if input.is_named_like_edrs() && self.edrs + self.traces + self.footers == 0 {
            report("the file is empty: an EDR file has a header, EDRs and a footer");
        }
    }
}

impl Part {
    fn compare(&self, footer: &Footer, report: &dyn Fn(&str)) {
        let Footer { num_edrs, num_bytes, .. } = *footer;
        if num_edrs != self.edrs {
            report(&format!("NUM_EDRS is {num_edrs}, but the file has {} EDRs", self.edrs));
        } else if self.edrs == 0 {
            report("the file has no EDRs, and an EDR file has at least one");
        }
        let all_bytes = self.bytes + self.stray_bytes;
        if num_bytes != self.bytes && num_bytes != all_bytes {
            report(&format!(
                "NUM_BYTES is {num_bytes}, but {all_bytes} bytes come before the footer"
            ));
        }
    }
}
