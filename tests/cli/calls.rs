//! `callbook calls` and `callbook show`.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::json;

use crate::harness::*;

pub const A: &str = "h1~SIP~100~0000000a";
const B: &str = "h1~Logic:2~100~0000000b";
const C: &str = "h2~IVR~100~0000000c";

pub fn at(second: u32, keys: &str, rest: &str) -> String {
    format!("2026-03-01 09:{:02}:{:02}.000<{keys}>{rest}\n", second / 60, second % 60)
}

pub fn call_trace(stamp: &str, id: u32, text: &str) -> String {
    trace_line(&format!("{stamp}.000"), true, text).replace("T000939", &format!("T{id:06}"))
}

#[test]
fn any_key_gives_the_whole_call_and_not_the_decoy() {
    let scratch = Scratch::new();
    scratch.write("in/3.edr", at(0, A, "ONE") + &at(1, &A.replace("100", "999"), "DECOY"));
    scratch.write(
        "in/2.edr.gz",
        gzip(&at(2, &format!("{A},{B}"), "TWO|CALL_INDEX=VC0A00000100000007")),
    );
    scratch.write("in/1.edr", at(4, &format!("{A},{B},{C}"), "THREE") + &at(5, "0", "NO-CALL"));
    scratch
        .write("in/trace_0.out", call_trace("2026/03/01 09:00:03", 1, "heard").replace("VC", "RC"));
    for key in [A, B, C, "0000000C", "VC0A00000100000007", "tc0a00000100000007", "0A00000100000007"]
    {
        assert_eq!(
            scratch.run(&format!("show --format jsonl {key} in")).exits(0).each("/event"),
            ["ONE", "TWO", "", "THREE"],
            "{key}"
        );
    }
    scratch
        .run(&format!("show {C} in"))
        .prints("+3.000  VXML        trace  heard\n")
        .prints("+4.000  IVR@h2      THREE\n");
    scratch
        .run("show 0000000a in")
        .exits(0)
        .says("names 2 calls")
        .prints(A)
        .prints("h1~SIP~999~0000000a");
    scratch.run("show 0 in").exits(1).says("no call");
    assert_eq!(
        scratch.run(&format!("show --format jsonl --link-field OTHER {A} in")).json().len(),
        3
    );
    assert_eq!(
        scratch
            .shell(&format!("callbook search in | callbook show --format jsonl {C} -"))
            .json()
            .len(),
        4
    );
}

#[test]
fn outcomes_and_times_claim_no_more_than_the_records_show() {
    let start = "INITIALDP|CALLED=0800111|CALLING=021555";
    let cases = [
        (
            vec![
                (0, start),
                (1, "TERMINATION"),
                (20, "TERMINATION"),
                (24, "ANSWER"),
                (85, "TEARDOWN"),
            ],
            json!({"outcome": "answered", "connected": true, "ring_ms": 4000, "talk_ms": 61000, "attempts": [
                {"start": "2026-03-01T09:00:01.000Z", "outcome": "unknown"},
                {"start": "2026-03-01T09:00:20.000Z", "outcome": "answered", "ring_ms": 4000, "talk_ms": 61000},
            ]}),
        ),
        (
            vec![(0, start), (5, "ANSWER"), (6, "PROBLEM")],
            json!({"outcome": "answered", "connected": true, "ring_ms": 5000}),
        ),
        (
            vec![(0, start), (1, "TERMINATION|DRA=09555:3")],
            json!({"outcome": "unknown", "attempts": [
                {"start": "2026-03-01T09:00:01.000Z", "to": "09555", "outcome": "unknown"},
            ]}),
        ),
        (vec![(0, start), (9, "ABANDON"), (10, "RELEASE")], json!({"outcome": "abandoned"})),
        (vec![(0, start), (1, "DECLINE|CALLED=other")], json!({"outcome": "released"})),
        (
            vec![(0, start), (1, "TCAP-ABORT"), (2, "X-SHUTDOWN|EXCEPTION=no%2C route")],
            json!({"outcome": "failed", "failure": "no, route", "cause": "no, route"}),
        ),
    ];
    for (records, particular) in cases {
        let (count, last) = (records.len(), records.last().unwrap().0);
        let mut expected = json!({"kind": "call", "service": "voice", "connected": false, "attempts": [], "call": A, "start": "2026-03-01T09:00:00.000Z", "calling": "021555", "called": "0800111", "records": count});
        expected.as_object_mut().unwrap().extend(particular.as_object().unwrap().clone());
        expected["end"] = format!("2026-03-01T09:{:02}:{:02}.000Z", last / 60, last % 60).into();
        let lines: String =
            records.into_iter().rev().map(|(second, rest)| at(second, A, rest)).collect();
        assert_eq!(
            Scratch::new()
                .pipe("calls --format jsonl --where CALLING=021555 -", lines)
                .exits(0)
                .json(),
            [expected]
        );
    }
}

#[test]
fn a_call_that_has_only_traces_is_found_by_number() {
    let scratch = Scratch::new();
    let ringing =
        "CALL - Inbound Ringing - From \"Desk\" <sip:+6421555@a;tag=1> | To <tel:0800111>";
    let traces = [
        (0, 3319, ringing),
        (2, 3322, "CALL - Inbound Connected - From: <tel:0800111> | To: <sip:+6421555@a>"),
        (9, 3324, "CALL - Call End"),
    ];
    scratch.write(
        "a.out",
        traces
            .map(|(second, id, text)| call_trace(&format!("2026/03/01 09:00:0{second}"), id, text))
            .concat(),
    );
    let call = scratch
        .run("calls --format jsonl --where CALLING=+6421555 a.out")
        .exits(0)
        .json()
        .remove(0);
    assert_eq!(
        ["call", "calling", "called", "outcome"].map(|name| &call[name]),
        ["0A00000100000007", "+6421555", "0800111", "answered"]
    );
    assert_eq!([&call["ring_ms"], &call["talk_ms"]], [2000, 7000]);
}

#[test]
fn a_number_or_an_index_that_is_reused_names_two_calls() {
    let scratch = Scratch::new();
    let day = |day: &str| {
        let edrs = at(0, "2771", &format!("PLAY|CALL_INDEX=VC0A00000100000007|DAY={day}"))
            + &at(9, "2771", "END");
        edrs.replace("03-01", &format!("03-{day}"))
            + &call_trace(&format!("2026/03/{day} 09:00:01"), 1, day)
    };
    scratch.write("in", day("01") + &day("02") + &call_trace("2026/03/03 09:00:00", 1, "alone"));
    let calls = scratch.run("calls --format jsonl in");
    assert_eq!(
        [calls.each("/call"), calls.each("/records")],
        [["2771", "2771", "0A00000100000007"], ["3", "3", "1"]]
    );
    assert_eq!(
        scratch.run("calls --format jsonl --where DAY=02 in").each("/start"),
        ["2026-03-02T09:00:00.000Z"]
    );
    scratch.run("show 2771 in").says("names 2 calls");
    assert_eq!(
        scratch.run("show --format jsonl --since 2026-03-02 2771 in").each("/text"),
        ["", "02", ""]
    );
}

#[test]
fn traces_of_the_repeated_hour_merge_with_edrs_in_true_order() {
    let scratch = Scratch::new();
    let edr =
        |time: &str| format!("2026-10-25 {time}:00.000<{A}>E|CALL_INDEX=VC0A00000100000007\n");
    scratch.write("in/x.edr", edr("00:20") + &edr("01:00") + &edr("01:40"));
    let other_call = trace_line("2026/10/25 01:55:00.000", false, "x")
        + &trace_line("2026/10/25 01:05:00.000", false, "x");
    scratch.write(
        "in/trace_0.out",
        call_trace("2026/10/25 01:30:00", 1, "summer")
            + &other_call
            + &call_trace("2026/10/25 01:30:00", 1, "winter"),
    );
    for machine in ["UTC", "Asia/Tokyo"] {
        let shown = Run::of(
            scratch
                .command(&format!("show --tz Europe/London --format jsonl {A} in"))
                .env("TZ", machine),
            b"",
        );
        assert_eq!(shown.each("/text"), ["", "summer", "", "winter", ""]);
    }
}

#[test]
fn looking_calls_up_agrees_with_reading_them_all() {
    let scratch = Scratch::new();
    let call = |n: u32| {
        let key = format!("h~SIP~1~{n:08x}");
        at(n % 3000, &key, &format!("INITIALDP|GROUP={}|SK={}", n % 500, n % 2))
            + &at(n % 3000 + 5, &key, if n.is_multiple_of(3) { "ANSWER" } else { "ABANDON" })
    };
    scratch.write("in", (0..6000).map(call).collect::<String>());
    let all = scratch.run("calls --format jsonl in");
    assert!(all.each("/start").is_sorted() && all.json().len() == 6000);
    for (filter, modulus) in [("GROUP=0", 500), ("SK=0", 2)] {
        let is_wanted = |call: &serde_json::Value| {
            u32::from_str_radix(&call["call"].as_str().unwrap()[8..], 16)
                .unwrap()
                .is_multiple_of(modulus)
                && call["outcome"] == "answered"
        };
        let expected: Vec<_> = all.json().into_iter().filter(is_wanted).collect();
        assert_eq!(
            scratch
                .run(&format!("calls --format jsonl --outcome answered --where {filter} in"))
                .json(),
            expected
        );
    }
}

/// Runs each `$ callbook` line of a page's console examples, and compares what it prints.
pub fn check_examples(scratch: &Scratch, page: &str) {
    let mut commands = 0;
    for example in page.split("\n$ callbook ").skip(1) {
        let (command, printed) = example.split("\n```").next().unwrap().split_once('\n').unwrap();
        let run = scratch.shell(&format!("callbook {command} 2>&1"));
        assert_eq!(run.out.trim_end(), printed.trim_end(), "{command}");
        commands += 1;
    }
    assert!(commands > 1);
}

#[test]
fn the_readme_shows_what_the_commands_print() {
    let scratch = Scratch::new();
    scratch.run(&format!("record {EXAMPLE}")).exits(0);
    check_examples(&scratch, include_str!("../../README.md"));
}

#[test]
fn the_manual_shows_what_the_commands_print() {
    let scratch = Scratch::new();
    let manual = include_str!("../../docs/calls.md");
    scratch.run(&format!("record {EXAMPLE}")).exits(0);
    // Each example of a rules file opens with its name.
    for example in manual.split("```toml\n# ").skip(1) {
        let (name, rules) = example.split("```").next().unwrap().split_once('\n').unwrap();
        scratch.write(name, rules);
    }
    check_examples(&scratch, manual);
}

/// Calls of every kind, with reused keys, linked traces and many records in one millisecond.
fn tangled_records(rng: &mut Rng) -> Vec<String> {
    const EVENTS: &str = "INITIALDP TERMINATION ANSWER TEARDOWN HANGUP RELEASE|CAUSE=17 \
        RELEASE|CAUSE=31 ABANDON SETUP-ERR|REASON=Timeout SHUTDOWN|EXCEPTION=a SHUTDOWN|EXCEPTION=b \
        IN-INVITE-ALEG IN-INVITE-ALEG|CODE=200 OUT-INVITE-BLEG OUT-INVITE-BLEG|CODE=486 \
        OUT-INVITE-BLEG|CODE=200 IN-BYE SMS-IDP|CGPN=1:1:1 SMS-END SMS-RELEASE USSD-PROCESS-E \
        SRISM|MSISDN=2 SRISM-R DIAMETER|MSISDN=3|RC_ROOT=2001|REQ_TYPE=1 PLAY";
    let events: Vec<&str> = EVENTS.split(' ').collect();
    let mut records = Vec::new();
    for call in 0..300 {
        let key =
            if call % 3 == 0 { (call % 7 + 1).to_string() } else { format!("h~A~1~{call:08x}") };
        let index = format!("VC0A000001{:08X}", call % 40);
        for _ in 0..rng.usize(1..12) {
            let second = call * 10 + rng.u32(..4);
            let party = rng.u32(..3);
            let record = match rng.u32(..8) {
                0 => at(second, &key, &format!("IVR-START|CALL_INDEX={index}")),
                1 | 2 => {
                    let stamp = format!("2026/03/01 09:{:02}:{:02}", second / 60, second % 60);
                    let id = [3319, 3322, 3324][rng.usize(..3)];
                    let text = format!("CALL - From <sip:{party}@a> | To <sip:9@b>");
                    call_trace(&stamp, id, &text).replace("VC0A00000100000007", &index)
                }
                _ => at(second, &key, &format!("{}|CALLED={party}", rng.choice(&events).unwrap())),
            };
            records.push(record);
        }
    }
    records
}

#[test]
fn a_row_does_not_depend_on_how_its_records_are_spread_over_files() {
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let scratch = Scratch::new();
        let mut records = tangled_records(&mut rng);
        scratch.write("whole/a", records.concat());
        let rows = |filter: &str, folder: &str| {
            scratch.run(&format!("calls --format jsonl {filter} {folder}")).exits(0)
        };
        let whole = rows("", "whole");
        assert_eq!(BTreeSet::from_iter(whole.each("/outcome")).len(), 5);
        assert!(whole.each("/attempts/1/start").iter().any(|start| !start.is_empty()));
        for file_count in [1, 2, 7, 60] {
            rng.shuffle(&mut records);
            let mut files = vec![String::new(); file_count];
            for record in &records {
                files[rng.usize(..file_count)] += record;
            }
            let folder = format!("in-{file_count}");
            for (number, text) in files.iter().enumerate() {
                scratch.write(&format!("{folder}/{number}"), text);
            }
            assert_eq!(rows("", &folder).out, whole.out, "seed {seed}, {file_count} files");
            assert_eq!(rows("--number 2", &folder).out, rows("--number 2", "whole").out);
        }
    }
}

#[test]
fn skewed_clocks_are_pointed_out_and_no_time_is_changed() {
    let scratch = Scratch::new();
    let show = |edrs: String, trace_stamp: &str| {
        scratch.write("in/a.edr", edrs);
        scratch.write("in/trace_0.out", call_trace(trace_stamp, 1, "hello"));
        scratch.run("show 0000000a in").exits(0)
    };
    let start = at(10, A, "INITIALDP|CALL_INDEX=VC0A00000100000007");
    let on_time = "2026/03/01 09:00:09";
    show(start.clone() + &at(7, &format!("{A},{B},{C}"), "PLAY"), on_time)
        .says("h2 logged 3.0s before the first record of h1")
        .prints("+3.000  SIP@h1  INITIALDP");
    let drift = show(start.clone(), "2026/03/01 09:00:05").says("a trace comes 5.0s before");
    assert!(!drift.err.contains("--tz"));
    show(start.clone(), "2026/03/01 07:00:11").says("1h59m before the call's start").says("--tz");

    // One host has one clock, and an application may log nothing until the call is answered.
    assert_eq!(show(start + &at(9, &format!("{A},{B}"), "FLOW"), on_time).err, "");
    let late_logger = at(7, &format!("{A},{C}"), "PLAY") + &at(10, A, "ANSWER");
    assert_eq!(show(late_logger, on_time).err, "");
}

#[test]
fn traces_that_are_read_in_the_wrong_zone_are_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("a.edr", edr_file(&at(0, A, "IVR-START|CALL_INDEX=VC0A00000100000007")));
    scratch.write("trace_0.out", trace_line("2026/03/01 09:00:00.250", true, "hello"));
    for (zone, shift) in
        [("Pacific/Auckland", "13:00 hours before"), ("America/St_Johns", "3:30 hours after")]
    {
        for command in ["show 0000000a", "calls"] {
            scratch.run(&format!("{command} --tz {zone} .")).exits(0).says(shift).says(zone);
        }
    }
    assert_eq!(scratch.run("show 0000000a --tz UTC .").prints("hello").err, "");
}

#[test]
fn no_match_is_explained() {
    let scratch = Scratch::with_example();
    for (filters, hint) in [
        ("--where CALLING=21555", "the whole value"),
        ("--where CALLING=021555 --event IVR-SHUTDOWN", "--outcome failed"),
        ("--where CALLING=021555 --outcome abandoned", "none has that outcome"),
        ("--number 021555 --service sms --outcome failed", "none is of that service"),
    ] {
        scratch.run(&format!("calls {filters} data")).exits(1).says(hint);
    }
}
