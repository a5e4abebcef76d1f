//! A trace that is accepted keeps its members through a message, and through a line of a file.
#![no_main]

use callbook_format::layout;
use callbook_format::message::parse_trace;
use callbook_format::time::DateOrder;
use callbook_format::trace::{Log, NO_COMPONENT, NO_THREAD, Shape, Trace};

libfuzzer_sys::fuzz_target!(|json: &[u8]| {
    assert_eq!(layout::items(json).map(|(_, item)| item.length).sum::<usize>(), json.len());
    assert!(layout::whole_items_length(json, true) <= json.len());
    let Ok(trace) = parse_trace(json) else { return };
    let (mut message, mut line) = (Vec::new(), Vec::new());
    trace.write_message(&mut message);
    assert_eq!(parse_trace(&message).as_ref(), Ok(&trace));
    for shape in [Shape::Year2018, Shape::Year2019] {
        message.clear();
        trace.write_shape(&mut message, shape, 0, DateOrder::YearFirst);
        serde_json::from_slice::<serde_json::Value>(&message).expect("valid JSON");
    }

    trace.write_line(&mut line, 0, DateOrder::YearFirst);
    let item =
        layout::first_item(&line).filter(|item| item.length == line.len()).expect("one record");
    let read = Trace::parse(item.bytes, item.crlf).expect("it reads");
    assert_eq!(
        (&read.text, read.level, &read.call_index, read.log),
        (&trace.text, trace.level, &trace.call_index, trace.log)
    );
    assert_eq!(read.component.as_deref(), trace.component.as_deref().or(Some(NO_COMPONENT)));
    assert!(
        trace.log == Log::Application
            || read.thread.as_deref() == trace.thread.as_deref().or(Some(NO_THREAD))
    );
});
