//! A JSON record gives a fault or one record, and the JSON of any EDR gives that EDR back.
#![no_main]

use callbook_format::edr::Edr;
use callbook_format::json::Object;
use callbook_format::message::{Restored, parse_trace, restore_record};

fn as_json(edr: &Edr<'_>) -> Vec<u8> {
    let mut json = Vec::new();
    let mut object = Object::new(&mut json);
    edr.write_json(&mut object);
    object.finish();
    json
}

libfuzzer_sys::fuzz_target!(|json: &[u8]| {
    let mut restored = Vec::new();
    let Ok(Some(kind)) = restore_record(json, &mut restored) else { return };
    assert!(!restored.contains(&b'\n'));
    if kind == Restored::Trace {
        // It may be refused, but it must not panic.
        parse_trace(&restored).ok();
        return;
    }
    let Ok(edr) = Edr::parse(&restored) else { return };
    let printed = as_json(&edr);
    let mut again = Vec::new();
    restore_record(&printed, &mut again).expect("what is printed reads back");
    assert_eq!(as_json(&Edr::parse(&again).expect("it is an EDR")), printed);
});
