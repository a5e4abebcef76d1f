//! Files that Callbook or a desktop leaves beside records. Some hold copies of records, so reading
//! them would count those twice.

use callbook_format::layout;

/// What the file is, if its first bytes show a by-product.
pub(crate) fn by_content(head: &[u8]) -> Option<&'static str> {
    let head = layout::strip_bom(head);
    let starts = |start: &str| head.starts_with(start.as_bytes());
    if starts("CALLBOOK") {
        Some(
            "this is a part of Callbook's journal; its records come out in the EDR and trace files",
        )
    } else if starts("# rejected ") {
        Some("this holds refused messages; mend them and give the file to `callbook send`")
    } else if starts("Callbook found that") {
        Some("this is a damaged part of Callbook's journal")
    } else if starts("CBINDEX\0") {
        Some("this is a part of Callbook's index")
    } else if starts(r#"{"version":1,"stream":"#) {
        Some("this is a manifest; `callbook verify --manifest` holds files against it")
    } else if starts("PAR1") {
        Some("this is a Parquet file; of Callbook's exports only JSON Lines are read back")
    } else if is_csv_export(head) {
        Some("this is a CSV export; of Callbook's exports only JSON Lines are read back")
    } else if starts("\0\x05\x16\x07") {
        Some(MAC_ATTRIBUTES)
    } else {
        None
    }
}

pub(crate) const MAC_ATTRIBUTES: &str = "this holds the attributes that macOS keeps of a file";

/// A spreadsheet may have saved it again, with quotes or another separator.
fn is_csv_export(head: &[u8]) -> bool {
    let mut headings = head.split(|byte| b",;\t\"".contains(byte)).filter(|name| !name.is_empty());
    headings.next() == Some(b"kind") && matches!(headings.next(), Some(b"time" | b"call"))
}

/// What a file in a folder is, if its name shows that it must not be read.
pub(crate) fn by_name(file_name: &str) -> Option<&'static str> {
    if file_name.ends_with(".edr.orphan") {
        Some("the recorder set this copy aside for a person to judge")
    } else if file_name.ends_with(".rejected") {
        Some("this holds the lines that `callbook repair` set aside")
    } else if file_name.starts_with(".callbook-") && file_name.ends_with(".part") {
        Some("this is an export that is not finished")
    } else {
        None
    }
}
