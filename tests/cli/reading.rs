//! `callbook search`, on files as people really keep them.

use std::io::Read;

use crate::harness::*;

fn numbered(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|number| format!("{STAMP}<0>E|N={number}\n")).collect()
}

#[test]
fn a_line_that_may_be_cut_short_is_never_passed_off_in_silence() {
    let scratch = Scratch::new();
    let whole = edr_file(&format!("{STAMP}<0>E|CALLED=6421555\n"));
    scratch.write("x.edr", whole.split_once("555").unwrap().0);
    for command in [
        "search",
        "search --where CALLED=6421",
        "search --where CALLED=6421555",
        "calls",
        "stats",
        "export -o out.csv",
    ] {
        scratch
            .run(&format!("{command} x.edr"))
            .exits(2)
            .says("x.edr:2: the file ends in the middle of this line, so it may be cut short");
    }
    scratch.pipe("search -", format!("{STAMP}<0>E|CALLED=6421")).exits(0).says("may be cut short");
    scratch.pipe("search -", whole.split_once("#FOOTER").unwrap().0).exits(0).says("no footer");
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_records() {
    let (scratch, stamp) = (Scratch::new(), "2026/03/01 09:15:02.118");
    let edrs = [edr_file(&numbered(0..2)), edr_file(&format!("{STAMP}<0>E|A=caf%C3%A9\n"))];
    let traces =
        [trace_line(stamp, true, "ERROR café\n\tat a.B\n\nend"), trace_line(stamp, false, "next")];
    for [first, second] in [edrs, traces] {
        let clean = format!("{first}{second}");
        let expected = ["jsonl", "text"].map(|format| {
            scratch.pipe(&format!("search --format {format} -"), &clean).exits(0).out
        });
        let big_endian = utf16(&clean).chunks(2).flat_map(|pair| [pair[1], pair[0]]).collect();
        let texts = [
            clean.replace('\n', "\r\n"),
            format!("\u{FEFF}{first}\u{FEFF}{second}"),
            format!("\n\n{first}\n \n{second}\n\u{1A}"),
            format!("Monday's records, from Operations\n\n{clean}"),
        ];
        let others = [
            utf16(&clean.replace('\n', "\r\n")),
            big_endian,
            clean.chars().map(|c| c as u8).collect(),
            [gzip(&first), gzip(&second)].concat(),
            zstd::encode_all(&utf16(&clean)[..], 3).unwrap(),
        ];
        for saved in texts.map(String::into_bytes).into_iter().chain(others) {
            scratch.write("folder/attachment", &saved);
            let read = ["jsonl", "text"].map(|format| {
                scratch.run(&format!("search --format {format} folder")).exits(0).out
            });
            assert_eq!(read, expected, "{}", String::from_utf8_lossy(&saved));
        }
    }
}

#[test]
fn a_gzip_that_is_cut_short_gives_its_readable_part_and_an_error() {
    let (scratch, whole) = (Scratch::new(), gzip(&numbered(0..30_000)));
    scratch.write("x.edr.gz", &whole[..whole.len() / 2]);
    let read =
        numbers_in(&scratch.run("search x.edr.gz").exits(2).says("the gzip data is cut short").out);
    assert!(read.len() > 10_000 && read == range(0..read.len() as u64));
    scratch.run("verify x.edr.gz").exits(1).prints("cut short");
}

#[test]
fn odd_escapes_and_bytes_are_kept_and_give_valid_json() {
    let line =
        [format!("{STAMP}<0>E|A=%E9|B=%00|C=%G1|D=5%|E=").as_bytes(), b"\xFF|F=a+b|G=1,,%2C\n"]
            .concat();
    let fields =
        Scratch::new().pipe("search --format jsonl -", line).exits(0).json()[0]["fields"].take();
    assert_eq!(
        fields,
        serde_json::json!({"A": "é", "B": "\0", "C": "%G1", "D": "5%", "E": "ÿ", "F": "a+b", "G": ["1", "", ","]})
    );
}

#[test]
fn a_line_that_cannot_be_read_is_reported_and_the_rest_are_read() {
    let scratch = Scratch::new();
    scratch.write(
        "x.edr",
        edr_file(
            &(numbered(0..1) + "garbage\nmore\n" + &format!("{STAMP}<0>|N=1\n") + &numbered(2..3)),
        ),
    );
    let run = scratch
        .run("search absent x.edr")
        .exits(2)
        .says("absent: ")
        .says("x.edr:3: expected an EDR or a trace, found `garbage` and 1 more")
        .says("x.edr:5: ");
    assert_eq!(numbers_in(&run.out), [0, 2]);
}

#[test]
fn times_out_of_order_are_found_and_equal_times_keep_their_order() {
    let scratch = Scratch::new();
    let at =
        |second: u32, number: u64| format!("2026-03-01 09:15:{second:02}.000<0>E|N={number}\n");
    scratch.write(
        "a.edr",
        at(30, 900) + &(0..50).map(|number| at(20, number)).collect::<String>() + &at(10, 800),
    );
    scratch.write("b.edr", at(20, 50) + &at(29, 700));
    let search = |args: &str| numbers_in(&scratch.run(&format!("search {args} a.edr b.edr")).out);
    assert_eq!(search("--sort time"), [vec![800], range(0..51), vec![700, 900]].concat());
    assert_eq!(search("--since 2026-03-01T09:15:21"), [900, 700]);
    assert_eq!(search("--until 2026-03-01␣22:15:20+13:00"), [800]);
    assert_eq!(search("--since 1h"), [0; 0]);
}

#[test]
fn filters_see_decoded_text_and_never_numbers() {
    let scratch = Scratch::new();
    let values = [
        "011",
        "11",
        "%2B6421",
        "1234e567",
        "12345678901234567890",
        "a%3Bb",
        "a%3bb",
        "a;b",
        "%30%31%31",
        "x,011",
    ];
    scratch.write(
        "x.edr",
        values
            .iter()
            .zip(0..)
            .map(|(value, n)| format!("{STAMP}<0>E|N={n}|X={value}\n"))
            .collect::<String>(),
    );
    let search = |filter: &str| numbers_in(&scratch.run(&format!("search {filter} x.edr")).out);
    assert_eq!(search("--where X=011"), [0, 8, 9]);
    assert_eq!(search("--where X=a;b"), [5, 6, 7]);
    assert_eq!(search("--text a;b --where N>5"), [6, 7]);
    assert_eq!(search("--where X^=+64"), [2]);
    assert_eq!(search("--where X>12345678901234567889"), [4]);
    assert_eq!(search(r"--where X~^\d+e"), [3]);
    assert_eq!(
        scratch.run("search --format jsonl --where N<5 x.edr").each("/fields/X"),
        ["011", "11", "+6421", "1234e567", "12345678901234567890"]
    );
}

#[test]
fn a_name_that_occurs_nowhere_gets_a_suggestion() {
    let scratch = Scratch::with_example();
    scratch
        .run("search --where CALING=021555 data")
        .exits(1)
        .says("no record has the field CALING; did you mean CALLING?");
    scratch
        .run("calls --event ANSWER --event teardown data")
        .exits(0)
        .says("did you mean TEARDOWN?");
    scratch.run("stats --by CALED data").says("did you mean CALLED?");
    scratch
        .run("export -o a.parquet --columns CALLING,CALED data")
        .exits(0)
        .says("field CALED; did you mean CALLED?");
    assert!(
        !scratch
            .pipe("export -o a.parquet --columns N -", numbered(0..2))
            .exits(0)
            .err
            .contains("no record")
    );
    scratch.run("search 021555 data").exits(2).says("use `--number '021555'`");
    scratch.pipe("search --where n=1 -", numbered(0..2)).exits(1).says("did you mean N?");
    assert_eq!(scratch.run("search --where CALLING=nobody data").exits(1).err, "");
}

#[test]
fn two_thousand_files_need_few_descriptors_and_reading_writes_nothing() {
    let scratch = Scratch::new();
    (0..2000).for_each(|n| {
        scratch.write(
            &format!("in/calls_{n}.edr"),
            edr_file(&numbered(n..n + 1).replace("<0>", "<7>")),
        )
    });
    let limited =
        |command: &str| scratch.shell(&format!("ulimit -n 64; callbook {command} in")).exits(0);
    assert_eq!(numbers_in(&limited("search --sort time").out), range(0..2000));
    assert_eq!(limited("show --format jsonl 7").json().len(), 2000);
    limited("verify").prints("2,000 files");
    assert_eq!(scratch.files("in", "").len(), 2000);
}

#[test]
fn piped_output_feeds_another_search_or_a_recorder() {
    let scratch = Scratch::with_example();
    let all = scratch.run("search --sort time --format jsonl data").out;
    assert_eq!(
        scratch
            .shell("callbook search --sort time data | callbook search --format jsonl -")
            .exits(0)
            .out,
        all
    );
    scratch.shell("callbook search data | callbook record --data-dir copy").exits(0);
    let sorted = |folder: &str| scratch.shell(&format!("callbook search {folder} | sort")).out;
    assert_eq!(sorted("copy"), sorted("data"));
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let scratch = Scratch::new();
    let endless = scratch
        .shell(&format!(
            "yes '{STAMP}<0>E|N=1' | callbook search - | head -1; exit ${{PIPESTATUS[1]}}"
        ))
        .exits(0);
    assert_eq!((endless.out, endless.err), (numbered(1..2), String::new()));
    scratch.write("x.edr", edr_file(&numbered(0..1).replace("<0>", "<7>")));
    for command in
        ["search", "calls", "stats", "show 7", "verify", "export --format csv -o /dev/full"]
    {
        scratch
            .shell(&format!("callbook {command} x.edr >/dev/full"))
            .exits(2)
            .says("No space left");
    }
}

/// A new terminal: the end that shows what is written, and the end that a program writes to.
pub fn terminal() -> (std::fs::File, std::os::fd::OwnedFd) {
    use rustix::pty;
    let terminal =
        pty::openpt(pty::OpenptFlags::RDWR | pty::OpenptFlags::NOCTTY | pty::OpenptFlags::CLOEXEC)
            .unwrap();
    pty::unlockpt(&terminal).unwrap();
    let screen = pty::ioctl_tiocgptpeer(
        &terminal,
        pty::OpenptFlags::RDWR | pty::OpenptFlags::NOCTTY | pty::OpenptFlags::CLOEXEC,
    )
    .unwrap();
    (terminal.into(), screen)
}

fn on_a_terminal(scratch: &Scratch, args: &str) -> String {
    let (mut terminal, screen) = terminal();
    scratch
        .command(args)
        .env("TERM", "xterm")
        .env_remove("NO_COLOR")
        .stdout(screen.try_clone().unwrap())
        .stderr(screen)
        .status()
        .unwrap();
    let mut shown = Vec::new();
    // A terminal whose other end has closed gives an error, not an end of file.
    terminal.read_to_end(&mut shown).unwrap_err();
    String::from_utf8_lossy(&shown).into_owned()
}

#[test]
fn no_value_can_steer_a_terminal() {
    let scratch = Scratch::new();
    let trace = trace_line("2026/03/01 09:15:02.118", true, "\x1b]0;title\x07");
    scratch.write("in\x1b]/x", format!("{STAMP}<7>SHUTDOWN|CALLING=%1B]0;x|CALL_INDEX=VC0A00000100000007|EXCEPTION=\x1b]0;y\u{9B}\n{trace}"));
    for command in [
        "search --with-source",
        "search --format jsonl",
        "show 7 --with-source",
        "calls",
        "stats --by CALLING",
        "verify",
    ] {
        let shown = on_a_terminal(&scratch, &format!("{command} ."));
        assert!(
            shown.contains("1b") && !shown.contains("\x1b]") && !shown.contains(['\x07', '\u{9B}']),
            "{command}: {shown:?}"
        );
        assert_eq!(shown.contains("\x1b["), !command.contains("jsonl"), "{command}: colour");
        assert!(!scratch.run(&format!("{command} .")).out.contains("\x1b["));
    }
}

#[test]
fn stats_count_by_kind_value_and_time() {
    let scratch = Scratch::new();
    let at = |time: &str, rest: &str| format!("2026-03-01 {time}.000<0>{rest}\n");
    scratch.write(
        "x",
        at("09:00:00", "PLAY|PID=1,2")
            + &at("09:00:59", "PLAY|PID=1")
            + &at("09:30:00", "SHUTDOWN")
            + &trace_line("2026/03/01 09:02:00.000", false, "ERROR x"),
    );
    let rows = scratch.run("stats --by PID --format jsonl x").exits(0).json();
    let counts = |kind: &str| {
        rows.iter()
            .filter(|row| row["kind"] == kind)
            .map(|row| format!("{} {}", row["value"].as_str().unwrap_or("at"), row["count"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [counts("event"), counts("field"), [counts("level"), counts("component")].concat()],
        [["PLAY 2", "SHUTDOWN 1"], ["1 2", "2 1"], ["ERROR 1", "VXML 1"]]
    );
    assert_eq!(
        (counts("time").len(), &counts("time")[..3]),
        (31, &["at 2", "at 0", "at 1"].map(str::to_owned)[..])
    );
    scratch
        .run("stats x")
        .prints("3 EDRs and 1 trace")
        .prints("per minute")
        .prints("  2026-03-01 09:30  1  ▒▒▒");
}

#[test]
fn what_cannot_be_undone_for_certain_is_said() {
    let (scratch, trace) = (Scratch::new(), trace_line("2026/03/01 09:15:02.118", true, "café"));
    for (saved, cause) in [
        (trace.chars().map(|c| c as u8).collect(), "read as Windows-1252"),
        (edr_file(&numbered(0..1)).replace('\n', " \n").into_bytes(), "gained spaces"),
    ] {
        assert_eq!(scratch.pipe("search --count -", &saved).exits(0).says(cause).out, "1\n");
        scratch.pipe("record --data-dir data", &saved).exits(0).says(cause);
        scratch.pipe("verify -", &saved).exits(1).prints(cause);
    }
    scratch.pipe("search -", "").exits(1).says("it is empty");
}
