//! Judges from its first block whether a file holds records, and of what kind.

use callbook_format::layout::{self, Kind};
use memchr::memmem;
use serde::{Deserialize, Serialize};

use super::Input;

/// How the recorder's own files start. They hold copies of records, or lines that were refused.
const OWN_FILES: [(&[u8], &str); 3] = [
    (
        b"CALLBOOK",
        "this is a part of Callbook's journal; its records come out in the EDR and trace files",
    ),
    (b"# rejected ", "this holds refused messages; mend them and give the file to `callbook send`"),
    (b"Callbook found that", "this is a damaged part of Callbook's journal"),
];

/// What the start of a file says about the whole.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Sniff {
    /// Anything before this offset is a title.
    pub first_record: Option<u64>,
    /// It starts with a header, so it must end with a footer.
    pub has_header: bool,
    pub starts_with_edrs: bool,
    pub is_json: bool,
}

/// `Err` says why the file is not one of records. `whole` is false while a pipe may bring more.
pub(crate) fn sniff(input: &Input, head: &[u8], whole: bool) -> Result<Sniff, String> {
    if let Some((_, cause)) = OWN_FILES.iter().find(|(start, _)| head.starts_with(start)) {
        return Err((*cause).to_owned());
    }
    let (mut has_json, mut has_text) = (false, false);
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
    Err(match () {
        () if input.is_free_text_log() && has_text => {
            "this is a Blueworx server's free-text output, not a trace log; the traces are in error_N.out and trace_N.out"
        }
        () if has_json => "this holds JSON, but no traces; EDR messages become records through `callbook record`",
        () if !has_text && (input.named || input.is_named_like_records()) => return Ok(Sniff::default()),
        () if !whole && input.is_named_like_records() => return Ok(Sniff::default()),
        () if head.contains(&0) => "this holds binary data, not EDRs or traces",
        () if !whole && input.metadata.is_none() => return Ok(Sniff::default()),
        () => "this holds no EDRs or traces",
    }
    .to_owned())
}
