//! Trace files and application logs, written and read.

use serde_json::{Value, json};

use crate::harness::*;

fn application(call: u64, id: u32, text: &str) -> String {
    let index = format!("{}C{call:016X}", if id == 1 { 'R' } else { 'V' });
    format!(
        "{}\n",
        json!({"content": text, "log": "application", "callIndex": index, "traceID": format!("[T{id:06}]"), "traceComponent": "CALL"})
    )
}

#[test]
fn each_level_goes_to_its_file_in_the_configured_spelling() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "[trace]\ndate_order = 'dmy'\ntimezone = 'Pacific/Auckland'");
    let trace = |level: &str, time: &str| {
        json!({"content": "x", "traceLevel": level, "timestamp": time, "thread": "a  -  1", "traceComponent": "C"}).to_string() + "\n"
    };
    scratch
        .pipe(
            "record --config c.toml --data-dir data --hostname h",
            trace("INFO", "2026/03/01 09:15:02.118") + &trace("TRACE", "2026-03-01T09:15:02.118Z"),
        )
        .exits(0);
    assert_eq!(
        scratch.read("data/log/h/error_0.out"),
        "01/03/2026 09:15:02.118 ########### C [a  -  1] [T000000] INFO x\n"
    );
    assert_eq!(
        scratch.read("data/log/h/trace_0.out"),
        "01/03/2026 22:15:02.118 ########### C [a  -  1] [T000000] x\n"
    );
}

#[test]
fn files_shift_at_their_size_to_their_count_and_read_oldest_first() {
    let scratch = Scratch::new();
    scratch.write("c.toml", "[trace]\nmax_file_bytes = 1000\nfile_count = 12");
    scratch
        .pipe(
            "record --config c.toml --data-dir data --hostname h",
            (1..400).filter(|n| n % 50 > 0).map(crate::crash::trace).collect::<String>(),
        )
        .exits(0);
    let files = scratch.files("data/log/h", ".out");
    assert_eq!(files.len(), 12);
    assert!(files.iter().map(|path| scratch.read(path)).all(|text| text.len() <= 1000
        && text.starts_with('2')
        && text.ends_with("second line\n")));
    let kept = numbers_in(&scratch.run("search data/log").exits(0).out);
    assert!(kept.len() > 100 && kept.is_sorted() && kept.ends_with(&[399]), "{kept:?}");
}

#[test]
fn a_call_has_one_log_which_is_archived_at_its_end() {
    let scratch = Scratch::new();
    let record =
        |input: String| scratch.pipe("record --data-dir data --hostname h", input).exits(0);
    record(
        application(7, 3319, "ringing")
            + &application(7, 1, "heard")
            + &application(8, 3319, "other"),
    );
    assert!(
        scratch
            .read("data/log/h/active/VC0000000000000007.out")
            .starts_with("------------------------------------\nCallbook - LOG FILE\n")
    );
    record(
        application(7, 3324, "end")
            + &application(7, 3319, "again")
            + &application(7, 3324, "end again"),
    );
    let texts = |path: &std::path::PathBuf| {
        scratch.run(&format!("search --format jsonl {}", path.display())).exits(0).each("/text")
    };
    assert_eq!(
        scratch.files("data/log/h/archive", ".out").iter().map(texts).collect::<Vec<_>>(),
        [&["again", "end again"][..], &["ringing", "heard", "end"]]
    );
    assert_eq!(scratch.files("data/log/h/active", "").len(), 1);
    scratch.write("c.toml", "[trace]\nkeep_logs = false");
    scratch
        .pipe("record --config c.toml --data-dir data --hostname h", application(8, 3324, "end"))
        .exits(0);
    assert_eq!(scratch.files("data/log", "").len(), 2);
}

#[test]
fn each_use_of_one_call_index_gets_the_next_number() {
    let scratch = Scratch::new();
    let ends: String =
        (1..=70).map(|number| application(7, 3324, &format!("use {number}."))).collect();
    scratch.pipe("record --data-dir data --hostname h", ends).exits(0);
    let files = scratch.files("data/log/h/archive", ".out");
    assert_eq!(files.len(), 70);
    for path in &files {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let number = name.split_once('-').map_or("1", |(_, number)| number);
        assert!(scratch.read(path).contains(&format!("use {number}.")), "{name}");
    }
}

#[test]
fn ten_thousand_live_calls_hold_no_files_open_and_idle_ones_are_archived() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "");
    daemon.store(&(0..10_000).map(|call| application(call, 3319, "ringing")).collect::<String>());
    eventually("the logs are written", || daemon.status()["outputs"]["trace"]["lag_bytes"] == 0);
    assert_eq!(scratch.files("data/log/h/active", ".out").len(), 10_000);
    assert!(
        std::fs::read_dir(format!("/proc/{}/fd", daemon.process.child.id())).unwrap().count() < 64
    );
    daemon.stop();
    let _daemon = Daemon::start(&scratch, "[trace]\ncall_idle_secs = 1");
    eventually("they are archived", || {
        std::fs::read_dir(scratch.path("data/log/h/active")).unwrap().next().is_none()
    });
    assert_eq!(scratch.files("data/log/h/archive", ".out").len(), 10_000);
}

#[test]
fn a_trace_below_its_level_is_acknowledged_and_counted_but_not_stored() {
    let scratch = Scratch::new();
    let daemon = Daemon::start(&scratch, "[trace]\nlevel = 'INFO'\n[trace.levels]\nVXML = 'ERROR'");
    let send = |round: u32| {
        let trace = |(component, level)| {
            json!({"content": format!("{round} {component} {level}"), "traceComponent": component, "traceLevel": level}).to_string() + "\n"
        };
        assert_eq!(
            daemon
                .store(
                    &[("VXML", "WARNING"), ("SIP", "INFO"), ("SIP", "TRACE")].map(trace).concat()
                )
                .last()
                .unwrap()["ack"],
            3
        );
    };
    send(1);
    scratch.run("level --data-dir data vxml warning").exits(0);
    scratch.run("level --data-dir data * ERROR").exits(0);
    scratch.run("level --data-dir data").exits(0).prints("ERROR    *\nWARNING  VXML\n");
    scratch.run("level --data-dir data SIP LOUD").exits(2).says("ERROR, WARNING, INFO or TRACE");
    send(2);
    assert_eq!(daemon.status()["messages"]["filtered"], 4);
    daemon.stop();
    assert_eq!(
        scratch.run("search --format jsonl data/log").each("/text"),
        ["1 SIP INFO", "2 VXML WARNING"]
    );
}

#[test]
fn no_value_steers_a_file_out_of_its_folder() {
    let scratch = Scratch::new();
    let escapes = [
        application(1, 3, "x").replace("VC0000000000000001", "VC/../../../../out"),
        message_with(0, r#","stream":"../../out""#),
    ];
    scratch
        .pipe("record --data-dir a/b/data", escapes.concat())
        .exits(1)
        .says("callIndex: ")
        .says("stream: ");
    scratch
        .pipe(
            "record --data-dir a/b/data --hostname h",
            r#"{"content":"x","sourceName":"../../../out"}"#,
        )
        .exits(0);
    scratch.run("record --data-dir a/b/data --hostname ..").exits(2).says("hostname");
    assert_eq!(scratch.files("", "out"), [scratch.path("a/b/data/log/h/trace_0.out")]);
}

#[test]
fn files_convert_to_either_json_shape_and_back() {
    let scratch = Scratch::new();
    let sip = "Received:\nINVITE sip:1@b SIP/2.0\r\nTo: <sip:1@b>\r\n\r\nv=0";
    let file = trace_line("2026/03/01 09:15:02.118", true, &format!("WARNING {sip}"))
        + &trace_line("2026/03/01 09:15:03.000", false, "INFO é");
    scratch.write("error_0.out", &file);
    for shape in ["2018", "2019"] {
        let dump = scratch.run(&format!("search --format blueworx-{shape} error_0.out")).exits(0);
        assert_eq!(
            (dump.each("/content"), dump.each("/traceLevel")),
            (vec![sip.to_owned(), "é".into()], vec!["WARNING".to_owned(), "INFO".into()])
        );
        scratch.pipe(&format!("record --data-dir {shape} --hostname h"), &dump.out).exits(0);
        let expected =
            if shape == "2018" { file.clone() } else { file.replace("VXML [", "UNKNOWN [") };
        assert_eq!(scratch.read(format!("{shape}/log/h/error_0.out")), expected);
        assert_eq!(
            scratch.pipe("search -", dump.out.replace("Received:\\n", "Received:\n")).exits(0).out,
            expected
        );
    }
    scratch.run("record --data-dir copy --hostname h error_0.out").exits(0);
    assert_eq!(scratch.read("copy/log/h/error_0.out"), file);
}

#[test]
fn level_component_and_text_filter_traces() {
    let scratch = Scratch::with_example();
    let count = |filter: &str| {
        scratch.run(&format!("search --count {filter} data")).out.trim().parse::<u64>().unwrap()
    };
    assert_eq!(
        [
            "--level ERROR",
            "--level warning",
            "--component asr",
            "--text Read␣timed",
            "--level ERROR --component ASR"
        ]
        .map(count),
        [1, 3, 2, 1, 0]
    );
    let expected: Value = json!({"kind": "trace", "time": "2026-03-01T09:21:42.118Z", "level": "INFO", "component": "CONFIG", "thread": "main", "thread_id": 1, "trace_id": "T000052", "text": "Reloaded 3 applications"});
    assert_eq!(
        scratch.run("search --format jsonl --where trace_id=T000052 data").json(),
        [expected]
    );
}

#[test]
fn free_text_logs_are_passed_over_in_a_folder_and_explained_when_named() {
    let scratch = Scratch::new();
    scratch.write("log/bvr.out", "Starting the server\n");
    scratch.write("log/trace_0.out", trace_line("2026/03/01 09:15:02.118", false, "x"));
    assert_eq!(scratch.run("search log").exits(0).err, "");
    scratch.run("verify log").exits(0).says("log/bvr.out: note: passed over");
    scratch.run("search log/bvr.out").exits(2).says("free-text output");
}

#[test]
fn repeated_and_skipped_hours_read_the_same_under_any_machine_zone() {
    let cases = [
        (
            "Europe/London",
            "2026/10/25",
            ["01:30", "01:10", "02:00"],
            ["2026-10-25T00:30", "2026-10-25T01:10", "2026-10-25T02:00"],
        ),
        (
            "Europe/London",
            "2026/03/29",
            ["00:59", "01:30", "02:40"],
            ["2026-03-29T00:59", "2026-03-29T01:30", "2026-03-29T01:40"],
        ),
        (
            "Pacific/Auckland",
            "2026/04/05",
            ["02:30", "02:10", "03:00"],
            ["2026-04-04T13:30", "2026-04-04T14:10", "2026-04-04T15:00"],
        ),
        (
            "Pacific/Auckland",
            "2026/09/27",
            ["01:59", "02:30", "03:40"],
            ["2026-09-26T13:59", "2026-09-26T14:30", "2026-09-26T14:40"],
        ),
    ];
    for (zone, date, local, utc) in cases {
        let scratch = Scratch::new();
        let [first, second, third] =
            local.map(|time| trace_line(&format!("{date} {time}:00.000"), false, "wanted"));
        // The clocks change between two files, and the second is long enough to be read in parts.
        let filler = second.replace("wanted", "filler").repeat(8000);
        scratch.write("log/trace_1.out", first);
        scratch.write("log/trace_0.out", filler + &second + &third);
        for machine in ["UTC", "America/Los_Angeles", zone] {
            let mut search = scratch.command(&format!(
                "search --format jsonl --text wanted {} log",
                if machine == zone { String::new() } else { format!("--tz {zone}") }
            ));
            assert_eq!(
                Run::of(search.env("TZ", machine), b"").each("/time"),
                utc.map(|time| format!("{time}:00.000Z")),
                "{zone} on {date} under {machine}"
            );
            scratch.run(&format!("index --tz {zone} log")).exits(0);
        }
    }
}
