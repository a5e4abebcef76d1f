//! The examples from the vendors' manuals. They are not ours to ship, so `CALLBOOK_TEST_SAMPLES`
//! names the folder that has them.

use serde_json::{Value, json};

use crate::harness::*;

pub fn with_samples() -> Scratch {
    let scratch = Scratch::new();
    scratch
        .shell(r#"cp "${CALLBOOK_TEST_SAMPLES:?}"/* . && mv n2svcd_*.edr published.edr"#)
        .exits(0);
    scratch
}

#[test]
#[ignore = "needs CALLBOOK_TEST_SAMPLES"]
fn the_published_file_verifies_and_its_damage_is_named() {
    let scratch = with_samples();
    scratch.run("verify published.edr").exits(0);
    let file = scratch.read("published.edr");
    scratch
        .pipe("verify -", file.replacen("TCAP", "TCP", 1))
        .exits(1)
        .prints("NUM_BYTES is 233, but 232 bytes");
    scratch
        .pipe("verify -", file.replace("NUM_EDRS=1", "NUM_EDRS=2"))
        .exits(1)
        .prints("NUM_EDRS is 2, but the file has 1");
    scratch.pipe("verify -", &file[..233]).exits(1).prints("the footer is missing");
    scratch.pipe("verify -", &file[..file.len() - 2]).exits(1).prints("cut short");
}

#[test]
#[ignore = "needs CALLBOOK_TEST_SAMPLES"]
fn the_published_lines_come_out_of_messages_byte_for_byte() {
    let scratch = with_samples();
    let to_message = |record: &Value| {
        let time: jiff::Timestamp = record["time"].as_str().unwrap().parse().unwrap();
        json!({"at": [time.as_second(), time.subsec_microsecond()], "event": record["event"], "instance_gids": record["keys"], "fields": record["fields"]}).to_string() + "\n"
    };
    let records = scratch.run("search --format jsonl edr_lines.txt published.edr").exits(0).json();
    scratch
        .pipe("record --data-dir data", records.iter().map(to_message).collect::<String>())
        .exits(0);
    assert_eq!(
        scratch.run("search data").out,
        scratch.read("edr_lines.txt")
            + scratch.read("published.edr").split_inclusive('\n').nth(1).unwrap()
    );
}

#[test]
#[ignore = "needs CALLBOOK_TEST_SAMPLES"]
fn the_published_traces_read_with_their_members_and_convert_exactly() {
    let scratch = with_samples();
    scratch
        .run("verify error_0.out application.out trace_2018.json trace_2019.json")
        .exits(0)
        .prints("7 traces");
    let read = |name: &str, members: &[&str]| {
        let record =
            scratch.run(&format!("search --format jsonl {name}")).exits(0).json().remove(0);
        members
            .iter()
            .map(|member| record[member].to_string().replace('"', ""))
            .collect::<Vec<_>>()
            .join(" | ")
    };
    let members = [
        "time",
        "call",
        "level",
        "component",
        "thread",
        "thread_id",
        "trace_id",
        "account_id",
        "source_name",
    ];
    assert_eq!(
        read("error_0.out", &members),
        "2015-10-28T10:02:43.647Z | null | WARNING | CONFIG | main | 1 | T000052 | null | null"
    );
    assert_eq!(
        read("application.out", &members),
        "2018-12-14T13:40:08.883Z | 091431EA00000001 | TRACE | CALL | null | null | T003319 | null | null"
    );
    assert_eq!(
        read("trace_2018.json", &members),
        "2018-08-16T17:00:22.904Z | 091431F700000001 | TRACE | CALL | Call dispatcher 1 | 239 | T003323 | 0x0 | null"
    );
    assert_eq!(
        read("trace_2019.json", &members),
        "2019-06-04T12:54:02.899Z | 0102030400000001 | TRACE | null | ZK-EventThread | 41 | T003218 | 0x00000000 | 1.2.3.4"
    );
    assert_eq!(scratch.run("calls --format jsonl application.out").each("/calling"), ["1001"]);

    scratch.shell("callbook search --format blueworx-2018 error_0.out | callbook record --data-dir data --hostname h").exits(0);
    assert_eq!(scratch.read("data/log/h/error_0.out"), scratch.read("error_0.out"));
    for year in ["2018", "2019"] {
        let sample: Value =
            serde_json::from_str(&scratch.read(format!("trace_{year}.json"))).unwrap();
        assert_eq!(
            scratch.run(&format!("search --format blueworx-{year} trace_{year}.json")).json(),
            [sample]
        );
    }
}
