//! Whatever is accepted becomes a line that passes the strict check, with the values that were sent.
#![no_main]

use callbook_format::edr::Edr;
use callbook_format::message::{Decoder, Message};
use callbook_format::names::check_stream;
use callbook_format::protocol::{Hello, Reply};

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    drop((Hello::parse(message), Reply::parse(message)));
    let mut decoder = Decoder::new("host");
    let (stream, line) = match decoder.decode(message) {
        Ok(Message::Edr { stream, line }) => (stream, line),
        Ok(_) => return,
        Err(fault) => return assert!(!fault.to_string().contains(char::is_control)),
    };
    check_stream(stream.as_bytes())
        .and_then(|()| Edr::check(line))
        .expect("a valid stream and line");
    let (edr, sent) = (
        Edr::parse(line).expect("it reads"),
        serde_json::from_slice::<serde_json::Value>(message).unwrap_or_default(),
    );
    for (name, value) in sent["fields"].as_object().into_iter().flatten() {
        let read = edr.field(name).expect("every field is there").text();
        assert!(value.as_str().is_none_or(|text| text == read));
    }
});
