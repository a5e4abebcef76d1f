//! Any text is unwrapped without a panic. As a trace's own text, it stays as it is, also behind a prefix.
#![no_main]

mod shared;

use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Trace};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    shared::read_folder(&[file]);

    // Control characters and no-break spaces are a trace's own for sure only under a log's own name.
    let Ok(text) = str::from_utf8(file) else { return };
    if text.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{A0}')
        || text.contains("--")
    {
        return;
    }
    let mut trace = Trace::default();
    trace.level = Level::Info;
    trace.text = text.into();
    let mut clean = Vec::new();
    trace.write_line(&mut clean, 0, DateOrder::DayFirst);
    assert_eq!(shared::read_folder(&[&clean]), [clean.clone()]);

    let mut wrapped = Vec::new();
    for line in clean.split_inclusive(|&byte| byte == b'\n') {
        wrapped.extend_from_slice(b"app-1  | ");
        wrapped.extend_from_slice(line);
    }
    if !text.contains('\u{FEFF}') {
        assert_eq!(shared::read_folder(&[&wrapped]), [clean]);
    }
});
