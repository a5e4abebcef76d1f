//! Trace lines, trace messages and local times, case by case.

use callbook_format::layout::{self, Kind};
use callbook_format::message::parse_trace;
use callbook_format::time::{self, DateOrder};
use callbook_format::trace::{Level, LocalClock, Log, Shape, Trace, TraceTime, write_banner};
use jiff::tz::TimeZone;

const NOON: i64 = 1_772_366_400_000;

fn line_of(message: &str) -> String {
    let mut out = Vec::new();
    parse_trace(message.as_bytes()).expect("a valid trace").write_line(
        &mut out,
        NOON,
        DateOrder::YearFirst,
    );
    String::from_utf8_lossy(&out).into_owned()
}

fn kinds(file: &str) -> Vec<Kind> {
    layout::items(file.as_bytes())
        .map(|(_, item)| item.kind)
        .filter(|&kind| kind != Kind::Padding)
        .collect()
}

#[test]
fn missing_members_get_their_stand_ins() {
    assert_eq!(
        line_of(r#"{"content":"x"}"#),
        "2026/03/01 12:00:00.000 ########### UNKNOWN [unknown - 0] [T000000] x\n"
    );
    assert!(
        line_of(r#"{"content":"x","threadName":"io-1","threadID":4}"#).contains(" [io-1 - 4] ")
    );
}

#[test]
fn an_application_line_has_no_thread_and_a_padded_component() {
    let message = r#"{"content":"x","log":"application","callIndex":"VC0A00000100000007","traceComponent":"CALL","thread":"t - 1"}"#;
    let line = line_of(message);
    assert_eq!(line, "2026/03/01 12:00:00.000 VC0A00000100000007 CALL       [T000000] x\n");
    assert_eq!(Trace::parse(line.trim_end().as_bytes(), false).unwrap().log, Log::Application);
}

#[test]
fn stack_traces_and_sip_messages_are_written_unchanged() {
    for text in [
        "java.io.IOException: no\n\tat a.B.c(B.java:1)\n\t... 3 more",
        "BYE sip:a SIP/2.0\r\nCSeq: 2\r\n\r\nv=0",
    ] {
        let line = line_of(&serde_json::json!({ "content": text }).to_string());
        assert!(line.ends_with(&format!("[T000000] {text}\n")), "{line}");
    }
}

#[test]
fn padded_and_empty_columns_read_alike() {
    for line in [
        "01/03/2026 12:00:00.000 ################## CONFIG     [main 2-a     -    1] [T000052] INFO up",
        "2026-03-01 12:00:00.000  CONFIG [main 2-a - 1] [T000052] INFO up",
        "2026/03/01 12:00:00.000 # CONFIG [main 2-a - 1] [T000052] INFO up",
    ] {
        assert_eq!(kinds(line), [Kind::Trace]);
        let trace = Trace::parse(line.as_bytes(), false).unwrap();
        assert_eq!(
            (trace.time, trace.level, trace.call()),
            (TraceTime::Local(NOON), Level::Info, None)
        );
        assert_eq!(
            (trace.component.as_deref(), trace.thread_parts()),
            (Some("CONFIG"), Some(("main 2-a", Some(1))))
        );
    }
}

#[test]
fn a_wrong_member_is_named() {
    for (name, value) in [
        ("timestamp", "12/31/2026 09:00:00.000"),
        ("timestamp", "2026-03-01T09:00:00"),
        ("traceLevel", "DEBUG"),
        ("callIndex", "VC../../0100000007"),
        ("traceID", "T1"),
        ("traceComponent", "A\nB"),
        ("thread", "a] [T000001"),
        ("log", "aplication"),
    ] {
        let message = serde_json::json!({"content": "x", name: value}).to_string();
        assert_eq!(parse_trace(message.as_bytes()).unwrap_err().attribute(), Some(name));
    }
    assert_eq!(
        parse_trace(br#"{"content":"x","log":"application"}"#).unwrap_err().attribute(),
        Some("callIndex")
    );
}

#[test]
fn shape_2018_has_one_member_a_line() {
    let mut out = Vec::new();
    let trace =
        parse_trace(b"{\"content\":\"a\nb\",\"accountId\":\"0x1\",\"source\":\"BVR\"}").unwrap();
    trace.write_shape(&mut out, Shape::Year2018, NOON, DateOrder::DayFirst);
    let expected = [
        "{",
        r#""accountID":"0x1","#,
        r#""content":"a\nb","#,
        r#""thread":"unknown - 0","#,
        r#""timestamp":"01/03/2026 12:00:00.000","#,
        r#""traceComponent":"UNKNOWN","#,
        r#""traceID":"[T000000]","#,
        r#""traceLevel":"TRACE""#,
        "}",
    ];
    assert_eq!(String::from_utf8(out).unwrap(), expected.join("\n"));
}

#[test]
fn a_banner_ends_the_trace_before_it() {
    let mut banner = Vec::new();
    write_banner(&mut banner, "VC0A00000100000007", NOON, DateOrder::YearFirst);
    let log = String::from_utf8(banner).unwrap() + &line_of(r#"{"content":"x"}"#);
    assert_eq!(kinds(&log.repeat(2)), [Kind::Banner, Kind::Trace, Kind::Banner, Kind::Trace]);
}

#[test]
fn json_objects_are_found_however_they_are_laid_out() {
    assert_eq!(
        kinds(" {\n \"content\":\"a}\nb\"\n}{\"content\":\"c\"}\n\n[{\"a\":1},\n {\"a\":2}]\n"),
        [Kind::Json; 4]
    );
    assert_eq!(
        kinds("{\"event\":\"cut\n{\"event\":\"E\"}\n{\n\"a\":,\n}\ntitle\n"),
        [Kind::Json, Kind::Json, Kind::Json, Kind::Other]
    );
}

fn utc_times(zone: &str, date: &str, times: &[&str]) -> Vec<String> {
    let mut clock = LocalClock::new(TimeZone::posix(zone).expect("a valid zone"));
    let local = |time: &str| {
        time::parse_stamp(format!("{date} {time}.000").as_bytes()).expect("a valid stamp")
    };
    times
        .iter()
        .map(|time| time::rfc3339_string(clock.instant_ms(local(time)))[11..19].to_owned())
        .collect()
}

const LONDON: &str = "GMT0BST,M3.5.0/1,M10.5.0";
const AUCKLAND: &str = "NZST-12NZDT,M9.5.0,M4.1.0/3";

#[test]
fn the_repeated_hour_is_decided_by_the_lines_before() {
    let times = [
        "00:59:00", "01:30:00", "01:59:59", "01:00:01", "01:59:58", "01:30:00", "01:29:50",
        "02:00:00",
    ];
    let utc = [
        "23:59:00", "00:30:00", "00:59:59", "01:00:01", "00:59:58", "01:30:00", "01:29:50",
        "02:00:00",
    ];
    assert_eq!(utc_times(LONDON, "2026/10/25", &times), utc);
    assert_eq!(
        utc_times(AUCKLAND, "2026/04/05", &["02:40:00", "02:10:00", "03:00:00"]),
        ["13:40:00", "14:10:00", "15:00:00"]
    );
}

#[test]
fn the_skipped_hour_keeps_the_offset_from_before() {
    assert_eq!(
        utc_times(LONDON, "2026/03/29", &["00:59:00", "01:30:00", "02:40:00"]),
        ["00:59:00", "01:30:00", "01:40:00"]
    );
    assert_eq!(
        utc_times(AUCKLAND, "2026/09/27", &["01:59:00", "02:30:00", "03:40:00"]),
        ["13:59:00", "14:30:00", "14:40:00"]
    );
}

#[test]
fn a_block_that_ends_like_a_banner_does_not_end_the_trace() {
    let block = b"2026/03/01 09:15:02.118 ### X [T000001] a\n-----\nX - LOG FILE";
    let whole =
        |more: &[u8]| callbook_format::layout::whole_items_length(&[block, more].concat(), false);
    assert_eq!((whole(b""), whole(b"S are full\n"), whole(b"\n")), (0, 0, 42));
}

#[test]
fn dashes_and_a_next_trace_that_ends_like_a_title_are_no_banner() {
    let (first, second) = (
        "2026/03/01 09:15:02.118 ### X [T000001] a\n-----",
        "2026/03/01 09:15:02.118 ### X [T000001] b - LOG FILE",
    );
    let file = format!("{first}\n{second}\n");
    let items: Vec<_> =
        callbook_format::layout::items(file.as_bytes()).map(|(_, item)| item.bytes).collect();
    assert_eq!(items, [first.as_bytes(), second.as_bytes()]);
}
