//! Any file splits the same way wherever it is cut into blocks, and any text reads back as itself.
#![no_main]

use callbook_format::layout::{self, Kind};
use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, LocalClock, Trace, TraceTime};

fn records(bytes: &[u8]) -> Vec<&[u8]> {
    layout::items(bytes)
        .filter(|(_, item)| matches!(item.kind, Kind::Edr | Kind::Trace))
        .map(|(_, item)| item.bytes)
        .collect()
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut clock = LocalClock::new(jiff::tz::TimeZone::fixed(jiff::tz::offset(13)));
    for (_, item) in layout::items(file) {
        if let Ok(Trace { time: TraceTime::Local(ms), .. }) = Trace::parse(item.bytes, item.crlf) {
            assert!(clock.instant_ms(ms) <= ms && !clock.near_change(ms, ms));
        }
    }
    let (whole, rest) =
        file.split_at(layout::whole_items_length(&file[..file.len() * 2 / 3], false));
    if !file.contains(&b'{') {
        assert_eq!([records(whole), records(rest)].concat(), records(file));
    }

    let (mut trace, mut written) = (Trace::default(), Vec::new());
    (trace.text, trace.level) = (String::from_utf8_lossy(file), Level::ALL[file.len() % 4]);
    (0..2).for_each(|_| trace.write_line(&mut written, 0, DateOrder::DayFirst));
    for (offset, item) in layout::items(&written) {
        assert_eq!(layout::nul_gap(&written[offset..], &item), None);
    }
    let read: Vec<_> = layout::items(&written)
        .map(|(_, item)| Trace::parse(item.bytes, item.crlf).expect("it reads"))
        .collect();
    assert!(
        read.len() == 2
            && read.iter().all(|read| (&read.text, read.level) == (&trace.text, trace.level))
    );
});
