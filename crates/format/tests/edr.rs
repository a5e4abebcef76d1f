//! EDR lines and EDR-LOG messages, case by case.

use callbook_format::edr::{Edr, Footer, Header, Key};
use callbook_format::message::{Decoder, Message};

const STAMP: &str = "2026-03-01 09:15:02.118";

/// Decodes a message with `at`, `event` and these members, and returns what follows the stamp.
fn encode(members: &str) -> Result<String, String> {
    decode(&format!(r#"{{"at":[1772356502,118999],"event":"E"{members}}}"#))
}

fn decode(message: &str) -> Result<String, String> {
    match Decoder::new("edge-1").decode(message.as_bytes()).map_err(|fault| fault.to_string())? {
        Message::Edr { line, .. } => Ok(String::from_utf8_lossy(line).replace(STAMP, "")),
        Message::Trace(trace) => Ok(format!("trace {}", trace.text)),
    }
}

#[test]
fn values_are_written_as_typed_and_escaped() {
    let fields = r#","fields":{"n":1.10,"BIG":12345678901234567890123,"E":1e+5,"T":true,"F":false,"N":null,"L":[],"U":"é\ud83d\ude00+"}"#;
    let line =
        "<0>E|BIG=12345678901234567890123|E=1e%2B5|F=0|L=|N=|T=1|U=%C3%A9%F0%9F%98%80%2B|n=1.10";
    assert_eq!(encode(fields).unwrap(), line);
}

#[test]
fn keys_come_from_correlation_and_gids() {
    let own = r#","correlation":{"app_name":"Logic:2","app_epoch":"17","instance_idx":"A1"}"#;
    for (members, keys) in [
        (own.to_owned(), "edge-1~Logic:2~17~000000a1"),
        (own.replace('}', r#","hostname":"far"}"#), "far~Logic:2~17~000000a1"),
        (format!(r#"{own},"instance_gids":[2771]"#), "2771,edge-1~Logic:2~17~000000a1"),
        (
            format!(r#"{own},"instance_gids":["edge-1~Logic:2~17~000000a1","9"]"#),
            "edge-1~Logic:2~17~000000a1,9",
        ),
        (r#","correlation":0"#.to_owned(), "0"),
        (r#","correlation":null,"instance_gids":[]"#.to_owned(), "0"),
    ] {
        assert_eq!(encode(&members).unwrap(), format!("<{keys}>E"));
    }
}

#[test]
fn a_bad_message_names_its_attribute() {
    for (members, start) in [
        (r#","feilds":{}"#, "feilds: expected one of stream"),
        (r#","event":"F""#, "event: expected this attribute once"),
        (r#","stream":"../x""#, "stream: expected a stream name"),
        (r#","stream":"""#, "stream: expected a stream name"),
        (r#","fields":{"A":1,"B":2,"A":3}"#, "fields.A: expected this field once"),
        (r#","fields":{"A":1,"A":3}"#, "fields.A: expected this field once"),
        (r#","fields":{"A":[[1]]}"#, "fields.A: expected a string, number"),
        (r#","fields":{"A":{}}"#, "fields.A: expected a string, number"),
        (r#","fields":{"A":"\ud83d"}"#, "fields.A: expected a JSON escape"),
        (r#","fields":{"1A":1}"#, "fields.1A: expected a name"),
        (
            r#","correlation":{"app_name":"A","app_epoch":1}"#,
            "correlation.instance_idx: expected this required",
        ),
        (
            r#","correlation":{"app_name":"A>","app_epoch":1,"instance_idx":"1"}"#,
            "correlation.app_name:",
        ),
        (r#","correlation":{"instance_idx":10}"#, "correlation.instance_idx: expected a string"),
        (r#","correlation":7"#, "correlation: expected an object"),
        (r#","instance_gids":["1,2"]"#, "instance_gids: expected a key"),
        (r#","line":"x""#, "line: expected only `stream` beside it, found `at`"),
    ] {
        let error = encode(members).unwrap_err();
        assert!(error.starts_with(start), "{members}: {error}");
    }
    assert!(decode(r#"{"event":"E"}"#).unwrap_err().starts_with("at: "));
    assert!(decode(r#"{"event":"E","at":[1,1000000]}"#).unwrap_err().starts_with("at: "));
    assert!(decode(r#"{"event":"E","at":[1772356502118,0]}"#).unwrap_err().starts_with("at: "));
    assert!(
        decode(r#"{"event":"E","at":[1,1]} x"#).unwrap_err().ends_with("found `x` at column 26")
    );
}

#[test]
fn the_limits_on_fields_and_keys_are_exact() {
    let fields =
        |count: usize| (0..count).map(|n| format!(r#""F{n}":1"#)).collect::<Vec<_>>().join(",");
    assert!(encode(&format!(r#","fields":{{{}}}"#, fields(4096))).is_ok());
    assert!(
        encode(&format!(r#","fields":{{{}}}"#, fields(4097)))
            .unwrap_err()
            .contains("at most 4096 fields")
    );
    let gids = |count: usize| format!(r#","instance_gids":{:?}"#, (1..=count).collect::<Vec<_>>());
    assert!(Edr::check(format!("{STAMP}{}", encode(&gids(64)).unwrap()).as_bytes()).is_ok());
    assert!(encode(&gids(65)).unwrap_err().contains("at most 64 keys"));
    let own = r#","correlation":{"app_name":"A","app_epoch":1,"instance_idx":"1"}"#;
    assert!(encode(&(gids(64) + own)).unwrap_err().contains("at most 64 keys"));
    let swells = format!(r#","fields":{{"A":"{}"}}"#, "|".repeat(400_000));
    assert!(encode(&swells).unwrap_err().contains("once its values are escaped"));
}

#[test]
fn a_finished_line_is_checked_and_kept_byte_for_byte() {
    let line = "<GW-SCP2-1772300004-7a000001>E|Z=%3b|A=1";
    assert_eq!(decode(&format!(r#"{{"line":"{STAMP}{line}"}}"#)).unwrap(), line);
    assert_eq!(decode(&format!("{STAMP}{line}")).unwrap(), line);
    let forged = format!(r#"{{"line":"{STAMP}<0>E|A=1\n#FOOTER|"}}"#);
    assert!(
        decode(&forged)
            .unwrap_err()
            .starts_with("line.A: expected this byte to be escaped as `%0A`")
    );
}

#[test]
fn a_whole_number_may_be_written_as_a_float() {
    assert_eq!(decode(r#"{"at":[1772356502.0,118000.0],"event":"E"}"#).unwrap(), "<0>E");
    assert!(decode(r#"{"at":[1772356502.5,0],"event":"E"}"#).unwrap_err().starts_with("at: "));
}

#[test]
fn content_makes_a_trace_wherever_it_stands() {
    assert_eq!(decode(r#"{"extra":[1,{}],"content":"hi"}"#).unwrap(), "trace hi");
}

#[test]
fn reading_is_generous_where_checking_is_not() {
    for (raw, text) in
        [(&b"%G1"[..], "%G1"), (b"50%", "50%"), (b"a+b", "a+b"), (b"\xFF", "ÿ"), (b"a=b", "a=b")]
    {
        let line = [format!("{STAMP}<0>E|A=").as_bytes(), raw, b"|B=2"].concat();
        let edr = Edr::parse(&line).unwrap();
        assert_eq!(
            (edr.field("A").unwrap().text(), edr.field("B").unwrap().raw()),
            (text.into(), "2")
        );
        assert_eq!(Edr::check(&line).unwrap_err().attribute(), Some("A"));
    }
    let line = format!("{STAMP}<odd key>E|A=%E9%00|B=1|A=2");
    let mut fields = Vec::new();
    Edr::parse(line.as_bytes()).unwrap().each_distinct_field(|name, value| {
        fields.push((name.to_owned(), value.items().map(String::from).collect::<Vec<_>>()));
    });
    assert_eq!(
        fields,
        [("A".into(), vec!["é\0".to_owned(), "2".into()]), ("B".into(), vec!["1".into()])]
    );
    assert_eq!(Edr::check(line.as_bytes()).unwrap_err().column(), Some(25));
}

#[test]
fn a_line_glued_to_the_next_is_not_a_longer_value() {
    for next in [format!("{STAMP}<0>F"), "#HEADER|FILENAME=x".to_owned()] {
        let fault = Edr::parse(format!("{STAMP}<0>E|CALLED=6421{next}").as_bytes()).unwrap_err();
        assert!(fault.to_string().contains("may be cut short"), "{fault}");
    }
}

#[test]
fn keys_of_each_form_come_apart() {
    let key = Key::parse("edge-1~Logic:2~1772300004~7a000001").unwrap();
    assert_eq!(
        [key.host, key.app, key.epoch, key.idx].map(Option::unwrap),
        ["edge-1", "Logic:2", "1772300004", "7a000001"]
    );
    assert_eq!(Key::parse("2771").unwrap(), Key::default());
    for bad in ["", "a~b~1~7A000001", "a~b~1~7a00001", "a~b~~7a000001", "a-1", "-1-7a000001", "x"] {
        assert!(Key::parse(bad).is_err(), "{bad}");
    }
}

#[test]
fn header_and_footer_read_back() {
    let mut out = Vec::new();
    Header::write(&mut out, "/d|é/a.edr".as_bytes(), 5, "h");
    assert_eq!(out, b"#HEADER|FILENAME=/d%7C%C3%A9/a.edr|TIME_START=5|HOSTNAME=h\n");
    assert_eq!(Header::parse(out.trim_ascii_end()).unwrap().filename, "/d|é/a.edr");
    let footer = Footer::parse(b"#FOOTER|NUM_BYTES=3|TIME_FINISH=1|NUM_EDRS=2").unwrap();
    assert_eq!((footer.time_finish, footer.num_edrs, footer.num_bytes), (1, 2, 3));
    let fault = Footer::parse(b"#FOOTER|TIME_FINISH=1|NUM_EDRS=2").unwrap_err();
    assert_eq!(fault.to_string(), "expected NUM_BYTES in the #FOOTER line, found none");
}
