//! Finding calls and records by a phone number.

use fastrand::Rng;

use crate::calls::{A, at, call_trace};
use crate::harness::*;

#[test]
fn a_number_finds_a_party_of_any_service_and_not_a_step_s() {
    let scratch = Scratch::with_example();
    let services = |filters: &str| {
        scratch.run(&format!("calls --format jsonl {filters} data")).exits(0).each("/service")
    };
    assert_eq!(services("--number +64␣27␣555␣0142"), ["sms", "ussd", "charging", "voice"]);
    assert_eq!(services("--number (022)␣555-0199 --number 080033*"), ["sms", "voice"]);
    // The number is the call's, so another of its records may pass the other filters.
    assert_eq!(services("--number 0275550142 --event IN-BYE-ALEG"), ["voice"]);
    assert_eq!(
        scratch.run("search --format jsonl --number 0225550199 data").each("/event"),
        ["SMS-IDP", "SRISM"]
    );
    scratch.run("export --number 0225550199 -o a.csv data").exits(0).says("2 records");
    scratch.run("export --calls --number 0225550199 -o a.csv data").exits(0).says("1 call");
    scratch
        .run("calls --number desk data")
        .exits(2)
        .says("'--number <N>': expected a phone number");

    let edrs = at(0, A, "INITIALDP|CALLING=021555") + &at(1, A, "ATI|MSISDN=022666");
    scratch.pipe("calls --number 022666 -", edrs).exits(1);
}

#[test]
fn a_first_argument_that_is_no_path_may_be_a_number() {
    let scratch = Scratch::with_example();
    let by_flag = scratch.run("calls --number 021555 data").out;
    assert_eq!(scratch.run("calls +6421555 data").exits(0).says("taken as `--number").out, by_flag);
    assert_eq!(scratch.shell("callbook search data | callbook calls 021555 -").out, by_flag);
    scratch.run("calls --service sms 021555 data").exits(1).says("none is of that service");
    for args in ["021555", "data 021555"] {
        scratch.run(&format!("calls {args}")).exits(2).says("021555: No such file");
    }

    let nobody = scratch.run("calls 029999 data").exits(2).says("029999: No such file");
    assert_eq!(nobody.out, "");
    let missing_day = scratch.run("calls 20260301 data").exits(2).says("20260301: No such");
    assert!(!scratch.run("calls 2026-03-01 data").exits(2).err.contains("number"));
    assert_eq!(missing_day.out, scratch.run("calls data").out);

    scratch.write("021555/a", at(0, A, "ONE"));
    let both = scratch.run("calls --format jsonl 021555 data").exits(0);
    assert_eq!((both.json().len(), both.err.as_str()), (41, ""));
}

#[test]
fn show_takes_a_number_unless_a_call_has_that_key() {
    let scratch = Scratch::with_example();
    scratch.run("show 021555 data").exits(0).says("taken as a phone number").says("names 3 calls");
    assert_eq!(
        scratch.run("show 0800333 data").exits(0).out,
        scratch.run("show 00c10101 data").out
    );
    scratch.run("show 021555 --since 2026-03-01T09:25 data").prints("talked 3m43s");
    scratch.run("show 029999 data").exits(1).says("no call has");
    scratch.write("data/old", at(0, "021555", "KEYED"));
    assert_eq!(scratch.run("show 021555 data").prints("KEYED").err, "");
}

/// One of the ways in which a writer may put a New Zealand number into a record.
fn record_with(number: &str, call: u32, rng: &mut Rng) -> String {
    let mut written = ["0", "64", "+64", "0064"][rng.usize(..4)].to_owned();
    let is_address = rng.bool();
    for digit in number.chars() {
        match rng.u32(..24) {
            0 => written += &format!("{}{digit}", ['-', '.', '(', ')', ' '][rng.usize(..5)]),
            1 if is_address => written += &format!("%3{digit}"),
            _ => written.push(digit),
        }
    }
    if is_address {
        written = format!("\"5550000 | x\" <sip:{written}@a>");
        if rng.bool() {
            return call_trace("2026/03/01 09:00:00", 3319, &format!("N={call}| From {written}"))
                .replace("0100000007", &format!("{call:010}"));
        }
    }
    let mut value = String::new();
    for byte in written.bytes() {
        if byte.is_ascii_alphanumeric() && rng.u32(..24) > 0 {
            value.push(char::from(byte));
        } else {
            value += &format!("%{byte:02x}");
        }
    }
    at(0, &format!("h~A~1~{call:08x}"), &format!("INITIALDP|CALLED={value}|N={call}|Z="))
}

#[test]
fn neither_the_prefilter_nor_the_index_misses_a_spelling() {
    let scratch = Scratch::new();
    let mut rng = Rng::with_seed(16);
    // Some are shorter than the index's tail of a number.
    let number = |n: u32| format!("2{:0width$}", n * 7, width = 4 + n as usize % 5);
    let records: String =
        (0..16_000).map(|call| record_with(&number(call / 16), call, &mut rng)).collect();
    scratch.write("in/a", records);
    scratch.run("index in").exits(0).prints("Indexed 1 file");
    for n in (3..1000).step_by(83) {
        let typed = format!("{}{}", ["0", "+64"][rng.usize(..2)], number(n));
        for flags in ["", "--no-index"] {
            let found = scratch.run(&format!("search {flags} --number {typed} in")).exits(0);
            assert_eq!(found.out.matches('\n').count(), 16, "{typed} {flags}");
            assert!(found.out.contains(&format!("N={}|", n * 16)));
        }
        assert_eq!(
            scratch.run(&format!("calls --format jsonl --number {typed} in")).json().len(),
            16
        );
    }
    // A prefix that is too short for the prefilter, and one that is not.
    scratch.run("search --count --number 02* in").prints("16000\n");
    let with_prefix = (0..1000).filter(|&n| number(n).starts_with("2000")).count() * 16;
    assert_eq!(scratch.run("search --count --number +642000* in").out, format!("{with_prefix}\n"));
}
