//! A user's own rules, and `callbook rules`.

use parquet::file::reader::SerializedFileReader;
use serde_json::json;

use crate::calls::{A, at, call_trace};
use crate::harness::*;
use crate::web::{page, start_ui};

const FAX_RULES: &str = r#"
[[rule]]
event = "FAX-IN"
means = "start"
service = "fax"
calling = "SENDER"

[[rule]]
event = "FAX-DIAL*"
means = "attempt"
to = "LINE"

[[rule]]
event = "FAX-DONE"
where = ["RESULT!=0"]
means = "fail"
cause = "RESULT"
causes = "fax"

[causes.fax]
7 = "Out of paper"
"#;

fn with_fax() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("fax.toml", FAX_RULES);
    let edrs = [
        at(0, A, "FAX-IN|SENDER=6421555:1:1"),
        at(1, A, "DIAMETER|RC_ROOT=2001"),
        at(2, A, "FAX-DIALLED|LINE=09555"),
        at(5, A, "FAX-DONE|RESULT=7"),
    ];
    scratch.write("data/edr/a.edr", edr_file(&edrs.concat()));
    scratch
}

#[test]
fn a_rule_for_a_new_event_changes_the_terminal_and_every_export() {
    let scratch = with_fax();
    scratch.run("calls data").exits(0).prints("charging  -");
    scratch.run("calls --service fax data").exits(2).says("expected one of voice, sms");
    scratch
        .run("calls --rules fax.toml --service fax --number 021555 data")
        .prints("fax      6421555  -       failed")
        .prints("FAX-DONE: 7 Out of paper");
    scratch
        .shell("CALLBOOK_RULES=fax.toml callbook show 0000000a data")
        .prints("attempt 1 at +2.000 to 09555  failed: 7 Out of paper")
        .prints("! +5.000");
    for ending in ["jsonl", "csv", "parquet"] {
        scratch.run(&format!("export --calls --rules fax.toml -o out.{ending} data")).exits(0);
    }
    let attempts = r#"[{"start":"2026-03-01T09:00:02.000Z","to":"09555","outcome":"failed"}]"#;
    let added = format!(r#""service":"fax","connected":false,"cause":"7","attempts":{attempts}}}"#);
    assert!(scratch.read("out.jsonl").contains(&added));
    let csv = scratch.read("out.csv");
    assert!(csv.contains(",records,failure,service,connected,cause,attempts\n"), "{csv}");
    assert!(csv.contains(&format!(",fax,false,7,\"{}\"", attempts.replace('"', "\"\""))), "{csv}");
    let file = std::fs::File::open(scratch.path("out.parquet")).unwrap();
    let row = SerializedFileReader::new(file).unwrap().into_iter().next().unwrap().unwrap();
    let row = row.to_string();
    assert!(row.contains(r#"service: "fax", connected: false, cause: "7", attempts: [{"#), "{row}");
    assert!(row.contains(r#"to: "09555", outcome: "failed", ring_ms: null"#), "{row}");
}

#[test]
fn it_changes_the_page_of_ui_and_of_the_daemon() {
    let scratch = with_fax();
    let (_ui, address) = start_ui(&scratch, "--rules fax.toml data");
    assert!(page(&address, "/?q=021555+--service+fax", 200).contains("FAX-DONE: 7 Out of paper"));
    assert!(page(&address, "/call/0000000a", 200).contains("badge failure\">FAX-DONE"));

    let daemon = Daemon::start(&scratch, "rules = 'fax.toml'");
    assert!(page(&daemon.http, "/", 200).contains("FAX-DONE: 7 Out of paper"));
    scratch.write("etc/c.toml", "rules = 'bad.toml'");
    scratch.write("etc/bad.toml", "[[rule]]\nevent = 'A'\nmeans = 'fial'");
    scratch.run("serve --check --config etc/c.toml").exits(2).says("bad.toml:3: unknown meaning");
}

#[test]
fn a_file_may_correct_an_event_a_trace_and_the_usual_fields() {
    let scratch = Scratch::new();
    let edrs = at(0, A, "INITIALDP|A_NUM=021555|MENU=VC0A00000100000007") + &at(9, A, "SHUTDOWN");
    scratch.write("in", edrs + &call_trace("2026/03/01 09:00:02", 55, "Up From <sip:1@a>"));
    scratch.write(
        "r.toml",
        "[fields]\ncalling = ['CALLING', 'A_NUM']\nlink = 'MENU'\n\
         [[rule]]\nevent = '*DOWN'\nmeans = 'end'\n\
         [[rule]]\ntrace = 'T000055'\nwhere = 'text^=Up'\nmeans = 'answer'\ncalled = 'From'",
    );
    let rows = scratch.run("calls --rules r.toml --format jsonl in").exits(0).json();
    let row = ["calling", "called", "outcome", "talk_ms"].map(|name| rows[0][name].clone());
    assert_eq!(row, [json!("021555"), json!("1"), json!("answered"), json!(7000)]);
}

#[test]
fn the_printed_rules_are_a_file_that_changes_nothing() {
    let scratch = Scratch::with_example();
    let printed = scratch.run("rules").exits(0).out;
    let usual = scratch.run("calls --format jsonl data").out;
    let for_windows = printed.replace('\n', "\r\n");
    for saved in
        [printed.into_bytes(), format!("\u{FEFF}{for_windows}").into(), utf16(&for_windows)]
    {
        scratch.write("r.toml", saved);
        assert_eq!(scratch.run("calls --rules r.toml --format jsonl data").exits(0).out, usual);
    }
}

#[test]
fn the_events_of_some_files_are_listed_with_those_that_lack_a_rule_first() {
    let scratch = with_fax();
    let extra = at(6, A, "FAX-DONE|RESULT=0") + &at(7, A, "ZOOM") + &at(8, A, "ZOOM");
    scratch.write("data/more", extra);
    let listed = scratch.run("rules --rules fax.toml --format jsonl data").exits(0);
    assert_eq!(
        listed.each("/event"),
        ["ZOOM", "FAX-DONE", "DIAMETER", "FAX-DIALLED", "FAX-DONE", "FAX-IN"]
    );
    assert_eq!(listed.json()[0], json!({"kind": "event", "event": "ZOOM", "count": 2}));
    assert_eq!(listed.each("/means/0"), ["", "", "answer", "attempt", "fail", "start"]);
    scratch.run("rules --rules fax.toml data").prints("start    fax       yours, line 2");
}

#[test]
fn a_bad_rule_gets_its_file_its_line_and_the_nearest_word() {
    let scratch = with_fax();
    for (lines, cause) in [
        ("means = 'anser'", "3: unknown meaning `anser`; did you mean `answer`?"),
        ("means = [\n'start',\n'zzz']", "5: unknown meaning `zzz`; it can be start, attempt"),
        ("means = ['none', 'end']", "3: `none` cannot go with another"),
        ("means = 5", "3: `means` must be a text in quotes"),
        ("means = “end”", "curly quotes"),
        ("mens = 'end'", "3: unknown key `mens`; did you mean `means`?"),
        ("service = 'sms'", "1: a rule needs `means`"),
        ("means = 'end'\nservice = 'vioce'", "4: unknown service `vioce`; did you mean `voice`?"),
        ("means = 'end'\nlevel = 'SIP'", "4: unknown level `SIP`; did you mean `sip`?"),
        ("means = 'end'\ncauses = 'q85'", "4: unknown list of causes `q85`; did you mean `q850`?"),
        ("means = 'end'\nwhere = ['CODE']", "4: where: expected `FIELD=value`"),
        ("means = 'end'\nto = 'A B'", "4: expected a name"),
        ("means = 'end'\ntrace = 'T003319'", "1: a rule needs either `event` or `trace`"),
        ("means = 'end'\n[[rule]]\nevent = 'A?'", "5: `A?` cannot be an event"),
        ("means = 'end'\n[[rule]]\ntrace = '3319'", "5: `3319` is not a trace id"),
        ("means = 'end'\n[[rules]]", "4: unknown key `rules`; did you mean `rule`?"),
    ] {
        scratch.write("r.toml", format!("[[rule]]\nevent = 'A'\n{lines}"));
        let refused = scratch.run("calls --rules r.toml data").exits(2).says("r.toml:").says(cause);
        assert_eq!(refused.out, "");
    }
    scratch.run("calls --rules nowhere.toml data").exits(2).says("nowhere.toml: No such file");
    scratch.write("r.toml", "[[rule]]\nevent = 'A'\nmeans = 'end'\nservice = 'mms'");
    scratch.run("rules --rules r.toml").exits(0).says("1 rule before these");
}
