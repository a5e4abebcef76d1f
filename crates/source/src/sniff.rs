//! Judges from its first block whether a file holds records, and of what kind.

use callbook_format::layout::{self, Item, Kind};
use callbook_format::message::{Restored, restore_record};
use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::by_product::{self, MAC_ATTRIBUTES};
use crate::clean::without_colours;
use crate::input::Input;
use crate::likeness::{has_record_inside, is_edr_message};
use crate::nuls::items_past_nuls;
use crate::problem::{Problem, Severity};

/// What the start of a file says about the whole. The catalogue stores this.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sniff {
    /// Anything before this offset is a title.
    pub first_record: Option<u64>,
    /// It starts with a header, so it must end with a footer.
    pub has_header: bool,
    /// It starts with a header or an EDR.
    pub starts_with_edrs: bool,
    /// It is an application log.
    pub has_banner: bool,
    /// It holds records that were saved as JSON.
    pub is_json: bool,
    /// That JSON is what Callbook prints, exports and publishes.
    pub is_own_json: bool,
}

/// Why a file is not read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoRecords {
    /// It is this by-product.
    ByProduct(&'static str),
    /// It holds EDR messages, which are not records yet.
    Messages,
    /// It has lines like records, which cannot be read.
    Unreadable,
    /// It holds this, and nothing like a record.
    Other(&'static str),
}

impl NoRecords {
    /// In words for the user.
    pub fn cause(self) -> &'static str {
        match self {
            Self::ByProduct(cause) | Self::Other(cause) => cause,
            Self::Messages => {
                "this holds JSON, but no traces; EDR messages become records through `callbook record`"
            }
            Self::Unreadable => {
                "this has lines like records, but inside other text that Callbook does not know; \
                 cut that off, or take the file out of the folder"
            }
        }
    }

    /// `None` means that nothing is missed if the file is passed over.
    pub fn problem(self, input: &Input) -> Option<Problem> {
        if matches!(self, Self::Other(_)) && input.is_named_like_archive() {
            let cause = "this is named like an archive, and is none that Callbook can open; \
                         it may be encrypted, damaged or not fully copied";
            return Some(Problem::new(Severity::Unreadable, &input.name, None, cause));
        }
        let is_missed = match self {
            Self::ByProduct(_) => input.named,
            Self::Unreadable => true,
            Self::Messages | Self::Other(_) => input.should_hold_records(),
        };
        if !is_missed {
            return None;
        }
        Some(Problem::new(Severity::Fault, &input.name, None, self.cause()))
    }
}

/// `is_whole` is false if more may follow `head`.
pub fn sniff(input: &Input, head: &[u8], is_whole: bool) -> Result<Sniff, NoRecords> {
    if let Some(cause) = by_product::by_content(head) {
        return Err(NoRecords::ByProduct(cause));
    }
    let mut has_json = false;
    let mut has_messages = false;
    let mut has_text = false;
    for (offset, item) in items_past_nuls(head) {
        match item.kind {
            Kind::Padding => {}
            Kind::Other => has_text = true,
            Kind::Json => match sniff_json(item, offset) {
                Some(sniff) => return Ok(sniff),
                None => {
                    has_json = true;
                    has_messages = has_messages || is_edr_message(item.bytes);
                }
            },
            kind => {
                return Ok(Sniff {
                    first_record: Some(offset as u64),
                    has_header: kind == Kind::Header,
                    starts_with_edrs: matches!(kind, Kind::Header | Kind::Edr),
                    has_banner: kind == Kind::Banner,
                    ..Sniff::default()
                });
            }
        }
    }
    if input.file_name().starts_with("._") {
        return Err(NoRecords::ByProduct(MAC_ATTRIBUTES));
    }
    if input.is_free_text_log() && has_text {
        return Err(NoRecords::Other(FREE_TEXT));
    }
    if has_messages {
        return Err(NoRecords::Messages);
    }
    let is_just_empty = layout::is_blank(layout::strip_bom(head)) && input.should_hold_records();
    let records_may_follow = !is_whole && !has_json && input.is_named_like_records();
    if is_just_empty || records_may_follow {
        return Ok(Sniff::default());
    }
    let is_text = !head.contains(&0);
    if !is_whole && !has_json && is_text && input.is_pipe() {
        return Ok(Sniff::default());
    }
    Err(what_else(head, has_json))
}

pub(crate) const FREE_TEXT: &str = "this is a Blueworx server's free-text output, not a trace log; \
                                    the traces are in error_N.out and trace_N.out";

fn what_else(head: &[u8], has_json: bool) -> NoRecords {
    if has_record_inside(&without_colours(head)) && !is_own_report(head) {
        NoRecords::Unreadable
    } else if has_json {
        NoRecords::Other("this holds JSON, but no traces and no EDRs")
    } else if !head.is_empty() && head.iter().all(|&byte| byte == 0) {
        NoRecords::Other("this holds only NUL bytes, as a crash leaves them")
    } else if head.contains(&0) {
        NoRecords::Other("this holds binary data, not EDRs or traces")
    } else {
        NoRecords::Other("this holds no EDRs or traces")
    }
}

/// Rows of calls and lists of faults may quote records.
fn is_own_report(head: &[u8]) -> bool {
    head.starts_with(br#"{"kind":"call""#) || head.starts_with(br#"{"kind":"fault""#)
}

fn sniff_json(item: Item<'_>, offset: usize) -> Option<Sniff> {
    let json = Sniff { first_record: Some(offset as u64), is_json: true, ..Sniff::default() };
    match restore_record(item.bytes, &mut Vec::new()) {
        Ok(Some(Restored::Edr { .. })) => {
            Some(Sniff { is_own_json: true, starts_with_edrs: true, ..json })
        }
        // Reading the record reports its fault.
        Ok(Some(_)) | Err(_) => Some(Sniff { is_own_json: true, ..json }),
        Ok(None) if memmem::find(item.bytes, b"\"content\"").is_some() => Some(json),
        Ok(None) => None,
    }
}
