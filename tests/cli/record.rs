//! `callbook record`, and the files that it leaves.

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::harness::*;

fn manifest(scratch: &Scratch, stream: &str) -> Vec<Value> {
    scratch
        .read(format!("data/manifest/{stream}.jsonl"))
        .split_terminator('\n')
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn the_example_is_sealed_verifies_and_can_be_searched() {
    let scratch = Scratch::new();
    scratch
        .run(&format!("record {EXAMPLE}"))
        .exits(0)
        .prints("sealed in callbook-data/edr/n2svcd_");
    scratch
        .run("verify --manifest callbook-data/manifest callbook-data")
        .exits(0)
        .prints("2 as the manifest has them");
    assert_eq!(
        scratch
            .run("search --where CALLING=021555 --format jsonl callbook-data")
            .exits(0)
            .json()
            .len(),
        3
    );
    assert!(scratch.files("callbook-data", ".open").is_empty());
}

#[test]
fn a_file_has_its_name_header_footer_and_manifest_line() {
    let scratch = Scratch::new();
    scratch
        .pipe(
            "record --data-dir data --hostname h --stream ivr",
            message(1) + &message(2).replace("1772356502", "1772356400"),
        )
        .exits(0);
    let path = &scratch.files("data/edr", "")[0];
    let (name, text) = (path.file_name().unwrap().to_str().unwrap(), scratch.read(path));
    let time = name.strip_prefix("ivr_h_").and_then(|rest| rest.strip_suffix("_1.edr")).unwrap();
    assert!(time.len() == 20 && time.bytes().all(|byte| byte.is_ascii_digit()), "{name}");
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    assert!(
        lines[0].starts_with(&format!("#HEADER|FILENAME={}|TIME_START=", path.display()))
            && lines[0].ends_with("|HOSTNAME=h\n")
    );
    assert_eq!(lines[1], format!("{STAMP}<0>E|N=1\n"));
    assert!(
        lines[3].ends_with(&format!("|NUM_EDRS=2|NUM_BYTES={}\n", text.len() - lines[3].len()))
    );
    let listed = &manifest(&scratch, "ivr")[0];
    let sha256: String = Sha256::digest(&text).iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(
        [&listed["name"], &listed["sha256"], &listed["reason"]],
        [name, &sha256, "shutdown"]
    );
    assert_eq!([&listed["number"], &listed["records"], &listed["bytes"]], [1, 2, text.len()]);
    assert_eq!(
        [&listed["first_time"], &listed["last_time"]],
        ["2026-03-01T09:13:20.118Z", "2026-03-01T09:15:02.118Z"]
    );
}

#[test]
fn files_rotate_by_count_and_bytes_and_their_numbers_go_on() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "data_dir = 'data'\n[edr]\nmax_file_edrs = 4\n[edr.streams.small]\nmax_file_edrs = 99\nmax_file_bytes = 600\ndirectory = 'far'");
    scratch.pipe("record --config c.toml", messages(0..8)).exits(0);
    std::fs::rename(scratch.path("data/edr"), scratch.path("collected")).unwrap();
    scratch.pipe("record --config c.toml", messages(8..9)).exits(0).prints("_3.edr");
    assert_eq!(
        manifest(&scratch, "n2svcd")
            .iter()
            .map(|line| line["reason"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["count", "count", "shutdown"]
    );
    scratch.pipe("record --config c.toml --stream small", messages(0..40)).exits(0);
    assert_eq!(
        (scratch.sealed("far"), &manifest(&scratch, "small")[0]["reason"]),
        (range(0..40), &"bytes".into())
    );
    assert!(scratch.files("far", ".edr").iter().all(|path| scratch.read(path).len() <= 600));
}

#[test]
fn no_input_makes_no_file() {
    let scratch = Scratch::new();
    scratch.pipe("record --data-dir data", "\n\n").exits(0).prints("Recorded 0 EDRs");
    assert!(scratch.files("data/edr", "").is_empty());
}

#[test]
fn a_bad_message_costs_only_itself_and_can_be_mended_and_sent_again() {
    let scratch = Scratch::new();
    scratch.write(
        "in",
        [
            message(0),
            message(1).replace("fields", "feilds"),
            "{\"event\":\"cut\n".to_owned(),
            message(2),
        ]
        .concat(),
    );
    scratch
        .run("record --data-dir data in")
        .exits(1)
        .says("in:2: rejected: feilds: expected one of")
        .says("in:3: rejected")
        .prints("2 messages rejected");
    let kept = scratch.read("data/rejected/rejected_0.txt");
    scratch
        .pipe(
            "record --data-dir data",
            kept.replace("\"feilds", "\"fields").replace("{\"event\":\"cut\n", ""),
        )
        .exits(0);
    assert_eq!(scratch.sealed("data/edr"), [0, 2, 1]);
}

#[test]
fn a_value_cannot_forge_a_line() {
    let (scratch, value) = (Scratch::new(), ", | = % \"\n#FOOTER|NUM_EDRS=0\r\n");
    scratch
        .pipe(
            "record --data-dir data",
            serde_json::json!({"at": [1, 0], "event": "E", "fields": {"V": value}}).to_string(),
        )
        .exits(0);
    scratch.run("verify data").exits(0).prints("1 EDR,");
    assert_eq!(scratch.run("search --format jsonl data").each("/fields/V"), [value]);
}

#[test]
fn a_second_run_appends_unless_it_is_the_same_producer() {
    let scratch = Scratch::new();
    scratch.write("in", messages(0..2));
    for args in ["in", "in", "--producer p in"] {
        scratch.run(&format!("record --data-dir data {args}")).exits(0).prints("Recorded 2 EDRs");
    }
    scratch
        .pipe("record --data-dir data --producer p", messages(0..2))
        .exits(0)
        .prints("2 messages already recorded");
    scratch
        .pipe("record --data-dir data --producer p", messages(0..3))
        .exits(2)
        .says("other input");
    assert_eq!(scratch.sealed("data/edr"), [0, 1, 0, 1, 0, 1]);
}

#[test]
fn a_missing_input_records_nothing() {
    let scratch = Scratch::new();
    scratch.write("in", message(0));
    scratch.run("record --data-dir data in absent").exits(2).says("absent");
    assert!(!scratch.path("data").exists());
}

#[test]
fn messages_read_alike_however_they_were_saved() {
    let clean = message_with(0, "").replace("\"N\"", "\"A\":\"café\",\"N\"") + &message(1);
    let array = format!("[{}]", clean.trim_end().replace('\n', ","));
    let pretty = format!("{:#}", serde_json::from_str::<Value>(&array).unwrap());
    let windows_1252 = clean.chars().map(|c| c as u8).collect();
    let texts = [
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        format!("\u{FEFF}\n{clean}\n \n"),
        clean.trim_end().to_owned(),
        array,
        pretty,
    ];
    for saved in
        texts.map(String::into_bytes).into_iter().chain([utf16(&clean), gzip(&clean), windows_1252])
    {
        let scratch = Scratch::new();
        scratch.pipe("record --data-dir data", &saved).exits(0);
        assert_eq!(
            scratch.run("search data").out,
            format!("{STAMP}<0>E|A=caf%C3%A9|N=0\n{STAMP}<0>E|N=1\n"),
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn existing_lines_are_recorded_byte_for_byte_but_a_cut_one_is_not() {
    let (scratch, line) = (Scratch::new(), format!("{STAMP}<2771>E|Z=%3b|A=1\n"));
    scratch
        .pipe(
            "record --data-dir data",
            format!("Monday's records\r\n{}", edr_file(&line).replace('\n', "\r\n")),
        )
        .exits(0)
        .says("title");
    let whole = edr_file(&format!("{STAMP}<0>E|CALLED=6421555\n"));
    scratch
        .pipe("record --data-dir data", whole.split_once("555").unwrap().0)
        .exits(1)
        .says("cut short");
    assert_eq!(scratch.run("search data").out, line);
    scratch.run("record --data-dir data data/rejected/rejected_0.txt").prints("Recorded 0 EDRs");
}

#[test]
fn an_interrupt_seals_what_was_read() {
    let scratch = Scratch::new();
    let mut record = Running::start(&scratch, &mut scratch.command("record --data-dir data"));
    std::io::Write::write_all(record.child.stdin.as_mut().unwrap(), messages(0..3).as_bytes())
        .unwrap();
    eventually("the lines show", || {
        scratch
            .files("data/edr", ".open")
            .iter()
            .any(|path| numbers_in(&scratch.read_or_empty(path)).len() == 3)
    });
    record.signal(rustix::process::Signal::INT);
    record.wait_for("interrupted");
    assert_eq!(scratch.sealed("data/edr"), range(0..3));
}

#[test]
fn retention_deletes_only_old_files_of_ours() {
    let scratch = Scratch::new();
    let log = |call: u32| {
        format!(
            "{{\"content\":\"x\",\"log\":\"application\",\"callIndex\":\"VC{call:016}\",\"traceID\":\"T003324\"}}\n"
        )
    };
    scratch.write("c.toml", "data_dir = 'data'\nhostname = 'h'\n[edr]\nmax_file_edrs = 1");
    scratch.pipe("record --config c.toml", messages(0..5) + &log(1) + &log(2)).exits(0);
    let strangers = [
        "data/edr/n2svcd_h_20200101000000000000_1.edr",
        "data/log/h/archive/theirs/VC0000000000000009.out",
    ];
    strangers.iter().for_each(|name| scratch.write(name, edr_file(&format!("{STAMP}<0>E\n"))));
    for path in [
        &scratch.files("data/edr", "_1.edr")[..],
        &scratch.files("data/log", "1.out"),
        &scratch.files("data/log", "9.out"),
    ]
    .concat()
    {
        std::fs::File::open(path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    scratch.run("record --config c.toml").exits(0);
    assert_eq!(scratch.sealed("data/edr"), range(0..5));
    scratch.append("c.toml", "\nretain_days = 30\n[trace]\nretain_days = 30\n");
    scratch.run("record --config c.toml").exits(0);
    assert_eq!(
        (
            scratch.sealed("data/edr"),
            scratch.files("data/log", "1.out").len(),
            scratch.files("data/log", "2.out").len()
        ),
        (range(1..5), 0, 1)
    );
    let two_files = scratch.read(&scratch.files("data/edr", "_5.edr")[0]).len() * 2;
    scratch.write("c.toml", format!("data_dir = 'data'\n[edr]\nretain_bytes = {two_files}"));
    scratch.run("record --config c.toml").exits(0);
    assert_eq!(scratch.sealed("data/edr"), range(3..5));
    assert!(strangers.iter().all(|name| scratch.path(name).exists()));
}

#[test]
fn an_edr_with_content_is_refused_and_not_taken_for_a_trace() {
    let scratch = Scratch::new();
    for message in [
        message_with(1, r#","content":"x""#),
        r#"{"content":"x","at":[1,0],"event":"SMS"}"#.to_owned(),
    ] {
        scratch.pipe("record", message).exits(1).says("content: expected it only in a trace");
    }
}
