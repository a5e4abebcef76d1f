//! Judges from its first block whether a file holds records, and of what kind.

use callbook_format::layout::{self, Kind};
use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::input::Input;

/// What the start of a file says about the whole. The index stores this.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sniff {
    /// Anything before this offset is a title.
    pub first_record: Option<u64>,
    /// It starts with a header, so it must end with a footer.
    pub has_header: bool,
    /// It starts with a header or an EDR.
    pub starts_with_edrs: bool,
    /// It holds traces that were saved as JSON.
    pub is_json: bool,
}

/// `Err` says why the file is not one of records. `is_whole` is false if more may follow `head`.
pub fn sniff(input: &Input, head: &[u8], is_whole: bool) -> Result<Sniff, &'static str> {
    refuse_own_files(head)?;
    let mut has_json = false;
    let mut has_text = false;
    for (offset, item) in layout::items(head) {
        match item.kind {
            Kind::Padding => {}
            Kind::Other => has_text = true,
            Kind::Json if memmem::find(item.bytes, b"\"content\"").is_none() => has_json = true,
            kind => {
                return Ok(Sniff {
                    first_record: Some(offset as u64),
                    has_header: kind == Kind::Header,
                    starts_with_edrs: matches!(kind, Kind::Header | Kind::Edr),
                    is_json: kind == Kind::Json,
                });
            }
        }
    }
    if input.is_free_text_log() && has_text {
        return Err("this is a Blueworx server's free-text output, not a trace log; \
                    the traces are in error_N.out and trace_N.out");
    }
    if has_json {
        return Err("this holds JSON, but no traces; \
                    EDR messages become records through `callbook record`");
    }
    let is_just_empty = !has_text && input.should_hold_records();
    let records_may_follow = !is_whole && input.is_named_like_records();
    if is_just_empty || records_may_follow {
        return Ok(Sniff::default());
    }
    if head.contains(&0) {
        return Err("this holds binary data, not EDRs or traces");
    }
    if !is_whole && input.is_pipe() {
        return Ok(Sniff::default());
    }
    Err("this holds no EDRs or traces")
}

/// The recorder's own files hold copies of records, or lines that were refused.
fn refuse_own_files(head: &[u8]) -> Result<(), &'static str> {
    if head.starts_with(b"CALLBOOK") {
        return Err(
            "this is a part of Callbook's journal; its records come out in the EDR and trace files",
        );
    }
    if head.starts_with(b"# rejected ") {
        return Err("this holds refused messages; mend them and give the file to `callbook send`");
    }
    if head.starts_with(b"Callbook found that") {
        return Err("this is a damaged part of Callbook's journal");
    }
    Ok(())
}
