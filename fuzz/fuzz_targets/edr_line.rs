//! Whatever passes the strict check reads, and whatever reads gives valid JSON.
#![no_main]

use callbook_format::edr::{Edr, Footer, Header, Key};
use callbook_format::json::Object;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    drop((Header::parse(line), Footer::parse(line)));
    let is_strict = Edr::check(line).map_err(|fault| fault.to_string()).is_ok();
    let Ok(edr) = Edr::parse(line) else { return assert!(!is_strict) };
    assert!(edr.keys().all(|key| Key::parse(key).is_ok() || !is_strict));
    assert_eq!(edr.fields().count(), line.iter().filter(|&&byte| byte == b'|').count());
    let mut json = Vec::new();
    let mut object = Object::new(&mut json);
    edr.write_json(&mut object);
    object.finish();
    serde_json::from_slice::<serde_json::Value>(&json).expect("valid JSON");
});
