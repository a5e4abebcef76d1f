//! Folders as people really have them: copies, archives, wrapped logs, pastes and by-products.

mod archives;
mod by_products;
mod copies;
mod encodings;
mod json;
mod nuls;
mod pack;
mod pasted;
mod stacks;
mod wrap;
mod wrapped;

use crate::harness::*;

const TRACE_STAMP: &str = "2026/03/01 09:15:02.118";

/// EDRs of one call each, with the field `N`.
fn edrs(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|n| format!("{STAMP}<h~A~1~{n:08x}>INITIALDP|CALLING=021555|N={n}\n")).collect()
}

/// A sealed file with a header of its own.
fn sealed(name: &str, numbers: std::ops::Range<u64>) -> String {
    let body =
        format!("#HEADER|FILENAME=/e/{name}|TIME_START=1|HOSTNAME=h\n{}", edrs(numbers.clone()));
    format!("{body}#FOOTER|TIME_FINISH=2|NUM_EDRS={}|NUM_BYTES={}\n", numbers.count(), body.len())
}

/// Three traces, of which two have several lines.
fn traces() -> String {
    [
        trace_line(
            TRACE_STAMP,
            true,
            "ERROR Fetch failed |N=1\n\tat a.B(B.java:8)\n\n  12:30 again",
        ),
        trace_line(TRACE_STAMP, false, "WARNING Café closed |N=2"),
        trace_line(TRACE_STAMP, true, "INVITE sip:1@h SIP/2.0 |N=3\nVia: SIP/2.0/UDP h:5060"),
    ]
    .concat()
}

/// The records of some paths, as JSON. The search must succeed.
#[track_caller]
fn records_of(scratch: &Scratch, args: &str) -> String {
    scratch.run(&format!("search --tz UTC --format jsonl {args}")).exits(0).out
}

#[track_caller]
fn records_in(scratch: &Scratch, clean: &str) -> String {
    scratch.pipe("search --tz UTC --format jsonl -", clean).exits(0).out
}

/// Reading a folder with this file, reading it from a pipe, and recording it all give `clean`.
#[track_caller]
fn assert_reads_as(saved: impl AsRef<[u8]>, clean: &str) {
    let scratch = Scratch::new();
    let saved = saved.as_ref();
    let shown = String::from_utf8_lossy(&saved[..saved.len().min(3000)]);
    let expected = records_in(&scratch, clean);
    scratch.write("in/attachment", saved);
    assert_eq!(records_of(&scratch, "in"), expected, "{shown}");
    let piped = scratch.pipe("search --tz UTC --format jsonl -", saved).exits(0);
    assert_eq!(piped.out, expected, "{shown}");
    scratch.run("record --data-dir copy in").exits(0);
    scratch.pipe("record --data-dir original", clean).exits(0);
    assert_eq!(records_of(&scratch, "copy"), records_of(&scratch, "original"), "{shown}");
}
