//! Seeded properties: what is written reads back, and no input panics.

use callbook_format::edr::Edr;
use callbook_format::json::{self, Object};
use callbook_format::layout::{self, Kind};
use callbook_format::message::{Decoder, Message, parse_trace};
use callbook_format::time::DateOrder;
use callbook_format::trace::{Level, Log, Shape, Trace, TraceId, TraceTime};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

fn seeded() -> Config {
    Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(2026),
        failure_persistence: None,
        ..Config::default()
    }
}

fn scalar() -> impl Strategy<Value = Value> {
    prop_oneof![
        "(?s).{0,12}".prop_map(Value::from),
        "[,|=%+\"\\\\\n#a-c0-9 ]{0,30}".prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<bool>().prop_map(Value::from),
        Just(Value::Null),
    ]
}

fn field_value() -> impl Strategy<Value = Value> {
    prop_oneof![3 => scalar(), 1 => prop::collection::vec(scalar(), 0..4).prop_map(Value::from)]
}

/// The plain statement of what a value reads back as.
fn read_back(value: &Value) -> Value {
    match value {
        Value::Null => json!(""),
        Value::Bool(flag) => json!(u8::from(*flag).to_string()),
        Value::Number(number) => json!(number.to_string()),
        Value::Array(items) if items.len() > 1 => items.iter().map(read_back).collect(),
        Value::Array(items) => read_back(items.first().unwrap_or(&Value::Null)),
        text => text.clone(),
    }
}

fn key() -> impl Strategy<Value = String> {
    prop_oneof![
        "[a-z][a-z0-9.-]{0,20}~[a-zA-Z0-9 _-]{1,20}(:[0-9])?~[0-9]{1,10}~[0-9a-f]{8}",
        "[a-zA-Z0-9 _-]{1,9}-[0-9]{10}-[0-9a-f]{8}",
        "[1-9][0-9]{0,6}",
    ]
}

/// Texts made of the pieces that a reader could mistake for something else.
fn tricky_text() -> impl Strategy<Value = String> {
    let piece = prop_oneof![
        4 => prop::sample::select(vec![
            "\n", "\n", "\n", "\r\n", "\r", "\\", " ", "\t", "\u{1A}", "\u{FEFF}", "ERROR ", "INFO ", "WARNING",
            "2026/03/01 09:15:02.118", " ########### X [m - 1] [T000001] ", " [T000001]", " VC0A00", "<0>PLAY",
            "2026-03-01 09:15:02.118", "#FOOTER|", "#HEADER|", "------------", "X - LOG FILE", "{", "}",
        ]).prop_map(str::to_owned),
        1 => "(?s).{0,5}",
    ];
    prop::collection::vec(piece, 0..10).prop_map(|pieces| pieces.concat())
}

fn trace() -> impl Strategy<Value = Trace<'static>> {
    (tricky_text(), 0..4_usize, any::<bool>(), 0..4_000_000_000_000_i64).prop_map(
        |(text, level, application, ms)| {
            let mut trace = Trace::default();
            trace.time = TraceTime::Local(ms);
            trace.text = text.into();
            trace.level = Level::ALL[level];
            trace.component = Some("VXML".into());
            trace.call_index = Some("RC0A00000100000007".into());
            trace.trace_id = Some(TraceId::new(939));
            trace.log = if application { Log::Application } else { Log::System };
            trace.thread = (!application).then(|| "pool[1]-a - b  -  7".into());
            trace
        },
    )
}

fn local_ms(trace: &Trace<'_>) -> i64 {
    let TraceTime::Local(ms) = trace.time else { panic!("the strategy gives local times") };
    ms
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_message_reads_back_as_what_was_sent(
        seconds in 0..253_402_000_000_i64,
        micros in 0..1_000_000_i64,
        event in "[a-zA-Z][a-zA-Z0-9_-]{0,20}",
        keys in prop::collection::vec(key(), 1..4),
        fields in prop::collection::hash_map("(PREFIXED|[a-cA-C])[a-zA-Z0-9_-]{0,3}", field_value(), 0..12),
        spaced: bool,
    ) {
        // Written by hand so that the fields come in no order.
        let mut fields: Vec<_> = fields.into_iter().collect();
        fields.sort_by_key(|(name, _)| name.chars().rev().collect::<String>());
        let gap = if spaced { " \t" } else { "" };
        let members: Vec<_> = fields.iter().map(|(name, value)| format!("{gap}\"{name}\"{gap}:{gap}{value}{gap}")).collect();
        let message = format!(
            r#"{{"fields":{{{}}},"event":"{event}","instance_gids":{},"at":[{seconds},{gap}{micros}]}}"#,
            members.join(","), json!(keys),
        );
        let mut decoder = Decoder::new("host");
        let Message::Edr { stream, line } = decoder.decode(message.as_bytes()).unwrap() else { panic!("not an EDR") };
        prop_assert_eq!(stream, "n2svcd");
        prop_assert_eq!(Edr::check(line).unwrap(), seconds * 1000 + micros / 1000);

        let edr = Edr::parse(line).unwrap();
        prop_assert!(edr.fields().map(|(name, _)| name).is_sorted());
        let mut out = Vec::new();
        let mut object = Object::new(&mut out);
        edr.write_json(&mut object);
        object.finish();
        let time = jiff::Timestamp::from_millisecond(seconds * 1000 + micros / 1000).unwrap();
        let fields: serde_json::Map<_, _> = fields.iter().map(|(name, value)| (name.clone(), read_back(value))).collect();
        let expected = json!({"kind": "edr", "time": format!("{time:.3}"), "call": keys[0], "keys": keys, "event": event, "fields": fields});
        prop_assert_eq!(serde_json::from_slice::<Value>(&out).unwrap(), expected);
    }

    #[test]
    fn any_text_at_any_level_reads_back_as_one_message(traces in prop::collection::vec(trace(), 1..4), day_first: bool) {
        let order = if day_first { DateOrder::DayFirst } else { DateOrder::YearFirst };
        let mut file = Vec::new();
        for trace in &traces {
            trace.write_line(&mut file, local_ms(trace), order);
        }
        let read: Vec<_> = layout::items(&file).map(|(_, item)| {
            assert_eq!(item.kind, Kind::Trace);
            Trace::parse(item.bytes, item.crlf).unwrap()
        }).collect();
        prop_assert_eq!(&read, &traces);

        let windows = String::from_utf8(file).unwrap().replace('\n', "\r\n");
        let read: Vec<_> = layout::items(windows.as_bytes()).map(|(_, item)| Trace::parse(item.bytes, item.crlf).unwrap()).collect();
        prop_assert_eq!(read, traces);
    }

    #[test]
    fn a_trace_survives_each_json_form(trace in trace()) {
        let mut message = Vec::new();
        trace.write_message(&mut message);
        prop_assert_eq!(&parse_trace(&message).unwrap(), &trace);
        for shape in [Shape::Year2018, Shape::Year2019] {
            let mut out = Vec::new();
            trace.write_shape(&mut out, shape, local_ms(&trace), DateOrder::DayFirst);
            prop_assert_eq!(&serde_json::from_slice::<Value>(&out).unwrap()["content"], &*trace.text);
            let read = parse_trace(&out).unwrap();
            prop_assert_eq!((&read.text, read.level, read.time), (&trace.text, trace.level, trace.time));
        }
    }

    #[test]
    fn whatever_serde_json_accepts_is_measured_whole(value in field_value(), name in "(?s).{0,9}", pretty: bool) {
        let value = json!({name: [value, {"é😀": -1.5e300}]});
        let text = if pretty { format!("{value:#}") } else { value.to_string() };
        prop_assert_eq!(json::value_length(text.as_bytes()).unwrap(), text.len());
        prop_assert!(json::value_length(&text.as_bytes()[..text.len() - 1]).is_err());
    }

    #[test]
    fn a_damaged_line_is_refused_or_gives_valid_json(edits in prop::collection::vec((0..120_usize, any::<u8>()), 1..4)) {
        let mut line = b"2026-03-01 09:15:02.118<e~SIP~1772300000~00c0ffee,GW-1772300004-7a000001>PLAY|NOTE=50%25 off%2C today|PID=300,301|Z=12345678".to_vec();
        for (at, byte) in edits {
            line[at] = byte;
        }
        let Ok(edr) = Edr::parse(&line) else {
            prop_assert!(Edr::check(&line).is_err());
            return Ok(());
        };
        let mut out = Vec::new();
        let mut object = Object::new(&mut out);
        edr.write_json(&mut object);
        object.finish();
        prop_assert!(serde_json::from_slice::<Value>(&out).is_ok());
    }

    #[test]
    fn items_cover_every_byte(text in tricky_text(), noise: Vec<u8>) {
        let bytes = [text.as_bytes(), &noise, text.as_bytes()].concat();
        prop_assert_eq!(layout::items(&bytes).map(|(_, item)| item.length).sum::<usize>(), bytes.len());
    }
}
