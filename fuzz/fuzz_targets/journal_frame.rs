//! No frame makes its reader panic, even one whose checksums hold.
#![no_main]

use callbook_format::time::DateOrder;
use callbook_recorder::journal::{Entry, Frame, StoredTrace};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // A fuzzer cannot guess checksums, so they are made to fit.
    let mut fitted = [&[0xFF, b'c', b'b', 0xFE], bytes, &[0; 28]].concat();
    let (length, crc) = (fitted.len() as u32 - 32, crc32fast::hash(&fitted[32..]));
    fitted[8..16].copy_from_slice(&[length.to_le_bytes(), crc.to_le_bytes()].concat());
    let crc = crc32fast::hash(&fitted[..28]);
    fitted[28..32].copy_from_slice(&crc.to_le_bytes());
    for frame in [bytes, &fitted].into_iter().filter_map(Frame::parse) {
        for (position, entry) in frame.entries() {
            assert!((frame.position()..frame.end()).contains(&position));
            if let Entry::Trace { encoded, .. } = entry
                && let Ok(stored) = StoredTrace::decode(encoded)
            {
                stored.trace.write_line(&mut Vec::new(), stored.local_ms, DateOrder::YearFirst);
                drop((stored.trace.call(), stored.trace.thread_parts()));
            }
        }
    }
});
