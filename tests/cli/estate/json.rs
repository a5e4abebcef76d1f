//! Callbook's own JSON records, read back.

use serde_json::json;

use super::*;

#[test]
fn every_command_gives_the_same_from_an_export_as_from_its_source() {
    let scratch = Scratch::with_example();
    scratch.run("export -o all.jsonl data").exits(0);
    scratch.write("sourced", records_of(&scratch, "--with-source data"));
    scratch.write("topic", wrap::kcat(&scratch.read("all.jsonl")));
    let objects = scratch.run("search --format jsonl data").json();
    scratch.write("array", serde_json::to_string_pretty(&objects).unwrap());
    for command in [
        "search --format jsonl",
        "search --event ANSWER",
        "calls --format jsonl",
        "stats",
        "show --format jsonl 0A00000100000007",
    ] {
        let expected = scratch.run(&format!("{command} data")).exits(0).out;
        for saved in ["all.jsonl", "sourced", "topic"] {
            assert_eq!(
                scratch.run(&format!("{command} {saved}")).exits(0).out,
                expected,
                "{command} {saved}"
            );
        }
    }
    assert_eq!(scratch.run("search --format jsonl array").exits(0).json(), objects);
    scratch.run("verify all.jsonl").exits(0).prints("OK: 1 file");
    scratch.run("record --data-dir copy topic").exits(0);
    let sorted = |folder: &str| {
        scratch.shell(&format!("callbook search --format jsonl {folder} | sort")).out
    };
    assert_eq!(sorted("copy"), sorted("data"));
}

#[test]
fn values_and_lines_come_back_as_they_were() {
    let clean =
        format!("{STAMP}<a-1-00000001,7>E|Z=%00%1B%22%2C%7C caf%C3%A9|A=1,,2|E=\n") + &traces();
    assert_reads_as(records_in(&Scratch::new(), &clean), &clean);

    let scratch = Scratch::new();
    let line = format!("{STAMP}<0>E|A=a%3Bb");
    let mut record = json!({"kind": "edr", "time": "2026-03-01T09:15:02.118Z", "keys": ["0"],
        "event": "E", "fields": {"A": "a;b"}, "stream": "ivr", "line": line});
    scratch.pipe("record --data-dir data", wrap::kcat(&record.to_string())).exits(0);
    assert!(scratch.read(&scratch.files("data/edr", ".edr")[0]).contains(&line));
    scratch.run("search --with-source data").prints("/ivr_");
    record["fields"]["A"] = "edited".into();
    scratch.pipe("search -", record.to_string()).exits(0).prints("A=edited");

    record["time"] = "yesterday".into();
    scratch.pipe("search -", record.to_string()).exits(2).says(":1: time: expected a time");
    scratch.pipe("record --data-dir data", record.to_string()).exits(1).says("time: expected");
}

#[test]
fn an_export_beside_its_source_doubles_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/edr/a.edr", sealed("a.edr", 0..3));
    for _ in 0..2 {
        scratch.run("export -o in/all.jsonl.gz in").exits(0).says("wrote 3 records");
    }
    let run = scratch.run("search in").exits(0).says("in/all.jsonl.gz: note: this is not read");
    assert_eq!(run.out, edrs(0..3));
    assert_eq!(scratch.run("search in/all.jsonl.gz in").exits(0).out, edrs(0..3).repeat(2));
    assert_eq!(scratch.run("search in in/all.jsonl.gz").exits(0).out, edrs(0..3).repeat(2));
    scratch.shell("tar cf in.tar in").exits(0);
    assert_eq!(scratch.run("search in.tar!/in/").exits(0).out, edrs(0..3));
    assert_eq!(
        scratch.run("search --with-source in.tar!/in/all.jsonl.gz").out.matches("all.").count(),
        3
    );
    scratch.run("search in.tar!/in/e").exits(2).says("the archive has no such file");
    scratch.run("record --data-dir data in").exits(0).prints("3 EDRs");

    scratch.shell("rm -r in/edr").exits(0);
    assert_eq!(scratch.run("search in").exits(0).out, edrs(0..3));
    scratch.run("export -o in/all.jsonl.gz in").exits(2).says("one of the files being read");
    scratch.run("repair in/all.jsonl.gz -o a.edr").exits(0);
    scratch.run("verify a.edr").exits(0).prints("3 EDRs");
}
