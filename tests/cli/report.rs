//! `callbook report`. `peers` compares its figures with DuckDB's.

use serde_json::json;

use crate::calls::check_examples;
use crate::harness::*;

const MIXED: &str = "\
2026-03-01 08:59:00.000<1>SMS-IDP|CGPN=021555|DSN=0800111
2026-03-01 08:59:00.100<1>SMS-END
2026-03-01 08:59:50.000<2>INITIALDP|CALLING=021555|CALLED=0800111
2026-03-01 09:00:00.000<2>ANSWER
2026-03-01 09:00:00.000<3>INITIALDP|CALLING=021556|CALLED=0800222|MENU=%3Dcmd%1B[2J
2026-03-01 09:00:01.000<3>RELEASE|CAUSE=17
2026-03-01 09:01:00.000<2>TEARDOWN
2026-03-01 12:00:00.000<4>INITIALDP|CALLED=0900333
2026-03-01 12:00:01.000<5>OUR-OWN
";

fn mixed() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/a.edr", edr_file(MIXED));
    scratch
}

#[test]
fn the_manual_of_reports_shows_what_the_command_prints() {
    let scratch = Scratch::new();
    scratch.run(&format!("record {EXAMPLE}")).exits(0);
    check_examples(&scratch, include_str!("../../docs/reports.md"));
}

#[test]
fn a_call_counts_once_where_it_started_with_and_without_an_index() {
    let scratch = mixed();
    for _ in ["no index", "index"] {
        let hours = scratch.run("report --every 1h --format jsonl in").exits(0).json();
        assert_eq!(
            hours,
            [
                json!({"kind": "report", "from": "2026-03-01T08:00:00.000Z", "calls": 1,
                    "connected": 1, "answered": 1, "abandoned": 0, "released": 0, "failed": 0,
                    "unknown": 0, "asr": 1.0, "acd_ms": 60_000, "talk_ms": 60_000, "peak": 1}),
                json!({"kind": "report", "from": "2026-03-01T09:00:00.000Z", "calls": 1,
                    "connected": 0, "answered": 0, "abandoned": 0, "released": 1, "failed": 0,
                    "unknown": 0, "asr": 0.0, "talk_ms": 0, "peak": 1}),
                json!({"kind": "report", "from": "2026-03-01T12:00:00.000Z", "calls": 1,
                    "connected": 0, "answered": 0, "abandoned": 0, "released": 0, "failed": 0,
                    "unknown": 1, "talk_ms": 0, "peak": 1}),
            ]
        );
        let from_nine = scratch.run("report --since 2026-03-01T09:00 --format jsonl in").json();
        assert_eq!((&from_nine[0]["calls"], &from_nine[0]["answered"]), (&json!(2), &json!(0)));
        let by_field = scratch.run("report --by MENU:4 --format jsonl in").json();
        assert_eq!((&by_field[0]["group"], by_field[1].get("group")), (&json!("=cmd"), None));
        scratch.run("index in").exits(0);
    }
}

#[test]
fn voice_is_counted_alone_unless_there_is_none_or_others_are_asked_for() {
    let scratch = mixed();
    scratch.run("report in").exits(0).says("leaves out 2 calls (1 of no service, 1 sms)");
    for (flags, calls) in
        [("--service sms", 1), ("--service sms,voice", 4), ("--event SMS-END,OUR-OWN", 2)]
    {
        let run = scratch.run(&format!("report --format jsonl {flags} in")).exits(0);
        assert_eq!((&run.json()[0]["calls"], run.err.as_str()), (&json!(calls), ""), "{flags}");
    }
    let services = scratch.run("report --by service --format jsonl in").json();
    let groups: Vec<_> = services.iter().map(|row| row["group"].as_str()).collect();
    assert_eq!(groups, [Some("voice"), Some("sms"), None]);
}

#[test]
fn a_range_of_thousands_of_years_in_seconds_costs_only_its_calls() {
    let scratch = Scratch::new();
    let lines = "1970-01-01 00:00:00.000<1>INITIALDP\n9999-12-31 23:59:59.999<2>INITIALDP\n";
    scratch.write("in", edr_file(lines));
    let starts =
        scratch.run("report --every 1s --since 1970-01-01 --format jsonl in").each("/from");
    assert_eq!(starts, ["1970-01-01T00:00:00.000Z", "9999-12-31T23:59:59.000Z"]);
    let table = scratch.run("report --every 1s in").exits(0).prints("no calls until the next row");
    assert_eq!(table.out.lines().count(), 5);
    let (_ui, address) = crate::web::start_ui(&scratch, "in");
    for path in ["/", "/?zone=Pacific/Auckland", "/?since=1970-01-01&until=9999-01-01"] {
        let page = crate::web::page(&address, path, 200);
        assert!(page.contains("Busy hour") && page.len() < 100_000, "{path}: {page}");
    }
}

#[test]
fn more_groups_than_memory_holds_each_get_their_row() {
    const GROUPS: u32 = 150_000;
    let scratch = Scratch::new();
    let mut lines = String::new();
    // The last number to turn up calls three times.
    for call in 0..GROUPS + 2 {
        lines += &format!("{STAMP}<h~A~1~{call:08x}>INITIALDP|CALLING={}\n", call.min(GROUPS - 1));
    }
    scratch.write("in", edr_file(&lines));
    let rows = scratch.run("report --by calling --format csv in").exits(0).out;
    assert_eq!(rows.lines().count() as u32, 1 + GROUPS);
    assert_eq!(rows.lines().nth(1), Some("report,,149999,3,0,0,0,0,0,3,,,0,3"));
}

#[test]
fn a_group_stays_text_in_a_terminal_and_a_spreadsheet() {
    let scratch = mixed();
    assert!(!scratch.run("report --by MENU in").exits(0).prints("=cmd").out.contains('\x1b'));
    scratch.run("report --by MENU -o out.csv in").exits(0).says("wrote 2 rows to out.csv");
    assert!(scratch.read("out.csv").contains(",'=cmd"));
}

#[test]
fn a_report_that_cannot_be_made_says_why() {
    let scratch = mixed();
    for (flags, code, cause) in [
        ("--every 0s", 2, "expected a period"),
        ("--by called:x", 2, "as in called:4"),
        ("--window active", 2, "started"),
        ("-o out.txt", 2, "name the output"),
        ("-o in/a.edr --format csv", 2, "one of the files being read"),
        ("--by MENY", 0, "did you mean MENU?"),
        ("--since 2027-01-01", 1, "no call matches"),
    ] {
        scratch.run(&format!("report {flags} in")).exits(code).says(cause);
    }
    scratch.write("in/b.edr", edr_file("not a record\n"));
    scratch.run("report in").exits(2).prints("CALLS");
}
